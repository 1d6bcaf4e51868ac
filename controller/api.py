"""nullwing's Python API. docs/interfaces.md describes it; all other modules are internal."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from nullwing.config.arrays import Floats
from nullwing.config.errors import InputError
from nullwing.config.load import load_scenario
from nullwing.config.scenario import Scenario
from nullwing.controller.formats.bare_plan import bare_plan
from nullwing.controller.formats.plan_file import load_plan
from nullwing.controller.ground.timed_plan import timed_plan
from nullwing.controller.onboard.users_planner import method_of
from nullwing.solver.bounds.certificate import Evaluation, certify
from nullwing.solver.model.channel import LineOfSight
from nullwing.solver.model.frames import Pose
from nullwing.solver.model.plan import BarePlan, NoPlanError, Plan, Solution
from nullwing.solver.planning.own_plan import POWER_SLACK, misreading_hint

__all__ = ["InputError", "NoPlanError", "evaluate", "load_plan", "load_scenario", "plan"]


def plan(
    scenario: Scenario,
    *,
    method: str | Path = "joint",
    seed: int = 0,
    time_budget_s: float | None = None,
    warm: Plan | None = None,
) -> Plan:
    """A certified plan. With a budget, the best found by then; with `warm`, one near that plan."""
    _require("scenario", scenario, Scenario, "load_scenario")
    if warm is not None and not isinstance(warm, BarePlan):
        _require("warm", warm, Plan, "plan or load_plan")
    found, notes = timed_plan(scenario, method_of(method), seed, time_budget_s, warm)
    for note in notes:
        warnings.warn(note, stacklevel=2)
    return found


def evaluate(
    scenario: Scenario,
    plan: Plan | BarePlan | Mapping[str, Any],
    *,
    position_m: ArrayLike | None = None,
    attitude_deg: ArrayLike | None = None,
) -> Evaluation:
    """What the plan's antennas and weights give at a pose: by default, level at its waypoint."""
    _require("scenario", scenario, Scenario, "load_scenario")
    plan = bare_plan(plan, "plan") if isinstance(plan, Mapping) else plan
    if not isinstance(plan, BarePlan):
        _require("plan", plan, Plan, "plan or load_plan")
    heading_deg = scenario.aav.heading_deg if plan.heading_deg is None else plan.heading_deg
    if len(plan.antenna_positions_m) != scenario.array.antennas:
        raise InputError("plan: its antennas differ in number from array.antennas; plan afresh")
    if np.sum(np.abs(plan.weights) ** 2) > scenario.radio.max_power_w * (1 + POWER_SLACK):
        raise InputError("plan: its power is over radio.max_power_dbw; plan afresh")
    position = plan.waypoint_m if position_m is None else _triple("position_m", position_m)
    attitude = _triple(
        "attitude_deg", (0, 0, heading_deg) if attitude_deg is None else attitude_deg
    )
    if position[2] < max(receiver.height_m for receiver in (scenario.bob, *scenario.eve)) + 0.5:
        raise InputError("position_m: give a z at least 0.5 m above every receiver")
    pose = Pose(position, np.radians(attitude))
    channel, beam = LineOfSight.of(scenario), Solution(pose, plan.antenna_positions_m, plan.weights)
    found = certify(scenario, channel, pose, beam.antennas_m, beam.weights)
    as_planned = isinstance(plan, BarePlan) and position_m is None and attitude_deg is None
    if as_planned and (hint := misreading_hint(scenario, channel, beam, found.secrecy_rate)):
        warnings.warn(hint, stacklevel=2)
    return found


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
