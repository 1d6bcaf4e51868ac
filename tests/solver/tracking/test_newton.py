import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from nullwing.solver.tracking.newton import Audience, derivatives, expected_rates, softened
from tests.helpers import differences

SEEDS = st.integers(0, 2**32)


@given(SEEDS, st.integers(1, 3))
def test_the_trackers_gradient_and_hessian_match_finite_differences(seed, streams):
    rng = np.random.default_rng(seed)
    steering = np.exp(1j * rng.uniform(0, 7, (6, 4)))
    receivers = Audience(
        steering, rng.uniform(0.05, 0.5, 6), rng.uniform(0, 0.1, 6), np.arange(6) != 3
    )
    x = rng.normal(size=8 * streams)

    def weights(x):
        return x.view(complex).reshape(streams, 4)

    gradient, hessian = derivatives(receivers, weights(x))
    slopes = differences(lambda x: softened(expected_rates(receivers, weights(x)[None]))[0], x)
    np.testing.assert_allclose(gradient, slopes, atol=1e-6)
    curves = differences(lambda x: derivatives(receivers, weights(x))[0], x)
    np.testing.assert_allclose(hessian, curves, atol=1e-5, rtol=1e-5)
