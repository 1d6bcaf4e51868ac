"""The filter against the simulator's antennas, which share no code or form with its model."""

import math
from random import Random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nullwing.config.sim import FieldConfig
from nullwing.sim.antennas import Dipoles, TrueAntennas
from nullwing.sim.channel import TrueChannel
from nullwing.sim.vehicle import Motion
from nullwing.solver.learning.array_filter import ArrayFilter
from nullwing.solver.learning.outlook import knowledge_of
from nullwing.solver.learning.soundings import Sounding
from nullwing.solver.learning.surprise import log_ratios
from nullwing.solver.learning.survey_fit import NoFitError, fit_survey
from nullwing.solver.model.channel import LineOfSight, bob_site
from nullwing.solver.model.frames import Pose
from nullwing.solver.model.knowledge import Basis
from nullwing.solver.model.sampling import anchor_sites
from tests.helpers import ORDINARY, differences, paper

SCENARIO = paper(array={"offset_m": [0.2, 0.1, -0.1], "rotation_deg": [2, -3, 20]})
CHANNEL, ANCHORS = LineOfSight.of(SCENARIO), anchor_sites(SCENARIO)
LAYOUT_M = np.array([[-2.7, 2.2], [5.3, -0.3], [-3.4, -5.1], [4.7, -7.7]]) / 1000
HOVER = Pose(np.array([4.0, 9, 100]), np.radians([7, 7, 0]))
BIAS = np.array([1.0, -1.5, 2.0, *np.radians([0.5, -0.4, 5])])  # the truth less the report


class Rig:
    def __init__(self, scatter_db=-25, layout_m=LAYOUT_M):
        self.antennas = TrueAntennas(Dipoles(FieldConfig(scatter_db=scatter_db), Random(1)), 0.01)
        self.layout_m, self.bias, self.now_s = layout_m, BIAS.copy(), 0.0
        self.chains = np.exp(1j * np.random.default_rng(0).normal(0, 0.15, len(layout_m)))
        self.learnt = ArrayFilter(CHANNEL, ORDINARY, bob_site(SCENARIO), layout_m)
        self.jumps = np.zeros(6)

    def heard(self, pose, sites):
        true = tuple(pose.position_m + self.bias[:3]), tuple(pose.attitude_rad + self.bias[3:])
        channel = TrueChannel(SCENARIO, self.antennas, [(SCENARIO.bob, sites[:, :2])])
        return (
            channel.gains(Motion(true[0], (0, 0, 0), true[1], (0, 0, 0)), self.layout_m)[1:]
            * self.chains
        )

    def sounding(self, pose=HOVER):
        self.now_s += 0.2
        (gains,) = self.heard(pose, bob_site(SCENARIO))
        snr = np.mean(np.abs(gains) ** 2) / 10**-10.5
        return Sounding(self.now_s, 0, pose, gains, snr, np.full(len(gains), 3e-5), self.jumps)

    def circle(self, radius_m=65):
        turns = np.linspace(0, 1, 400)
        at_m = (
            radius_m
            * np.minimum(5 * np.minimum(turns, 1 - turns), 1)
            * np.exp(3j * math.pi * turns)
        )
        return [
            self.sounding(
                HOVER._replace(position_m=np.array([m.real, m.imag, 100 - 45 * abs(m) / radius_m]))
            )
            for m in at_m
        ]

    def survey(self, radius_m=65):
        self.learnt = fit_survey(self.learnt, self.circle(radius_m))
        return self.hover()

    def hover(self, readings=15):
        self.taken = [self.learnt.hear(self.sounding()) for _ in range(readings)]
        return self

    def known(self, doubting=False):
        return knowledge_of(self.learnt, ANCHORS, self.now_s, HOVER, doubting)

    def errors_db(self):
        """At the Eves, in the mean: the true one, and the one that it claims."""
        known = self.known()
        _, fields = known.expected(CHANNEL, HOVER, self.layout_m, ANCHORS, bob_first=False)
        pairs = zip(self.heard(HOVER, ANCHORS), fields, strict=True)
        true = np.mean([np.abs(log_ratios(*pair)) ** 2 for pair in pairs])
        claimed = np.einsum("ann->", known.covariance[1:]).real / known.covariance[1:, 0].size
        return 10 * math.log10(true), 10 * math.log10(claimed)


@pytest.fixture(scope="module")
def fitted():
    return Rig().survey()


@pytest.fixture
def rig(fitted):
    twin = Rig()
    twin.learnt, twin.now_s = fitted.learnt.copy(), fitted.now_s
    return twin


@given(st.integers(0, 2**32))
def test_the_slopes_match_finite_differences(seed):
    rng, learnt = np.random.default_rng(seed), Rig().learnt
    along = rng.normal(0, 0.02, len(learnt.belief.mean))

    def fields(step):
        learnt.belief.mean = step[0] * along
        return learnt.expected(HOVER, ANCHORS[:1])[1][0]

    expected = differences(lambda x: log_ratios(fields(x), fields([0])), np.zeros(1))[0]
    found = learnt.slopes(HOVER, ANCHORS[:1])[0] @ along
    np.testing.assert_allclose(found - found.mean(), expected, atol=3e-3)


def test_a_survey_finds_the_compass_and_the_array_and_claims_no_more_than_it_has(rig):
    unsurveyed, (true_db, claimed_db) = Rig().hover(), rig.errors_db()
    assert math.degrees(rig.learnt.correction[5]) == pytest.approx(5, abs=1)
    assert true_db < unsurveyed.errors_db()[0] - 8 and true_db < claimed_db < true_db + 6
    assert unsurveyed.errors_db()[0] < unsurveyed.errors_db()[1]
    assert [r.known().basis for r in (Rig(), unsurveyed, rig)] == list(Basis)


@pytest.mark.parametrize("scatter_db", [-35, -17])
def test_the_margin_follows_the_scatter_that_withheld_readings_show(scatter_db):
    rig = Rig(scatter_db).survey()
    assert 10 * math.log10(rig.learnt.coverage.scatter) == pytest.approx(scatter_db, abs=2.5)
    assert rig.errors_db()[0] == pytest.approx(rig.errors_db()[1] - 1, abs=3)


def test_a_small_survey_says_that_it_has_not_measured_towards_the_eves(rig):
    small = Rig().survey(radius_m=8)
    assert small.known().basis is Basis.PARTLY
    assert small.errors_db()[1] > max(small.errors_db()[0], rig.errors_db()[1] + 2)


@pytest.mark.parametrize("error", ["compass", "height", "slip"])
def test_a_survey_copes_with_an_error_far_beyond_what_was_assumed(error):
    rig = Rig()
    rig.bias += {"compass": np.eye(6)[5] * 0.2, "height": np.eye(6)[2] * -15}.get(error, 0)
    rig.layout_m = LAYOUT_M + np.eye(4, 2) * 1e-3 * (error == "slip")
    known = rig.survey().known()
    _, fields = known.expected(CHANNEL, HOVER, LAYOUT_M, ANCHORS, bob_first=False)
    misses = [log_ratios(*pair) for pair in zip(rig.heard(HOVER, ANCHORS), fields, strict=True)]
    assert np.mean(np.abs(misses) ** 2) < 0.015


@pytest.mark.parametrize("readings", ["none", "few", "nonsense"])
def test_a_survey_without_sound_readings_is_refused(readings):
    rig, rng = Rig(), np.random.default_rng(0)
    soundings = rig.circle()[: {"none": 0, "few": 30}.get(readings)]
    if readings == "nonsense":
        soundings = [s._replace(channel=np.exp(7j * rng.random(4))) for s in soundings]
    with pytest.raises(
        NoFitError, match="fit no array" if readings == "nonsense" else "it needs 40"
    ):
        fit_survey(rig.learnt, soundings)


def test_a_wild_reading_teaches_nothing_and_is_doubted(rig):
    before, claimed = rig.known(), np.trace(rig.known().covariance[1]).real
    wild = rig.sounding()
    assert not rig.learnt.hear(wild._replace(channel=wild.channel * [1, 1j, 1, -1]))
    np.testing.assert_allclose(rig.known().excitation, before.excitation, atol=1e-3)
    assert np.trace(rig.known(doubting=True).covariance[1]).real > 20 * claimed
    assert all(rig.hover(1).taken) and np.trace(rig.known(True).covariance[1]).real < 1.5 * claimed


def test_wild_readings_that_agree_are_a_change_and_the_claim_falls(rig):
    before_db = rig.errors_db()[1]
    rig.chains = rig.chains * np.exp([0.5j, 0, 0, 0])
    assert rig.hover(4).taken == [False, False, True, True]
    assert rig.known().basis is Basis.PARTLY
    assert rig.errors_db()[1] > max(rig.errors_db()[0], before_db + 3)


def test_a_restart_spoils_the_chains_alone(rig):
    before_db = rig.errors_db()
    rig.chains = rig.chains * [1, 1j, -1, -1j]
    rig.learnt.radio_restarted()
    assert rig.hover(11).learnt.unlocked and not rig.hover(1).learnt.unlocked
    assert rig.errors_db() == pytest.approx(before_db, abs=1.5)
    assert rig.known().basis is Basis.MEASURED


def test_a_move_spoils_the_array_but_not_the_compass(rig):
    rig.layout_m, rig.chains = LAYOUT_M[::-1] * 1.3, rig.chains.conj()
    rig.learnt.rearranged(rig.layout_m, bob_site(SCENARIO))
    assert rig.hover().known().basis is Basis.PARTLY and all(rig.taken)
    assert math.degrees(rig.learnt.correction[5]) == pytest.approx(5, abs=1.2)
    assert (
        rig.errors_db()[0]
        < rig.errors_db()[1]
        < Rig(layout_m=rig.layout_m).hover().errors_db()[1] - 1
    )


@pytest.mark.parametrize("what", ["a jump", "a turn"])
def test_the_compass_is_forgotten_after(rig, what):
    before_db = rig.errors_db()[1]
    if what == "a jump":
        rig.jumps = np.eye(6)[5] * math.radians(10) ** 2
    else:
        rig.learnt.hear(rig.sounding(HOVER._replace(attitude_rad=np.radians([7, 7, 60]))))
    assert rig.hover().errors_db()[1] > before_db + 5


def test_drift_is_followed_and_without_readings_it_is_allowed_for(rig):
    blind = Rig()
    blind.learnt = rig.learnt.copy()
    for _ in range(600):
        rig.now_s += 1.8
        blind.chains = rig.chains = rig.chains * np.exp(1j * np.radians([1, -1, 0.5, 0]) / 30)
        rig.hover(1)
    blind.now_s = rig.now_s
    assert rig.errors_db()[0] < min(rig.errors_db()[1], blind.errors_db()[0] - 6)
    assert blind.errors_db()[0] < blind.errors_db()[1] and blind.known().basis is Basis.PARTLY


@pytest.mark.parametrize("count", [1, 2, 20])
def test_any_number_of_antennas_will_do(count):
    layout_m = np.column_stack(np.divmod(np.arange(count), 5)) * 0.007
    rig = Rig(layout_m=layout_m - layout_m.mean(axis=0)).survey()
    assert np.isfinite(rig.known().covariance).all() and all(rig.taken[3:])


def test_a_change_that_soon_reverts_is_undone(rig):
    before_db, chains = rig.errors_db(), rig.chains
    rig.chains = chains * [1j, 1, -1, 1]
    rig.hover(4).chains = chains
    assert rig.hover(6).errors_db() == pytest.approx(before_db, abs=1)
    assert rig.known().basis is Basis.MEASURED


def test_a_shift_beyond_gps_may_be_bobs_own_and_widens_the_margin(rig):
    before_db = rig.errors_db()[1]
    rig.learnt.belief["bias"][0] += 9
    assert rig.errors_db()[1] > before_db + 2


def test_a_far_rougher_array_than_was_assumed_is_fitted_or_refused_but_never_flattered():
    rig = Rig()
    rig.antennas = TrueAntennas(Dipoles(FieldConfig(coupling=3, scatter_db=-15), Random(1)), 0.01)
    true_db, claimed_db = rig.survey().errors_db()
    assert true_db < claimed_db + 1 and math.degrees(rig.learnt.correction[5]) == pytest.approx(
        5, abs=3
    )


def test_a_leap_of_gps_that_nothing_announces_costs_the_pose_but_not_the_array(rig):
    before_db = rig.errors_db()[1]
    rig.bias[0] += 4
    true_db, claimed_db = rig.hover(40).errors_db()
    assert rig.learnt.changes == 1 and true_db < claimed_db < before_db + 10
