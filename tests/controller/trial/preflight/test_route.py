import numpy as np
import pytest

from nullwing.controller.trial.preflight.aircraft import aircraft_checks
from nullwing.controller.trial.preflight.route import route_checks
from tests.drivers.mavlink.test_places import item
from tests.helpers import Bench
from tests.quick import quick

CLEAR, BEHIND = (-8, -6, 4), (7, -9, 4)  # as seen from the waypoint, past the keep-out area


def checks(
    waypoint_m=(-8, 0, 9), at_m=CLEAR, home_m=CLEAR, from_home=False, stored=((), ()), **tables
):
    bench = Bench(quick(**tables))
    bench.world.autopilot.store.items = dict(enumerate(stored, 1))
    bench.run(0.3)
    list(aircraft_checks(bench.scenario, bench.autopilot, 0.3))  # which asks for the parameters
    telemetry = bench.run(1.8).autopilot.telemetry
    telemetry.position.value[:], telemetry.home_m = at_m, np.array(home_m, float)
    return route_checks(bench.scenario, bench.autopilot, np.array(waypoint_m, float), from_home)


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
    found = checks(stored=([item(5003, 90, 0, 0)], [item(5100, 0, -8, -7, 5, 3)]))
    assert [c.text for c in found[1:]] == [
        "admits it, with 1 stored shape(s)",
        "clear, with 1 rally point(s)",
    ]
    bench = Bench(quick())
    assert [c.passed for c in route_checks(bench.scenario, bench.autopilot, np.zeros(3))] == [False]
