from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize

from nullwing.config.calibration import Calibration
from nullwing.config.load import parse_scenario
from nullwing.sim.channel import TrueChannel
from nullwing.sim.vehicle import Motion
from nullwing.solver.bounds.certificate import certify
from nullwing.solver.model.accuracy import Accuracy
from nullwing.solver.model.frames import Pose
from nullwing.solver.planning.joint import find_plan
from nullwing.solver.tracking.beamformer import Beamformer
from nullwing.solver.tracking.fitter import Fitter
from nullwing.solver.tracking.tracker import Tracker
from tests.harness.scenarios import ideal
from tests.helpers import GOOD, errors_of, known_at, low, paper, tracked

SEEDS = st.integers(0, 2**32)


@pytest.fixture(scope="module")
def plan():
    return find_plan(*ideal(paper()))


def leaning(plan, *attitude_deg):
    return Pose(plan.waypoint_m, np.radians(attitude_deg))


def true_rate(channel, pose, antennas_m, weights):
    motion = Motion(tuple(pose.position_m), (0, 0, 0), tuple(pose.attitude_rad), (0, 0, 0))
    return channel.secrecy_rate(channel.gains(motion, antennas_m), weights)


def test_half_a_second_wins_back_what_a_tilt_takes(plan):
    channel, pose, antennas_m = (
        TrueChannel(paper()),
        leaning(plan, 7, 7, 2),
        plan.antenna_positions_m,
    )
    beam = tracked(*ideal(paper()), plan, pose, steps=25)
    assert true_rate(channel, pose, antennas_m, plan.weights) < 8
    assert true_rate(channel, pose, antennas_m, beam.weights) > 11.7


@given(SEEDS)
@settings(max_examples=10)
def test_a_refit_never_guarantees_less_than_the_weights_in_use(plan, seed):
    rng, tracker = np.random.default_rng(seed), Tracker(*ideal(paper()))
    beam = tracker.start(plan, known := known_at(*ideal(paper()), plan))
    for scale in (0.01, 0.01, 0.01, 1, 20, 0.01, 0.01):
        pose = leaning(plan, *rng.normal(size=3) * scale)
        held = tracker.hold(beam, pose, plan.antenna_positions_m, known).rates
        beam = tracker.refit(beam, pose, plan.antenna_positions_m, known)
        assert beam.rates.bob - beam.rates.eve >= held.bob - held.eve - 1e-9


@given(SEEDS, st.sampled_from([0, 3, 6]), st.sampled_from([0, 0.5, 2]), st.sampled_from([None, -7]))
@settings(max_examples=25)
def test_weights_are_on_the_radios_steps_and_within_its_limits(plan, seed, bits, step_db, limit):
    rng = np.random.default_rng(seed)
    radio = {"phase_bits": bits, "gain_step_db": step_db, "max_antenna_power_dbw": limit}
    calibration = Calibration(
        wavelength_m=0.01,
        gain_db=tuple(rng.normal(size=4)),
        phase_deg=tuple(rng.uniform(-180, 180, 4)),
        residual_deg=0.5,
        misfit_percent=1,
        receiver="bench",
        created="",
    )
    scenario, pose = paper(radio=radio), leaning(plan, *rng.normal(size=3) * 4)
    beam = tracked(*ideal(scenario), plan, pose, steps=30, calibration=calibration)
    for weights in (beam.weights, beam.weights * calibration.chains):
        assert np.sum(np.abs(weights) ** 2) <= 1
        assert np.sum(np.abs(weights) ** 2, axis=0).max() <= scenario.radio.max_antenna_power_w
    for values, step in (
        (np.angle(beam.weights, deg=True), bits and 360 / 2**bits),
        (20 * np.log10(np.abs(beam.weights)), step_db),
    ):
        if step:
            np.testing.assert_allclose(values / step, np.round(values / step), atol=1e-6)
    radiated = beam.weights * calibration.chains
    assert true_rate(TrueChannel(scenario), pose, plan.antenna_positions_m, radiated) > (
        7 if bits == 3 else 9 if step_db == 2 else 10
    )


@pytest.mark.parametrize("part", ["correction", "excitation", "covariance"])
def test_knowledge_that_is_no_number_guarantees_nothing_and_tracking_goes_on_after_it(plan, part):
    scenario, channel = ideal(paper())
    tracker, known = Tracker(scenario, channel), known_at(scenario, channel, plan)
    where = leaning(plan, 3, -2, 0), plan.antenna_positions_m
    bad = known._replace(**{part: getattr(known, part) * np.nan})
    with np.errstate(invalid="ignore"):
        beam = tracker.refit(tracker.start(plan, known), *where, bad)
    assert beam.rates.secrecy == 0
    for _ in range(30):
        beam = tracker.refit(beam, *where, known)
    assert beam.rates.secrecy > 11


def test_choosing_among_steps_beats_plain_rounding(plan):
    scenario, antennas_m, gains = paper(radio={"phase_bits": 4}), plan.antenna_positions_m, []
    channel, fitter = TrueChannel(scenario), Fitter(*ideal(scenario))
    for roll_deg in range(-6, 7):
        pose = leaning(plan, roll_deg, 2, 0)
        plain = Beamformer(scenario.radio, np.ones(4)).plain(
            fitter.converge(pose, antennas_m, plan.weights, known_at(*ideal(scenario), plan))
        )
        chosen = tracked(*ideal(scenario), plan, pose).weights
        gains.append(
            true_rate(channel, pose, antennas_m, chosen)
            - true_rate(channel, pose, antennas_m, plain)
        )
    assert np.mean(gains) > 0.3


def test_an_antenna_limit_is_met_better_than_by_turning_everything_down(plan):
    scenario = paper(radio={"max_antenna_power_dbw": -6.0})
    pose, antennas_m, channel = (
        leaning(plan, 0, 0, 0),
        plan.antenna_positions_m,
        TrueChannel(scenario),
    )
    skewed = antennas_m + np.array([[0.002, 0], [0, 0], [0, -0.002], [0, 0]])
    exact = known_at(*ideal(scenario), plan, Accuracy())
    free = Fitter(*ideal(paper())).converge(pose, skewed, plan.weights, exact)
    limited = Fitter(*ideal(scenario)).converge(pose, skewed, plan.weights, exact)
    turned_down = Beamformer(scenario.radio, np.ones(4)).at_full_power(free)
    assert (
        true_rate(channel, pose, skewed, limited)
        > true_rate(channel, pose, skewed, turned_down) + 0.1
    )
    assert np.sum(np.abs(find_plan(*ideal(scenario)).weights) ** 2, axis=0).max() <= 10**-0.6


def test_the_guarantee_holds_under_the_configured_errors_and_fails_under_larger_ones(plan):
    scenario, rng, pose = paper(), np.random.default_rng(0), leaning(plan, 7, 7, 0)
    channel, beam = TrueChannel(scenario), tracked(*ideal(scenario), plan, pose)

    def share_held(scale):
        held = 0
        for _ in range(600):
            attitude_rad = pose.attitude_rad + scale * np.radians(rng.normal(0, [0.15, 0.15, 0.5]))
            true = Pose(pose.position_m + scale * rng.normal(0, 0.2, 3), attitude_rad)
            antennas_m = plan.antenna_positions_m + scale * rng.normal(0, 1e-5, (4, 2))
            weights = beam.weights * np.exp(1j * scale * np.radians(rng.normal(0, 1, 4)))
            held += true_rate(channel, true, antennas_m, weights) >= beam.rates.secrecy
        return held / 600

    assert share_held(1) >= 0.995 and share_held(4) < 0.9


def test_with_no_errors_and_no_rounding_tracking_matches_a_general_optimiser(plan):
    exact = paper(radio={"phase_bits": 0, "gain_step_db": 0})
    pose = leaning(plan, 7, 7, 2)
    beam = tracked(*ideal(exact), plan, pose, accuracy=Accuracy())
    channel = TrueChannel(exact)
    motion = Motion(tuple(pose.position_m), (0, 0, 0), tuple(pose.attitude_rad), (0, 0, 0))
    gains = channel.gains(motion, plan.antenna_positions_m)

    def loss(x):
        return -channel.secrecy_rate(gains, (x / np.linalg.norm(x)).view(complex).reshape(2, 4))

    best = minimize(loss, beam.weights.view(float).ravel(), method="SLSQP")
    assert -best.fun - 0.2 < beam.rates.secrecy < channel.secrecy_rate(gains, beam.weights)


@pytest.mark.parametrize("robust", [False, True])
def test_a_region_of_kilometres_keeps_a_sound_and_useful_guarantee(robust):
    tables = low().model_dump(exclude_unset=True)
    tables["eve"] = [{"center_m": [1012, 9], "side_m": 2000}, tables["eve"][1]]
    scenario = parse_scenario(tables, "test")
    plan = find_plan(*ideal(scenario), uncertainty=errors_of(scenario) if robust else None)
    pose = leaning(plan, 0, 0, 40)
    beam = tracked(*ideal(scenario), plan, pose)
    proof = certify(*ideal(scenario), pose, plan.antenna_positions_m, beam.weights)
    assert plan.secrecy_rate > 10
    assert (
        true_rate(TrueChannel(scenario), pose, plan.antenna_positions_m, beam.weights)
        < proof.secrecy_rate + 0.05
    )
    assert 5 < beam.rates.secrecy < proof.secrecy_rate


def test_under_large_errors_of_pointing_the_design_for_an_ideal_rig_is_not_lost():
    scenario = paper()
    rough = replace(GOOD, tilt_deg=2.0, yaw_deg=6.0)
    plans = (
        find_plan(*ideal(scenario)),
        find_plan(*ideal(scenario), uncertainty=errors_of(scenario, rough)),
    )
    nominal, robust = (
        tracked(*ideal(scenario), p, leaning(p, 0, 0, 0), accuracy=rough).rates.secrecy
        for p in plans
    )
    assert robust > nominal - 0.1  # the search for errors alone finds 0.7 less
