"""Every user of the array model, given antennas that have a pattern and that couple."""

from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.optimize import minimize

from benchmarks.scenarios import ideal
from nullwing.config.problem import Eve
from nullwing.controller.ground.pictures.ground_map import draw_ground
from nullwing.solver.bounds.certificate import certify, worst_leak
from nullwing.solver.bounds.guarantee import Guarantor
from nullwing.solver.model.accuracy import Accuracy
from nullwing.solver.model.array import IdealArray
from nullwing.solver.model.channel import LineOfSight
from nullwing.solver.model.frames import Pose
from nullwing.solver.model.plan import Solution
from nullwing.solver.model.real_antennas import PatternedArray
from nullwing.solver.model.sampling import fine_samples
from nullwing.solver.planning.joint import find_plan
from nullwing.solver.planning.objective import Objective
from tests.helpers import errors_of, known_at, paper, tracked
from tests.quick import MOVABLE, QuickTrial
from tests.solver.real_array import real_channel, true_rates, true_secrecy

SCENARIO = paper()
CHANNEL = real_channel(SCENARIO)


@pytest.fixture(scope="module")
def plan():
    return find_plan(SCENARIO, CHANNEL)


def beam_of(plan):
    return Pose(plan.waypoint_m, plan.attitude_rad), plan.antenna_positions_m, plan.weights


def weights_of(x):
    return (x / np.linalg.norm(x)).view(complex).reshape(2, 4)


def test_the_plan_is_good_and_its_certificate_is_true_and_tight(plan):
    true = true_secrecy(SCENARIO, *beam_of(plan))
    assert true - 0.03 < plan.secrecy_rate < true + 0.005  # the plane wave costs a little
    assert plan.upper_bound - 1.5 < plan.secrecy_rate < plan.upper_bound
    assert plan.secrecy_rate > 12.3  # more than isotropic antennas could give with no Eve at all


def test_a_plan_for_ideal_antennas_is_far_worse_on_these_and_the_certificate_says_so(plan):
    beam = beam_of(find_plan(*ideal(SCENARIO)))
    proof, true = certify(SCENARIO, CHANNEL, *beam), true_secrecy(SCENARIO, *beam)
    assert proof.bob_rate - max(proof.eve_rates) == pytest.approx(true, abs=0.03)
    assert true < plan.secrecy_rate - 5


@pytest.mark.parametrize("seed", range(5))
def test_no_point_of_a_wide_region_beats_the_bound(seed):
    rng, eve = np.random.default_rng(seed), Eve(center_m=(40, -30), side_m=60)
    pose = Pose(np.array([0, 0, 100.0]), rng.uniform(-0.4, 0.4, 3))
    beam = pose, rng.uniform(-0.02, 0.02, (4, 2)), rng.normal(size=(2, 4, 2)) @ [0.2, 0.2j]
    ground_m = eve.center_m + rng.uniform(-30, 30, (20_000, 2))
    leak = worst_leak(SCENARIO, CHANNEL, eve, *beam)
    assert true_rates(SCENARIO, *beam, ground_m).max() < leak.bound + 0.005
    assert true_rates(SCENARIO, *beam, leak.worst_m[None])[0] > leak.bound - 0.02


def test_tracking_wins_back_a_tilt_and_its_guarantee_holds_under_the_configured_errors(plan):
    pose, antennas_m = Pose(plan.waypoint_m, np.radians([7, 7, 2])), plan.antenna_positions_m
    beam, rng = tracked(SCENARIO, CHANNEL, plan, pose), np.random.default_rng(0)
    true = true_secrecy(SCENARIO, pose, antennas_m, beam.weights)
    assert true_secrecy(SCENARIO, pose, antennas_m, plan.weights) + 2 < true
    mistaken = tracked(*ideal(SCENARIO), plan, pose)
    assert true_secrecy(SCENARIO, pose, antennas_m, mistaken.weights) < true - 3
    under_errors = []
    for _ in range(300):
        attitude_rad = pose.attitude_rad + np.radians(rng.normal(0, [0.15, 0.15, 0.5]))
        off = Pose(pose.position_m + rng.normal(0, 0.2, 3), attitude_rad)
        weights = beam.weights * np.exp(1j * np.radians(rng.normal(0, 1, 4)))
        off_m = antennas_m + rng.normal(0, 1e-5, (4, 2))
        under_errors.append(true_secrecy(SCENARIO, off, off_m, weights, points=5))
    assert 0.8 * min(under_errors) < beam.rates.secrecy < min(under_errors)


def test_with_no_errors_and_no_rounding_tracking_matches_a_general_optimiser(plan):
    exact = paper(radio={"phase_bits": 0, "gain_step_db": 0})
    pose, antennas_m = Pose(plan.waypoint_m, np.radians([7, 7, 2])), plan.antenna_positions_m
    beam = tracked(exact, CHANNEL, plan, pose, accuracy=Accuracy())
    best = minimize(
        lambda x: -true_secrecy(SCENARIO, pose, antennas_m, weights_of(x), points=2),
        beam.weights.view(float).ravel(),
        method="SLSQP",
    )
    assert (
        -best.fun - 0.2
        < beam.rates.secrecy
        < true_secrecy(SCENARIO, pose, antennas_m, beam.weights)
    )


def test_nothing_assumes_the_size_of_an_antennas_field(plan):
    """Antennas 24 dB stronger, heard in 24 dB more noise, are the same problem."""
    loud = paper(channel={"noise_dbw": SCENARIO.channel.noise_dbw + 20 * np.log10(16)})
    pose, results, found = Pose(plan.waypoint_m, np.radians([3, 0, 0])), [], []
    for scenario, channel in ((SCENARIO, CHANNEL), (loud, real_channel(loud, peak=32.0))):
        errors = errors_of(scenario)
        objective = Objective(scenario, channel, plan.attitude_rad, errors)
        (expected,), _ = objective.rates(objective.design_of(plan)[None], fine_samples(scenario)[0])
        (bound,) = Guarantor(scenario, channel).rates(
            *beam_of(plan)[:2], plan.weights[None], known_at(scenario, channel, plan)
        )
        proven = certify(scenario, channel, *beam_of(plan)).secrecy_rate
        tracked_rate = tracked(scenario, channel, plan, pose).rates.secrecy
        found.append(find_plan(scenario, channel))
        results.append((*expected, bound.secrecy, proven, tracked_rate, found[-1].upper_bound))
    np.testing.assert_allclose(*results, atol=1e-3)
    assert found[1].secrecy_rate == pytest.approx(found[0].secrecy_rate, abs=0.2)  # a search varies


def test_the_picture_shows_what_these_antennas_do(plan):
    image = draw_ground(Figure().subplots(), SCENARIO, CHANNEL, Solution(*beam_of(plan)), pixels=20)
    west, east, south, north = image.get_extent()
    shares = (np.arange(20) + 0.5) / 20
    ground_m = np.stack(
        np.meshgrid(west + (east - west) * shares, south + (north - south) * shares), -1
    )
    true = true_rates(SCENARIO, *beam_of(plan), ground_m.reshape(-1, 2))
    np.testing.assert_allclose(np.log2(1 + 10 ** (image.get_array().ravel() / 10)), true, atol=0.03)


def test_a_trial_takes_its_model_from_one_place_and_keeps_each_antenna_in_its_role(monkeypatch):
    monkeypatch.setattr(LineOfSight, "of", real_channel)
    eves = [{"center_m": [12, 9], "side_m": 1}]
    quick = QuickTrial(array=MOVABLE, sim={"readings": "none"})  # its antennas are not these
    quick.scenario = quick.scenario.model_validate(quick.scenario.model_dump() | {"eve": eves})
    trial = quick.start().transmit().trial
    beam, plan = trial.transmission.on_air, trial.current.plan
    assert trial.current.proposal.route.roles == (0, 1, 2)
    assert true_secrecy(quick.scenario, *beam_of(plan)) == pytest.approx(plan.secrecy_rate, abs=0.1)
    true = true_secrecy(quick.scenario, beam.pose, beam.antennas_m, beam.weights)
    assert 3 < beam.rates.secrecy < true


class Whip:
    """g = 1 − u_z², which is nothing straight down."""

    peak, curvature = 1.0, 2.0

    def field(self, directions):
        up = np.array([0, 0, 1], directions.dtype)
        return 1 - directions[..., 2] ** 2, -2 * directions * up


def test_a_pattern_with_a_null_straight_down_is_planned_for_from_the_side():
    scenario = paper(aav={"x_range_m": [0, 150], "y_range_m": [0, 150]})  # many starts clip to Bob
    channel = replace(CHANNEL, array=PatternedArray(IdealArray(0.01), Whip()))
    plan = find_plan(scenario, channel, uncertainty=errors_of(scenario))
    assert np.hypot(*plan.waypoint_m[:2]) > 80 and plan.secrecy_rate > 8
