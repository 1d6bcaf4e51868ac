"""The filter's compiled steps, against their matrix forms."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import helmert

from nullwing.solver.learning.array_filter import ArrayFilter
from nullwing.solver.learning.belief import Belief
from nullwing.solver.learning.outlook import _centred_parts, _joined
from nullwing.solver.learning.sources import Sources
from nullwing.solver.learning.surprise import (
    across,
    adapted,
    as_measured,
    contrasts,
    is_wild,
    log_ratios,
)
from nullwing.solver.model.array import IdealArray
from nullwing.solver.model.channel import LineOfSight, sites_of
from nullwing.solver.model.frames import Pose
from tests.helpers import ORDINARY, differences, paper
from tests.solver import plain

RNGS = st.integers(0, 2**32).map(np.random.default_rng)


def random_belief(rng):
    belief, root = (
        Belief({"a": np.ones(3), "b": np.ones(2), "c": np.ones(2)}),
        rng.normal(size=(7, 7)),
    )
    belief.mean, belief.covariance = rng.normal(size=7), root @ root.T
    return belief, belief.copy()


def assert_moved(belief, before, matrix, noise=0):
    np.testing.assert_allclose(belief.mean, matrix @ before.mean, atol=1e-12)
    np.testing.assert_allclose(
        belief.covariance, matrix @ before.covariance @ matrix.T + noise, atol=1e-12
    )


@given(RNGS, st.sampled_from([(), (2,)]), st.sampled_from([(), (2,)]))
def test_fading_shrinks_a_block_and_tops_up_its_variance(rng, kept_shape, variance_shape):
    (belief, before), kept, variances = (
        random_belief(rng),
        rng.random(kept_shape),
        rng.random(variance_shape),
    )
    belief.fade("b", kept, variances)
    shares, fresh = np.ones(7), np.zeros(7)
    shares[3:5], fresh[3:5] = kept, (1 - kept**2) * variances
    assert_moved(belief, before, np.diag(shares), np.diag(fresh))


@given(RNGS)
def test_adding_one_block_to_another_is_a_shear(rng):
    (belief, before), shear = random_belief(rng), np.eye(7)
    belief.add(slice(1, 3), "c", 0.3)
    shear[1:3, 5:] = 0.3 * np.eye(2)
    assert_moved(belief, before, shear)


@given(RNGS, st.sampled_from([[], [2, 5]]))
def test_an_update_is_josephs_with_no_gain_for_what_is_held(rng, held):
    (belief, before), slopes = random_belief(rng), rng.normal(size=(3, 7))
    shared, inverse = belief.weigh(slopes, np.eye(3))
    np.testing.assert_allclose(np.linalg.inv(inverse), slopes @ shared + np.eye(3), atol=1e-9)
    gain = shared @ inverse
    gain[held] = 0
    belief.update(shared, inverse, -slopes @ before.mean, held)
    assert_moved(belief, before, np.eye(7) - gain @ slopes, gain @ gain.T)


@given(RNGS, st.integers(2, 8))
def test_surprises_are_the_plain_ones(rng, count):
    heard, expected = plain.complex_normal(rng, 2, count)
    np.testing.assert_allclose(
        log_ratios(heard, expected), plain.log_ratios(heard, expected), atol=1e-9
    )
    apart = helmert(count) @ heard
    np.testing.assert_allclose((contrasts(count) @ heard).real, np.r_[apart.real, apart.imag])


@given(RNGS, st.integers(2, 8))
def test_a_measurement_and_its_judging_are_the_plain_ones(rng, count):
    slopes, noises, apart = plain.complex_normal(rng, count, 9), rng.random(count), contrasts(count)
    by_state, noise = as_measured(slopes, noises, apart, 3, 0.2)
    by_tilt, own = by_state[:, 3:5], ((apart * noises) @ apart.conj().T).real / 2
    np.testing.assert_allclose(by_state, (apart @ slopes).real, atol=1e-12)
    np.testing.assert_allclose(noise, own + 0.2 * by_tilt @ by_tilt.T, atol=1e-12)
    inverse, miss = np.linalg.inv(noise), rng.normal(0, rng.uniform(0.3, 3), len(noise))
    assert is_wild(miss, inverse) == (miss @ inverse @ miss > 5 * len(miss) + 10)
    np.testing.assert_allclose(
        adapted(2.0, by_tilt, inverse, miss), plain.adapted(2.0, by_tilt, inverse, miss)
    )


@given(RNGS, st.integers(1, 7))
def test_the_middle_gain_is_taken_to_be_as_budgeted(rng, count):
    sources = Sources(IdealArray(0.01), rng.uniform(-0.02, 0.02, (count, 2)), 0.01)
    logs, shapes = rng.normal(size=(2, count)).round(1), np.zeros(2 * sources.variances.size)
    expected = np.exp(logs[0] - np.sort(logs[0])[count // 2] + 1j * logs[1])
    np.testing.assert_allclose(sources.excitation(shapes, logs.ravel()).diagonal(), expected)


@given(RNGS, st.sampled_from([np.eye(2), np.ones((2, 2)), np.diag([0, 1.0])]))
def test_what_no_turn_explains_is_found_even_if_both_turns_look_alike(rng, mixing):
    by_tilt, root = rng.normal(size=(6, 2)) @ mixing, rng.normal(size=(6, 6))
    inverse = root @ root.T + np.eye(6)
    np.testing.assert_allclose(across(by_tilt, inverse), plain.across(by_tilt, inverse), atol=1e-9)


@given(RNGS)
def test_the_antennas_covariance_is_that_of_their_centred_slopes(rng):
    slopes, covariance = plain.complex_normal(rng, 3, 4, 7), random_belief(rng)[0].covariance
    parts, centred = _centred_parts(slopes), slopes - slopes.mean(axis=1, keepdims=True)
    expected = centred @ covariance @ centred.conj().mT
    np.testing.assert_allclose(_joined(parts @ covariance @ parts.mT), expected, atol=1e-10)


@given(RNGS)
def test_the_slopes_by_the_pose_the_gains_and_the_shapes_match_finite_differences(rng):
    scenario = paper(array={"offset_m": [0, 0, 0], "rotation_deg": [5, -20, 100]})
    sites = sites_of(scenario, scenario.bob, rng.uniform(-60, 60, (2, 2)))
    learnt = ArrayFilter(
        LineOfSight.of(scenario), ORDINARY, sites, rng.uniform(-0.02, 0.02, (4, 2))
    )
    pose = Pose(rng.normal([0, 0, 100], 9), rng.normal(0, 0.3, 3))
    (_, fields), slopes = learnt.expected(pose, sites), learnt.slopes(pose, sites)

    def centred_logs(mean):
        learnt.belief.mean = mean
        logs = np.log(learnt.expected(pose, sites)[1] / fields)
        return logs - logs.mean(axis=1, keepdims=True)

    expected = np.moveaxis(differences(centred_logs, np.zeros(slopes.shape[2])), 0, 2)
    np.testing.assert_allclose(slopes - slopes.mean(axis=1, keepdims=True), expected, atol=1e-5)
