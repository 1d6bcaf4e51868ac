"""Finds the waypoint, the antenna positions and the precoders together, and certifies them."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from nullwing.config.fields import Floats
from nullwing.config.scenario import Scenario
from nullwing.solver.certificate import certify
from nullwing.solver.channel import Pose, bob_site
from nullwing.solver.climb import Climb
from nullwing.solver.fitter import Fitter
from nullwing.solver.guarantee import Uncertainty
from nullwing.solver.limits import Limits
from nullwing.solver.objective import Objective
from nullwing.solver.plan import NoPlanError, Plan
from nullwing.solver.polish import Polish
from nullwing.solver.regions import region_of
from nullwing.solver.sampling import eve_samples

CLIMB_POINTS = 120
POLISH_POINTS = 6000
SOLVES = 8  # the most that one finalist gets
CLOSE_ENOUGH = 0.005  # bit/s/Hz: a finalist that cannot hope to win by more is dropped


@dataclass(frozen=True)
class Effort:
    generations: int
    finalists: int

    @classmethod
    def usual(cls, scenario: Scenario) -> "Effort":
        """Good peaks are rarer with zones or more antennas, and rarest without artificial noise.

        A large array has plenty again.
        """
        array = scenario.array
        if array.antennas > 16:
            return cls(generations=1, finalists=2)
        if not scenario.radio.artificial_noise:
            return cls(generations=16, finalists=12)
        return cls(10, 8) if array.mode == "zmm" or array.antennas > 4 else cls(3, 6)


WARM = Effort(generations=0, finalists=1)


def find_plan(
    scenario: Scenario,
    seed: int = 0,
    launch_m: Floats | None = None,
    *,
    attitude_rad: Floats | None = None,
    uncertainty: Uncertainty | None = None,
    warm: Plan | None = None,
    effort: Effort | None = None,
    spent: Callable[[], float] = lambda: 0.0,
) -> Plan:
    """The best plan found from `seed`. Raises `NoPlanError` when none is secure.

    It is for level flight unless `attitude_rad` says otherwise, and robust to any `uncertainty`.
    Designs near a `warm` plan join the search, and with the effort `WARM` they are all of it.
    `spent` tells the share of a time budget that has gone.
    """
    _refuse_bob_among_eves(scenario)
    if attitude_rad is None:
        attitude_rad = np.radians([0, 0, scenario.aav.heading_deg])
    objective, limits = (
        Objective(scenario, attitude_rad, uncertainty),
        Limits.of(scenario, launch_m),
    )
    lobe_m = scenario.lobe_width_m
    eves = np.vstack(eve_samples(scenario, lobe_m / 2, CLIMB_POINTS))
    samples = eve_samples(scenario, lobe_m / 40, POLISH_POINTS)
    chosen, rng = effort or Effort.usual(scenario), np.random.default_rng(seed)

    def race(limits: Limits, designs: list[Floats]) -> Polish:
        finalists = [Polish(objective, limits, design, eves, samples) for design in designs]
        for _ in range(SOLVES):
            for finalist in finalists:
                to_beat = max(other.rate for other in finalists)
                leading = finalist.rate == to_beat
                if not finalist.settled and (leading or finalist.hope > to_beat + CLOSE_ENOUGH):
                    finalist.solve(spent)
        return max(finalists, key=lambda finalist: finalist.rate)

    def search(limits: Limits) -> Polish:
        climb, designs = Climb(objective, limits, eves, rng, spent), []
        if warm is not None:
            designs += [*climb.search_near(objective.design_of(warm))[: WARM.finalists]]
        if warm is None or chosen is not WARM:
            designs += [*climb.search(chosen.generations, chosen.finalists)]
        return race(limits, designs)

    winner = search(limits)
    if winner.rate == -np.inf:  # no start untangled: keep a layout that is known to fit
        winner = search(limits.pinned(limits.valid_layout_m))
    if scenario.stages.step_m and scenario.mounts:
        layout_m = _on_step_grid(scenario, limits, objective.physical(winner.best)[1])
        winner = race(limits.pinned(layout_m), [winner.best])
    return _certified(scenario, objective, limits, winner.best)


def upper_bound(scenario: Scenario, limits: Limits) -> float:
    """Bob's capacity from the nearest allowed waypoint, with all antennas in phase and no Eve."""
    (bob,), radio, count = bob_site(scenario), scenario.radio, scenario.array.antennas
    distance_m = math.dist(limits.nearest_waypoints_m(bob[None, :3])[0], bob[:3])
    distance_m -= math.hypot(*scenario.array.offset_m)
    power_w = min(radio.max_power_w, count * radio.max_antenna_power_w)
    return math.log2(1 + count * power_w / (bob[3] * distance_m ** bob[4]))


def _refuse_bob_among_eves(scenario: Scenario) -> None:
    bob, (bob_noise_dbw, bob_exponent) = scenario.bob, scenario.path_of(scenario.bob)
    for index, eve in enumerate(scenario.eve):
        noise_dbw, exponent = scenario.path_of(eve)
        as_good = noise_dbw <= bob_noise_dbw and exponent <= bob_exponent
        inside = region_of(eve).distance_m(np.array([bob.position_m]))[0] < 1e-9
        if inside and as_good and eve.height_m == bob.height_m:
            raise NoPlanError(
                f"Bob stands inside eve[{index}], where an eavesdropper hears all that he does; "
                "move Bob, or shrink that region"
            )


def _on_step_grid(scenario: Scenario, limits: Limits, antennas_m: Floats) -> Floats:
    """Steps count from each stage's switches. In FMM roles may swap, so from antenna 0's."""
    stages, mounts = scenario.stages, scenario.mounts
    anchors_m = np.array([m.home_m + stages.pull_off_m * np.array(m.direction) for m in mounts])
    if scenario.array.mode == "fmm":
        anchors_m[:] = anchors_m[0]
    layout_m = limits.on_grid(antennas_m, anchors_m, stages.step_m or 0.0)
    if layout_m is None:
        raise NoPlanError("the antennas find no room on the step grid; lower stages.step_m")
    return layout_m


def _certified(scenario: Scenario, objective: Objective, limits: Limits, design: Floats) -> Plan:
    aav = scenario.aav
    pose, antennas_m, weights = objective.physical(design)
    # Undoing the scaling can leave the waypoint a rounding error outside its range.
    low_m, high_m = np.array([aav.x_range_m, aav.y_range_m, scenario.altitudes_m]).T
    pose = Pose(np.clip(pose.position_m, low_m, high_m), pose.attitude_rad)
    if np.sum(np.abs(weights) ** 2, axis=0).max() > scenario.radio.max_antenna_power_w:
        weights, _ = Fitter(scenario, objective.uncertainty).converge(pose, antennas_m, weights)
    proof = level_proof = certify(scenario, pose, antennas_m, weights)
    if proof.secrecy_rate == 0:
        raise NoPlanError(
            "no beam was found that gives Bob more than an eavesdropper in "
            f"eve[{np.argmax(proof.eve_rates)}]; move that region away from Bob, give the array "
            "more antennas or a wider square, or allow the search more time"
        )
    level = Pose.level(pose.position_m, aav.heading_deg)
    if not np.array_equal(level.attitude_rad, pose.attitude_rad):
        level_proof = certify(scenario, level, antennas_m, weights)
    return Plan(
        waypoint_m=pose.position_m,
        heading_deg=aav.heading_deg,
        antenna_positions_m=antennas_m,
        weights=weights,
        secrecy_rate=level_proof.secrecy_rate,
        attitude_rad=pose.attitude_rad,
        rate_at_attitude=proof.secrecy_rate,
        worst_eve_positions_m=proof.worst_positions_m,
        upper_bound=upper_bound(scenario, limits),
    )
