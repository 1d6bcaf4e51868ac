"""nullwing's Python API. docs/interfaces.md describes it; all other modules are internal."""

import contextlib
import math
import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from nullwing.config.errors import InputError
from nullwing.config.fields import Floats
from nullwing.config.load import load_scenario
from nullwing.config.scenario import Scenario
from nullwing.controller.plan_file import load_plan
from nullwing.controller.workers import one_thread
from nullwing.solver.certificate import Evaluation, certify
from nullwing.solver.channel import Pose
from nullwing.solver.plan import Method, NoPlanError, Plan
from nullwing.solver.planner import WARM, find_plan

__all__ = ["InputError", "NoPlanError", "evaluate", "load_plan", "load_scenario", "plan"]


def plan(
    scenario: Scenario,
    *,
    method: str = "joint",
    seed: int = 0,
    time_budget_s: float | None = None,
    warm: Plan | None = None,
) -> Plan:
    """A certified plan. With a budget, the best found by then; with `warm`, one near that plan."""
    _require("scenario", scenario, Scenario, "load_scenario")
    if warm is not None:
        _require("warm", warm, Plan, "plan or load_plan")
    if method not in tuple(Method):
        raise InputError(f"method: give {' or '.join(Method)} (found {method!r})")
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"seed: give a whole number, 0 or more (found {seed!r})")
    if time_budget_s is not None and not 0 < time_budget_s < math.inf:
        raise InputError(f"time budget: give a number of seconds above 0 (found {time_budget_s})")
    shape = scenario.radio.streams, scenario.array.antennas
    if warm is not None and warm.weights.shape != shape:
        raise InputError("warm plan: its antennas or noise streams differ in number; plan afresh")
    if method == Method.PAPER:
        from nullwing.solver.paper.planner import find_paper_plan  # cvxpy loads slowly
    with one_thread():
        start_s = time.perf_counter()

        def spent() -> float:
            return (time.perf_counter() - start_s) / time_budget_s if time_budget_s else 0.0

        if method == Method.PAPER:
            found = find_paper_plan(
                scenario, seed, warm=warm, spent=spent if time_budget_s else None
            )
        else:
            found = _plan_jointly(scenario, seed, warm, spent)
        return replace(found, solve_time_s=time.perf_counter() - start_s)


def _plan_jointly(
    scenario: Scenario, seed: int, warm: Plan | None, spent: Callable[[], float]
) -> Plan:
    if warm is not None:
        with contextlib.suppress(NoPlanError):  # too much has changed
            return find_plan(scenario, seed, warm=warm, effort=WARM, spent=spent)
    return find_plan(scenario, seed, spent=spent)


def evaluate(
    scenario: Scenario,
    plan: Plan,
    *,
    position_m: ArrayLike | None = None,
    attitude_deg: ArrayLike | None = None,
) -> Evaluation:
    """What the plan's antennas and weights give at a pose: by default, level at its waypoint."""
    _require("scenario", scenario, Scenario, "load_scenario")
    _require("plan", plan, Plan, "plan or load_plan")
    if len(plan.antenna_positions_m) != scenario.array.antennas:
        raise InputError("plan: its antennas differ in number from array.antennas; plan afresh")
    if np.sum(np.abs(plan.weights) ** 2) > scenario.radio.max_power_w * (1 + 1e-6):
        raise InputError("plan: its power is over radio.max_power_dbw; plan afresh")
    position = plan.waypoint_m if position_m is None else _triple("position_m", position_m)
    attitude = _triple(
        "attitude_deg", (0, 0, plan.heading_deg) if attitude_deg is None else attitude_deg
    )
    if position[2] < max(receiver.height_m for receiver in (scenario.bob, *scenario.eve)) + 0.5:
        raise InputError("position_m: give a z at least 0.5 m above every receiver")
    return certify(
        scenario, Pose(position, np.radians(attitude)), plan.antenna_positions_m, plan.weights
    )


def _require(name: str, value: object, kind: type, maker: str) -> None:
    if not isinstance(value, kind):
        raise InputError(f"{name}: give what {maker} returns, not a {type(value).__name__}")


def _triple(name: str, values: ArrayLike) -> Floats:
    try:
        triple = np.array(values, float)
    except (TypeError, ValueError):
        triple = np.empty(0)
    if triple.shape != (3,) or not np.isfinite(triple).all():
        raise InputError(f"{name}: give three finite numbers (found {values!r})")
    return triple
