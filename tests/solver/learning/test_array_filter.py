"""The filter against the simulator's antennas, which share no code or form with its model."""

import copy
import math
from random import Random

import numpy as np
import pytest

from nullwing.config.sim import FieldConfig
from nullwing.config.surroundings import Wall
from nullwing.sim.antennas import Dipoles, TrueAntennas
from nullwing.sim.channel import TrueChannel
from nullwing.sim.vehicle import Motion
from nullwing.solver.learning.array_filter import BIAS, ArrayFilter
from nullwing.solver.learning.coupling import Coupling
from nullwing.solver.learning.coverage import Coverage
from nullwing.solver.learning.outlook import knowledge_of
from nullwing.solver.learning.soundings import Sounding, log_ratios
from nullwing.solver.model import priors
from nullwing.solver.model.channel import LineOfSight, bob_site
from nullwing.solver.model.frames import Pose
from nullwing.solver.model.knowledge import Basis
from nullwing.solver.model.sampling import anchor_sites
from tests.helpers import ORDINARY, paper
from tests.solver import plain

SCENARIO = paper(array={"offset_m": [0.2, 0.1, -0.1], "rotation_deg": [2, -3, 20]})
CHANNEL = LineOfSight.of(SCENARIO)
BOB = bob_site(SCENARIO)
ANCHORS = anchor_sites(SCENARIO)
LAYOUT_M = np.array([[-2.7, 2.2], [5.3, -0.3], [-3.4, -5.1], [4.7, -7.7]]) / 1000
HOVER = Pose(np.array([4.0, 9, 100]), np.radians([7, 7, 0]))
TRUE_BIAS = np.array([1.0, -1.5, 2.0, *np.radians([0.5, -0.4, 5])])  # the truth less the report
NOISE_W = 10 ** (SCENARIO.channel.noise_dbw / 10)
at_both_rates = pytest.mark.parametrize("rate_hz", [10, 30])


def decibels(power):
    return 10 * math.log10(power)


class Rig:
    def __init__(self, layout_m=LAYOUT_M, rate_hz=5, **field):
        self.antennas = TrueAntennas(Dipoles(FieldConfig(**field), Random(1)), 0.01)
        self.layout_m = layout_m
        self.rate_hz = rate_hz
        self.bias = TRUE_BIAS
        self.chains = np.exp(1j * np.random.default_rng(0).normal(0, 0.15, len(layout_m)))
        self.learnt = ArrayFilter(CHANNEL, ORDINARY, BOB, layout_m)
        self.jumps = np.zeros(6)
        self.now_s = 0.0
        self._to_bob = TrueChannel(SCENARIO, self.antennas, [])

    def copy(self, rate_hz=5):
        twin = copy.copy(self)
        twin.learnt = self.learnt.copy()
        twin.rate_hz = rate_hz
        return twin

    def gains(self, channel, pose):
        true = pose.shifted(self.bias)
        motion = Motion(tuple(true.position_m), (0, 0, 0), tuple(true.attitude_rad), (0, 0, 0))
        return channel.gains(motion, self.layout_m) * self.chains

    def sounding(self, pose=HOVER, surveying=False):
        self.now_s += 1 / self.rate_hz
        (gains,) = self.gains(self._to_bob, pose)
        return Sounding(self.now_s, 0, pose, self.jumps, gains, 1.0, NOISE_W, surveying)

    def soundings(self, seconds):
        return [self.sounding() for _ in range(round(seconds * self.rate_hz))]

    def hover(self, seconds=3.0):
        self.taken = [self.learnt.hear(each) for each in self.soundings(seconds)]
        return self

    def survey(self, radius_m=55, turns=1.5, surveying=True):
        """Out and down to a circle round Bob, along it, and back."""
        for share in np.linspace(0, 1, 60 * self.rate_hz):
            out = min(5 * share, 5 - 5 * share, 1)
            at_m = radius_m * out * np.exp(1j * math.tau * turns * share)
            position_m = HOVER.position_m * (1 - out) + [at_m.real, at_m.imag, 55 * out]
            self.learnt.hear(self.sounding(HOVER._replace(position_m=position_m), surveying))
        return self.hover()

    def known(self, later_s=0.0, anchors=ANCHORS, walls=()):
        return knowledge_of(self.learnt, anchors, walls, self.now_s + later_s, HOVER, self.jumps)

    @property
    def compass_deg(self):
        return math.degrees(self.learnt.correction[5])

    @property
    def true_db(self):
        """The error of each antenna's field at the Eves, in the mean."""
        layout_m = self.learnt.coupling.antennas_m
        _, fields = self.known().expected(CHANNEL, HOVER, layout_m, ANCHORS, bob_first=False)
        to_eves = TrueChannel(SCENARIO, self.antennas, [(SCENARIO.bob, ANCHORS[:, :2])])
        pairs = zip(self.gains(to_eves, HOVER)[1:], fields, strict=True)
        return decibels(np.mean([np.abs(log_ratios(*pair)) ** 2 for pair in pairs]))

    @property
    def claimed_db(self):
        """The same, as the guarantee takes it if the direct ray is at its strongest."""
        known = self.known()
        variances = np.einsum("ann->an", known.covariance[1:]).real
        return decibels(variances.mean() + known.stray[1:].mean())

    @property
    def allowed_db(self):
        """And if it is at its weakest."""
        known = self.known()
        seen = CHANNEL.sight(HOVER, ANCHORS, known.correction)
        direct, stray = known.ray_and_stray(seen, 1 + np.arange(len(ANCHORS)))
        variances = np.einsum("ann->an", known.covariance[1:]).real
        return decibels(variances.mean() + np.mean(stray / direct))


@pytest.fixture(scope="module")
def surveyed():
    return Rig().survey()


@pytest.fixture
def rig(surveyed):
    return surveyed.copy()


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


def test_it_is_measured_only_if_every_anchor_was_visited():
    rig = Rig().survey(turns=0.5)  # north of Bob, so that he stands in for Eves to the south
    south = ANCHORS[ANCHORS[:, 1] < -80]
    north = ANCHORS[ANCHORS[:, 1] > 70]
    assert rig.known(anchors=south).basis is Basis.MEASURED
    partly = rig.known(anchors=np.vstack([south, north[:1]]))
    assert partly.basis is Basis.PARTLY
    assert partly.visited_gain[-1] == 1
    assert partly.visited_gain[1:-1].min() > 1


@pytest.mark.parametrize("route", [{"radius_m": 8}, {"surveying": False}], ids=str)
def test_a_small_survey_or_a_flight_that_is_none_has_not_measured_towards_the_eves(route):
    rig = Rig().survey(**route)
    assert rig.known().basis is Basis.PARTLY
    assert rig.true_db < rig.claimed_db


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


def test_directions_that_were_visited_before_a_change_are_no_longer_measured(rig):
    rig.chains = rig.chains * np.exp([1.5j, 0, 0, 0])
    rig.hover(3 * priors.CHANGE_S).learnt.hear(rig.sounding(surveying=True))
    assert rig.known().basis is Basis.PARTLY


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


def test_what_bob_hears_of_the_site_adds_to_the_airframes_scatter(rig):
    clean = rig.known().stray[1:]
    rig.learnt.tracks[0] = rig.learnt.tracks[0]._replace(multipath=clean.min() / 4 * np.eye(6))
    assert (rig.known().stray[1:] > 1.5 * clean).all()


def test_a_survey_vouches_for_no_gain_near_the_horizon():
    """There it hears only the stray field, which would pass for a strong direct ray."""
    angles_rad = np.radians([10, 20, 30, 80, 85, 88, 95])
    directions = np.column_stack([np.sin(angles_rad), 0 * angles_rad, -np.cos(angles_rad)])
    coverage = Coverage()
    for direction in directions[:-1]:
        level = max(direction[2] ** 2, 0.02)
        coverage = coverage.with_reading(direction, 5.0, 0.01, level, level)
    visited, gains = coverage.towards(directions, ORDINARY)
    assert visited.tolist() == [True] * 3 + [False] * 4
    assert (gains[:3] > 1).all() and (gains[3:] == 1).all()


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


def test_a_shift_beyond_gps_may_be_bobs_own_and_widens_the_margin(surveyed, rig):
    rig.learnt.belief[BIAS][0] += 12
    assert rig.claimed_db > surveyed.claimed_db + 2


@pytest.mark.parametrize("leap_m", [4, 15])
def test_a_leap_of_gps_that_nothing_announces_is_not_flattered(rig, leap_m):
    rig.bias = TRUE_BIAS + np.eye(6)[0] * leap_m
    assert rig.hover(8).true_db < rig.claimed_db


def test_a_wall_adds_to_the_stray_field_of_the_eves_whom_it_reaches(rig):
    wall = Wall(from_m=(-40, 90), to_m=(10, 90), height_m=30)
    known, seen = rig.known(walls=[wall]), CHANNEL.sight(HOVER, np.vstack([BOB, ANCHORS]))
    added = sum(known.reflected(CHANNEL, HOVER, rig.layout_m, seen, 5.0))[1:]
    np.testing.assert_array_equal(added > 0.02, (ANCHORS[:, 1] > 70) & (ANCHORS[:, 0] < 0))


def test_bobs_level_is_measured_and_no_eve_is_taken_to_share_a_weak_one():
    gains = []
    for factor in (0.01, 1, 100):
        rig = Rig(pattern=False, coupling=0, scatter_db=-60)
        for each in rig.soundings(3):
            rig.learnt.hear(
                each._replace(floor=NOISE_W / factor, pilots_w=4, channel=2 * each.channel)
            )
        gains.append(rig.known().gains[:2] / [factor, max(factor, 1) * ORDINARY.gain_margin])
    np.testing.assert_allclose(gains, 1, rtol=0.1)


def test_what_bob_heard_stops_speaking_for_him_when_his_readings_stop():
    rig = Rig().hover()
    fresh = rig.known()
    stale = rig.known(later_s=priors.FRESH_S + 5 * priors.LOCAL_S)
    assert stale.basis is Basis.ASSUMED
    assert stale.gains[0] < 1.1 * fresh.gains[0] / ORDINARY.gain_margin
    assert np.trace(stale.covariance[0]).real > 2 * np.trace(fresh.covariance[0]).real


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
