import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nullwing.config.problem import Listener
from nullwing.sim.channel import TrueChannel
from nullwing.sim.vehicle import Motion
from nullwing.solver.model.channel import LineOfSight, bob_site, sites_of
from nullwing.solver.model.frames import Pose
from tests.helpers import paper

MOUNT = {"offset_m": [0.1, -0.3, -0.2], "rotation_deg": [5, -20, 100]}
ODD_ONE = Listener(height_m=7, noise_dbw=-111, path_loss_exponent=2.6)
SEEDS = st.integers(0, 2**32)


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
    truth = TrueChannel(scenario, None, [(ODD_ONE, ground_m)])
    exact, channel = truth.gains(motion, antennas_m), LineOfSight.of(scenario)
    seen = channel.sight(
        pose, np.vstack([bob_site(scenario), sites_of(scenario, ODD_ONE, ground_m)])
    )
    model = channel.array.response(seen.directions, antennas_m)
    np.testing.assert_allclose(exact / exact[:, :1], model / model[:, :1], atol=0.01)
    np.testing.assert_allclose(truth.noises_w / abs(exact[:, 0]) ** 2, seen.noise_w(), 2e-3)
