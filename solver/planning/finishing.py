"""What both methods do before and after their search, so that their plans mean the same."""

import math

import numpy as np

from nullwing.config.arrays import Floats
from nullwing.config.layout import rail_order
from nullwing.config.scenario import Scenario
from nullwing.solver.bounds.certificate import certify
from nullwing.solver.model.channel import LineOfSight, bob_site
from nullwing.solver.model.frames import Pose
from nullwing.solver.model.plan import NoPlanError, Plan, Solution
from nullwing.solver.model.regions import region_of
from nullwing.solver.planning.limits import Limits


def upper_bound(scenario: Scenario, limits: Limits) -> float:
    """log₂(1 + N·P / noise), in bit/s/Hz: Bob's capacity from the nearest allowed waypoint.

    N is the number of antennas, P all the power that the radio may use, and there is no Eve.
    """
    (bob,), radio, count = bob_site(scenario), scenario.radio, scenario.array.antennas
    distance_m = math.dist(limits.nearest_waypoints_m(bob[None, :3])[0], bob[:3])
    distance_m -= math.hypot(*scenario.array.offset_m)
    power_w = min(radio.max_power_w, count * radio.max_antenna_power_w)
    return math.log2(1 + count * power_w / (bob[3] * distance_m ** bob[4]))


def refuse_bob_among_eves(scenario: Scenario) -> None:
    """Raises `NoPlanError` if an Eve who hears as well as Bob may stand where he does."""
    bob, (bob_noise_dbw, bob_exponent) = scenario.bob, scenario.path_of(scenario.bob)
    for index, eve in enumerate(scenario.eve):
        noise_dbw, exponent = scenario.path_of(eve)
        as_good = noise_dbw <= bob_noise_dbw and exponent <= bob_exponent
        inside = region_of(eve).distance_m(np.array([bob.position_m]))[0] < 1e-9
        if inside and as_good and eve.height_m == bob.height_m:
            raise NoPlanError(
                f"Bob stands inside {scenario.region_name(index)}, where an eavesdropper hears all "
                "that he does; move Bob, or shrink that region"
            )


def on_step_grid(scenario: Scenario, limits: Limits, antennas_m: Floats) -> Floats:
    """The nearest (N, 2) layout, in metres, that the stages can reach in whole steps.

    Steps count from each stage's switches. In FMM roles may swap, so from antenna 0's.
    """
    stages, mounts = scenario.stages, scenario.mounts
    anchors_m = np.array([m.home_m + stages.pull_off_m * np.array(m.direction) for m in mounts])
    if scenario.array.built.mode == "fmm" and not scenario.array.rails_m:
        anchors_m[:] = anchors_m[0]
    layout_m = limits.on_grid(antennas_m, anchors_m, stages.step_m or 0.0)
    if layout_m is None:
        raise NoPlanError("the antennas find no room on the step grid; lower stages.step_m")
    return layout_m


def certified(scenario: Scenario, channel: LineOfSight, limits: Limits, solution: Solution) -> Plan:
    """The solution as a plan, with the rate that `certify` proves.

    At 0 it raises `NoPlanError`, unless the scenario has no gate.
    """
    aav, pose = scenario.aav, solution.pose
    antennas_m, weights = solution.antennas_m, solution.weights
    if scenario.array.rails_m:
        order = rail_order(scenario.array, antennas_m)
        antennas_m, weights = antennas_m[order], weights[:, order]
    # Undoing the scaling can leave the waypoint a rounding error outside its range.
    low_m, high_m = np.array([aav.x_range_m, aav.y_range_m, scenario.altitudes_m]).T
    pose = Pose(np.clip(pose.position_m, low_m, high_m), pose.attitude_rad)
    proof = level_proof = certify(scenario, channel, pose, antennas_m, weights)
    if proof.secrecy_rate == 0 and scenario.safety.gate:
        raise NoPlanError(
            "no beam was found that gives Bob more than an eavesdropper in "
            f"{scenario.region_name(int(np.argmax(proof.eve_rates)))}; move that region away from "
            "Bob, give the array more antennas or a wider square, or allow the "
            "search more time"
        )
    level = Pose.level(pose.position_m, aav.heading_deg)
    if not np.array_equal(level.attitude_rad, pose.attitude_rad):
        level_proof = certify(scenario, channel, level, antennas_m, weights)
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
