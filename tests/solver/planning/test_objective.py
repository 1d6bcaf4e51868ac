from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nullwing.config.problem import Listener
from nullwing.solver.model.channel import LineOfSight, sites_of
from nullwing.solver.model.knowledge import Basis
from nullwing.solver.model.uncertainty import Uncertainty
from nullwing.solver.planning.adam import adam_step, crowding, keep_noise_off
from nullwing.solver.planning.design_rates import DesignRates
from nullwing.solver.planning.objective import Objective
from tests.helpers import ORDINARY, differences, paper
from tests.solver import plain

MOUNT = {"offset_m": [0.1, -0.3, -0.2], "rotation_deg": [5, -20, 100]}
ODD_ONE = Listener(height_m=7, noise_dbw=-111, path_loss_exponent=2.6)
TILTED = np.radians([12, -7, 30])
SEEDS = st.integers(0, 2**32)
ERRORS = {
    "none": None,
    "assumed": (ORDINARY, Basis.ASSUMED, 1),
    "isotropic": (replace(ORDINARY, directional=False), Basis.PARTLY, 2),
    "measured, with even noise": (ORDINARY, Basis.MEASURED, 7),
}
each_kind_of_error = pytest.mark.parametrize("errors", ERRORS.values(), ids=ERRORS)


def random_problem(seed, errors, count=12):
    """With 2 to 9 antennas and up to 3 aimed streams of noise. Some Eves are past the cone."""
    rng = np.random.default_rng(seed)
    noises = int(rng.integers(4))
    scenario = paper(
        array=MOUNT | {"antennas": int(rng.integers(max(noises, 1) + 1, 10))},
        radio={"artificial_noise": noises > 0, "noise_streams": max(noises, 1), "max_power_dbw": 3},
    )
    uncertainty = errors and Uncertainty(scenario, *errors)
    objective = Objective(scenario, LineOfSight.of(scenario), TILTED, uncertainty)
    size = objective.weights_start + 2 * objective.antennas * objective.streams
    designs = rng.normal(size=(3, size))
    designs[:, 2] = rng.uniform(0.5, 2, 3)
    eves = sites_of(scenario, ODD_ONE, rng.normal(size=(count, 2)) * rng.uniform(30, 400))
    eves[0, 5] = 0  # she cancels the noise
    return scenario, objective, designs, eves


@each_kind_of_error
@given(SEEDS)
@settings(max_examples=25)
def test_the_compiled_rates_are_the_plain_ones(errors, seed):
    scenario, objective, (design, *_), eves = random_problem(seed, errors)
    expected = plain.design_rates(scenario, objective, design, eves)
    np.testing.assert_allclose(DesignRates(objective, eves).of(design), expected, atol=1e-8)


@each_kind_of_error
@given(SEEDS)
@settings(max_examples=25)
def test_design_gradients_match_finite_differences(errors, seed):
    _, objective, (design, *_), eves = random_problem(seed, errors)
    rates = DesignRates(objective, eves)
    found, jacobian = rates.with_jacobian(design)
    np.testing.assert_allclose(found, rates.of(design))
    np.testing.assert_allclose(jacobian, differences(rates.of, design).T, rtol=1e-4, atol=1e-6)


@each_kind_of_error
@given(SEEDS, st.integers(1, 40), st.sampled_from([3, 15]))
@settings(max_examples=15)
def test_a_batch_in_single_precision_climbs_the_softened_rate(errors, seed, count, sharpness):
    _, objective, designs, eves = random_problem(seed, errors, count)
    rates = DesignRates(objective, eves)
    secrecy, slopes = rates.climbing(np.float32(designs), sharpness)
    for row, design in enumerate(designs):
        each, jacobian = rates.with_jacobian(design)
        shares = np.exp(sharpness * (each[1:] - each[1:].max()))
        expected = jacobian[0] - shares @ jacobian[1:] / shares.sum()
        assert secrecy[row] == pytest.approx(each[0] - each[1:].max(), abs=0.01)
        np.testing.assert_allclose(slopes[row], expected, atol=3e-3 * (1 + np.abs(expected).max()))


@given(SEEDS)
@settings(max_examples=20)
def test_a_design_has_the_same_rates_and_fields_as_its_physical_form(seed):
    _, objective, designs, eves = random_problem(seed, None)
    pose, antennas_m, weights = objective.physical(designs[0])
    seen = objective.channel.sight(pose, np.vstack([objective.bob, eves]))
    expected = DesignRates(objective, eves).of(designs[0]) / np.log(2)
    np.testing.assert_allclose(objective.channel.rates(seen, antennas_m, weights), expected, 1e-6)
    fields = plain.response(seen.directions, antennas_m, 0.01)
    steering = objective.steering(designs, eves)[0]
    np.testing.assert_allclose(steering, fields[1:] / fields[0], atol=1e-9)


@given(SEEDS)
def test_the_crowding_gradient_matches_finite_differences(seed):
    def penalty(x):
        gaps = np.linalg.norm(x.reshape(5, 1, 2) - x.reshape(5, 2), axis=2)[np.triu_indices(5, 1)]
        return 20 * np.sum(np.maximum(0.5 - gaps, 0) ** 2)

    antennas, slopes = (
        np.float32(np.random.default_rng(seed).random((1, 5, 2))),
        np.zeros((1, 5, 2), "f4"),
    )
    x = antennas.ravel().astype(float)
    np.testing.assert_allclose(crowding(antennas, 0.5, slopes), penalty(x), atol=1e-4)
    np.testing.assert_allclose(-slopes.ravel(), differences(penalty, x), atol=1e-4)


@given(SEEDS)
def test_noise_is_kept_off_bob_by_the_least_change(seed):
    weights = np.complex64(plain.complex_normal(np.random.default_rng(seed), 6, 3, 4))
    bob = np.ones((1, 4))
    expected = weights.copy()
    expected[:, 1:] -= weights[:, 1:] @ np.linalg.pinv(bob) @ bob
    expected /= np.linalg.norm(expected, axis=(1, 2), keepdims=True)
    keep_noise_off(weights, True)
    np.testing.assert_allclose(weights, expected, atol=1e-5)


@given(SEEDS, st.integers(1, 70))
def test_a_step_is_adams(seed, step):
    designs, slopes, momentum, energy = np.random.default_rng(seed).random((4, 3, 11), np.float32)
    sizes, memory = np.linspace(0, 0.1, 11, dtype=np.float32), np.array([momentum, energy])
    momentum, energy = 0.8 * momentum + 0.2 * slopes, 0.95 * energy + 0.05 * slopes**2
    expected = designs + sizes * momentum / np.sqrt(energy / (1 - 0.95**step))
    adam_step(designs, slopes, memory, sizes, step)
    np.testing.assert_allclose([designs, *memory], [expected, momentum, energy], rtol=1e-4)
