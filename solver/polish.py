"""The fine search: SLSQP on one design, with the worst points added as constraints in turn."""

import warnings
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import shapely
from scipy.optimize import Bounds, minimize

from nullwing.config.fields import Floats
from nullwing.solver.limits import Limits
from nullwing.solver.objective import Objective
from nullwing.solver.regions import Shape

EXCHANGES = 6
ITERATIONS = 60
SETTLED = 0.003  # bit/s/Hz by which a sample may beat the constrained points


def polish(
    objective: Objective,
    limits: Limits,
    design: Floats,
    eves_m: Floats,
    samples_m: Sequence[Floats],
) -> tuple[float, Floats]:
    """The best design met that keeps the limits, with its rate over each region's `samples_m`.

    The rate is −∞ if there was none.
    """
    best = -np.inf, design
    for exchange in range(EXCHANGES + 1):
        if exchange:
            design = _solve(objective, limits, design, eves_m)
        design = _clipped(objective, limits, design)
        groups_m = [eves_m, *samples_m]
        rates = objective.rates(design[None], np.vstack(groups_m))[0][0] / np.log(2)
        bob, constrained, *regions = np.split(rates, np.cumsum([1, *map(len, groups_m[:-1])]))
        rate = float(bob[0] - max(rates.max() for rates in regions))
        spaced = limits.spaced(objective.physical(design)[1])
        if spaced and rate > best[0]:
            best = rate, design
        missed_m = [
            points_m[rates.argmax()]
            for points_m, rates in zip(samples_m, regions, strict=True)
            if rates.max() > constrained.max() + SETTLED
        ]
        if exchange and spaced and not missed_m:
            break
        eves_m = np.vstack([eves_m, *missed_m])
    return best


def _clipped(objective: Objective, limits: Limits, design: Floats) -> Floats:
    design = design.copy()
    waypoints, antennas, _ = objective.split(design[None])
    waypoints[:] = limits.area.nearest(waypoints * objective.altitude_m) / objective.altitude_m
    wavelength_m = objective.channel.wavelength_m
    antennas[:] = np.clip(antennas, limits.low_m / wavelength_m, limits.high_m / wavelength_m)
    return design


def _solve(objective: Objective, limits: Limits, design: Floats, eves_m: Floats) -> Floats:
    """Maximise Bob's rate less t, with every Eve's rate at most t. The last variable is t."""

    @lru_cache(maxsize=1)
    def evaluate(key: bytes) -> tuple[Floats, Floats]:
        rates, gradient = objective.rates(np.frombuffer(key)[None, :-1], eves_m)
        return rates[0], gradient(np.eye(len(eves_m) + 1))

    def cost(x: Floats) -> tuple[float, Floats]:
        rates, jacobian = evaluate(x.tobytes())
        return x[-1] - rates[0], np.append(-jacobian[0], 1.0)

    is_weight = np.append(np.arange(len(design)) >= objective.weights_start, False)
    constraints: list[Any] = [
        {
            "type": "ineq",
            "fun": lambda x: x[-1] - evaluate(x.tobytes())[0][1:],
            "jac": lambda x: np.column_stack([-evaluate(x.tobytes())[1][1:], np.ones(len(eves_m))]),
        },
        {"type": "eq", "fun": lambda x: x**2 @ is_weight - 1, "jac": lambda x: 2 * x * is_weight},
        *_spacing_constraints(objective, limits, design),
        *_fence_constraints(objective, limits),
    ]
    start = np.append(design, objective.rates(design[None], eves_m)[0][0, 1:].max())
    low, high = np.full(len(start), -2.0), np.full(len(start), 2.0)
    low[-1], high[-1] = 0.0, np.inf
    for bounds, waypoint_m, antennas_m in (
        (low, limits.area.low_m, limits.low_m),
        (high, limits.area.high_m, limits.high_m),
    ):
        bounds[:2] = waypoint_m / objective.altitude_m
        bounds[2 : objective.weights_start] = antennas_m.ravel() / objective.channel.wavelength_m
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.filterwarnings("ignore", "Values in x were outside bounds")
        result = minimize(
            cost,
            start,
            jac=True,
            method="SLSQP",
            bounds=Bounds(low, high),
            constraints=constraints,
            options={"maxiter": ITERATIONS, "ftol": 1e-6},
        )
    usable = np.isfinite(result.x).all() and result.x[is_weight].any()
    return np.asarray(result.x[:-1]) if usable else design


def _spacing_constraints(objective: Objective, limits: Limits, design: Floats) -> list[Any]:
    """Keep neighbours apart. A pair that becomes close only later is caught by the next solve."""
    spacing = limits.spacing_m / objective.channel.wavelength_m * (1 + 1e-4)
    antennas = objective.split(design[None])[1][0]
    first, second = np.triu_indices(objective.antennas, 1)
    near = np.linalg.norm(antennas[first] - antennas[second], axis=1) < spacing + 1.5
    if not (spacing and near.any()):
        return []
    incidence = np.eye(objective.antennas)[first[near]] - np.eye(objective.antennas)[second[near]]
    columns = slice(2, objective.weights_start)

    def apart(x: Floats) -> Floats:
        return np.asarray(incidence @ x[columns].reshape(-1, 2))

    def jacobian(x: Floats) -> Floats:
        rows = np.zeros((len(incidence), len(x)))
        rows[:, columns] = (2 * incidence[:, :, None] * apart(x)[:, None]).reshape(len(rows), -1)
        return rows

    return [
        {"type": "ineq", "fun": lambda x: np.sum(apart(x) ** 2, 1) - spacing**2, "jac": jacobian}
    ]


def _fence_constraints(objective: Objective, limits: Limits) -> list[Any]:
    """Keep the waypoint's signed distance into a fenced area positive."""
    if not isinstance(limits.area, Shape) or shapely.area(limits.area.geometry) == 0:
        return []
    area = limits.area.geometry
    edge = shapely.boundary(area)

    def depth(x: Floats) -> float:
        point = shapely.Point(x[:2] * objective.altitude_m)
        sign = 1 if shapely.intersects(area, point) else -1
        return sign * point.distance(edge) / objective.altitude_m

    def jacobian(x: Floats) -> Floats:
        row = np.zeros(len(x))
        row[:2] = [(depth(x[:2] + step) - depth(x[:2] - step)) / 2e-6 for step in 1e-6 * np.eye(2)]
        return row

    return [{"type": "ineq", "fun": depth, "jac": jacobian}]
