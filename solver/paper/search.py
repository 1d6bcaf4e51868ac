"""Runs Algorithm 2 from random starts, and certifies its result like any other plan."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from nullwing.config.arrays import Floats
from nullwing.config.scenario import Scenario
from nullwing.solver.model.channel import LineOfSight
from nullwing.solver.model.plan import History, Method, NoPlanError, Plan
from nullwing.solver.paper.alternation import Alternation, Run
from nullwing.solver.paper.conic import Conic
from nullwing.solver.planning.finishing import certified, on_step_grid, refuse_bob_among_eves
from nullwing.solver.planning.limits import Limits

SECOND_CHANCES = 4  # further starts, while none has come out secure
LAST_PASS_AT = 0.9  # of a time budget; the certificate needs the rest


class PaperSearch:
    def __init__(
        self,
        scenario: Scenario,
        limits: Limits,
        attitude_rad: Floats,
        seed: int,
        literal: bool = False,
    ) -> None:
        self._scenario = scenario
        self._limits = limits
        self._attitude_rad = attitude_rad
        self._rng = np.random.default_rng(seed)
        self.conic = Conic()
        self._alternation = Alternation(scenario, limits, attitude_rad, self.conic, literal)
        self.model = self._alternation.model

    def run(self, warm: Plan | None = None, time_is_up: Callable[[], bool] = lambda: False) -> Run:
        """One start. With a step grid, it ends with the antennas held on the grid."""
        scenario, free = self._scenario, self._alternation
        if warm is None:
            start = free.random_start(self._rng)
        else:
            start = free.feasible(warm.waypoint_m, warm.antenna_positions_m, warm.weights)
        run = free.run(start, self._rng, time_is_up)
        if not (scenario.stages.step_m and free.movement):
            return run
        best = run.result.design
        layout_m = on_step_grid(scenario, self._limits, self.model.solution(best).antennas_m)
        held = Alternation(
            scenario, self._limits.pinned(layout_m), self._attitude_rad, self.conic, run.literal
        )
        return held.run(
            held.feasible(best.waypoint_m, layout_m, best.weights), self._rng, time_is_up
        )

    def history(self, run: Run, starts: int) -> History:
        """How `run`, the best of so many `starts`, went, with the counts of all conic solves."""
        conic, rates = self.conic, tuple(each.worst_rate for each in run.passes)
        return History(rates, run.converged, starts, conic.solves, conic.inaccurate, conic.failed)


def find_paper_plan(
    scenario: Scenario,
    channel: LineOfSight,
    seed: int = 0,
    launch_m: Floats | None = None,
    *,
    attitude_rad: Floats | None = None,
    warm: Plan | None = None,
    literal: bool = False,
    spent: Callable[[], float] | None = None,
) -> Plan:
    """The plan from one start, as in the paper. Raises `NoPlanError` when none is secure.

    `spent` tells the share of a time budget that has gone. With it, starts follow one another
    until the budget is used, and the best is kept.
    """
    refuse_bob_among_eves(scenario)
    if attitude_rad is None:
        attitude_rad = np.radians([0, 0, scenario.aav.heading_deg])
    limits = Limits.of(scenario, launch_m)
    search = PaperSearch(scenario, limits, attitude_rad, seed, literal)

    def time_is_up() -> bool:
        return spent is not None and spent() >= LAST_PASS_AT

    best, starts = search.run(warm, time_is_up), 1
    while not time_is_up() and (
        spent or (best.result.worst_rate <= 0 and starts <= SECOND_CHANCES)
    ):
        best = max(best, search.run(None, time_is_up), key=lambda run: run.result.worst_rate)
        starts += 1
    history = search.history(best, starts)
    try:
        plan = certified(scenario, channel, limits, search.model.solution(best.result.design))
    except NoPlanError as error:
        raise NoPlanError(f"{error} (the paper's method ran {history.describe()})") from None
    return replace(plan, history=history, method=Method.PAPER_LITERAL if literal else Method.PAPER)
