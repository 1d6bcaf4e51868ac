import json
import tomllib

import numpy as np
import pytest
import shapely

from nullwing.config.layout import smallest_gap_m
from nullwing.config.load import load_scenario
from nullwing.solver.plan import NoPlanError
from nullwing.solver.planner import find_plan
from tests.helpers import CASES, low, paper


@pytest.mark.parametrize("path", CASES, ids=lambda path: path.stem)
def test_the_independent_scorer_accepts_every_plan(path, scorer, reference):
    plan = find_plan(load_scenario(path))
    rate, faults = scorer.score(tomllib.loads(path.read_text()), plan.to_json(0.0))
    assert faults == []
    assert rate - plan.secrecy_rate < 0.02
    best_known = json.loads((reference / "cases/best-known.json").read_text())
    assert rate > (0.85 if "no-noise" in path.stem else 0.99) * best_known[path.stem]


def test_a_seed_gives_the_same_plan_and_it_is_a_good_one():
    first, second = (find_plan(paper(), seed=3).to_json(0.0) for _ in range(2))
    assert first == second
    assert 12.0 < first["secrecy_rate"] < 12.3  # Bob's capacity with no eavesdropper is 12.30


@pytest.mark.parametrize(("antennas", "side_m"), [(4, 0.005), (9, 0.0105), (7, 0.012), (2, 0.04)])
def test_crowded_squares_keep_their_spacing(antennas, side_m):
    plan = find_plan(low(array={"antennas": antennas, "side_m": side_m}))
    assert smallest_gap_m(plan.antenna_positions_m) >= 0.005 - 1e-11
    assert np.abs(plan.antenna_positions_m).max() <= side_m / 2 + 1e-11


def test_a_range_of_no_width_pins_the_waypoint():
    plan = find_plan(paper(aav={"x_range_m": [30.1, 30.1], "y_range_m": [-20.3, -10.7]}))
    assert plan.waypoint_m[0] == 30.1
    assert -20.3 <= plan.waypoint_m[1] <= -10.7


def test_bob_inside_a_region_has_no_plan():
    with pytest.raises(NoPlanError, match=r"inside eve\[1\]"):
        find_plan(paper(bob={"position_m": [-19, 80]}))


def test_the_waypoint_keeps_out_and_stays_in_sight_of_the_launch_point():
    wall = [[-30, -12], [30, -12], [30, -10], [-30, -10]]
    scenario, launch_m = paper(fence={"keep_out_m": [wall]}), np.array([0.0, -40.0, 0.0])
    path = shapely.LineString([launch_m[:2], find_plan(scenario, 0, launch_m).waypoint_m[:2]])
    assert path.distance(shapely.Polygon(wall)) >= 3
    unfenced = shapely.LineString([launch_m[:2], find_plan(paper()).waypoint_m[:2]])
    assert unfenced.intersects(shapely.Polygon(wall))
