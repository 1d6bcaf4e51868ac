import numpy as np
import pytest

from nullwing.controller.trial.preflight.aircraft import aircraft_checks
from nullwing.controller.trial.preflight.route import route_checks, survey_check
from nullwing.solver.motion.survey_route import SurveyRoute
from tests.drivers.mavlink.test_places import item
from tests.helpers import Bench
from tests.quick import quick

CLEAR, BEHIND = (-8, -6, 4), (7, -9, 4)  # as seen from the waypoint, past the keep-out area


def read(at_m=CLEAR, home_m=CLEAR, stored=((), ()), **tables):
    bench = Bench(quick(**tables))
    bench.world.autopilot.store.items = dict(enumerate(stored, 1))
    bench.run(0.3)
    list(aircraft_checks(bench.scenario, bench.autopilot, 0.3))  # which asks for the parameters
    telemetry = bench.run(1.8).autopilot.telemetry
    telemetry.position.value[:], telemetry.home_m = at_m, np.array(home_m, float)
    return bench.scenario, bench.autopilot


def checks(waypoint_m=(-8, 0, 9), from_home=False, **case):
    return route_checks(*read(**case), np.array(waypoint_m, float), from_home)


def surveyed(*stops_m, miss_deg=0.0, **case):
    route = SurveyRoute(np.array(stops_m, float), 20.0, miss_deg)
    return survey_check(*read(**case), np.array([-8, 0, 9.0]), route)


@pytest.mark.parametrize(
    ("case", "fault"),
    [
        ({}, ""),
        ({"at_m": BEHIND}, "leaves the fence"),
        ({"at_m": BEHIND, "from_home": True}, ""),
        ({"home_m": BEHIND}, "leaves the fence"),
        ({"waypoint_m": (-12.4, 0, 12.4)}, ""),  # half of the margin is left for GPS to wander in
        ({"waypoint_m": (-12.6, 0, 9)}, "leaves the fence"),
        ({"waypoint_m": (-8, 0, 5.9)}, "only 1.9 m above home"),
        ({"safety": {"max_distance_m": 5.9}}, "it is 6 m from home"),
        ({"sim": {"parameters": {"RTL_ALT": 860}}}, "lower RTL_ALT to 800"),
        (
            {"sim": {"parameters": {"FENCE_ALT_MAX": 8}}},
            "FENCE_ALT_MAX is 8, and the waypoint needs 9",
        ),
        ({"stored": ([item(5004, 1, -5.4, -3)], [])}, ""),
        ({"stored": ([item(5004, 1, -5.6, -3)], [])}, "path to the waypoint crosses it"),
        ({"stored": ([item(5004, 1, -2, 2.3)], []), "at_m": (0, 0, 4)}, "path to the waypoint"),
        ({"stored": ([], [item(5100, 0, -8, 9.2, 5, 3)])}, ""),  # home is always nearer
        ({"stored": ([], [item(5100, 0, -8, 8.5, 5, 3)])}, "rally point 1 would leave [fence]"),
    ],
)
def test_the_way_out_and_the_way_back(case, fault):
    failed = [check.text for check in checks(**case) if not check.passed]
    assert len(failed) == bool(fault) and fault in "".join(failed)


def test_it_says_whether_there_was_any_fence_to_check():
    keys = {"keep_in_m", "keep_out_m", "ceiling_m"}
    for kept in (*keys, None):
        text = checks(fence=dict.fromkeys(keys - {kept}, ...))[0].text
        assert text == "6 m out and 5 m up, " + (
            "inside the fence" if kept else "with no [fence] configured"
        )


def test_it_says_what_it_has_read_and_fails_if_it_has_not():
    shapes = [item(5003, 90, 0, 0), item(5004, 1, 50, 0)]
    found = checks(stored=(shapes, [item(5100, 0, -8, -7, 5, 3)]))
    assert [c.text for c in found[1:]] == [
        "admits it, with 2 stored shape(s)",
        "clear, with 1 rally point(s)",
    ]
    for unknown in ("position", "home_m"):
        scenario, autopilot = read()
        setattr(autopilot.telemetry, unknown, None)
        assert [c.passed for c in route_checks(scenario, autopilot, np.zeros(3))] == [False]
    route = SurveyRoute(np.zeros((1, 3)), 20.0, 0.0)
    assert not survey_check(scenario, autopilot, np.zeros(3), route).passed


@pytest.mark.parametrize(
    ("stops_m", "case", "fault"),
    [
        ([(-12.4, 0, 6.1)], {}, ""),
        ([(-12.6, 0, 9)], {}, "it leaves the fence"),
        ([(-8, 2, 5.9)], {}, "it comes down to home's height"),
        ([(-8, 2, 9)], {"safety": {"max_distance_m": 7.9}}, "beyond safety.max_distance_m"),
        ([(-8, 2, 11)], {"sim": {"parameters": {"FENCE_ALT_MAX": 10}}}, "FENCE_ALT_MAX is 10"),
        # Only the way to the first stop comes near this circle.
        ([(2, 0, 9), (-3, 6, 9)], {"stored": ([item(5004, 0.2, -1, -1.5)], [])}, "stored shape"),
        # Only a return from a third of the way along crosses this one.
        ([(4, 0, 9)], {"stored": ([item(5004, 0.1, -5, -1.5)], [])}, "a return"),
        ([(-8, 6, 9)], {"stored": ([], [item(5100, 0, -8, 12, 5, 3)])}, "a return to rally point"),
    ],
)
def test_every_leg_of_a_survey_is_checked_as_the_way_to_a_waypoint_is(stops_m, case, fault):
    check = surveyed(*stops_m, **case)
    assert check.passed == (not fault) and fault in check.text


def test_a_survey_that_falls_short_of_a_region_passes_with_advice():
    assert ["falls short" in str(surveyed((-8, 2, 9), miss_deg=deg)) for deg in (0, 60)] == [0, 1]
