import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nullwing.config.layout import smallest_gap_m, widest_packing_m
from nullwing.solver.motion.moves import Workspace, plan_route
from nullwing.solver.motion.routes import route_from_home, route_time_s
from tests.helpers import paper, square
from tests.solver.motion.test_moves import assert_safe, crowded_layout

SPACING_M = 0.005 + paper().stages.clearance_m


@settings(max_examples=30)
@given(st.integers(0, 2**32), st.integers(2, 10), st.floats(1.0, 2.0) | st.just(1.0) | st.just(8.0))
def test_a_roomy_route_is_as_safe_as_the_direct_one_and_has_its_roles(seed, count, room):
    side_m = room * SPACING_M / smallest_gap_m(widest_packing_m(square(count, 1.0))) * (1 + 1e-9)
    scenario = paper(array={"antennas": count, "side_m": side_m})
    workspace = Workspace.of(scenario)
    targets_m = crowded_layout(np.random.default_rng(seed), count, side_m, SPACING_M)
    route = route_from_home(scenario, targets_m, interchangeable=True)
    assert_safe(workspace, workspace.homes_m, targets_m, route)
    assert route.roles == plan_route(workspace, workspace.homes_m, targets_m).roles


def test_a_tight_layout_is_reached_spread_out_and_then_closed_up():
    tight_m = SPACING_M * np.array([[0, 0], [1, 0], [0, 1], [1, 1.0]])
    route = route_from_home(paper(), tight_m, interchangeable=True)
    gaps_mm = [1000 * (smallest_gap_m(layout_m) - SPACING_M) for layout_m in route.layouts_m]
    assert gaps_mm[1:] == pytest.approx([2.03, 0.3, 0], abs=0.02)
    roomy = route_from_home(paper(), 3 * tight_m - 0.007, interchangeable=True)
    assert len(roomy.layouts_m) == 2
    assert route_time_s(paper(), roomy) < 2 < route_time_s(paper(), route) < 6
