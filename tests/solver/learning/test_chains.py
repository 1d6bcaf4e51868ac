import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from nullwing.solver.learning.chains import chains_from_channels, estimate_chains, sounding_patterns
from nullwing.solver.model.array import IdealArray

SEEDS = st.integers(0, 2**32)


@given(SEEDS, st.integers(2, 12))
def test_chains_are_recovered_from_power_alone(seed, count):
    rng = np.random.default_rng(seed)
    chains = np.exp(rng.normal(0, 0.2, count) + 1j * rng.uniform(0, 7, count))
    paths = IdealArray(0.01).near_field(
        np.array([0.1, 0, -0.3]), rng.uniform(-0.02, 0.02, (count, 2))
    )
    fields = sounding_patterns(count, rng) * paths
    ratios = estimate_chains(fields, np.abs(fields @ chains) ** 2 * 1e-9).chains / chains
    np.testing.assert_allclose(ratios, ratios[0], rtol=1e-5)


def test_channel_readings_give_the_chains_whatever_their_common_factor_and_a_few_wild_ones():
    rng = np.random.default_rng(0)
    chains, expected, factors = (np.exp(2j * np.pi * rng.random(n)) for n in (5, (40, 5), (40, 1)))
    noise = rng.normal(0, 0.02, (40, 5, 2)) @ [1, 1j]
    measured = (chains + noise) * expected * factors * rng.uniform(1, 1e3, (40, 1))
    measured[:6, 2] *= -30
    found = chains_from_channels(measured, expected)
    assert abs(found.chains - chains / chains[0]).max() < 0.02
    assert 0.002 < found.residual_rad < 0.004 and 0.02 < found.misfit < 0.03
