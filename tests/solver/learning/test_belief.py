"""The filter's steps, against their matrix forms."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import helmert

from nullwing.solver.learning.array_filter import ArrayFilter
from nullwing.solver.learning.belief import Belief, outlyingness
from nullwing.solver.learning.coupling import Coupling
from nullwing.solver.learning.soundings import contrasts, log_ratios
from nullwing.solver.learning.walk import PLACE, Fix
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


@given(RNGS)
def test_an_update_is_josephs(rng):
    belief, before = random_belief(rng)
    slopes = rng.normal(size=(3, 7))
    shared, inverse = belief.weigh(slopes, np.eye(3))
    np.testing.assert_allclose(np.linalg.inv(inverse), slopes @ shared + np.eye(3), atol=1e-9)
    gain = shared @ inverse
    belief.update(shared, inverse, -slopes @ before.mean)
    assert_moved(belief, before, np.eye(7) - gain @ slopes, gain @ gain.T)


@pytest.mark.parametrize("size", [2, 6, 30])
def test_chance_makes_no_outlier_and_ten_times_the_deviation_does(size):
    rng = np.random.default_rng(0)
    root = rng.normal(size=(size, size))
    inverse = np.linalg.inv(root @ root.T)
    innovations = rng.normal(size=(2000, size)) @ root.T
    assert max(outlyingness(each, inverse) for each in innovations) < 1
    assert np.median([outlyingness(10 * each, inverse) for each in innovations]) > 1


@given(RNGS, st.integers(2, 8))
def test_innovations_are_the_plain_ones(rng, count):
    heard, expected = plain.complex_normal(rng, 2, count)
    found = log_ratios(heard, expected)
    np.testing.assert_allclose(found, plain.log_ratios(heard, expected), atol=1e-9)
    apart = helmert(count) @ found
    parts = (contrasts(count) @ found).real
    np.testing.assert_allclose(parts, np.r_[apart.real, apart.imag], atol=1e-12)
    np.testing.assert_allclose(contrasts(count).conj().T @ parts, found, atol=1e-12)


@given(RNGS, st.integers(1, 7))
def test_the_middle_gain_is_taken_to_be_as_budgeted(rng, count):
    coupling = Coupling(IdealArray(0.01), rng.uniform(-0.02, 0.02, (count, 2)), 0.01)
    logs = plain.complex_normal(rng, count).round(1)
    found = coupling.excitation(np.zeros(coupling.variances.size // 2), logs)
    np.testing.assert_allclose(found, np.diag(np.exp(logs - np.sort(logs.real)[count // 2])))


@given(RNGS, st.sampled_from([0, 1]))
@settings(max_examples=10)
def test_the_slopes_by_every_part_of_the_state_match_finite_differences(rng, row):
    """The first site is the receiver's, and the second an anchor, which has no scatter of hers."""
    scenario = paper(array={"offset_m": [0, 0, 0], "rotation_deg": [5, -20, 100]})
    channel = LineOfSight.of(scenario)
    sites = sites_of(scenario, scenario.bob, rng.uniform(-60, 60, (3, 2)))
    antennas_m = rng.uniform(-0.02, 0.02, (4, 2))
    learnt = ArrayFilter(channel, ORDINARY, sites[:2], antennas_m)
    learnt.locate(Fix(0.0, sites[0, :2], 1.0, walking=False))
    start = learnt.belief.mean.copy()
    pose = Pose(rng.normal([0, 0, 100], 9), rng.normal(0, 0.3, 3))
    slopes = learnt.slopes(pose, sites[[row, 2]], row)

    def fields(mean):
        learnt.belief.mean = mean
        seen = channel.sight(pose, np.array([learnt.sites[row], sites[2]]), learnt.correction)
        found = plain.response(seen.directions, antennas_m + learnt.slips_m, 0.01)
        found = found @ learnt.excitation
        found[0] *= learnt.factors(row)
        return found

    before = fields(start)
    expected = differences(lambda x: (np.log(fields(x) / before) @ contrasts(4).T).real, start)
    np.testing.assert_allclose(slopes, np.moveaxis(expected, 0, 2), rtol=1e-5, atol=1e-5)
    assert slopes[0, :, learnt.belief.at[PLACE]].any() == (row == 0)
