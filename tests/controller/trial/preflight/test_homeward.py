"""Where each autopilot's return goes, from the hover at (0, 0, 9) with home at (-8, 0, 0)."""

from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pytest

from nullwing.controller.trial.preflight.failsafes import parameter_names
from nullwing.controller.trial.preflight.homeward import Homeward
from nullwing.solver.motion.airspace import Airspace
from tests.controller.trial.preflight.test_route import read
from tests.drivers.mavlink.test_places import item, square
from tests.helpers import Bench
from tests.quick import quick

HOVER_M = np.array([0, 0, 9.0])
RALLY_WITHIN_20_M = {"RALLY_INCL_HOME": 0, "RALLY_LIMIT_KM": 0.02}


def homeward(firmware="ardupilot", fence=(), rally=(), generation="oldest", **parameters):
    sim = {"launch_m": [-8, 0], "parameters": parameters, "generation": generation}
    bench = Bench(quick(firmware, sim=sim | {"errors": {"position_m": 0}}))
    bench.world.autopilot.store.items = {1: fence, 2: [item(5100, 0, *at_m, 3) for at_m in rally]}
    session = bench.run(0.1).autopilot.session
    assert Homeward.of(bench.autopilot) is None
    session.parameters.want(*parameter_names(session.firmware))
    bench.until(lambda: Homeward.of(bench.autopilot))
    return Homeward.of(bench.autopilot), Airspace(bench.scenario, 0)


@pytest.mark.parametrize(
    ("case", "fault"),
    [
        ({}, ""),
        ({"RTL_ALT": 1410}, "lower RTL_ALT to 1400"),
        ({"RTL_CLIMB_MIN": 510}, "lower RTL_CLIMB_MIN to 500"),
        ({"generation": "newest", "RTL_ALT_M": 14.1}, "lower RTL_ALT_M to 14"),
        ({"firmware": "px4", "RTL_RETURN_ALT": 14.1}, "lower RTL_RETURN_ALT to 14"),
        ({"fence": [item(5004, 1, -4, 0)]}, "a return home would cross the autopilot's fence"),
        ({"fence": [item(5004, 1, -4, 0)], "FENCE_TYPE": 3}, ""),
        ({"fence": [item(5004, 1, 0, 0)]}, ""),  # its own failsafe sees to that
        ({"firmware": "px4", "fence": square(5001, 0, 0, 5)}, "cross the autopilot's fence"),
        ({"fence": [item(5003, 5, 0, 0), item(5003, 20, 0, 0)]}, "cross the autopilot's fence"),
        ({"fence": [item(5003, 5, 0, 0), item(5003, 5, -8, 0)], "FENCE_OPTIONS": 2}, ""),
        ({"FENCE_OPTIONS": 2}, ""),
        ({"rally": [(0, 30, 5), (10, 0, 5)]}, "to rally point 2 would leave [fence]"),
        ({"rally": [(11.5, 0, 5)]}, ""),  # home is much nearer
        ({"rally": [(30, 0, 5)], "RALLY_INCL_HOME": 0}, "to rally point 1 would leave"),
        ({"rally": [(30, 0, 5)], "RALLY_INCL_HOME": 0, "RALLY_LIMIT_KM": 0}, "rally point 1"),
        ({"rally": [(30, 0, 5)], "RALLY_INCL_HOME": 0, "RALLY_LIMIT_KM": 0.02}, ""),
        (
            {"rally": [(30, 0, 5)], "RALLY_LIMIT_KM": 0.02, "RALLY_INCL_HOME": 0, "RTL_ALT": 1500},
            "RTL_ALT",
        ),
        ({"rally": [(0, 2, 5)], "fence": [item(5004, 1, -4, 0)]}, ""),  # it never goes home
        ({"rally": [(0, 7, 5)], "fence": [item(5004, 1, -4, 0)], "RALLY_INCL_HOME": 0}, ""),
        ({"rally": [(0, 2, 15)]}, "rally point 1 is too near fence.ceiling_m"),
        ({"firmware": "px4", "rally": [(3, 2, 10)]}, "lower RTL_RETURN_ALT to 4"),
        # In each of these the autopilot ignores the rally point, and goes home.
        ({"firmware": "px4", "rally": [(-1, 2, 0)], "fence": [item(5004, 1, -4, 0)]}, "home would"),
        (
            {"rally": [(0, 2, 5)], "fence": [item(5004, 1, -4, 0), item(5004, 1, 0, 2)]},
            "home would",
        ),
        ({"rally": [(0, 2, 5)], "fence": [item(5004, 1, -4, 0)], "FENCE_ALT_MAX": 3}, "home would"),
        ({"rally": [(3, 0, 5)], "fence": [item(5004, 1, -4, 0)], "FENCE_RADIUS": 9}, "home would"),
    ],
)
def test_a_return_must_keep_inside_both_fences(case, fault):
    way, airspace = homeward(**case)
    way = Homeward(way.firmware, way.parameters, way.places, np.array([-8, 0, 0.0]))
    faults = list(way.faults(HOVER_M, airspace))
    assert len(faults) == bool(fault) and fault in "".join(faults)


@pytest.mark.parametrize(
    ("case", "fixes"),
    [
        ({"rally": [(0, 10, 5)], "RALLY_LIMIT_KM": 0.3}, ["move home back", "delete that point"]),
        ({"rally": [(0, 2, 5), (0, -7, 5)]}, ["delete that point"]),
        # Near the limit on a rally point's distance, it may go there or home.
        ({"rally": [(0, 18, 5)], **RALLY_WITHIN_20_M}, ["move home back", "delete that point"]),
        ({"rally": [(0, 22, 5)], **RALLY_WITHIN_20_M}, ["move home back", "delete that point"]),
    ],
)
def test_every_place_that_it_may_return_to_is_checked_and_has_its_own_fix(case, fixes):
    way, airspace = homeward(fence=[item(5004, 1, -4, 0), item(5004, 0.5, 0, 1)], **case)
    faults = [text for text in way.faults(HOVER_M, airspace) if "autopilot's fence" in text]
    assert len(faults) == len(fixes) and all(fix in "".join(faults) for fix in fixes)


def test_any_inclusion_means_that_one_of_the_stored_areas_is_enough():
    areas, ends_m = [item(5003, 5, 0, 0), item(5003, 5, -8, 0)], (HOVER_M, np.array([-8, 0, 0]))
    cases = {}, {"FENCE_OPTIONS": 2}, {"FENCE_TYPE": 3}
    assert [homeward(fence=areas, **case)[0].admits(*ends_m, 0) for case in cases] == [0, 1, 1]
    assert homeward(FENCE_OPTIONS=2)[0].admits(*ends_m, 0)


def test_a_home_above_the_ceiling_is_no_rally_point():
    way, airspace = homeward()
    faults = replace(way, home_m=np.array([-8, 0, 15.0])).faults(HOVER_M, airspace)
    assert ["RTL_ALT" in text for text in faults] == [True]


def test_nothing_is_known_of_a_return_without_home_or_the_stored_places():
    autopilot = read()[1]
    assert Homeward.of(autopilot)
    with patch.object(autopilot.telemetry, "home_m", None):
        assert Homeward.of(autopilot) is None
    with patch.object(autopilot.session.stored, "places", None):
        assert Homeward.of(autopilot) is None
