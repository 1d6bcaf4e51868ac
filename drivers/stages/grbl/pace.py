"""How fast a board may move, so that a corrupted command is stopped before antennas meet.

Grbl has no checksum and no echo. A wrong line shows only in the position reports, by when the stage
is under way, and it may send any antenna on that board in any direction. So each line is given a
speed at which the stage can be seen and stopped within the *room* round those antennas. A move is
cut into *hops*, so that only its tight parts are slow.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import shapely
from numpy.typing import NDArray

from nullwing.config.arrays import Floats
from nullwing.config.scenario import Scenario
from nullwing.drivers.stages.grbl.axes import Axes, Place, distance_mm

# Until the next report, a step of ours, the wire both ways, and 0.1 s that a board has queued.
REACTION_S = 0.25
STRAY_STEPS = 14  # at a crawl, it takes 4 to be seen, and grblHAL has 10 more queued
SPEED_RANGE = 3.0  # a hop ends where the speed allowed has changed by this factor
Shapes = NDArray[np.object_]
_ENDS = np.geomspace(1e-4, 0.1, 20)
_SHARES = np.unique([*np.linspace(0, 1, 51), *_ENDS, *(1 - _ENDS)])


@dataclass(frozen=True)
class Hop:
    end_mm: Place
    speed_mm_per_s: float


class Pace:
    """For one board in one wave."""

    def __init__(
        self,
        scenario: Scenario,
        axes: Axes,
        others: Shapes,
        antennas_m: Callable[[Place], Floats],
    ) -> None:
        """For each antenna on the board, `others` has the paths of all the rest, in metres."""
        stages = scenario.stages
        self._axes = axes
        self._others = others
        self._antennas_m = antennas_m
        # The plan's clearance allows for two antennas that are off. A stray may use one's share.
        spare_m = math.sqrt(2) * stages.tolerance_m
        self._least_m = scenario.array.min_spacing_m + stages.clearance_m - spare_m
        self._least_m += STRAY_STEPS * max(axes.step_mm.values()) / 1000
        self._crawl_mm_per_s = stages.tolerance_m * 1000 / REACTION_S
        self._full_mm_per_s = stages.speed_m_per_s * 1000

    def hop(self, start_mm: Place, target_mm: Place) -> Hop:
        """The first hop of the straight way."""
        start_m, target_m = self._antennas_m(start_mm), self._antennas_m(target_mm)
        points_m = start_m + _SHARES[:, None, None] * (target_m - start_m)
        speeds = self._speeds(np.asarray(shapely.points(points_m)))
        slowest, fastest = np.minimum.accumulate(speeds), np.maximum.accumulate(speeds)
        last = np.flatnonzero(fastest <= SPEED_RANGE * slowest)[-1]
        share = float(_SHARES[max(last, 1)])
        # A shorter one could be no move at all.
        share = min(1.0, max(share, 2 * self._axes.stray_mm / distance_mm(start_mm, target_mm)))
        end_mm = {axis: mm + share * (target_mm[axis] - mm) for axis, mm in start_mm.items()}
        return Hop(end_mm, float(self._speeds(paths(start_m, self._antennas_m(end_mm)))))

    def _speeds(self, places: Shapes) -> Floats:
        """The v for which v · reaction + v² / 2a is the room, for each row of antennas' places."""
        gaps_m = np.nan_to_num(shapely.distance(places, self._others), nan=1.0).min(axis=-1)
        room_mm = np.maximum((gaps_m - self._least_m) * 1000, 0)
        a = self._axes.acceleration_mm_per_s2
        speeds = a * (np.sqrt(REACTION_S**2 + 2 * room_mm / a) - REACTION_S)
        return np.asarray(np.minimum(np.maximum(speeds, self._crawl_mm_per_s), self._full_mm_per_s))


def tolerance_needed_m(axes: Axes) -> float:
    """The least `stages.tolerance_m` whose share of the clearance holds a stray at a crawl.

    Besides its steps, that runs on for just over half of the reaction time.
    """
    return STRAY_STEPS * max(axes.step_mm.values()) / 1000 / (math.sqrt(2) - 0.55)


def paths(start_m: Floats, end_m: Floats) -> Shapes:
    """A segment for each antenna, or a point for one that stays."""
    return np.asarray(shapely.convex_hull(shapely.multipoints(np.stack([start_m, end_m], axis=1))))
