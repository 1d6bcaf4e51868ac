"""Areas of ground: where an eavesdropper may stand, or where the vehicle may hover."""

import math
from abc import ABC, abstractmethod

import numpy as np
import shapely

from nullwing.config.arrays import Floats
from nullwing.config.problem import Eve

QUADRANTS = np.array([[-1.0, -1.0], [1.0, -1.0], [-1.0, 1.0], [1.0, 1.0]])


class Region(ABC):
    """A closed set of points (x, y), in metres, inside the box from `low_m` to `high_m`."""

    low_m: Floats
    high_m: Floats

    @abstractmethod
    def nearest(self, points_m: Floats) -> Floats:
        """The region's closest point to each of (M, 2) points in metres: itself, if inside."""

    @abstractmethod
    def outline(self, spacing_m: float) -> Floats:
        """(M, 2) boundary points in metres, with the corners, about `spacing_m` apart."""

    @property
    def size_m(self) -> float:
        """The diagonal of its box."""
        return float(np.linalg.norm(self.high_m - self.low_m))

    def distance_m(self, points_m: Floats) -> Floats:
        """From each of (M, 2) points to the region, (M,); 0 inside it."""
        return np.asarray(np.linalg.norm(self.nearest(points_m) - points_m, axis=1))

    def draw(self, rng: np.random.Generator) -> Floats:
        """A uniformly random point of it, (2,) in metres."""
        while True:
            points_m = rng.uniform(self.low_m, self.high_m, (256, 2))
            if len(inside_m := points_m[self.distance_m(points_m) < 1e-9]):
                return np.asarray(inside_m[0])

    def cover(self, spacing_m: float) -> tuple[Floats, Floats]:
        """Grid cells that contain it: (M, 2) centres and their (2,) half-widths, in metres."""
        extent_m = self.high_m - self.low_m
        counts = np.maximum(np.ceil(extent_m / spacing_m), 1)
        half_m = extent_m / counts / 2
        cells = np.indices(tuple(counts.astype(int))).reshape(2, -1).T
        centres_m = self.low_m + (2 * cells + 1) * half_m
        return centres_m[self.distance_m(centres_m) <= np.linalg.norm(half_m) + 1e-9], half_m

    def samples(self, spacing_m: float) -> Floats:
        """(M, 2) points of the region, about `spacing_m` apart, along its boundary and inside."""
        centres_m, half_m = self.cover(spacing_m)
        inner_m = centres_m + half_m
        inner_m = inner_m[self.distance_m(inner_m) < 1e-9]
        return np.unique(np.vstack([self.outline(spacing_m), inner_m]).round(9), axis=0)


class Disc(Region):
    def __init__(self, centre_m: Floats, radius_m: float) -> None:
        self._centre_m = centre_m
        self._radius_m = radius_m
        self.low_m = centre_m - radius_m
        self.high_m = centre_m + radius_m

    def nearest(self, points_m: Floats) -> Floats:
        """centre + offset·min(1, radius/‖offset‖)."""
        offsets_m = points_m - self._centre_m
        lengths_m = np.maximum(np.linalg.norm(offsets_m, axis=1, keepdims=True), 1e-12)
        return np.asarray(self._centre_m + offsets_m * np.minimum(1, self._radius_m / lengths_m))

    def outline(self, spacing_m: float) -> Floats:
        """Evenly round the circle, with six points at least."""
        count = max(6, math.ceil(math.tau * self._radius_m / spacing_m))
        angles = np.arange(count) * math.tau / count
        return self._centre_m + self._radius_m * np.column_stack([np.cos(angles), np.sin(angles)])


class Box(Region):
    def __init__(self, low_m: Floats, high_m: Floats) -> None:
        self.low_m = low_m
        self.high_m = high_m

    def nearest(self, points_m: Floats) -> Floats:
        """Each coordinate clipped to the box."""
        return np.asarray(np.minimum(np.maximum(points_m, self.low_m), self.high_m))

    def outline(self, spacing_m: float) -> Floats:
        """Evenly along each of the four edges."""
        counts = np.ceil((self.high_m - self.low_m) / spacing_m).astype(int) + 1
        xs, ys = (np.linspace(self.low_m[k], self.high_m[k], counts[k]) for k in range(2))
        edges = [(x, y) for x in xs for y in ys[[0, -1]]] + [
            (x, y) for x in xs[[0, -1]] for y in ys
        ]
        return np.array(edges)


class Shape(Region):
    """Any shapely geometry."""

    def __init__(self, geometry: shapely.Geometry) -> None:
        self.geometry = geometry
        shapely.prepare(geometry)
        self.low_m, self.high_m = shapely.bounds(geometry).reshape(2, 2)

    def nearest(self, points_m: Floats) -> Floats:
        """The near end of the shortest line from the shape."""
        nearest_m = points_m.astype(float)
        outside = ~shapely.intersects_xy(self.geometry, nearest_m[:, 0], nearest_m[:, 1])
        lines = shapely.shortest_line(self.geometry, shapely.points(nearest_m[outside]))
        nearest_m[outside] = shapely.get_coordinates(lines)[::2]
        return nearest_m

    def outline(self, spacing_m: float) -> Floats:
        """An outline of very many vertices keeps only those that matter at this spacing."""
        plain = shapely.simplify(self.geometry, spacing_m / 20)
        return self.nearest(shapely.get_coordinates(shapely.segmentize(plain, spacing_m)))


def region_of(eve: Eve) -> Region:
    """Where that Eve may stand: a polygon, a disc, or a square, which may be a point."""
    if eve.polygon_m is not None:
        # Its samples must not depend on the winding, or on which vertex comes first.
        return Shape(shapely.Polygon(eve.polygon_m).normalize())
    centre_m = np.array(eve.center_m)
    if eve.radius_m:
        return Disc(centre_m, eve.radius_m)
    half_m = (eve.side_m or 0.0) / 2
    return Box(centre_m - half_m, centre_m + half_m)
