import re
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from nullwing.config.layout import smallest_gap_m
from nullwing.config.load import legs_of
from nullwing.controller.api import load_plan
from nullwing.solver.model.channel import LineOfSight
from nullwing.solver.model.frames import Pose
from nullwing.solver.model.plan import BarePlan, Method, NoPlanError, Solution
from nullwing.solver.planning import own_plan as module
from nullwing.solver.planning.own_plan import at_plans_power, misreading_hint, own_plan
from tests.helpers import ROOT, paper, with_legs

WHOLE = load_plan(ROOT / "tests/formats/plan-1.json")
BARE = BarePlan(WHOLE.waypoint_m, WHOLE.antenna_positions_m, WHOLE.weights, source="mine.json")
GRID_M = 0.005 * np.array([[-0.5, -0.5], [0.5, -0.5], [-0.5, 0.5], [0.5, 0.5]])
ROW_M = 0.005 * np.array([[0, 0], [1, 0], [2, 0], [-1, 0.0]])
TWO_NOISES = WHOLE.weights[[0, 1, 1]] / 2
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
        ({}, {"waypoint_m": np.array([150.04, 150.04, 100])}, "its x is 150.04"),
        ({}, {"waypoint_m": np.array([-150.04, 150.04, 100])}, "its x is -150.04"),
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
        ({"radio": {"noise_streams": 1}}, {"weights": TWO_NOISES}, "2 stream(s), and radio.noise_"),
        ({}, {"antenna_positions_m": ROW_M + np.array([0.01, 0])}, "spread them"),
        ({"radio": {"max_power_dbw": 20}}, {"weights": WHOLE.weights * 5e-5}, "all but zero"),
        ({}, {"weights": WHOLE.weights[::-1]}, "as much as Bob: check its signs"),
    ],
)
def test_every_limit_is_checked(tables, changes, message):
    with pytest.raises(NoPlanError, match=r"^mine\.json: ") as refusal:
        admitted(tables, **changes)
    assert message in str(refusal.value)


def test_it_may_have_several_streams_of_noise_unless_the_config_says_otherwise():
    assert len(admitted(weights=TWO_NOISES)[0].weights) == 3


@pytest.mark.parametrize(("array", "layout_m"), [({}, GRID_M), ({"rails_m": [0]}, ROW_M)])
def test_a_plan_on_the_limits_is_eased_by_the_clearance_alone_and_told_so(array, layout_m):
    tables = UNGATED | {"array": array}
    plan, notes = admitted(tables, antenna_positions_m=layout_m, weights=WHOLE.weights * 1.0005)
    order = [3, 0, 1, 2] if array else [0, 1, 2, 3]
    assert smallest_gap_m(plan.antenna_positions_m) >= 0.005 + paper().stages.clearance_m - 1e-12
    np.testing.assert_allclose(plan.antenna_positions_m, layout_m[order], atol=1.5e-4)
    np.testing.assert_allclose(plan.weights, WHOLE.weights[:, order], atol=1e-6)
    assert np.sum(np.abs(plan.weights) ** 2) <= 1 and re.search(
        r"0\.[01][1-9]\d mm off", "".join(notes)
    )
    assert ("renumbered" in notes[0]) == bool(array)


def test_the_wrong_signs_are_pointed_out():
    (note,) = admitted(UNGATED, weights=WHOLE.weights.conj())[1]
    assert "would score 12.1" in note


def test_only_a_users_plan_keeps_a_lower_power():
    quiet, _ = admitted(weights=WHOLE.weights / 2)
    radio = at_plans_power(paper(), quiet).radio
    assert (radio.max_power_w, radio.full_power_w) == pytest.approx((0.25, 1))
    assert at_plans_power(paper(), replace(quiet, method=Method.JOINT)).radio.max_power_w == 1


def test_with_the_gate_off_a_plan_that_proves_nothing_is_flown():
    assert admitted(UNGATED, weights=WHOLE.weights[::-1])[0].secrecy_rate == 0


@pytest.mark.parametrize(("rate", "hinted"), [(8.0, True), (8.2, False)])
def test_the_conjugates_must_be_half_as_good_again_for_a_hint(rate, hinted):
    wrong = Solution(
        Pose(WHOLE.waypoint_m, WHOLE.attitude_rad), WHOLE.antenna_positions_m, WHOLE.weights.conj()
    )
    assert bool(misreading_hint(paper(), LineOfSight.of(paper()), wrong, rate)) == hinted


@pytest.mark.parametrize(("other", "hinted"), [(1.2, False), (1.4, True)])
def test_and_a_bit_better_than_a_poor_plan(other, hinted, monkeypatch):
    monkeypatch.setattr(module, "certify", lambda *_: SimpleNamespace(secrecy_rate=other))
    solution = Solution(None, WHOLE.antenna_positions_m, WHOLE.weights)
    assert bool(misreading_hint(paper(), None, solution, 0.3)) == hinted


def test_a_hint_takes_the_usual_advices_place_in_a_refusal(monkeypatch):
    monkeypatch.setattr(module, "certify", lambda *_: SimpleNamespace(secrecy_rate=9))
    with pytest.raises(NoPlanError, match=r"as much as Bob: read in another way.*conjugates"):
        admitted(weights=WHOLE.weights[::-1])


def test_a_power_that_is_full_but_for_rounding_is_full():
    rounded = replace(WHOLE, method=Method.OWN, weights=WHOLE.weights * 0.9995)
    assert at_plans_power(paper(), rounded).radio.max_power_w == 1


def test_a_fixed_array_on_stages_may_have_their_clearance_but_a_movable_one_may_not_stray_by_it():
    fixed = legs_of(with_legs(paper(**UNGATED), {"name": "a", "array": {"mode": "fpa"}}))["a"]
    bare = replace(BARE, antenna_positions_m=GRID_M * 1.017)
    assert own_plan(fixed, LineOfSight.of(fixed), bare)[0].method is Method.OWN
    with pytest.raises(NoPlanError, match="in fmm it must be"):
        admitted(UNGATED, antenna_positions_m=GRID_M / 0.005 * (paper().array.side_m + 1e-4))


def test_a_longer_row_may_be_eased_further():
    row_m = 0.005 * np.column_stack([np.arange(-3.5, 4), np.zeros(8)])
    tables = UNGATED | {"array": {"antennas": 8, "side_m": 0.05}}
    plan, _ = admitted(tables, antenna_positions_m=row_m, weights=np.tile(WHOLE.weights, 2) / 2)
    assert 2.9e-4 < np.abs(plan.antenna_positions_m - row_m).max() < 3.5e-4


def test_antennas_that_cannot_be_eased_apart_are_refused(monkeypatch):
    monkeypatch.setattr(module.Limits, "pushed_apart", lambda _, layout_m: layout_m)
    with pytest.raises(NoPlanError, match="spread them"):
        admitted(antenna_positions_m=GRID_M)
