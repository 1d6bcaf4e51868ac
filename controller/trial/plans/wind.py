"""Re-plans for the attitude that the wind really imposes, and moves only when that pays."""

import math
from collections import deque
from collections.abc import Callable
from functools import partial

import numpy as np

from nullwing.config.fields import Floats
from nullwing.controller.trial.jobs import STEP_S, Job, Worker
from nullwing.controller.trial.plans.proposals import Proposal
from nullwing.drivers.mavlink.telemetry import Telemetry
from nullwing.solver.model.plan import Plan

FIRST_LOOK_S = 4.0  # of settled hover, before the attitude counts as steady
MEMORY_S = 10.0  # several gusts long
FIRST_WAIT_S = 20.0  # how long a first re-plan may hold up the trial
DIFFERENT_DEG = 3.0
MIN_GAIN = 0.05  # bit/s/Hz
PAYBACK = 2.0  # a move must win this many times the bits that it loses
PAUSE_S = 20.0  # between re-plans. It doubles with each, so that gusts cannot make us hunt
MAX_PAUSE_S = 320.0


def worthwhile(proposal: Proposal, remaining_s: float) -> bool:
    """Before the first transmission `remaining_s` is infinite, and muted time costs nothing."""
    gain = proposal.rate - proposal.rate_if_staying
    lost = proposal.rate_if_staying * proposal.muted_s
    return gain >= MIN_GAIN and gain * (remaining_s - proposal.muted_s) > PAYBACK * lost


class WindWatch:
    """Finds the steady attitude, and has a plan made for it whenever it is a new one."""

    def __init__(self, planner: Worker, enabled: bool) -> None:
        self._planner, self._enabled = planner, enabled
        self._recent_rad: deque[Floats] = deque(maxlen=round(MEMORY_S / STEP_S))
        self.steady_rad: Floats | None = None  # the last attitude that it planned for
        self._looked_s = 0.0
        self._job: Job[Proposal] | None = None
        self._pause_s, self._next_s = PAUSE_S, 0.0
        self.asked_s = 0.0
        self.has_looked = not enabled  # whether the antennas may be placed

    def forget(self) -> None:
        """A re-plan that is under way is for places that no longer hold."""
        if self._job is not None:
            self._job, self.has_looked = None, True

    def step(
        self,
        now_s: float,
        telemetry: Telemetry,
        plan: Plan,
        hovering: bool,
        starved: bool,
        replan: Callable[[], Callable[..., Proposal]],
    ) -> Proposal | None:
        """A finished re-plan, worthwhile or not, or else what it raised.

        `starved` says that the gate stays shut. `replan` makes the job's function, which takes
        home, the plan and `attitude_rad`.
        """
        if self._job is not None:
            self.has_looked |= now_s - self.asked_s > FIRST_WAIT_S
        if not (self._enabled and hovering and telemetry.attitude and telemetry.home_m is not None):
            return None
        self._recent_rad.append(telemetry.attitude.value)
        if self._job is not None:
            return self._collect(self._job, now_s) if self._job.ready() else None
        due_s = min(self._next_s, self.asked_s + MEMORY_S if starved else math.inf)
        if len(self._recent_rad) * STEP_S < FIRST_LOOK_S or now_s < max(due_s, self._looked_s + 1):
            return None
        self._looked_s, latest_rad = now_s, self._recent_rad[-1]
        offsets_rad = _wrapped(np.array(self._recent_rad) - latest_rad)
        steady_rad = _wrapped(latest_rad + offsets_rad.mean(axis=0))
        older, newer = (half.mean(axis=0) for half in np.array_split(offsets_rad, 2))
        if self.has_looked and math.degrees(math.dist(older, newer)) > DIFFERENT_DEG:
            return None  # it is still changing, or this is a gust
        known_rad = plan.attitude_rad if self.steady_rad is None else self.steady_rad
        if math.degrees(np.linalg.norm(_wrapped(steady_rad - known_rad))) < DIFFERENT_DEG:
            self.has_looked = True
            return None
        self.steady_rad, self.asked_s = steady_rad, now_s
        self._job = self._planner.submit(
            partial(replan(), telemetry.home_m, plan, attitude_rad=steady_rad)
        )
        return None

    def _collect(self, job: Job[Proposal], now_s: float) -> Proposal:
        self._job, self.has_looked = None, True
        self._next_s, self._pause_s = now_s + self._pause_s, min(2 * self._pause_s, MAX_PAUSE_S)
        return job.get()


def _wrapped(angles_rad: Floats) -> Floats:
    return (angles_rad + math.pi) % math.tau - math.pi
