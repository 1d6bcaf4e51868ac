"""Plans stage moves that keep the antennas apart, although the boards are not synchronised.

A route is a list of waves. Within a wave, each antenna's straight segment is clear of every other
antenna's whole segment, so the spacing holds however far each has got, and wherever one stops.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import shapely
from scipy.sparse.csgraph import dijkstra

from nullwing.config.arrays import Floats
from nullwing.config.scenario import Scenario
from nullwing.solver.model.plan import NoPlanError
from nullwing.solver.model.regions import QUADRANTS

ROUNDING_M = 1e-9
MAX_DEAD_ENDS = 50
_ANGLES = np.arange(8) * np.pi / 4
_OCTAGON = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)]) / np.cos(np.pi / 8) * 1.001
_Trip = tuple[int, int, Floats]  # an antenna, the target it takes, and the corners of its path


@dataclass(frozen=True)
class Workspace:
    homes_m: Floats  # (N, 2)
    low_m: Floats  # each stage reaches from its home to the far corner of its antenna's area
    high_m: Floats
    spacing_m: float  # the minimum spacing plus the stages' clearance
    shared: bool  # whether any antenna can take any role

    @classmethod
    def of(cls, scenario: Scenario, interchangeable: bool = True) -> "Workspace":
        """The scenario's. Roles are shared only in `fmm`, off rails, and if `interchangeable`."""
        array = scenario.array.built
        low_m, high_m = scenario.reach_m
        homes_m = np.array([mount.home_m for mount in scenario.mounts] or low_m)
        return cls(
            homes_m,
            np.minimum(low_m, homes_m),
            np.maximum(high_m, homes_m),
            scenario.array.min_spacing_m + scenario.stages.clearance_m,
            shared=interchangeable and array.mode == "fmm" and not array.rails_m,
        )


@dataclass(frozen=True)
class Route:
    roles: tuple[int, ...]  # antenna n ends at target roles[n]
    layouts_m: tuple[Floats, ...]  # where all antennas stand at the start and after each wave


def plan_route(workspace: Workspace, start_m: Floats, targets_m: Floats) -> Route:
    """A safe route between two (N, 2) layouts in metres, with roles swapped where that is allowed.

    It is found backwards, by emptying the target layout one antenna at a time: every antenna that
    leaves makes room for the rest, so even a layout packed tight comes apart. Raises `NoPlanError`.
    """
    dead_ends = 0

    def empty(waiting: list[int], targets: list[int]) -> list[_Trip] | None:
        nonlocal dead_ends
        if not waiting:
            return []
        for antenna, target in _pairings(workspace, start_m, targets_m, waiting, targets):
            others = [other for other in targets if other != target]
            obstacles_m = np.vstack([targets_m[others], np.delete(start_m, waiting, axis=0)])
            path_m = _path(workspace, antenna, start_m[antenna], targets_m[target], obstacles_m)
            if path_m is None:
                continue
            earlier = empty([other for other in waiting if other != antenna], others)
            if earlier is not None:
                return [*earlier, (antenna, target, path_m)]
            if (dead_ends := dead_ends + 1) > MAX_DEAD_ENDS:
                break
        return None

    trips = empty(list(range(len(start_m))), list(range(len(start_m))))
    if trips is None:
        raise NoPlanError(
            "the stages cannot reach the planned positions without antennas coming too close; "
            "widen array.side_m, or move each stages.antenna.home_m further outside the square"
        )
    roles = tuple(target for _, target, _ in sorted(trips, key=lambda trip: trip[0]))
    return Route(roles, _waves(workspace, start_m, trips))


def _pairings(
    workspace: Workspace, start_m: Floats, targets_m: Floats, waiting: list[int], targets: list[int]
) -> Iterator[tuple[int, int]]:
    """Antennas that start furthest out come first, each with its nearest target."""
    for antenna in sorted(waiting, key=lambda n: -np.abs(start_m[n]).max()):
        choices = targets if workspace.shared else [antenna]
        distances_m = np.linalg.norm(targets_m[choices] - start_m[antenna], axis=1)
        yield from ((antenna, choices[k]) for k in np.argsort(distances_m, kind="stable"))


def _path(
    workspace: Workspace, antenna: int, start_m: Floats, end_m: Floats, obstacles_m: Floats
) -> Floats | None:
    """Corners of a short path among standing antennas, from a visibility graph."""
    low_m, high_m = workspace.low_m[antenna], workspace.high_m[antenna]
    ends_m = np.array([start_m, end_m])
    # An antenna wedged among others can still leave along a diagonal, to the edge of its travel.
    room_m = np.where(QUADRANTS > 0, high_m - ends_m[:, None], ends_m[:, None] - low_m).min(axis=2)
    exits_m = (ends_m[:, None] + room_m[..., None] * QUADRANTS).reshape(-1, 2)
    corners_m = np.where(QUADRANTS > 0, high_m, low_m)
    around_m = (obstacles_m[:, None] + workspace.spacing_m * _OCTAGON).reshape(-1, 2)
    for extra_m in ([], [exits_m, corners_m], [exits_m, corners_m, around_m]):
        nodes_m = np.vstack([ends_m, *(np.clip(more_m, low_m, high_m) for more_m in extra_m)])
        gaps_m = np.linalg.norm(nodes_m[:, None] - obstacles_m, axis=2).min(axis=1, initial=np.inf)
        free = gaps_m >= workspace.spacing_m - ROUNDING_M
        if not free[:2].all():
            return None
        nodes_m = nodes_m[free]
        lengths_m = _clear_lengths_m(nodes_m, obstacles_m, workspace.spacing_m - ROUNDING_M)
        (totals_m,), (previous,) = dijkstra(lengths_m, indices=[1], return_predecessors=True)
        if np.isfinite(totals_m[0]):
            order = [0]
            while order[-1] != 1:
                order.append(int(previous[order[-1]]))
            return np.asarray(nodes_m[order])
    return None


def _clear_lengths_m(nodes_m: Floats, obstacles_m: Floats, spacing_m: float) -> Floats:
    """The cost of the segment between each two nodes, or ∞ if it passes too near an obstacle."""
    spans_m = nodes_m - nodes_m[:, None]
    squared = np.sum(spans_m**2, axis=2)
    offsets_m = obstacles_m - nodes_m[:, None]
    along = spans_m @ offsets_m.mT
    share = np.clip(along / (squared[..., None] + 1e-30), 0, 1)
    gaps = np.sum(offsets_m**2, axis=2)[:, None] - share * (2 * along - share * squared[..., None])
    stop_cost_m = spacing_m / 10  # every corner is a full stop
    return np.where(np.all(gaps >= spacing_m**2, axis=2), np.sqrt(squared) + stop_cost_m, np.inf)


def _waves(workspace: Workspace, start_m: Floats, trips: list[_Trip]) -> tuple[Floats, ...]:
    """Run each segment in the first wave that follows all the earlier segments it comes near."""
    segments: list[tuple[int, Floats, shapely.Geometry, int]] = []
    for antenna, _, path_m in trips:
        for from_m, to_m in pairwise(path_m):
            line = shapely.MultiPoint([from_m, to_m]).convex_hull
            conflicts = (
                wave
                for other, _, other_line, wave in segments
                if other == antenna or line.distance(other_line) < workspace.spacing_m - ROUNDING_M
            )
            segments.append((antenna, to_m, line, max(conflicts, default=0) + 1))
    layouts_m = [start_m.copy() for _ in range(max(wave for *_, wave in segments) + 1)]
    for antenna, to_m, _, wave in segments:
        for layout_m in layouts_m[wave:]:
            layout_m[antenna] = to_m
    return tuple(layouts_m)
