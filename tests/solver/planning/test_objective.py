import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from nullwing.config.problem import Listener
from nullwing.solver.model.channel import sites_of
from nullwing.solver.planning.adam import adam_step, crowding, keep_noise_off
from nullwing.solver.planning.objective import Objective
from nullwing.solver.planning.rates import DesignRates, IdealDesignRates, rates_at
from tests.helpers import ORDINARY, differences, errors_of, paper
from tests.solver.plain import complex_normal
from tests.solver.real_array import IDEAL, real_channel

MOUNT = {"offset_m": [0.1, -0.3, -0.2], "rotation_deg": [5, -20, 100]}


ODD_ONE = Listener(height_m=7, noise_dbw=-111, path_loss_exponent=2.6)


SEEDS = st.integers(0, 2**32)


CHANNELS = st.sampled_from([IDEAL, real_channel])
TILTED = np.radians([12, -7, 30])


def random_problem(rng, objective):
    design = rng.normal(size=objective.weights_start + 8 * objective.streams)
    design[2] = rng.uniform(0.5, 2)
    eves = sites_of(paper(), ODD_ONE, rng.uniform(-99, 99, (3, 2)))
    eves[0, 5] = 0  # she cancels the noise
    return design, eves


@given(SEEDS, st.booleans(), st.booleans(), CHANNELS)
def test_design_gradients_match_finite_differences(seed, noise, robust, channel):
    rng = np.random.default_rng(seed)
    scenario = paper(array=MOUNT, radio={"artificial_noise": noise, "noise_streams": 2})
    objective = Objective(
        scenario, channel(scenario), TILTED, errors_of(scenario, ORDINARY) if robust else None
    )
    design, eves = random_problem(rng, objective)
    jacobian = objective.rates(design[None], eves)[1](np.eye(4))
    expected = differences(lambda x: objective.rates(x[None], eves)[0][0], design)
    np.testing.assert_allclose(jacobian, expected.T, rtol=1e-4, atol=1e-5)


@given(SEEDS, CHANNELS)
def test_a_design_has_the_same_rates_as_its_physical_form(seed, channel):
    rng, scenario = np.random.default_rng(seed), paper(array=MOUNT)
    objective = Objective(scenario, channel(scenario), TILTED)
    design, eves = random_problem(rng, objective)
    pose, antennas_m, weights = objective.physical(design)
    seen = objective.channel.sight(pose, np.vstack([objective.bob, eves]))
    expected = objective.rates(design[None], eves)[0][0] / np.log(2)
    np.testing.assert_allclose(objective.channel.rates(seen, antennas_m, weights), expected)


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
    rng = np.random.default_rng(seed)
    weights, bob = (np.complex64(complex_normal(rng, 6, streams, 4)) for streams in (3, 1))
    expected = weights.copy()
    expected[:, 1:] -= weights[:, 1:] @ (np.linalg.pinv(bob) @ bob).mT
    keep_noise_off(weights, bob, True)
    expected /= np.linalg.norm(expected, axis=(1, 2), keepdims=True)
    np.testing.assert_allclose(weights, expected, atol=1e-5)


@given(SEEDS, st.integers(0, 3), st.integers(1, 9), st.integers(1, 40), st.booleans())
def test_the_compiled_objective_is_the_readable_one(seed, noises, antennas, count, robust):
    rng, radio = (
        np.random.default_rng(seed),
        {"artificial_noise": noises > 0, "noise_streams": max(noises, 1)},
    )
    scenario = paper(array=MOUNT | {"antennas": max(antennas, noises + 1)}, radio=radio)
    errors = errors_of(scenario, ORDINARY) if robust else None
    objective = Objective(scenario, IDEAL(scenario), TILTED, errors)
    eves = sites_of(scenario, ODD_ONE, rng.uniform(-99, 99, (count, 2)))
    eves[0, 5] = 0
    designs = rng.normal(
        size=(3, objective.weights_start + 2 * objective.antennas * objective.streams)
    )
    designs[:, 2] = rng.uniform(0.5, 2, 3)
    fast, readable = rates_at(objective, eves), DesignRates(objective, eves)
    assert isinstance(fast, IdealDesignRates)
    np.testing.assert_allclose(fast.of(designs[0]), readable.of(designs[0]), atol=1e-9)
    for found, expected in zip(
        *(r.with_jacobian(designs[0]) for r in (fast, readable)), strict=True
    ):
        np.testing.assert_allclose(found, expected, rtol=1e-7, atol=1e-8)
    for sharpness in (3, 15):
        both = fast.climbing(np.float32(designs), sharpness), readable.climbing(designs, sharpness)
        for found, expected in zip(*both, strict=True):
            np.testing.assert_allclose(found, expected, atol=3e-3 * (1 + np.abs(expected).max()))
    np.testing.assert_allclose(fast.towards_bob(designs), readable.towards_bob(designs))


@given(SEEDS, st.integers(1, 70))
def test_a_step_is_adams(seed, step):
    designs, slopes, momentum, energy = np.random.default_rng(seed).random((4, 3, 11), np.float32)
    sizes, memory = np.linspace(0, 0.1, 11, dtype=np.float32), np.array([momentum, energy])
    momentum, energy = 0.8 * momentum + 0.2 * slopes, 0.95 * energy + 0.05 * slopes**2
    expected = designs + sizes * momentum / np.sqrt(energy / (1 - 0.95**step))
    adam_step(designs, slopes, memory, sizes, step)
    np.testing.assert_allclose([designs, *memory], [expected, momentum, energy], rtol=1e-4)
