from dataclasses import replace

import numpy as np
import pytest

from nullwing.config.layout import smallest_gap_m
from nullwing.controller.api import load_plan
from nullwing.solver.model.channel import LineOfSight
from nullwing.solver.model.plan import BarePlan, Method, NoPlanError
from nullwing.solver.planning.own_plan import at_plans_power, own_plan
from tests.helpers import ROOT, paper

WHOLE = load_plan(ROOT / "tests/formats/plan-1.json")
BARE = BarePlan(WHOLE.waypoint_m, WHOLE.antenna_positions_m, WHOLE.weights, source="mine.json")
GRID_M = 0.005 * np.array([[-0.5, -0.5], [0.5, -0.5], [-0.5, 0.5], [0.5, 0.5]])
ROW_M = 0.005 * np.array([[0, 0], [1, 0], [2, 0], [-1, 0.0]])
UNGATED = {"safety": {"gate": False}}
WALL = {"fence": {"keep_out_m": [[[-99, 40], [99, 40], [99, 45], [-99, 45]]]}}


def admitted(tables=None, launch_m=None, **changes):
    scenario = paper(**tables or {})
    return own_plan(scenario, LineOfSight.of(scenario), replace(BARE, **changes), launch_m)


def test_a_sound_plan_is_certified_just_as_it_is():
    plan, notes = admitted()
    assert plan.secrecy_rate == pytest.approx(WHOLE.secrecy_rate, abs=0.005) and notes == []
    for key in ("waypoint_m", "antenna_positions_m", "weights"):
        np.testing.assert_allclose(getattr(plan, key), getattr(WHOLE, key), atol=1e-9)
    assert plan.method is Method.OWN and admitted(UNGATED, heading_deg=90)[0].heading_deg == 90


@pytest.mark.parametrize(
    ("tables", "changes", "message"),
    [
        ({}, {"waypoint_m": np.array([151, 0, 100])}, "its x is 151, and aav.x_range_m is -150 to"),
        ({}, {"waypoint_m": np.array([0, 0, 101])}, "its z is 101, and aav.altitude_m is 100;"),
        (WALL, {"waypoint_m": np.array([0, 38, 100])}, "is not fence.margin_m inside"),
        (WALL, {"waypoint_m": np.array([0, 60, 100]), "launch_m": np.zeros(3)}, "clear line"),
        ({}, {"antenna_positions_m": GRID_M * 0.99}, "keep array.min_spacing_m"),
        ({}, {"antenna_positions_m": GRID_M * 1000}, "give metres from the centre"),
        ({"array": {"antennas": 5}}, {}, "has 4, and array.antennas is 5"),
        ({"array": {"mode": "fpa"}}, {}, "in fpa it must be at"),
        ({"array": {"mode": "zmm"}}, {"antenna_positions_m": 2 * GRID_M[::-1]}, "in zmm it must"),
        ({"array": {"rails_m": [0]}}, {}, "in fmm it must be from"),
        ({"array": {"side_m": 0.0152, "rails_m": [0]}}, {"antenna_positions_m": ROW_M}, "must be"),
        ({}, {"weights": WHOLE.weights * 1.01}, "radio.max_power_dbw allows 1 W"),
        ({"radio": {"max_antenna_power_dbw": -9}}, {}, "an antenna has"),
        ({}, {"weights": WHOLE.weights * 1e-9}, "all but zero"),
        ({"radio": {"artificial_noise": False}}, {}, "radio.artificial_noise is off"),
        ({}, {"weights": WHOLE.weights[[0, 1, 1]] / 2}, "radio.noise_streams is 1"),
        ({}, {"weights": WHOLE.weights[::-1]}, "an eavesdropper gets as much as Bob"),
    ],
)
def test_every_limit_is_checked(tables, changes, message):
    with pytest.raises(NoPlanError, match=r"^mine\.json: ") as refusal:
        admitted(tables, **changes)
    assert message in str(refusal.value)


@pytest.mark.parametrize(("array", "layout_m"), [({}, GRID_M), ({"rails_m": [0]}, ROW_M)])
def test_a_plan_on_the_limits_is_eased_by_the_clearance_alone_and_told_so(array, layout_m):
    tables = UNGATED | {"array": array}
    plan, notes = admitted(tables, antenna_positions_m=layout_m, weights=WHOLE.weights * 1.0005)
    order = [3, 0, 1, 2] if array else [0, 1, 2, 3]
    assert smallest_gap_m(plan.antenna_positions_m) >= 0.005 + paper().stages.clearance_m - 1e-12
    np.testing.assert_allclose(plan.antenna_positions_m, layout_m[order], atol=1.5e-4)
    np.testing.assert_allclose(plan.weights, WHOLE.weights[:, order], atol=1e-6)
    assert np.sum(np.abs(plan.weights) ** 2) <= 1 and "mm off" in "".join(notes)
    assert ("renumbered" in notes[0]) == bool(array)


def test_the_wrong_signs_are_pointed_out():
    (note,) = admitted(UNGATED, weights=WHOLE.weights.conj())[1]
    assert "would score 12.1" in note


def test_only_a_users_plan_keeps_a_lower_power():
    quiet, _ = admitted(weights=WHOLE.weights / 2)
    radio = at_plans_power(paper(), quiet).radio
    assert (radio.max_power_w, radio.full_power_w) == pytest.approx((0.25, 1))
    assert at_plans_power(paper(), replace(quiet, method=Method.JOINT)).radio.max_power_w == 1
