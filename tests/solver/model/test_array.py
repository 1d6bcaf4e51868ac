"""What every array model must keep to. Add a new one to `MODELS`."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nullwing.solver.model.array import IdealArray
from nullwing.solver.model.real_antennas import CoupledArray, PatternedArray
from tests.helpers import differences
from tests.solver import plain
from tests.solver.real_array import Patch, coupling

IDEAL = IdealArray(0.01)
MODELS = {
    "ideal": IDEAL,
    "pattern": PatternedArray(IDEAL, Patch()),
    "coupling": CoupledArray(IDEAL, coupling(4)),
    "both": PatternedArray(CoupledArray(IDEAL, coupling(4)), Patch()),
    "both-reversed": CoupledArray(PatternedArray(IDEAL, Patch()), coupling(4)),
}
each_model = pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
SEEDS = st.integers(0, 2**32)


def unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def drawn(seed, side_m=0.04):
    """A generator, five directions, a layout, and two streams' weights."""
    rng = np.random.default_rng(seed)
    antennas_m, weights = (
        rng.uniform(-0.5, 0.5, (4, 2)) * side_m,
        rng.normal(size=(2, 4, 2)) @ [1, 1j],
    )
    return rng, unit(rng.normal(size=(5, 3))), antennas_m, weights


@each_model
@given(SEEDS)
def test_the_near_field_and_the_steered_form_are_the_same_response(model, seed):
    _, directions, antennas_m, _ = drawn(seed)
    response = model.response(directions, antennas_m)
    near = model.near_field(1e4 * directions[0], antennas_m) * 1e4  # a whole number of wavelengths
    np.testing.assert_allclose(near, response.fields[0], atol=1e-3)
    for kind, tolerance in ((np.float64, 1e-9), (np.float32, 1e-4)):
        steered, _ = model.steered(
            directions[None].astype(kind), (antennas_m[None] / 0.01).astype(kind)
        )
        np.testing.assert_allclose(steered[0], response.fields / response.paths[0], atol=tolerance)
        assert steered.real.dtype == kind


@each_model
@given(SEEDS)
def test_the_pullback_matches_finite_differences(model, seed):
    rng, directions, antennas_m, weights = drawn(seed)
    cotangent = rng.normal(size=(1, 5, 2, 2)) @ [1, 1j]

    def steered(x):
        return model.steered(x[:15].reshape(1, 5, 3), x[15:].reshape(1, 4, 2))

    x = np.append(directions, antennas_m / 0.01)
    expected = differences(lambda x: np.vdot(cotangent, steered(x)[0] @ weights.T).real, x)
    np.testing.assert_allclose(
        np.append(*steered(x)[1](weights[None], cotangent)), expected, atol=1e-5
    )


@each_model
@given(SEEDS, st.sampled_from([1e-3, 0.05, 2.0]), st.sampled_from([1e-5, 0.01, 0.08]))
def test_no_direction_within_the_turn_changes_more_than_it_says(model, seed, turn, side_m):
    rng, directions, antennas_m, weights = drawn(seed, side_m)
    others = unit(
        directions + turn * rng.uniform(0.5, 1, (200, 1, 1)) * unit(rng.normal(size=(200, 5, 3)))
    )
    turns = np.linalg.norm(others - directions, axis=2).max(axis=0)
    found = model.variation(directions, turns, antennas_m, weights)
    fields = model.response(np.vstack([directions, *others]), antennas_m).fields.reshape(-1, 5, 4)
    amplitudes = np.abs(fields @ weights.T)
    np.testing.assert_allclose(found.amplitude, amplitudes[0])
    changes = np.abs(amplitudes - amplitudes[0]).max(axis=0)
    assert np.all(changes <= found.change + 1e-12)
    assert turn > 1e-3 or np.all(changes <= (1.1 * found.slope + 2) * turns[:, None])


@each_model
def test_the_gains_are_the_mean_and_the_most_over_layouts(model):
    rng, directions, _, _ = drawn(0)
    layouts_m = rng.uniform(-1, 1, (3000, 4, 2))
    gains = np.abs([model.response(directions, layout_m).fields for layout_m in layouts_m]) ** 2
    np.testing.assert_allclose(
        gains.mean(axis=(0, 2)), np.broadcast_to(model.mean_gain(directions)[0], 5), rtol=0.05
    )
    slopes = differences(lambda x: model.mean_gain(x)[0], directions[0])
    np.testing.assert_allclose(model.mean_gain(directions)[1][0], slopes, atol=1e-6)
    everywhere = unit(rng.normal(size=(20_000, 3)))
    for layout_m in layouts_m[:5]:
        gains = np.abs(model.response(everywhere, layout_m).fields) ** 2
        assert 0.8 < gains.sum(axis=1).max() / model.peak_gain(4) <= 1 + 1e-9


@each_model
def test_it_knows_whether_its_antennas_can_swap_roles(model):
    _, directions, antennas_m, weights = drawn(0)
    heard, swapped = (
        model.response(directions, antennas_m[order]).fields @ weights[0, order]
        for order in ([0, 1, 2, 3], [1, 0, 3, 2])
    )
    assert np.allclose(heard, swapped) == model.interchangeable


@given(st.integers(0, 2**32), st.integers(1, 40), st.integers(1, 9))
def test_the_ideal_arrays_compiled_forms_are_the_plain_ones(seed, count, antennas):
    rng, array = np.random.default_rng(seed), IdealArray(0.01)
    directions, turns = rng.uniform(-1, 1, (count, 3)), rng.uniform(0, 0.1, count)
    beam = rng.uniform(-0.5, 0.5, (antennas, 2)), plain.complex_normal(rng, 2, antennas)
    fields = array.response(directions, beam[0]).fields
    np.testing.assert_allclose(fields, plain.response(directions, beam[0], 0.01), atol=1e-12)
    found = array.variation(directions, turns, *beam)
    np.testing.assert_allclose([*found], plain.variation(directions, turns, *beam, 0.01), atol=1e-8)
