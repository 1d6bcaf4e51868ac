import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from nullwing.config.problem import Listener
from nullwing.solver.model.channel import sites_of
from nullwing.solver.planning.climb import crowding
from nullwing.solver.planning.objective import Objective
from tests.helpers import ORDINARY, differences, errors_of, paper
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
    antennas = np.random.default_rng(seed).uniform(0, 1, 10)
    expected = differences(lambda x: crowding(x.reshape(1, 5, 2), 0.5)[0][0], antennas)
    np.testing.assert_allclose(
        crowding(antennas.reshape(1, 5, 2), 0.5)[1].ravel(), expected, atol=1e-4
    )
