"""The fine search: SLSQP on one design, with the worst points added as constraints in turn."""

import warnings
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, cast

import numpy as np
import shapely
from scipy.optimize import Bounds, minimize

from nullwing.config.fields import Floats
from nullwing.solver.model.regions import Shape
from nullwing.solver.planning.limits import Limits
from nullwing.solver.planning.objective import Objective

ITERATIONS = 50
SETTLED = 0.003  # bit/s/Hz by which a sample may beat the constrained points
FIRST_POINTS, NEW_POINTS = 32, 16
POLISHING_SHARE = 0.85  # of a time budget


class Polish:
    """One design, improved a solve at a time, so that several can race."""

    def __init__(
        self,
        objective: Objective,
        limits: Limits,
        design: Floats,
        eves: Floats,
        samples: Sequence[Floats],
    ) -> None:
        self._objective, self._limits = objective, limits
        self._samples, self._splits = np.vstack(samples), np.cumsum([*map(len, samples[:-1])])
        self._design = self.best = _within(objective, limits, design)
        self.rate = -np.inf  # of `best` over the samples; it stays so while no design is valid
        self.hope = np.inf  # the last solve's rate over its constraints, which more can only lower
        worst_first = np.argsort(-self._rates(eves)[1:], kind="stable")
        self._constrained = eves[worst_first[: max(FIRST_POINTS, 2 * objective.antennas)]]
        self.settled = False
        self._review(solved=False)

    def solve(self, spent: Callable[[], float]) -> None:
        """One SLSQP solve of: maximise Bob's rate − t, with each constrained point's rate ≤ t.

        `rate` and `hope` are in bit/s/Hz. `spent` tells the share of a time budget that has gone.
        """
        if spent() < POLISHING_SHARE:
            solved = _solve(self._objective, self._limits, self._design, self._constrained, spent)
            self._design = _within(self._objective, self._limits, solved)
            self._review(solved=True)

    def _rates(self, eves: Floats) -> Floats:
        return np.asarray(self._objective.rates(self._design[None], eves)[0][0] / np.log(2))

    def _review(self, solved: bool) -> None:
        """Keep the design if it is the best so far, and constrain the worst points it misses."""
        held, rates = self._rates(self._constrained), self._rates(self._samples)[1:]
        rate, limit = float(held[0] - rates.max()), held[1:].max() + SETTLED
        spaced = self._limits.spaced(self._objective.physical(self._design)[1])
        improved = spaced and rate > self.rate + SETTLED / 3
        if spaced and rate > self.rate:
            self.rate, self.best = rate, self._design
        missed = []
        for rows in np.split(np.arange(len(rates)), self._splits):
            # A large region can leak through several lobes: take a point from each of the worst.
            rows = rows[rates[rows] > limit]
            reach_m = 0.2 * np.ptp(self._samples[rows, :2], axis=0).max() if len(rows) else 0.0
            for _ in range(4):
                if len(rows):
                    missed.append(worst := rows[rates[rows].argmax()])
                    rows = rows[
                        np.linalg.norm(self._samples[rows] - self._samples[worst], axis=1) > reach_m
                    ]
        missed.sort(key=lambda row: -rates[row])
        self._constrained = np.vstack([self._constrained, self._samples[missed[:NEW_POINTS]]])
        if solved:
            self.hope = float(held[0] - held[1:].max())
            self.settled = spaced and not missed and not improved


def _within(objective: Objective, limits: Limits, design: Floats) -> Floats:
    design = design.copy()
    waypoints, antennas, _ = objective.split(design[None])
    waypoints[:] = limits.nearest_waypoints_m(waypoints * objective.unit_m) / objective.unit_m
    wavelength_m = objective.wavelength_m
    antennas[0] = limits.pushed_apart(antennas[0] * wavelength_m) / wavelength_m
    return design


def _solve(
    objective: Objective, limits: Limits, design: Floats, eves: Floats, spent: Callable[[], float]
) -> Floats:
    """Maximise Bob's rate less t, with every Eve's rate at most t. The last variable is t."""

    @lru_cache(maxsize=1)
    def evaluate(key: bytes) -> tuple[Floats, Floats]:
        rates, gradient = objective.rates(np.frombuffer(key)[None, :-1], eves)
        return rates[0], gradient(np.eye(len(eves) + 1))

    def cost(x: Floats) -> tuple[float, Floats]:
        rates, jacobian = evaluate(x.tobytes())
        return x[-1] - rates[0], np.append(-jacobian[0], 1.0)

    def stop_when_late(_: Floats) -> None:
        if spent() > POLISHING_SHARE:
            raise StopIteration

    is_weight = np.append(np.arange(len(design)) >= objective.weights_start, False)
    constraints: list[Any] = [
        {
            "type": "ineq",
            "fun": lambda x: x[-1] - evaluate(x.tobytes())[0][1:],
            "jac": lambda x: np.column_stack([-evaluate(x.tobytes())[1][1:], np.ones(len(eves))]),
        },
        {"type": "eq", "fun": lambda x: x**2 @ is_weight - 1, "jac": lambda x: 2 * x * is_weight},
        *_spacing_constraints(objective, limits, design),
        *_fence_constraints(objective, limits),
    ]
    start = np.append(design, objective.rates(design[None], eves)[0][0, 1:].max())
    low, high = np.full(len(start), -2.0), np.full(len(start), 2.0)
    low[-1], high[-1] = 0.0, np.inf
    for bounds, waypoint_m, antennas_m in (
        (low, np.append(limits.area.low_m, limits.altitudes_m[0]), limits.low_m),
        (high, np.append(limits.area.high_m, limits.altitudes_m[1]), limits.high_m),
    ):
        bounds[:3] = waypoint_m / objective.unit_m
        bounds[3 : objective.weights_start] = antennas_m.ravel() / objective.wavelength_m
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.filterwarnings("ignore", "Values in x were outside bounds")
        result = minimize(
            cost,
            start,
            jac=True,
            method="SLSQP",
            bounds=Bounds(low, high),
            constraints=constraints,
            callback=cast(Any, stop_when_late),
            options={"maxiter": ITERATIONS, "ftol": 1e-5},
        )
    usable = np.isfinite(result.x).all() and result.x[is_weight].any()
    return np.asarray(result.x[:-1]) if usable else design


def _spacing_constraints(objective: Objective, limits: Limits, design: Floats) -> list[Any]:
    """Keep neighbours apart. A pair that becomes close only later is caught by the next solve."""
    spacing = limits.spacing_m / objective.wavelength_m * (1 + 1e-4)
    antennas = objective.split(design[None])[1][0]
    first, second = np.triu_indices(objective.antennas, 1)
    near = np.linalg.norm(antennas[first] - antennas[second], axis=1) < spacing + 0.7
    if not (spacing and near.any()):
        return []
    incidence = np.eye(objective.antennas)[first[near]] - np.eye(objective.antennas)[second[near]]
    columns = slice(3, objective.weights_start)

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
        point = shapely.Point(x[:2] * objective.unit_m)
        sign = 1 if shapely.intersects(area, point) else -1
        return sign * point.distance(edge) / objective.unit_m

    def jacobian(x: Floats) -> Floats:
        row = np.zeros(len(x))
        row[:2] = [(depth(x[:2] + step) - depth(x[:2] - step)) / 2e-6 for step in 1e-6 * np.eye(2)]
        return row

    return [{"type": "ineq", "fun": depth, "jac": jacobian}]
