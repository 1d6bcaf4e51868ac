from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from nullwing.controller.trial.learning.bobs_margins import BobsMargins
from nullwing.controller.trial.learning.heard import Heard, SentStep, expected_at
from nullwing.drivers.receivers import Reception
from nullwing.solver.model.channel import LineOfSight, bob_site
from nullwing.solver.model.frames import Pose
from nullwing.solver.planning.joint import Effort, find_plan
from tests.helpers import GOOD, low, tracked

SCENARIO = low(radio={"phase_bits": 0, "gain_step_db": 0})
CHANNEL = LineOfSight.of(SCENARIO)


@cache
def beam():
    plan = find_plan(SCENARIO, CHANNEL, effort=Effort(0, 1))
    pose = Pose(plan.waypoint_m, plan.attitude_rad)
    return tracked(SCENARIO, CHANNEL, plan, pose, accuracy=replace(GOOD, distortion=3e-4))


def heard(floor=1.0, error=0.0, sent=beam):
    """With Bob's floor, and his channel's error, at so many times what the beam expects."""
    known, weights = beam().known, (sent() or beam()).weights
    direction, fields, noise_w = expected = expected_at(
        CHANNEL, beam(), bob_site(SCENARIO), is_bob=True
    )
    masking_w = noise_w + known.distortion * np.sum(np.abs(fields * weights) ** 2)
    turn = np.sqrt(error * known.bobs_variance(direction))
    channel = fields * np.exp(1j * turn * np.array([1, -1, -1, 1]))
    signal_w, leak_w = np.abs(weights @ channel) ** 2
    reception = Reception(
        locked=True,
        sinr_db=10 * np.log10(signal_w / (leak_w + floor * masking_w)),
        channel=[(h.real, h.imag) for h in channel],
        power_db=0,
        noise_db=0,
    )
    return Heard(5.1, reception, SentStep(5.0, beam().pose, 1.0, sent()), expected)


def scales(*readings, now_s=5.1):
    margins, before = BobsMargins(), beam().known
    for reading in readings:
        margins.hear(reading)
    known = margins.applied(now_s, before)
    error, floor = known.bob_scales
    np.testing.assert_allclose(known.covariance[0], error * before.covariance[0])
    np.testing.assert_array_equal(known.covariance[1:], before.covariance[1:])
    assert known.noise_scale[0] == floor and known.distortion == floor * before.distortion
    return error, floor


@pytest.mark.parametrize(("count", "expected"), [(3, (1, 1)), (4, (1, 5)), (10, (0.65, 5))])
def test_what_was_assumed_stands_until_enough_readings_have_come(count, expected):
    assert scales(*[heard(5, 0.5)] * count) == pytest.approx(expected, rel=0.03)


def test_a_smaller_error_counts_only_while_readings_are_fresh_and_a_larger_one_always():
    assert scales(*[heard(0.01, 0)] * 20) == pytest.approx((0.1, 0.1))
    assert scales(*[heard(1, 0)] * 20, now_s=5.6)[0] == 1
    assert scales(*[heard(1, 3)] * 20, now_s=9)[0] == pytest.approx(3.9, rel=0.02)


def test_a_floor_that_varies_is_taken_a_deviation_above_its_mean():
    assert scales(*[heard(1), heard(3)] * 10)[1] == pytest.approx(3, rel=0.02)


def test_one_wild_reading_lifts_it_only_so_far():
    assert scales(*[heard()] * 30, heard(900))[1] == pytest.approx(2.06, rel=0.02)


@pytest.mark.parametrize(("leak", "floor"), [(2.5, 5), (3.5, 1)])
def test_artificial_noise_is_no_part_of_the_floor_and_beside_much_that_is_not_judged(leak, floor):
    signal, (_, fields, noise_w) = beam().weights[0], heard().expected
    floor_w = noise_w + beam().known.distortion * np.sum(np.abs(fields * signal) ** 2)
    weights = signal * [[1], [np.sqrt(leak * floor_w) / abs(signal @ fields)]]
    leaky = beam()._replace(weights=weights, radiated=weights)
    assert scales(*[heard(5, sent=lambda: leaky)] * 12)[1] == pytest.approx(floor, rel=0.01)


def test_a_beam_whose_margins_are_wide_already_is_judged_by_what_was_first_assumed():
    known = beam().known
    wide = known._replace(
        bob=known.bob._replace(variance=2 * known.bob.variance),
        covariance=2 * known.covariance,
        distortion=3 * known.distortion,
        bob_scales=(2.0, 3.0),
    )
    reading = heard(5, 0.5, sent=lambda: beam()._replace(known=wide))
    assert scales(*[reading] * 10) == pytest.approx((0.65, 5), rel=0.03)


@pytest.mark.parametrize("silent", [[0], [0, 1, 2, 3]])
def test_antennas_that_send_no_signal_leave_the_margins_finite(silent):
    weights = beam().weights.copy()
    weights[0, silent] = 0
    reading = heard()
    step = reading.step._replace(beam=beam()._replace(weights=weights, radiated=weights))
    assert np.isfinite(scales(*[reading._replace(step=step)] * 12)).all()


def test_pilots_alone_relax_what_is_worse_than_assumed_and_nothing_else():
    pilots = [heard(sent=lambda: None)] * 35
    worse = [heard(4, 3), heard(6, 3)] * 10
    assert scales(*worse, *pilots) == pytest.approx((2.58, 3.47), rel=0.03)
    assert scales(*[heard(0.5)] * 20, *pilots)[1] == pytest.approx(0.5, rel=0.02)


def test_a_reading_that_lacks_a_part_teaches_nothing():
    whole = heard(5, 3)
    lacking = [
        whole._replace(reception=whole.reception.model_copy(update={key: None}))
        for key in ("channel", "sinr_db")
    ]
    assert scales(*[*lacking, whole._replace(step=None), whole._replace(expected=None)] * 12) == (
        1,
        1,
    )
