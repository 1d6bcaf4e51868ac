"""Refits the weights on every step, and passes them only while their secrecy holds."""

import math
from collections.abc import Callable
from functools import partial

from nullwing.config.arrays import Floats
from nullwing.config.calibration import Calibration
from nullwing.config.scenario import Scenario
from nullwing.controller.trial.jobs import Job, Worker
from nullwing.drivers.mavlink.telemetry import Telemetry
from nullwing.solver.bounds.guarantee import RateBounds
from nullwing.solver.model.channel import LineOfSight
from nullwing.solver.model.frames import Pose
from nullwing.solver.model.knowledge import Knowledge
from nullwing.solver.model.plan import Plan
from nullwing.solver.planning.own_plan import at_plans_power
from nullwing.solver.tracking.tracker import Beam, Tracker

WAIT_S = 0.012  # the most that a step waits for its refit
USABLE_S = 0.045  # a beam outlives the step it was fitted in by two steps at most
STALLED_S = 0.1
REOPEN_STEPS = 10
REOPEN_FACTOR = 1.05


def predicted_pose(telemetry: Telemetry, time_s: float) -> Pose:
    assert telemetry.position is not None and telemetry.attitude is not None
    return Pose(telemetry.position.at(time_s), telemetry.attitude.at(time_s))


class Gate:
    """Shuts at once, and opens only after the guarantee has been well above the minimum a while."""

    def __init__(self, min_rate: float) -> None:
        self._min_rate = min_rate
        self._good_steps = 0
        self.open = False

    def update(self, rate: float) -> bool:
        floor = self._min_rate * (1 if self.open else REOPEN_FACTOR)
        self._good_steps = self._good_steps + 1 if rate > floor else 0
        self.open = self._good_steps >= REOPEN_STEPS
        return self.open


class BeamControl:
    def __init__(self, channel: LineOfSight, worker: Worker) -> None:
        self._channel = channel
        self._worker = worker
        self._tracking = True
        self._gated = True
        self._gate = Gate(math.inf)
        self._tracker: Tracker | None = None
        self.rates = RateBounds(0.0, 0.0)  # of the last beam, sent or not
        self.withheld: Beam | None = None  # by the gate, in this step
        self._plan: Plan | None = None
        self._starting: Job[Tracker] | None = None
        self._beam: Beam | None = None
        self._job: Job[Beam] | None = None
        self._job_s = self._beam_s = -math.inf
        self._fresh_s = 0.0

    def adopt(
        self, scenario: Scenario, plan: Plan, calibration: Calibration | None, tracking: bool
    ) -> None:
        scenario = at_plans_power(scenario, plan)
        self._tracking = tracking
        self._gated = scenario.safety.gate
        # Sampling large regions takes longer than a step.
        self._starting = self._worker.submit(partial(Tracker, scenario, self._channel, calibration))
        self._gate = Gate(scenario.safety.min_rate)
        self._plan = plan
        self._tracker = self._beam = self._job = None
        self._beam_s = -math.inf

    def stalled(self, now_s: float) -> bool:
        return now_s - self._fresh_s > STALLED_S

    def rest(self, now_s: float) -> None:
        """A step in which no beam is wanted."""
        self._fresh_s = now_s
        self.wait()

    def wait(self) -> None:
        """A step in which one is wanted, but what it would be made from is out of date."""
        self._beam_s = -math.inf
        self._job = None
        self.withheld = None
        self._gate.update(0.0)

    def step(
        self,
        now_s: float,
        pose: Pose,
        antennas_m: Floats,
        known: Knowledge,
        allowed: Callable[[RateBounds], RateBounds],
    ) -> Beam | None:
        """The beam to send now, if any. The gate goes by its rates as they are `allowed`."""
        self.withheld = None
        if self._starting is not None and self._starting.ready():
            self._tracker = self._starting.get()
            self._starting = None
        if self._tracker is None or self._plan is None:
            return None
        if self._job is not None and self._job.ready():  # it overran an earlier step
            self._collect(self._job)
        if self._job is None:
            tracker, plan, last = self._tracker, self._plan, self._beam
            work = tracker.refit if self._tracking else tracker.hold
            job = self._job = self._worker.submit(
                lambda: work(last or tracker.start(plan, known), pose, antennas_m, known)
            )
            self._job_s = now_s
            job.wait(WAIT_S)
            if job.ready():
                self._collect(job)
        if self._beam is None or now_s - self._beam_s > USABLE_S:
            self._gate.update(0.0)
            return None
        self._fresh_s, self.rates = now_s, allowed(self._beam.rates)
        if self._gate.update(self.rates.secrecy) or not self._gated:
            return self._beam
        self.withheld = self._beam
        return None

    def _collect(self, job: Job[Beam]) -> None:
        self._beam = job.get()
        self._beam_s = self._job_s
        self._job = None
