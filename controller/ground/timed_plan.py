"""Plans by either method, against the clock, for the `plan` command and the Python API."""

import contextlib
import math
import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from nullwing.config.errors import InputError
from nullwing.config.scenario import Scenario
from nullwing.controller.onboard.workers import one_thread
from nullwing.solver.model.channel import LineOfSight
from nullwing.solver.model.plan import Method, NoPlanError, Plan
from nullwing.solver.planning.joint import WARM, find_plan


def timed_plan(
    scenario: Scenario, method: str, seed: int, time_budget_s: float | None, warm: Plan | None
) -> Plan:
    """Raises `InputError` and `NoPlanError`."""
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
        from nullwing.solver.paper.search import find_paper_plan  # cvxpy loads slowly
    with one_thread():
        start_s, channel = time.perf_counter(), LineOfSight.of(scenario)

        def spent() -> float:
            return (time.perf_counter() - start_s) / time_budget_s if time_budget_s else 0.0

        if method == Method.PAPER:
            found = find_paper_plan(
                scenario, channel, seed, warm=warm, spent=spent if time_budget_s else None
            )
        else:
            found = _plan_jointly(scenario, channel, seed, warm, spent)
        return replace(found, solve_time_s=time.perf_counter() - start_s)


def _plan_jointly(
    scenario: Scenario,
    channel: LineOfSight,
    seed: int,
    warm: Plan | None,
    spent: Callable[[], float],
) -> Plan:
    if warm is not None:
        with contextlib.suppress(NoPlanError):  # too much has changed
            return find_plan(scenario, channel, seed, warm=warm, effort=WARM, spent=spent)
    return find_plan(scenario, channel, seed, spent=spent)
