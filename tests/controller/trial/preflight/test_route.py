import numpy as np
import pytest

from nullwing.controller.trial.preflight.aircraft import aircraft_checks
from nullwing.controller.trial.preflight.route import route_checks
from tests.helpers import Bench
from tests.quick import quick

CLEAR, BEHIND = (-8, -6, 4), (7, -9, 4)  # as seen from the waypoint, past the keep-out area


def checks(waypoint_m=(-8, 0, 9), at_m=CLEAR, home_m=CLEAR, from_home=False, **tables):
    bench = Bench(quick(**tables)).run(0.3)
    list(aircraft_checks(bench.scenario, bench.autopilot, 0.3))  # which asks for the parameters
    telemetry = bench.run(0.5).autopilot.telemetry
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
