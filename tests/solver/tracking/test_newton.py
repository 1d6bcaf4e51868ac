import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from nullwing.config.arrays import Complexes2, Complexes3, Floats2
from nullwing.config.kernels import kernel
from nullwing.solver.tracking.audience import Audience, ratios_of, softened
from nullwing.solver.tracking.beamformer import Beamformer
from nullwing.solver.tracking.newton import derivatives, newton_step
from tests.helpers import differences, paper
from tests.solver import plain

SEEDS = st.integers(0, 2**32)


def random_audience(rng, size=6):
    hearing = rng.uniform(0.05, 0.5, size), rng.uniform(0, 0.1, size), np.arange(size) != 3
    return Audience(np.exp(1j * rng.uniform(0, 7, (size, 4))), np.column_stack(hearing))


def score(audience, weights, rescale=True):
    return plain.softened_rates(plain.expected_rates(audience, weights[None], rescale))[0]


@kernel
def compiled_rates(steering: Complexes2, hearing: Floats2, candidates: Complexes3, rescale: bool):
    ratios = ratios_of(steering, hearing, candidates, rescale)
    return ratios, softened(ratios)


@kernel
def compiled_step(steering: Complexes2, hearing: Floats2, weights: Complexes2):
    return newton_step(steering, hearing, weights)


@given(SEEDS, st.integers(1, 3), st.integers(2, 90), st.booleans())
def test_the_compiled_rates_are_the_plain_ones(seed, streams, size, rescale):
    rng = np.random.default_rng(seed)
    audience, candidates = random_audience(rng, size), plain.complex_normal(rng, 5, streams, 4)
    candidates[2, 0], candidates[4] = candidates[1, 0], candidates[3]  # these it does not repeat
    ratios, soft = compiled_rates(*audience, candidates, rescale)
    expected = plain.expected_rates(audience, candidates, rescale)
    np.testing.assert_allclose(np.log(ratios), expected, atol=1e-12)
    np.testing.assert_allclose(soft, plain.softened_rates(expected), atol=1e-12)


@given(SEEDS, st.integers(1, 3))
def test_the_trackers_gradient_and_hessian_match_finite_differences(seed, streams):
    rng = np.random.default_rng(seed)
    receivers, x = random_audience(rng), rng.normal(size=8 * streams)

    def weights(x):
        return x.view(complex).reshape(streams, 4)

    gradient, hessian = derivatives(*receivers, weights(x))
    slopes = differences(lambda x: score(receivers, weights(x)), x)
    np.testing.assert_allclose(gradient, slopes, atol=1e-6)
    curves = differences(lambda x: derivatives(*receivers, weights(x))[0], x)
    np.testing.assert_allclose(hessian, curves, atol=1e-5, rtol=1e-5)


@given(SEEDS, st.integers(1, 3), st.sampled_from([6, 150]))
def test_a_step_from_random_weights_gains(seed, streams, size):
    rng = np.random.default_rng(seed)
    audience, weights = random_audience(rng, size), plain.complex_normal(rng, streams, 4)
    better = compiled_step(*audience, weights / np.linalg.norm(weights))
    assert score(audience, better) > score(audience, weights)
    np.testing.assert_allclose(np.linalg.norm(better), 1)


def test_no_step_is_taken_for_an_audience_that_is_no_number():
    rng = np.random.default_rng(0)
    audience, weights = random_audience(rng), plain.complex_normal(rng, 2, 4)
    audience.steering[2, 1] = np.nan
    np.testing.assert_array_equal(compiled_step(*audience, weights), weights)


@given(SEEDS, st.integers(1, 3), st.sampled_from([(0.5, 6), (0, 3), (2, 0)]))
def test_the_luckiest_rounding_is_on_the_steps_within_the_limits_and_beats_the_plain_one(
    seed, streams, steps
):
    rng = np.random.default_rng(seed)
    keys = {"gain_step_db": steps[0], "phase_bits": steps[1], "max_antenna_power_dbw": -4}
    radio, audience = paper(radio=keys).radio, random_audience(rng)
    beamformer, towards = Beamformer(radio, np.ones(4, complex)), np.exp(1j * rng.uniform(0, 7, 4))
    commands = beamformer.at_full_power(plain.complex_normal(rng, streams, 4))
    found = beamformer.best(commands, audience, towards), beamformer.plain(commands)
    for weights in found:
        np.testing.assert_allclose(plain.rounded(weights, 1, *steps), weights, atol=1e-12)
        powers_w = np.sum(np.abs(weights) ** 2, axis=0)
        assert powers_w.sum() <= 1 and powers_w.max() <= 10**-0.4
    lucky, usual = (score(audience, weights * towards, rescale=False) for weights in found)
    assert lucky >= usual - 1e-12


@given(SEEDS)
def test_plain_weights_are_on_the_nearest_steps_of_the_first_turn_down_that_fits(seed):
    beamformer = Beamformer(
        paper(radio={"gain_step_db": 1, "phase_bits": 4}).radio, np.ones(4, complex)
    )
    commands = beamformer.at_full_power(plain.complex_normal(np.random.default_rng(seed), 2, 4))
    choices = (plain.rounded(commands * 10 ** (-db / 20), 1, 1, 4) for db in np.linspace(0, 0.5, 9))
    expected = next(each for each in choices if np.sum(np.abs(each) ** 2) < 1)
    np.testing.assert_allclose(beamformer.plain(commands), expected, atol=1e-12)


@given(SEEDS)
def test_the_last_bit_of_a_number_never_decides_between_equal_roundings(seed):
    rng, radio = (
        np.random.default_rng(seed),
        paper(radio={"gain_step_db": 0, "phase_bits": 6}).radio,
    )
    beamformer, audience = Beamformer(radio, np.ones(4, complex)), random_audience(rng)
    commands = 0.9 * beamformer.at_full_power(plain.complex_normal(rng, 2, 4))
    one, other = (
        beamformer.best(commands, audience, 1 + 1e-15 * plain.complex_normal(rng, 4))
        for _ in range(2)
    )
    np.testing.assert_allclose(one, other, atol=1e-12)
