"""Where the fence lets the vehicle go."""

import math
from itertools import pairwise

import numpy as np
import shapely

from nullwing.config.arrays import Floats
from nullwing.config.rig import FenceConfig
from nullwing.config.scenario import Scenario
from nullwing.solver.model.plan import NoPlanError
from nullwing.solver.model.regions import Box, Region, Shape

ACCELERATION = 1.0  # m/s², of the setpoint along a leg
MIN_CLIMB_M = 2.0  # from home to the waypoint
POSITION_SIGMAS = 3.0
GUST_M = 2.5  # how far gusts push a vehicle that leans by 45°; less lean is less wind
_INSET_M = 0.01  # keeps a waypoint on the edge of its area from failing the check by rounding


class Airspace:
    """Everything at least `margin_m` inside the fence."""

    def __init__(self, scenario: Scenario, margin_m: float) -> None:
        self._ground = scenario.free_ground(margin_m)
        shapely.prepare(self._ground)
        ceiling_m = scenario.fence.ceiling_m
        self.ceiling_m = np.inf if ceiling_m is None else ceiling_m - margin_m

    def contains(self, point_m: Floats) -> bool:
        """Whether a (3,) point, in site metres, is inside."""
        over_free_ground = shapely.intersects_xy(self._ground, point_m[0], point_m[1])
        return bool(over_free_ground and point_m[2] <= self.ceiling_m)

    def room_m(self, point_m: Floats) -> float:
        """How far a (3,) point can move and still be inside; 0 from outside."""
        if not self.contains(point_m):
            return 0.0
        aside_m = self._ground.boundary.distance(shapely.Point(point_m[:2]))
        return float(min(aside_m, self.ceiling_m - point_m[2]))

    def contains_leg(self, start_m: Floats, end_m: Floats) -> bool:
        """Whether the whole straight line between two (3,) points, in site metres, is inside."""
        track = shapely.MultiPoint([start_m[:2], end_m[:2]]).convex_hull
        return self.contains(start_m) and self.contains(end_m) and self._ground.covers(track)


def widened(scenario: Scenario, position_error_m: float, lean_rad: float) -> Scenario:
    """With a margin that the true vehicle keeps to, unless the config states its own.

    The height allowed under the ceiling stays as it was.
    """
    fence = scenario.fence
    needed_m = round(POSITION_SIGMAS * position_error_m + GUST_M * math.tan(lean_rad), 1)
    if "margin_m" in fence.model_fields_set or needed_m <= fence.margin_m:
        return scenario
    ceiling_m = fence.ceiling_m and fence.ceiling_m + needed_m - fence.margin_m + 1e-9
    fence = fence.model_copy(update={"margin_m": needed_m, "ceiling_m": ceiling_m})
    return scenario.model_copy(update={"fence": fence})


def waypoint_area(scenario: Scenario, launch_m: Floats | None) -> Region:
    """Waypoints in range and inside the fence, and in a clear straight line from (3,) `launch_m`.

    The autopilot's own return flies straight home, so no detour could make another one safe.
    """
    aav, fence = scenario.aav, scenario.fence
    low_m, high_m = np.array([aav.x_range_m, aav.y_range_m]).T
    if fence.keep_in_m is None and not fence.keep_out_m and not scenario.tall_walls:
        return Box(low_m, high_m)
    free = scenario.free_ground(fence.margin_m + _INSET_M)
    if launch_m is not None:
        way = free
        if not shapely.intersects_xy(free, *launch_m[:2]):  # it may stand inside a widened margin
            usual = scenario.free_ground(min(fence.margin_m, FenceConfig().margin_m) + _INSET_M)
            near = shapely.Point(launch_m[:2]).buffer(3 * fence.margin_m)
            way = free.union(usual.intersection(near))
        free = free.difference(_shadows(way, launch_m[:2])).buffer(-_INSET_M)
    in_range = shapely.MultiPoint([(x, y) for x in aav.x_range_m for y in aav.y_range_m])
    area = free.intersection(in_range.convex_hull)
    if area.is_empty:
        raise NoPlanError(
            f"no waypoint in range is {fence.margin_m:g} m inside the fence, with a straight path "
            "from the launch point; launch elsewhere, change [fence], or state a fence.margin_m"
            + ", or fly higher than surroundings.wall"
            * bool(scenario.tall_walls)
        )
    return Shape(area)


def _shadows(free: shapely.Geometry, eye_m: Floats) -> shapely.Geometry:
    """All that lies behind an edge of `free`, seen from `eye_m`."""
    shadows = []
    for ring in shapely.get_rings(shapely.get_parts(free)):
        for first_m, second_m in pairwise(shapely.get_coordinates(ring)):
            rays = np.array([first_m - eye_m, second_m - eye_m])
            rays /= np.linalg.norm(rays, axis=1, keepdims=True) + 1e-12
            # The bisector keeps the far side of the shadow far, however wide the edge looks.
            rays = np.vstack([rays, rays.sum(axis=0) / (np.linalg.norm(rays.sum(axis=0)) + 1e-12)])
            corners_m = np.vstack([first_m, second_m, eye_m + 1e6 * rays])
            shadows.append(shapely.MultiPoint(corners_m).convex_hull)
    return shapely.union_all(shadows).buffer(_INSET_M / 10)
