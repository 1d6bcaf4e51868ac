import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from nullwing.solver.model.array import IdealArray
from tests.solver import plain

ARRAY = IdealArray(0.01)
SEEDS = st.integers(0, 2**32)


def unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


@given(SEEDS)
def test_far_away_the_near_field_is_the_response(seed):
    rng = np.random.default_rng(seed)
    directions = unit(rng.normal(size=(1, 3)))
    antennas_m = rng.uniform(-0.02, 0.02, (4, 2))
    near = ARRAY.near_field(1e4 * directions[0], antennas_m) * 1e4  # a whole number of wavelengths
    np.testing.assert_allclose(near, ARRAY.response(directions, antennas_m)[0], atol=1e-3)


@given(SEEDS, st.sampled_from([1e-3, 0.05, 2.0]), st.sampled_from([1e-5, 0.01, 0.08]))
def test_no_direction_within_the_turn_changes_more_than_it_says(seed, turn, side_m):
    rng = np.random.default_rng(seed)
    directions = unit(rng.normal(size=(5, 3)))
    antennas_m = rng.uniform(-0.5, 0.5, (4, 2)) * side_m
    weights = plain.complex_normal(rng, 2, 4)
    steps = turn * rng.uniform(0.5, 1, (200, 1, 1)) * unit(rng.normal(size=(200, 5, 3)))
    others = unit(directions + steps)
    turns = np.linalg.norm(others - directions, axis=2).max(axis=0)
    found = ARRAY.variation(directions, turns, antennas_m, weights)
    fields = ARRAY.response(np.vstack([directions, *others]), antennas_m).reshape(-1, 5, 4)
    amplitudes = np.abs(fields @ weights.T)
    np.testing.assert_allclose(found.amplitude, amplitudes[0])
    assert np.all(np.abs(amplitudes - amplitudes[0]) <= found.change + 1e-12)


@given(SEEDS, st.integers(1, 40), st.integers(1, 9))
def test_the_compiled_forms_are_the_plain_ones(seed, count, antennas):
    rng = np.random.default_rng(seed)
    directions = rng.uniform(-1, 1, (count, 3))
    antennas_m = rng.uniform(-0.5, 0.5, (antennas, 2))
    expected = plain.response(directions, antennas_m, 0.01)
    np.testing.assert_allclose(ARRAY.response(directions, antennas_m), expected, atol=1e-12)
    case = (
        directions,
        rng.uniform(0, 0.1, count),
        antennas_m,
        plain.complex_normal(rng, 2, antennas),
    )
    np.testing.assert_allclose(ARRAY.variation(*case), plain.variation(*case, 0.01), atol=1e-8)
