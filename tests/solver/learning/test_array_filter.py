"""What the filter learns from readings, and what makes it forget."""

import math
from random import Random

import numpy as np
import pytest

from nullwing.config.sim import FieldConfig
from nullwing.sim.antennas import Dipoles
from nullwing.solver.learning.coupling import Coupling
from nullwing.solver.model import priors
from nullwing.solver.model.knowledge import Basis
from tests.helpers import ORDINARY
from tests.solver import plain
from tests.solver.learning.rig import BOB, CHANNEL, HOVER, LAYOUT_M, NOISE_W, TRUE_BIAS, Rig

at_both_rates = pytest.mark.parametrize("rate_hz", [10, 30])


def test_a_survey_finds_the_compass_and_the_array_and_claims_no_more_than_it_has(rig):
    unsurveyed = Rig().hover()
    assert rig.compass_deg == pytest.approx(5, abs=1)
    assert rig.true_db < unsurveyed.true_db - 7
    assert rig.true_db < rig.claimed_db < unsurveyed.claimed_db - 6
    assert unsurveyed.true_db < unsurveyed.claimed_db
    assert [each.known().basis for each in (Rig(), unsurveyed, rig)] == list(Basis)


@pytest.mark.parametrize(
    "field", [{"scatter_db": -15}, {"coupling": 3, "scatter_db": -15}], ids=str
)
def test_a_far_rougher_array_than_was_assumed_is_not_flattered(rig, field):
    rough = Rig(**field).survey()
    assert rough.known().stray[1:].min() > 1.5 * rig.known().stray[1:].max()
    assert rough.true_db < rough.allowed_db
    assert rough.compass_deg == pytest.approx(5, abs=3)


@pytest.mark.parametrize("error", [np.eye(6)[5] * 0.2, np.eye(6)[2] * -15], ids=["yaw", "height"])
def test_a_survey_copes_with_an_error_far_beyond_what_was_assumed(surveyed, error):
    rig = Rig()
    rig.bias = TRUE_BIAS + error
    assert rig.survey().true_db < min(rig.allowed_db, surveyed.true_db + 4)


def test_a_survey_finds_an_antenna_that_is_not_where_it_should_be():
    rig = Rig()
    rig.layout_m = LAYOUT_M + np.outer([1, 0, 0, 0], [1e-3, 0])
    slips_m = rig.survey().known().slips_m
    assert slips_m[0, 0] - slips_m[1:, 0].mean() > 0.4e-3
    assert rig.true_db < rig.allowed_db


def test_an_outlier_teaches_nothing_and_is_doubted_until_the_next_reading(rig):
    before = rig.known()
    before_db = rig.claimed_db
    wild = rig.sounding()
    assert not rig.learnt.hear(wild._replace(channel=wild.channel * [1, 1j, 1, -1]))
    np.testing.assert_allclose(rig.known().excitation, before.excitation, atol=1e-3)
    assert rig.claimed_db > before_db + 13
    assert all(rig.hover(0.2).taken)
    assert rig.claimed_db < before_db + 2


@at_both_rates
def test_outliers_that_last_are_a_change_and_the_claim_falls(surveyed, rate_hz):
    rig = surveyed.copy(rate_hz)
    rig.chains = rig.chains * np.exp([1.5j, 0, 0, 0])
    taken = rig.hover(3 * priors.CHANGE_S).taken
    assert taken == sorted(taken)
    assert taken.count(False) / rate_hz == pytest.approx(priors.CHANGE_S, abs=0.11)
    assert rig.known().basis is Basis.PARTLY
    assert rig.claimed_db > max(rig.true_db, surveyed.claimed_db + 2)


def test_a_change_that_soon_reverts_costs_nothing(surveyed, rig):
    rig.chains = surveyed.chains * [1j, 1, -1, 1]
    assert not any(rig.hover(0.6 * priors.CHANGE_S).taken)
    rig.chains = surveyed.chains
    assert all(rig.hover().taken)
    assert rig.true_db == pytest.approx(surveyed.true_db, abs=1)
    assert rig.claimed_db == pytest.approx(surveyed.claimed_db, abs=1)
    assert rig.known().basis is Basis.MEASURED


@at_both_rates
def test_a_restart_spoils_the_chains_alone(surveyed, rate_hz):
    rig = surveyed.copy(rate_hz)
    rig.chains = rig.chains * [1, 1j, -1, -1j]
    rig.learnt.radio_restarted()
    assert all(rig.hover(priors.RELOCK_S - 0.2).taken)
    assert rig.learnt.unlocked_s
    assert not rig.hover(0.4).learnt.unlocked_s
    assert rig.compass_deg == pytest.approx(surveyed.compass_deg, abs=0.2)
    assert rig.true_db < rig.claimed_db < surveyed.claimed_db + 5
    assert rig.known().basis is Basis.MEASURED


def test_a_move_spoils_the_array_but_not_the_compass(rig):
    rig.layout_m = LAYOUT_M[::-1] * 1.3
    rig.chains = rig.chains.conj()
    rig.learnt.rearranged(rig.layout_m, BOB)
    assert all(rig.hover().taken)
    assert rig.compass_deg == pytest.approx(5, abs=1.2)
    assert rig.true_db < rig.claimed_db < Rig(rig.layout_m).hover().claimed_db - 0.5


def test_antennas_may_move_to_just_a_wavelength_apart():
    rig = Rig(LAYOUT_M[:2]).hover(1)
    rig.layout_m = np.array([[0, 0], [0.01, 0]])
    rig.learnt.rearranged(rig.layout_m, BOB)
    assert rig.hover().true_db < rig.allowed_db + 3


def test_a_move_forgets_what_the_survey_found_and_new_places_do_not(rig):
    before = rig.known()
    rig.learnt.rearranged(None, BOB)
    assert rig.hover().known().basis is Basis.MEASURED
    np.testing.assert_allclose(rig.known().visited_gain, before.visited_gain, rtol=0.02)
    rig.learnt.rearranged(LAYOUT_M, BOB)
    after = rig.known()
    np.testing.assert_array_equal(after.excitation, np.diag(after.excitation.diagonal()))
    np.testing.assert_array_equal(after.visited_gain, 1)
    np.testing.assert_allclose(after.stray, Rig().known().stray)
    assert rig.hover().known().basis is Basis.PARTLY


@pytest.mark.parametrize("what", ["a jump", "a turn"])
def test_the_compass_is_forgotten_after(surveyed, rig, what):
    if what == "a jump":
        rig.jumps = np.eye(6)[5] * math.radians(10) ** 2
        assert rig.known().basis is Basis.PARTLY
    else:
        rig.learnt.hear(rig.sounding(HOVER._replace(attitude_rad=np.radians([7, 7, 60]))))
    assert rig.hover().claimed_db > surveyed.claimed_db + 2


def test_drift_is_followed_and_without_readings_it_is_allowed_for(rig):
    blind = rig.copy()
    for _ in range(400):
        rig.now_s += 2.8
        rig.chains = rig.chains * np.exp(1j * np.radians([1, -1, 0.5, 0]) / 20)
        rig.hover(0.2)
    blind.chains = rig.chains
    blind.now_s = rig.now_s
    assert rig.true_db < min(rig.claimed_db, blind.true_db - 6)
    assert blind.true_db < blind.claimed_db
    assert blind.known().basis is Basis.PARTLY


@pytest.mark.parametrize("count", [1, 2, 20])
def test_any_number_of_antennas_will_do(count):
    layout_m = np.column_stack(np.divmod(np.arange(count), 5)) * 0.007
    rig = Rig(layout_m - layout_m.mean(axis=0)).survey()
    assert np.isfinite(rig.known().covariance).all()
    assert all(rig.taken)


@pytest.mark.parametrize("count", [3, 8, 20])
def test_what_is_learnt_of_coupling_on_one_side_holds_on_the_other(count):
    """So alike are the pairs of a real array, even in one too large to learn pair by pair."""
    side = math.ceil(math.sqrt(count))
    grid = np.transpose(np.divmod(np.arange(count), side))
    layout_m = 0.0055 * (grid + np.random.default_rng(0).uniform(0, 0.1, grid.shape))
    config = FieldConfig(scatter_db=-200, back_lobe_db=-200, pattern=False)
    true = Dipoles(config, Random(1))(layout_m, 0.01)
    coupling = Coupling(CHANNEL.array, layout_m, ORDINARY.coupling)

    def errors_and_slopes(bearing):
        across = bearing * np.random.default_rng(1).uniform(0.1, 0.6, (40, 2))
        directions = np.column_stack([across, -np.sqrt(1 - np.sum(across**2, axis=1))])
        errors = true(directions) / CHANNEL.array.response(directions, layout_m) - 1
        _, slopes = coupling.slopes(directions, np.zeros((40, 3, 6)))
        return errors.ravel(), slopes.reshape(errors.size, -1)

    (heard, by_size), (unheard, slopes) = errors_and_slopes(1), errors_and_slopes([-1, 1])
    prior = 0.3 * np.eye(by_size.shape[1])
    sizes = np.linalg.solve(by_size.conj().T @ by_size + prior, by_size.conj().T @ heard)
    assert np.var(unheard - slopes @ sizes) < np.var(unheard) / 5


def test_a_new_plan_keeps_what_was_measured_of_a_rough_site(rig):
    rough = 100 * rig.learnt.tracks[0].multipath + 0.02 * np.eye(6)
    rig.learnt.tracks[0] = rig.learnt.tracks[0]._replace(multipath=rough)
    before = rig.known().stray
    rig.learnt.rearranged(LAYOUT_M, BOB)
    assert before[1:].min() > 0.05
    np.testing.assert_allclose(rig.known().stray, before, rtol=0.02)


@pytest.mark.parametrize("leap_m", [4, 15])
def test_a_leap_of_gps_that_nothing_announces_is_not_flattered(rig, leap_m):
    rig.bias = TRUE_BIAS + np.eye(6)[0] * leap_m
    assert rig.hover(8).true_db < rig.claimed_db


def test_memories_count_seconds_and_not_readings():
    found = []
    for rate_hz in (10, 30):
        rig = Rig(rate_hz=rate_hz).hover(1)
        rng = np.random.default_rng(0)
        for each in rig.soundings(4):
            rough = each.channel * np.exp(0.1 * plain.complex_normal(rng, 4))
            rig.learnt.hear(each._replace(channel=rough))
        multipath = np.trace(rig.learnt.tracks[0].multipath)
        for each in rig.soundings(priors.LEVEL_S):
            rig.learnt.hear(each._replace(floor=NOISE_W / 10))
        level = rig.learnt.level
        rig.chains = rig.chains * [1j, 1, -1, 1]
        rig.hover(0.7 * priors.CHANGE_S)
        found.append([multipath, level, rig.learnt.tracks[0].outlier_share])
    assert found[0][2] > 0
    np.testing.assert_allclose(*found, rtol=0.2)


def test_a_late_reading_is_taken_at_the_pose_and_the_time_of_its_frames(rig):
    leaning = HOVER._replace(attitude_rad=np.radians([-15, 20, 0]))
    late = rig.sounding(leaning)
    rig.now_s += 0.5
    assert not rig.copy().learnt.hear(late._replace(pose=HOVER))
    assert rig.learnt.hear(late)
    assert rig.learnt.time_s == late.time_s


def test_readings_out_of_order_teach_much_the_same(surveyed):
    ordered, shuffled = surveyed.copy(10), surveyed.copy(10)
    ordered.hover(3)
    soundings = shuffled.soundings(3)
    for first in range(0, len(soundings), 3):
        assert all(map(shuffled.learnt.hear, soundings[first : first + 3][::-1]))
    assert shuffled.learnt.time_s == ordered.learnt.time_s
    assert shuffled.true_db == pytest.approx(ordered.true_db, abs=0.5)
    assert shuffled.claimed_db == pytest.approx(ordered.claimed_db, abs=0.5)


def test_an_old_reading_does_not_make_a_newer_one_stale():
    rig = Rig().hover(1)
    old = rig.sounding()
    before = rig.hover(2).known()
    rig.learnt.hear(old)
    assert rig.known().gains[0] == pytest.approx(before.gains[0], rel=0.01)


def test_readings_out_of_order_count_each_second_once():
    rig = Rig(rate_hz=30).hover(1)
    rig.learnt.radio_restarted()
    soundings = rig.soundings(1.0)
    for first in range(0, len(soundings), 2):
        rig.learnt.hear(soundings[first + 1])
        rig.learnt.hear(soundings[first])
    assert rig.learnt.unlocked_s == pytest.approx(max(priors.RELOCK_S - 1.0, 0), abs=0.05)


def test_a_copy_learns_on_without_changing_the_filter(rig):
    before = rig.known()
    twin = rig.copy()
    twin.chains = twin.chains * [1j, 1, -1, 1]
    twin.hover().learnt.rearranged(LAYOUT_M[::-1], BOB)
    np.testing.assert_equal(rig.known()[2:], before[2:])
