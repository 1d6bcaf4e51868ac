from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nullwing.solver.motion.airspace import Airspace
from nullwing.solver.motion.survey_route import survey_route
from tests.helpers import paper

WAYPOINT_M, HOME_M = np.array([4.0, 9, 100]), np.array([-8.0, -6, 0])


def square(half_m, x_m=0, y_m=0):
    return (np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) * half_m + [x_m, y_m]).tolist()


def test_given_time_bob_is_seen_just_where_each_eve_is_and_from_no_lower_than_need_be():
    route = survey_route(paper(flight={"survey_s": 600}), WAYPOINT_M, HOME_M)
    assert route.miss_deg < 4 and len(route.stops_m) == 6
    assert survey_route(paper(), WAYPOINT_M, HOME_M).duration_s <= 110


def test_in_a_tight_fence_it_flies_lower_to_reach_further():
    fence, flight = {"keep_in_m": square(25)}, {"survey_s": 200}
    low, high = (
        survey_route(paper(fence=fence, flight=flight | {"survey_floor_m": m}), WAYPOINT_M, HOME_M)
        for m in (15, 100)
    )
    assert low.miss_deg < 10 and high.miss_deg > 35 and high.stops_m[:, 2].min() == 100


def wall(east_m, height_m):
    return {"wall": [{"from_m": (east_m, -300), "to_m": (east_m, 300), "height_m": height_m}]}


def test_it_stays_above_a_wall_that_it_may_cross_and_ignores_one_further_off():
    near, far = (
        survey_route(paper(surroundings=wall(east_m, 70)), WAYPOINT_M, HOME_M)
        for east_m in (15, 400)
    )
    assert near.stops_m[:, 0].max() > 15 and near.stops_m[:, 2].min() >= 73
    np.testing.assert_array_equal(far.stops_m, survey_route(paper(), WAYPOINT_M, HOME_M).stops_m)


def test_a_wall_that_reaches_the_waypoints_height_is_kept_out_of():
    scenario = paper(surroundings=wall(15, 99))
    assert survey_route(scenario, WAYPOINT_M, HOME_M).stops_m[:, 0].max() < 12
    assert not Airspace(scenario, 1).contains_leg(WAYPOINT_M, WAYPOINT_M + np.array([30, 0, 0]))


@given(st.integers(0, 2**32), st.sampled_from([10, 40, 110]), st.sampled_from([None, 3, 70]))
@settings(max_examples=20)
def test_it_keeps_to_every_limit(seed, seconds, floor_m):
    rng = np.random.default_rng(seed)
    holes = [square(6, *at_m) for at_m in rng.uniform(25, 50, (3, 2)) * rng.choice([-1, 1], (3, 2))]
    scenario = paper(
        aav={"x_range_m": [-30, 150]},
        fence={"keep_in_m": square(rng.uniform(20, 90)), "keep_out_m": holes},
        flight={"survey_s": seconds, "survey_floor_m": floor_m},
        safety={"max_distance_m": 60},
    )
    route, airspace = survey_route(scenario, WAYPOINT_M, HOME_M), Airspace(scenario, 2.99)
    assert route.duration_s <= seconds
    for start_m, end_m in pairwise([WAYPOINT_M, *route.stops_m, WAYPOINT_M]):
        assert airspace.contains_leg(start_m, end_m) and end_m[0] >= -30 - 1e-9
        assert np.hypot(*(end_m - HOME_M)[:2]) <= 60 and max(floor_m or 40, 5) <= end_m[2] <= 100
        assert all(airspace.contains_leg(at_m, HOME_M) for at_m in np.linspace(start_m, end_m, 9))


@pytest.mark.parametrize(
    ("aav", "home_m", "lowest_m"),
    [({"altitude_m": ..., "altitude_range_m": [80, 120]}, 0, 80), ({}, 60, 65)],
)
def test_it_stays_in_the_range_of_heights_and_above_a_high_launch(aav, home_m, lowest_m):
    route = survey_route(paper(aav=aav), WAYPOINT_M, np.array([0, 0, home_m]))
    assert route.stops_m[:, 2].min() == pytest.approx(lowest_m)


def test_with_no_room_there_is_none():
    aav, flight = {"x_range_m": [4, 4], "y_range_m": [9, 9]}, {"survey_floor_m": 100}
    route = survey_route(paper(aav=aav, flight=flight), WAYPOINT_M, HOME_M)
    assert not len(route.stops_m) and route.describe().startswith("none")
