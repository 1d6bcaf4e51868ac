"""Finds the waypoint, the antenna positions and the precoders together, and certifies them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nullwing.config.fields import Floats
from nullwing.config.scenario import Scenario
from nullwing.solver.certificate import worst_leak
from nullwing.solver.channel import Pose
from nullwing.solver.climb import climb
from nullwing.solver.fitter import Fitter
from nullwing.solver.guarantee import Uncertainty
from nullwing.solver.limits import Limits
from nullwing.solver.objective import Objective
from nullwing.solver.plan import NoPlanError, Plan
from nullwing.solver.polish import polish
from nullwing.solver.regions import Region, region_of, spread_samples

FINALISTS = 6
CLIMB_POINTS = 96
POLISH_POINTS = 6000


def find_plan(
    scenario: Scenario,
    seed: int = 0,
    launch_m: Floats | None = None,
    *,
    attitude_rad: Floats | None = None,
    uncertainty: Uncertainty | None = None,
    warm: Plan | None = None,
) -> Plan:
    """The best plan found from `seed`. Raises `NoPlanError` when none is secure.

    It is for level flight unless `attitude_rad` says otherwise, and robust to any `uncertainty`.
    A `warm` plan joins the finalists.
    """
    if attitude_rad is None:
        attitude_rad = np.radians([0, 0, scenario.aav.heading_deg])
    objective = Objective(scenario, attitude_rad, uncertainty)
    regions = [region_of(eve) for eve in scenario.eve]
    for index, region in enumerate(regions):
        if region.distance_m(objective.bob_m)[0] < 1e-9:
            raise NoPlanError(
                f"Bob stands inside eve[{index}], where an eavesdropper hears all that he does; "
                "move Bob, or shrink that region"
            )
    limits = Limits.of(scenario, launch_m)
    lobe_m = scenario.lobe_width_m
    eves_m = np.vstack(spread_samples(regions, lobe_m / 2, CLIMB_POINTS))
    samples_m = spread_samples(regions, lobe_m / 60, POLISH_POINTS)
    designs = climb(objective, limits, eves_m, np.random.default_rng(seed))[:FINALISTS]
    if warm is not None:
        designs = np.vstack([objective.design_of(warm), designs])
    finished = [polish(objective, limits, design, eves_m, samples_m) for design in designs]
    if all(rate == -np.inf for rate, _ in finished):
        # The square is so crowded that no start untangled: keep a layout that is known to fit.
        layout_m = limits.valid_layout_m
        fixed = replace(limits, low_m=layout_m, high_m=layout_m, spacing_m=0.0)
        designs = climb(objective, fixed, eves_m, np.random.default_rng(seed))[:FINALISTS]
        finished = [polish(objective, fixed, design, eves_m, samples_m) for design in designs]
    _, best = max(finished, key=lambda candidate: candidate[0])
    return _certified(scenario, objective, regions, best)


def _certified(
    scenario: Scenario, objective: Objective, regions: Sequence[Region], design: Floats
) -> Plan:
    aav, channel = scenario.aav, objective.channel
    pose, antennas_m, weights = objective.physical(design)
    # Undoing the scaling can leave the waypoint a rounding error outside its range.
    low_m, high_m = np.array([aav.x_range_m, aav.y_range_m, (aav.altitude_m,) * 2]).T
    pose = Pose(np.clip(pose.position_m, low_m, high_m), pose.attitude_rad)
    if np.sum(np.abs(weights) ** 2, axis=0).max() > scenario.radio.max_antenna_power_w:
        weights, _ = Fitter(scenario, objective.uncertainty).converge(pose, antennas_m, weights)

    def proven(pose: Pose) -> tuple[float, int]:
        leaks = [worst_leak(channel, region, pose, antennas_m, weights).bound for region in regions]
        bob = channel.rates(channel.sight(pose, objective.bob_m), antennas_m, weights)[0]
        return max(0.0, float(bob) - max(leaks)), int(np.argmax(leaks))

    rate, worst = proven(pose)
    if rate == 0:
        raise NoPlanError(
            f"no beam was found that gives Bob more than an eavesdropper in eve[{worst}]; "
            "move that region away from Bob, or give the array more antennas or a wider square"
        )
    level = Pose.level(pose.position_m, aav.heading_deg)
    level_rate = rate if np.array_equal(level.attitude_rad, pose.attitude_rad) else proven(level)[0]
    return Plan(
        pose.position_m, aav.heading_deg, antennas_m, weights, level_rate, pose.attitude_rad, rate
    )
