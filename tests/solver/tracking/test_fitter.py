import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from nullwing.solver.tracking.fitter import CAUTION, Fit, Fitter
from tests.helpers import paper
from tests.solver import plain
from tests.solver.bounds.test_guarantee import CHANNEL, random_case
from tests.solver.tracking.test_newton import compiled_step

CHAINS = np.array([1, 0.9j, -1.2, 1.1 + 0.3j])
FITTER = Fitter(paper(radio={"max_power_dbw": 3, "max_antenna_power_dbw": -1}), CHANNEL, CHAINS)
POWER_W = 10**0.3


@given(st.integers(0, 2**32))
def test_the_compiled_view_is_the_plain_one(seed):
    pose, antennas_m, _, known = random_case(seed)
    view, seen = FITTER.view(pose, antennas_m, known), CHANNEL.sight(pose, FITTER._sites)
    fields = plain.fields(seen.directions, antennas_m, known, 0.01)
    phases, variance = fields[0] / np.abs(fields[0]), np.einsum("ann->a", known.covariance).real / 4
    variance[0] = known.bobs_variance(seen.directions[0])
    noise = seen.sites[:, 3] * seen.distances_m**2.2 * known.noise_scale[FITTER._rows] / POWER_W
    noise[0] += known.distortion * np.mean(np.abs(fields[0]) ** 2)
    hearing = np.column_stack([noise, CAUTION * variance[FITTER._rows], seen.masked])
    np.testing.assert_allclose(view.audience.hearing, hearing)
    np.testing.assert_allclose(view.audience.steering, fields / phases)
    np.testing.assert_allclose(view.to_bob, phases * CHAINS / np.sqrt(POWER_W))


@given(st.integers(0, 2**32))
def test_a_step_is_taken_within_the_priced_limits_and_prices_follow_their_use(seed):
    pose, antennas_m, (weights,), known = random_case(seed)
    view, limits = FITTER.view(pose, antennas_m, known), FITTER.beamformer.limits
    prices = np.random.default_rng(seed).dirichlet(np.ones(len(limits)))
    found, scales = (
        FITTER.improve(view, Fit(weights, prices), 1),
        np.sqrt(prices @ limits) / np.abs(view.to_bob),
    )
    audience = view.audience.steering / scales, view.audience.hearing
    weights = compiled_step(*audience, weights * scales / np.linalg.norm(weights * scales)) / scales
    prices = np.maximum(
        prices * (limits @ np.sum(np.abs(weights / view.to_bob) ** 2, axis=0)), 1e-4
    )
    np.testing.assert_allclose(found.weights, weights, atol=1e-7)
    np.testing.assert_allclose(found.prices, prices / prices.sum(), atol=1e-7)
