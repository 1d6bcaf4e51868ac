"""Times the work of a transmitting step on this computer, for `check`."""

import math
import time
from collections.abc import Callable

import numpy as np

from nullwing.config.calibration import Calibration
from nullwing.config.scenario import Scenario
from nullwing.controller.trial.jobs import STEP_S
from nullwing.controller.trial.learning.heard import receiver_sites
from nullwing.controller.trial.learning.learner import MAX_RECEIVERS, REFRESH_S
from nullwing.controller.trial.transmission.beam import USABLE_S
from nullwing.drivers.checks import Check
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

STEPS, LONGEST_S = 100, 5.0
REST_OF_STEP = 2.5  # all but the solver, with the log, takes so many times as long as the drivers
BUSIEST = 0.8  # of the time; with more, a late step is never caught up
_FIX = "close other programs, use a faster computer, or have fewer antennas, regions or probes"


def step_check(work: Callable[[int], None], drivers_s: float) -> Check:
    """`work` is the solver's in a numbered step, and the drivers have taken `drivers_s` in each."""
    cpu_s: list[float] = []
    began_s = time.perf_counter()
    while len(cpu_s) < STEPS and time.perf_counter() - began_s < LONGEST_S:
        start_s = time.thread_time()
        work(len(cpu_s))
        cpu_s.append(time.thread_time() - start_s)
    # Other programs, and any limit on ours, stretch every step alike.
    stretch = max((time.perf_counter() - began_s) / sum(cpu_s), 1.0)
    steps_s = stretch * (np.array(cpu_s) + REST_OF_STEP * drivers_s)
    return step_verdict(float(steps_s.mean()), float(np.percentile(steps_s, 95)))


def step_verdict(mean_s: float, slow_s: float) -> Check:
    """A refit that overruns its step is still used in the next two, but no later."""
    found = f"{mean_s * 1000:.1f} ms of {STEP_S * 1000:g}, and {slow_s * 1000:.1f} ms with learning"
    if mean_s > BUSIEST * STEP_S or slow_s > USABLE_S:
        return Check("step time", False, f"{found}, so the signal would be muted: {_FIX}")
    late = [f"some steps will be late: {_FIX}"] * (slow_s > STEP_S)
    return Check.of("step time", found, [], advice=late)


def solvers_work(
    scenario: Scenario,
    channel: LineOfSight,
    accuracy: Accuracy,
    calibration: Calibration | None,
    plan: Plan,
) -> Callable[[int], None]:
    """As in a swaying hover, in which every receiver's readings agree with the plan's array."""
    antennas_m, anchors = plan.antenna_positions_m, anchor_sites(scenario)
    sites = np.vstack([*receiver_sites(scenario).values()][:MAX_RECEIVERS])
    learnt, hover = (
        ArrayFilter(channel, accuracy, sites, antennas_m),
        Pose(plan.waypoint_m, plan.attitude_rad),
    )
    tracker, known = (
        Tracker(at_plans_power(scenario, plan), channel, calibration),
        knowledge_of(learnt, anchors, 0.0, hover),
    )
    beam, noise = tracker.start(plan, known), np.full(len(antennas_m), 1e-3)

    def work(step: int) -> None:
        nonlocal beam, known
        now_s = step * STEP_S
        pose = hover.shifted(np.array([0, 0, 0, 0.02, 0.01, 0]) * math.sin(3 * now_s))
        if step % round(REFRESH_S / STEP_S) == 0:
            seen = channel.sight(pose, sites)
            for row, fields in enumerate(
                channel.array.response(seen.directions, antennas_m).fields
            ):
                learnt.hear(
                    Sounding(now_s, row, pose, fields, 1 / seen.noise_w()[row], noise, np.zeros(6))
                )
            known = knowledge_of(learnt, anchors, now_s, pose)
        beam = tracker.refit(beam, pose, antennas_m, known)

    return work
