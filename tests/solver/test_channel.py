import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nullwing.config.problem import Listener
from nullwing.sim.channel import TrueChannel
from nullwing.sim.vehicle import Motion
from nullwing.solver.channel import LineOfSight, Pose, bob_site, sites_of
from nullwing.solver.climb import crowding
from nullwing.solver.guarantee import Uncertainty
from nullwing.solver.newton import Receivers, derivatives, expected_rates, softened
from nullwing.solver.objective import Objective
from tests.helpers import paper

MOUNT = {"offset_m": [0.1, -0.3, -0.2], "rotation_deg": [5, -20, 100]}
TILTED = np.radians([12, -7, 30])
ODD_ONE = Listener(height_m=7, noise_dbw=-111, path_loss_exponent=2.6)
SEEDS = st.integers(0, 2**32)


def differences(function, x, step=1e-6):
    return np.array([(function(x + d) - function(x - d)) / 2 / step for d in step * np.eye(len(x))])


@pytest.mark.parametrize(
    ("attitude_deg", "right", "forward"),
    [
        ((0, 0, 0), (1, 0, 0), (0, 1, 0)),
        ((0, 0, 90), (0, -1, 0), (1, 0, 0)),
        ((90, 0, 0), (0, 0, -1), (0, 1, 0)),
        ((0, 90, 0), (1, 0, 0), (0, 0, 1)),
    ],
)
def test_attitude_signs_are_mavlinks(attitude_deg, right, forward):
    axes = Pose(np.zeros(3), np.radians(attitude_deg)).axes()[:2]
    np.testing.assert_allclose(axes, [right, forward], atol=1e-12)


@given(SEEDS)
def test_the_plane_wave_agrees_with_the_simulators_exact_paths(seed):
    rng, scenario = np.random.default_rng(seed), paper(array=MOUNT)
    pose = Pose(rng.uniform([-50, -50, 60], 120), rng.uniform(-1, 1, 3) * [0.6, 0.6, 3.1])
    antennas_m, ground_m = rng.uniform(-0.02, 0.02, (4, 2)), rng.uniform(-100, 100, (5, 2))
    motion = Motion(tuple(pose.position_m), (0, 0, 0), tuple(pose.attitude_rad), (0, 0, 0))
    truth = TrueChannel(scenario, [(ODD_ONE, ground_m)])
    exact, channel = truth.gains(motion, antennas_m), LineOfSight.of(scenario)
    seen = channel.sight(
        pose, np.vstack([bob_site(scenario), sites_of(scenario, ODD_ONE, ground_m)])
    )
    model = channel.steering(seen.directions, antennas_m)
    np.testing.assert_allclose(exact / exact[:, :1], model / model[:, :1], atol=0.01)
    np.testing.assert_allclose(truth.noises_w / abs(exact[:, 0]) ** 2, seen.noise_w(), 2e-3)


def random_problem(rng, objective):
    design = rng.normal(size=objective.weights_start + 8 * objective.streams)
    design[2] = rng.uniform(0.5, 2)
    return design, sites_of(paper(), ODD_ONE, rng.uniform(-99, 99, (3, 2)))


@given(SEEDS, st.booleans(), st.booleans())
def test_design_gradients_match_finite_differences(seed, noise, robust):
    rng = np.random.default_rng(seed)
    scenario = paper(array=MOUNT, radio={"artificial_noise": noise, "noise_streams": 2})
    objective = Objective(scenario, TILTED, Uncertainty(scenario) if robust else None)
    design, eves = random_problem(rng, objective)
    jacobian = objective.rates(design[None], eves)[1](np.eye(4))
    expected = differences(lambda x: objective.rates(x[None], eves)[0][0], design)
    np.testing.assert_allclose(jacobian, expected.T, rtol=1e-4, atol=1e-5)


@given(SEEDS)
def test_a_design_has_the_same_rates_as_its_physical_form(seed):
    rng, objective = np.random.default_rng(seed), Objective(paper(array=MOUNT), TILTED)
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


@given(SEEDS, st.integers(1, 3))
def test_the_trackers_gradient_and_hessian_match_finite_differences(seed, streams):
    rng = np.random.default_rng(seed)
    steering = np.exp(1j * rng.uniform(0, 7, (6, 4)))
    receivers = Receivers(steering, rng.uniform(0.05, 0.5, 6), rng.uniform(0, 0.1, 6))
    x = rng.normal(size=8 * streams)

    def weights(x):
        return x.view(complex).reshape(streams, 4)

    gradient, hessian = derivatives(receivers, weights(x))
    slopes = differences(lambda x: softened(expected_rates(receivers, weights(x)[None]))[0], x)
    np.testing.assert_allclose(gradient, slopes, atol=1e-6)
    curves = differences(lambda x: derivatives(receivers, weights(x))[0], x)
    np.testing.assert_allclose(hessian, curves, atol=1e-5, rtol=1e-5)
