"""What walls reflect, against mirror images that are worked out by hand."""

import math

import numpy as np
import pytest

from nullwing.config.surroundings import Wall
from nullwing.solver.model.channel import LineOfSight
from nullwing.solver.model.frames import Pose
from nullwing.solver.model.priors import WALL_TOLERANCE_M
from nullwing.solver.model.reflections import reflected
from tests.helpers import ORDINARY, errors_of, paper

SOURCE_M = np.array([0, 0, 40.0])  # so its image in the wall is at (60, 0, 40)
PLACE_M = [20, 0, 0]  # whose ray meets the wall three quarters of the way, 10 m up
EXPECTED = 0.1 * (20**2 + 40**2) / (40**2 + 40**2)


def wall(**keys):
    usual = {"from_m": (30, -50), "to_m": (30, 50), "height_m": 20, "reflection_db": -10}
    return Wall(**usual | keys)


def at(place_m, *walls):
    return reflected(walls, SOURCE_M, np.array([place_m], float))[0]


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
    found = reflected(walls, np.array([*moved(0, 0), 40]), np.array([[*moved(20, 0), 0]]))
    assert found == pytest.approx([EXPECTED])


def test_a_plan_expects_a_stray_field_only_where_the_wall_reflects():
    east_m, north_m = paper().eve[0].center_m
    ends = {"from_m": (east_m + 8, north_m - 15), "to_m": (east_m + 8, north_m + 15)}
    pose = Pose(np.array([0, 0, 100.0]), np.zeros(3))
    clear, walled = (
        errors_of(scenario, ORDINARY).foreseen(LineOfSight.of(scenario), pose, np.eye(4, 2)).stray
        for scenario in (paper(), paper(surroundings={"wall": [ends | {"height_m": 30}]}))
    )
    added = (walled - clear)[1:]
    assert added.min() == 0
    assert 0.1 < added.max() < 10**-0.8
