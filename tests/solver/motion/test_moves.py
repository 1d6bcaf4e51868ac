from itertools import combinations, pairwise

import numpy as np
import pytest
import shapely
from hypothesis import assume, given
from hypothesis import strategies as st

from nullwing.config.errors import InputError
from nullwing.config.layout import antenna_bounds_m, smallest_gap_m, widest_packing_m
from nullwing.solver.model.plan import NoPlanError
from nullwing.solver.motion.homing import homing_order
from nullwing.solver.motion.moves import Workspace, plan_route
from tests.helpers import paper, square


def crowded_layout(rng, count, side_m, spacing_m):
    """Shake the widest packing, then let it clump until antennas touch."""
    layout_m, centre_m = widest_packing_m(square(count, side_m)), rng.uniform(-0.5, 0.5, 2) * side_m
    for step in range(60 * count):
        moved_m, antenna = layout_m.copy(), rng.integers(count)
        pull_m = (centre_m - layout_m[antenna]) * rng.uniform(0, 0.5) * (step > 10 * count)
        moved_m[antenna] += pull_m + rng.normal(size=2) * spacing_m * rng.choice([0.02, 0.5])
        if np.abs(moved_m).max() <= side_m / 2 and smallest_gap_m(moved_m) >= spacing_m:
            layout_m = moved_m
    return layout_m


def assert_safe(workspace, start_m, targets_m, route):
    np.testing.assert_array_equal(route.layouts_m[0], start_m)
    np.testing.assert_allclose(route.layouts_m[-1], targets_m[list(route.roles)], atol=1e-12)
    assert sorted(route.roles) == list(range(len(start_m)))
    for before_m, after_m in pairwise(route.layouts_m):
        assert np.all((after_m >= workspace.low_m - 1e-12) & (after_m <= workspace.high_m + 1e-12))
        # Boards are not synchronised: any point of one segment can meet any point of another.
        lines = [
            shapely.MultiPoint(ends).convex_hull for ends in zip(before_m, after_m, strict=True)
        ]
        assert min(a.distance(b) for a, b in combinations(lines, 2)) >= workspace.spacing_m - 1e-8


@given(st.integers(0, 2**32), st.integers(2, 12), st.floats(1.0, 2.0) | st.just(1.0) | st.just(8.0))
def test_every_crowded_layout_is_reached_safely_from_home(seed, count, room):
    spacing_m = 0.005 + paper().stages.clearance_m
    side_m = room * spacing_m / smallest_gap_m(widest_packing_m(square(count, 1.0))) * (1 + 1e-9)
    scenario = paper(array={"antennas": count, "side_m": side_m})
    workspace = Workspace.of(scenario)
    targets_m = crowded_layout(np.random.default_rng(seed), count, side_m, spacing_m)
    route = plan_route(workspace, workspace.homes_m, targets_m)
    assert_safe(workspace, workspace.homes_m, targets_m, route)
    assert homing_order(scenario, parked=True) is not None


@given(st.integers(0, 2**32), st.integers(2, 16))
def test_zoned_antennas_keep_their_roles(seed, count):
    try:
        scenario = paper(array={"mode": "zmm", "antennas": count})
    except InputError:
        assume(False)
    low_m, high_m = antenna_bounds_m(scenario.array, 0.01)
    inset_m, workspace = scenario.stages.clearance_m / 2, Workspace.of(scenario)
    corner = np.random.default_rng(seed).random(low_m.shape) < 0.5
    targets_m = np.where(corner, low_m + inset_m, high_m - inset_m)
    route = plan_route(workspace, workspace.homes_m, targets_m)
    assert route.roles == tuple(range(count))
    assert_safe(workspace, workspace.homes_m, targets_m, route)


def test_antennas_swap_roles_rather_than_cross():
    workspace = Workspace.of(paper())
    route = plan_route(workspace, workspace.homes_m, workspace.homes_m[::-1] / 2)
    assert route.roles == (3, 2, 1, 0)
    assert len(route.layouts_m) == 2


def test_a_layout_that_is_too_tight_has_no_route():
    workspace = Workspace.of(paper())
    with pytest.raises(NoPlanError, match="too close"):
        plan_route(workspace, workspace.homes_m, workspace.homes_m / 10)
