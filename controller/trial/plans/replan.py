"""Re-plans for the attitude that the wind imposes, and for where Bob has gone, if that pays."""

import math
from collections.abc import Callable

import numpy as np

from nullwing.config.arrays import Floats
from nullwing.controller.trial.jobs import STEP_S, Job, Worker
from nullwing.controller.trial.plans.planning_jobs import MIN_GAIN
from nullwing.controller.trial.plans.proposal import Proposal

FIRST_LOOK_S = 4.0  # of settled hover, before the attitude counts as steady
MEMORY_S = 10.0  # several gusts long
FIRST_WAIT_S = 20.0  # how long a first re-plan may hold up the trial
DIFFERENT_DEG = 3.0
PAYBACK = 2.0  # a move must win this many times the bits that it loses
PAUSE_S = 20.0  # between re-plans. For the wind it doubles, so that gusts cannot make us hunt
MAX_PAUSE_S = 320.0
DRIFT_PAUSE_S, DRIFT_GAIN = 3.0, 0.01  # a drift loses nothing


def worthwhile(proposal: Proposal, remaining_s: float) -> bool:
    """Before the first transmission `remaining_s` is infinite, and muted time costs nothing."""
    gain = proposal.rate - proposal.rate_if_staying
    if proposal.drifts:
        return gain >= DRIFT_GAIN
    lost = proposal.rate_if_staying * proposal.muted_s
    return gain >= MIN_GAIN and gain * (remaining_s - proposal.muted_s) > PAYBACK * lost


class ReplanWatch:
    """Finds the steady attitude, and has a plan made whenever that or Bob's place is a new one."""

    def __init__(self, planner: Worker) -> None:
        self._planner = planner
        self._for_wind = False
        self._recent_rad = np.zeros((0, 3))
        self._known_rad = np.zeros(3)  # the last attitude that it planned for
        self._looked_s = 0.0
        self._job: Job[Proposal] | None = None
        self._pause_s = PAUSE_S
        self._next_s = 0.0
        self.asked_s = 0.0
        self._searched_s = 0.0
        self._hurried = False
        self.quick = False  # whether the last job was only a look for a drift
        self.has_looked = True  # whether the transmission may begin

    @property
    def steady_rad(self) -> Floats | None:
        """None until it has hovered for long enough at this heading."""
        if len(self._recent_rad) * STEP_S < FIRST_LOOK_S:
            return None
        return _wrapped(self._recent_rad[-1] + self._offsets_rad().mean(axis=0))

    def begin(self, for_wind: bool, known_rad: Floats, turned: bool) -> None:
        """For a plan that it has not asked for, made at that attitude or judged at it."""
        self._for_wind = for_wind
        self._known_rad = known_rad
        self._job = None
        if turned:
            self._recent_rad = self._recent_rad[:0]
            self._next_s = 0.0
        self.has_looked = not for_wind or self.steady_rad is not None

    def forget(self) -> None:
        """A re-plan that is under way is for places that no longer hold."""
        if self._job is not None:
            self._job = None
            self.has_looked = True

    def hurry(self) -> None:
        """Bob has been put somewhere new, to stay."""
        self._hurried = True
        self.forget()

    def step(
        self,
        now_s: float,
        attitude_rad: Floats | None,
        starved: bool,
        outdated: bool,
        drift_due: bool,
        replan: Callable[[Floats, bool], Callable[[], Proposal]],
    ) -> Proposal | None:
        """A finished re-plan, worthwhile or not, or else what it raised.

        The attitude is None unless it hovers. `starved` says that the gate stays shut, and
        `outdated` that the plan is so for some other cause than the wind. `replan` makes the job
        for an attitude, and is told whether that is to be a quick one.
        """
        if self._job is not None:
            self.has_looked |= now_s - self.asked_s > FIRST_WAIT_S
        if attitude_rad is None:
            return None
        kept_rad = self._recent_rad[1 - round(MEMORY_S / STEP_S) :]
        self._recent_rad = np.concatenate([kept_rad, attitude_rad[None]])
        if self._job is not None:
            return self._collect(self._job, now_s) if self._job.ready() else None
        due = (self._for_wind or outdated) and now_s >= self._due_s(starved, outdated)
        drift_due &= now_s >= self.asked_s + DRIFT_PAUSE_S
        if not (due or drift_due) or (steady_rad := self.steady_rad) is None:
            return None
        if due:
            self._looked_s = now_s
            self._hurried = False
            due = outdated or self._wind_has_changed(steady_rad)
        if due:
            self._known_rad = steady_rad
            self._searched_s = now_s
        if due or drift_due:
            self.asked_s = now_s
            self.quick = not due
            self._job = self._planner.submit(replan(steady_rad, self.quick))
        return None

    def _wind_has_changed(self, steady_rad: Floats) -> bool:
        older, newer = (half.mean(axis=0) for half in np.array_split(self._offsets_rad(), 2))
        if self.has_looked and differ(older, newer):
            return False  # it is still changing, or this is a gust
        changed = differ(steady_rad, self._known_rad)
        self.has_looked |= not changed
        return changed

    def _due_s(self, starved: bool, outdated: bool) -> float:
        if outdated and self._hurried:
            return 0.0
        pause_s = MEMORY_S if starved else PAUSE_S if outdated else math.inf
        return max(min(self._next_s, self._searched_s + pause_s), self._looked_s + 1)

    def _offsets_rad(self) -> Floats:
        return _wrapped(self._recent_rad - self._recent_rad[-1])

    def _collect(self, job: Job[Proposal], now_s: float) -> Proposal:
        self._job = None
        self.has_looked = True
        if not self.quick:
            self._next_s, self._pause_s = now_s + self._pause_s, min(2 * self._pause_s, MAX_PAUSE_S)
        return job.get()


def differ(one_rad: Floats, other_rad: Floats) -> bool:
    """Whether two attitudes are far enough apart to be planned for apart."""
    return math.degrees(np.linalg.norm(_wrapped(one_rad - other_rad))) > DIFFERENT_DEG


def _wrapped(angles_rad: Floats) -> Floats:
    return angles_rad - math.tau * np.rint(angles_rad / math.tau)
