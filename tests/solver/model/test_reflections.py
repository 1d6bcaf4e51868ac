"""What walls reflect, against mirror images that are worked out by hand."""

import math

import numpy as np
import pytest

from nullwing.config.load import parse_scenario
from nullwing.config.surroundings import Wall
from nullwing.solver.bounds.guarantee import Guarantor
from nullwing.solver.model.accuracy import Accuracy
from nullwing.solver.model.channel import LineOfSight, sinrs
from nullwing.solver.model.frames import Pose
from nullwing.solver.model.priors import SINGLE_RAY, WALL_TOLERANCE_M
from nullwing.solver.model.reflections import mirrored
from tests.helpers import errors_of, paper

SOURCE_M = np.array([0, 0, 40.0])  # so its image in the wall is at (60, 0, 40)
PLACE_M = [20, 0, 0]  # whose ray meets the wall three quarters of the way, 10 m up
EXPECTED = 0.1 * (20**2 + 40**2) / (40**2 + 40**2)
MIRRORS_ALONE = Accuracy(ground=0.03)


def wall(**keys):
    usual = {"from_m": (30, -50), "to_m": (30, 50), "height_m": 20, "reflection_db": -10}
    return Wall(**usual | keys)


def at(place_m, *walls):
    return mirrored(0, walls, SOURCE_M, np.array([place_m], float))[0] / SINGLE_RAY


def test_a_wall_brings_its_share_of_what_the_mirror_image_would():
    assert at(PLACE_M, wall()) == pytest.approx(EXPECTED)
    assert at([20, 30, 10], wall()) == pytest.approx(0.1 * 2200 / 3400)


def test_both_faces_reflect():
    assert at(PLACE_M, wall(from_m=(30, 50), to_m=(30, -50))) == pytest.approx(EXPECTED)


def test_nothing_is_reflected_to_a_place_behind_it_or_with_no_wall():
    assert at([35, 0, 0], wall()) == 0
    assert at(PLACE_M) == 0


@pytest.mark.parametrize(("past", "share"), [(0.9, 1), (1.1, 0)])
def test_a_ray_that_passes_over_it_or_beside_it_is_not_reflected(past, share):
    past_m = past * WALL_TOLERANCE_M
    assert at([20, 0, 20], wall(height_m=25 - past_m)) == pytest.approx(share * 0.1 * 800 / 2000)
    for ends_m in ((30 + past_m, 90), (-90, 30 - past_m)):  # it meets the wall 30 m north
        short = wall(from_m=(30, ends_m[0]), to_m=(30, ends_m[1]))
        assert at([20, 40, 0], short) == pytest.approx(share * 0.1 * 3600 / 4800)


def test_walls_add_in_power():
    behind = wall(from_m=(-10, -50), to_m=(-10, 50), height_m=35)  # its image is at (−20, 0, 40)
    assert at(PLACE_M, wall(), behind) == pytest.approx(2 * EXPECTED)


@pytest.mark.parametrize("turn_rad", [0.4, 2.0, 4.0])
def test_turning_and_shifting_the_whole_site_changes_nothing(turn_rad):
    def moved(east_m, north_m):
        point = complex(east_m, north_m) * complex(math.cos(turn_rad), math.sin(turn_rad))
        return point.real + 17, point.imag - 230

    walls = [wall(from_m=moved(30, -50), to_m=moved(30, 50))]
    found = mirrored(0, walls, np.array([*moved(0, 0), 40]), np.array([[*moved(20, 0), 0]]))
    assert found == pytest.approx([SINGLE_RAY * EXPECTED])


def eves_bound(antennas_m, weights, **tables):
    """From 35 m above (−10, 0)."""
    usual = paper(aav={"altitude_m": 35}, array={"antennas": len(antennas_m), "side_m": 0.1})
    scenario = parse_scenario(usual.model_dump(exclude_unset=True) | tables, "test")
    channel, pose = LineOfSight.of(scenario), Pose(np.array([-10, 0, 35.0]), np.zeros(3))
    known = errors_of(scenario, MIRRORS_ALONE).foreseen(channel, pose, antennas_m)
    return Guarantor(scenario, channel).rates(pose, antennas_m, weights[None], known)[0].eve


def beam_at(place_m, antennas_m, wavelength_m=0.01):
    """Half of 1 W at that place, and half as noise in every other direction."""
    ray = np.subtract(place_m, [-10, 0, 35])
    steering = np.exp(1j * math.tau * antennas_m @ ray[:2] / np.linalg.norm(ray) / wavelength_m)
    rows = np.linalg.svd(steering[None])[2].conj()
    return rows * np.sqrt([0.5, *[0.5 / (len(rows) - 1)] * (len(rows) - 1)])[:, None]


def spot(east_m, height_m=1.5):
    return {"center_m": [east_m, 0], "radius_m": 0.5, "height_m": height_m}


GRID_M = 0.005 * np.array([(x, y) for x in range(3) for y in range(3)], float)
WIDE_M = 0.005 * np.array([(x, y) for x in range(4) for y in range(4)], float)


@pytest.mark.parametrize(
    ("first", "further", "walls"),
    [
        (spot(11), spot(16), [{"from_m": (14, -20), "to_m": (14, 20), "height_m": 8}]),
        (spot(10, height_m=15), spot(24, height_m=1), []),
    ],
    ids=["behind the wall", "on the ground, in line with a roof"],
)
def test_a_region_keeps_its_reflection_beside_one_that_has_none(first, further, walls):
    weights = beam_at([-10, 0, 0], GRID_M)
    weights[2:] = 0
    alone, both = (
        eves_bound(GRID_M, weights, eve=eves, surroundings={"wall": walls})
        for eves in ([first], [first, further])
    )
    assert both > alone - 0.1 > eves_bound(GRID_M, weights, eve=[further]) + 0.3


def test_a_wall_behind_bob_brings_her_his_beam_and_none_of_the_noise():
    behind = {"from_m": (1, -15), "to_m": (1, 15), "height_m": 25}
    bob_m, image_m = [0, 0, 20], np.array([12, 0, 1.5])  # hers, which lies nearly behind him
    weights = beam_at(bob_m, WIDE_M)
    tables = {"bob": {"position_m": bob_m[:2], "height_m": 20}, "eve": [spot(-10)]}
    bound = eves_bound(WIDE_M, weights, surroundings={"wall": [behind]}, **tables)

    rays_m = np.array([[-10, 0, 1.5], image_m]) - [-10, 0, 35]
    lengths_m = np.linalg.norm(rays_m, axis=1, keepdims=True)
    direct, mirror = np.exp(1j * math.tau * (rays_m / lengths_m)[:, :2] @ WIDE_M.T / 0.01)
    phases = np.exp(1j * np.linspace(0, math.tau, 60))[:, None]
    fields = direct + phases * mirror * 10 ** (-8 / 20) * lengths_m[0] / lengths_m[1]
    truth = np.log2(1 + sinrs(fields, weights, 0.0).max())
    assert truth < bound
