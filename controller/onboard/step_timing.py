"""Whether this computer keeps up with a trial, for `check`."""

import math
import time

import numpy as np

from nullwing.compiler import kernels
from nullwing.config.calibration import Calibration
from nullwing.controller.onboard.workers import core_count
from nullwing.controller.trial.jobs import STEP_S
from nullwing.controller.trial.learning import learner
from nullwing.controller.trial.learning.heard import teachers
from nullwing.controller.trial.plans.itinerary import Brief
from nullwing.drivers.checks import Check, unless
from nullwing.solver.learning.array_filter import ArrayFilter
from nullwing.solver.learning.outlook import knowledge_of
from nullwing.solver.learning.soundings import Sounding
from nullwing.solver.model.accuracy import Accuracy
from nullwing.solver.model.channel import LineOfSight
from nullwing.solver.model.frames import Pose
from nullwing.solver.model.plan import Plan
from nullwing.solver.model.sampling import anchor_sites
from nullwing.solver.planning.own_plan import at_plans_power
from nullwing.solver.tracking.tracker import Tracker

ROUNDS, LONGEST_S = 20, 4.0
REST_OF_STEP = 2.0  # all but the solver, with the log, takes so many times as long as the drivers
SLOWEST_STEPS = 2.5  # one step in a hundred takes so many times the median
_FIX = "close other programs, use a faster computer, or have fewer antennas, regions or probes"
_UNSAVED = (
    "compiled code cannot be saved, so a restart in mid-air would take minutes: set "
    "NUMBA_CACHE_DIR to a folder that can be written"
)


class SwayingHover:
    """The solver's work in one, where any receiver's readings agree with the plan's array."""

    def __init__(
        self,
        brief: Brief,
        channel: LineOfSight,
        accuracy: Accuracy,
        calibration: Calibration | None,
        plan: Plan,
        heard: bool,
    ) -> None:
        scenario = brief.scenario
        self._channel = channel
        self._plan = plan
        sites = np.vstack([*teachers(scenario).values()])
        self._sites = sites if heard else sites[:0]
        self._anchors = anchor_sites(scenario)
        self._walls = scenario.surroundings.wall
        self._filter = ArrayFilter(channel, accuracy, sites, plan.antenna_positions_m)
        tracker = Tracker(at_plans_power(scenario, plan), channel, calibration)
        self._follow = tracker.refit if brief.tracking else tracker.hold
        self._now_s = 0.0
        self.learn()
        self._beam = tracker.start(plan, self._known)

    def refit(self) -> None:
        self._now_s += STEP_S
        self._beam = self._follow(
            self._beam, self._pose, self._plan.antenna_positions_m, self._known
        )

    def learn(self) -> None:
        antennas_m, pose = self._plan.antenna_positions_m, self._pose
        seen = self._channel.sight(pose, self._sites)
        for row, fields in enumerate(self._channel.array.response(seen.directions, antennas_m)):
            floor = seen.noise_w()[row]
            self._filter.hear(Sounding(self._now_s, row, pose, np.zeros(6), fields, 1.0, floor))
        self._known = knowledge_of(self._filter, self._anchors, self._walls, self._now_s, pose)

    @property
    def _pose(self) -> Pose:
        sway_rad = np.array([0.02, 0.01, 0]) * math.sin(3 * self._now_s)
        return Pose(self._plan.waypoint_m, self._plan.attitude_rad + sway_rad)


def step_check(hover: SwayingHover, drivers_s: float) -> Check:
    """The drivers have taken `drivers_s` of the processor's time in each step."""
    refits_s, lessons_s, began_s = list[float](), list[float](), time.perf_counter()
    while len(lessons_s) < ROUNDS and time.perf_counter() - began_s < LONGEST_S:
        for work, times_s in (*[(hover.refit, refits_s)] * 5, (hover.learn, lessons_s)):
            start_s = time.thread_time()
            work()
            times_s.append(time.thread_time() - start_s)
    # Other programs, and any limit on ours, stretch all work alike.
    stretch = max((time.perf_counter() - began_s) / (sum(refits_s) + sum(lessons_s)), 1.0)
    refit_s, learning_s = (stretch * float(np.median(times_s)) for times_s in (refits_s, lessons_s))
    return _verdict(stretch * REST_OF_STEP * drivers_s, refit_s, learning_s)


def _verdict(rest_s: float, refit_s: float, learning_s: float) -> Check:
    step_s, learning = rest_s + refit_s, f"and {learning_s * 1000:.1f} ms to learn"
    if core_count() == 1:
        # The threads that learn and log have no other core, so they take their time from a step.
        step_s, learning = step_s + rest_s + learning_s, "with learning and the log on its one core"
    found = f"{step_s * 1000:.1f} ms of {STEP_S * 1000:g}, {learning}"
    # What is learnt must serve while the next is worked out.
    keeps_up = step_s <= STEP_S and 2 * learning_s + learner.REFRESH_S <= learner.USABLE_S
    faults = unless(keeps_up, f"{found}, so steps would be late, or the signal muted: {_FIX}")
    late = unless(SLOWEST_STEPS * step_s <= STEP_S or faults, f"some steps will be late: {_FIX}")
    return Check.of("step time", found, faults + unless(not kernels.unsaved, _UNSAVED), advice=late)
