"""The stages' routes, with room round the antennas for as long as there can be.

A stage must crawl while any antenna on its board is close to another. So a tight layout is first
reached spread out, and is closed up by the last, short waves.
"""

import contextlib
from dataclasses import replace
from itertools import pairwise

import numpy as np
import shapely

from nullwing.config.arrays import Floats
from nullwing.config.layout import smallest_gap_m
from nullwing.config.scenario import Scenario
from nullwing.solver.model.plan import NoPlanError
from nullwing.solver.motion.moves import Route, Workspace, plan_route

ROOM_S = 0.25  # the room wanted is this long at full speed
MOST_ROOM = 0.4  # and at most this share of the spacing
LAST_STRETCH = 0.15  # of that room
WAVE_PAUSE_S, HOP_FACTOR = 0.8, 1.25  # each hop keeps to its tightest part's speed, and stops
_SHARES = (np.arange(20) + 0.5) / 20


def route_from_home(scenario: Scenario, layout_m: Floats, interchangeable: bool) -> Route:
    """A safe route to an (N, 2) layout in metres. A fixed array stays put. Raises `NoPlanError`."""
    workspace = Workspace.of(scenario, interchangeable)
    if not scenario.mounts:
        return Route(tuple(range(scenario.array.antennas)), (workspace.homes_m,))
    return _route(scenario, workspace, workspace.homes_m, layout_m)


def shortcut(scenario: Scenario, start: Route, end: Route) -> Route | None:
    """From where one route from home ends to where another does, if quicker than by way of home."""
    from_m, to_m = start.layouts_m[-1], end.layouts_m[-1]
    if np.array_equal(from_m, to_m):
        return Route(end.roles, (to_m,))
    try:
        direct = _route(scenario, Workspace.of(scenario, interchangeable=False), from_m, to_m)
    except NoPlanError:
        return None
    by_home_s = route_time_s(scenario, start) + route_time_s(scenario, end)
    return direct if route_time_s(scenario, direct) < by_home_s else None


def _route(scenario: Scenario, workspace: Workspace, start_m: Floats, layout_m: Floats) -> Route:
    direct = plan_route(workspace, start_m, layout_m)
    room_m = min(ROOM_S * scenario.stages.speed_m_per_s, MOST_ROOM * workspace.spacing_m)
    opening_m = _opening(workspace, start_m, room_m) if start_m is not workspace.homes_m else []
    closing_m = _opening(workspace, direct.layouts_m[-1], room_m)[::-1]
    for dropped in range(max(len(opening_m), len(closing_m)) + 1):
        stops_m = *opening_m[: max(len(opening_m) - dropped, 0)], *closing_m[dropped:]
        with contextlib.suppress(NoPlanError):
            layouts_m = [start_m]
            for stop_m in (*stops_m, direct.layouts_m[-1]):
                layouts_m += _roomiest(workspace, layouts_m[-1], stop_m, room_m).layouts_m[1:]
            return Route(direct.roles, tuple(layouts_m))
    return direct


def _opening(workspace: Workspace, layout_m: Floats, room_m: float) -> list[Floats]:
    """Up to two layouts, each with more room than the one before. A roomy one needs none."""
    stops_m = [layout_m]
    for wanted_m in workspace.spacing_m + room_m * np.array([LAST_STRETCH, 1]):
        spread_m = _spread(stops_m[-1], wanted_m, workspace.low_m, workspace.high_m)
        if smallest_gap_m(spread_m) > smallest_gap_m(stops_m[-1]) + room_m * LAST_STRETCH / 4:
            stops_m.append(spread_m)
    return stops_m[1:]


def route_time_s(scenario: Scenario, route: Route) -> float:
    """An estimate: each goes as fast as the least room between any antenna and another's path."""
    stages, spacing_m = scenario.stages, Workspace.of(scenario).spacing_m
    total_s = 0.0
    for start_m, end_m in pairwise(route.layouts_m):
        paths = shapely.convex_hull(shapely.multipoints(np.stack([start_m, end_m], axis=1)))
        places = shapely.points(start_m + _SHARES[:, None, None] * (end_m - start_m))
        gaps_m = shapely.distance(np.asarray(places)[..., None], paths) + np.eye(len(start_m))
        room_m = np.maximum(gaps_m.min(axis=(1, 2)) - spacing_m, stages.tolerance_m)
        speeds = np.minimum(room_m / ROOM_S, stages.speed_m_per_s)
        length_m = np.linalg.norm(end_m - start_m, axis=1).max()
        total_s += float(length_m * np.mean(HOP_FACTOR / speeds)) + WAVE_PAUSE_S
    return total_s


def _roomiest(workspace: Workspace, start_m: Floats, targets_m: Floats, room_m: float) -> Route:
    """Antenna n goes to target n, as far clear of the others as a route can be found."""
    workspace = replace(workspace, shared=False)
    spare_m = min(smallest_gap_m(start_m), smallest_gap_m(targets_m)) - workspace.spacing_m
    for share in (0.8, 0.2) if spare_m > 0 else ():
        wider = replace(workspace, spacing_m=workspace.spacing_m + share * min(room_m, spare_m))
        with contextlib.suppress(NoPlanError):
            return plan_route(wider, start_m, targets_m)
    return plan_route(workspace, start_m, targets_m)


def _spread(layout_m: Floats, gap_m: float, low_m: Floats, high_m: Floats) -> Floats:
    """Each pair that is closer than `gap_m` pushed apart, as far as the bounds allow."""
    for _ in range(200):
        offsets_m = layout_m[:, None] - layout_m
        gaps_m = np.linalg.norm(offsets_m, axis=2) + np.diag(np.full(len(layout_m), np.inf))
        pushes = np.maximum(gap_m / gaps_m - 1, 0)
        if pushes.max() < 1e-4:
            break
        layout_m = np.clip(layout_m + 0.4 * (pushes[..., None] * offsets_m).sum(1), low_m, high_m)
    return layout_m
