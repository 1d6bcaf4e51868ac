"""Turns shapes in latitude and longitude into the site's metres. It raises `ValueError`."""

import math
from collections.abc import Iterator

import numpy as np
import shapely

from nullwing.config.fields import MAX_COORDINATE_M, simple_ring
from nullwing.config.geodesy import SiteFrame
from nullwing.config.maps.shapes import DrawnShape, LatLon
from nullwing.config.rig import Site

CIRCLE_VERTICES = 64
MAX_HOLES = 20
Metres = tuple[float, float]
Outline = tuple[Metres, ...]


class Survey:
    def __init__(self, site: Site) -> None:
        self._frame = SiteFrame(site)
        self._ground_m = site.altitude_msl_m

    def point_m(self, place: LatLon) -> Metres:
        if (found_m := self._nearby_m(*place)) is not None:
            return found_m
        latitude, longitude = place
        where = f"latitude {latitude:.7g}, longitude {longitude:.7g}"
        if self._nearby_m(longitude, latitude) is not None:
            raise ValueError(
                f"latitude and longitude are swapped, here or in [site] (read as {where}); GeoJSON "
                "and KML put longitude first, and the config and QGroundControl latitude"
            )
        if abs(latitude) > 360 or abs(longitude) > 360:
            raise ValueError(
                f"{where} is not in degrees; use WGS84 (EPSG:4326), with no projection"
            )
        raise ValueError(
            f"{where} is over {MAX_COORDINATE_M // 1000} km from [site]; "
            "check both, and that south and west are negative"
        )

    def rings_m(self, shape: DrawnShape, enclosing: bool = True) -> list[Outline]:
        """Its outline, then its holes. A circle's polygon encloses it, or else lies within it."""
        if not shape.rings or (shape.is_point and not shape.radius_m):
            raise ValueError('is not an area; draw it as a polygon, or begin its name with "Note"')
        if len(shape.rings) > 1 + MAX_HOLES:
            raise ValueError(f"has over {MAX_HOLES} holes; simplify it")
        if shape.is_point and shape.radius_m:
            if shape.radius_m < 0:
                raise ValueError("give it a radius above 0")
            reach_m = shape.radius_m / (math.cos(math.pi / CIRCLE_VERTICES) if enclosing else 1)
            centre = shapely.Point(self.point_m(shape.rings[0][0]))
            return [_outline(centre.buffer(reach_m, CIRCLE_VERTICES // 4))]
        rings_m = [simple_ring(tuple(map(self.point_m, ring))) for ring in shape.rings]
        outline, *holes = map(shapely.Polygon, rings_m)
        if not all(outline.buffer(0.01).covers(hole) for hole in holes):
            raise ValueError("a hole lies outside its outline; draw each area as its own polygon")
        return [_outline(polygon) for polygon in (outline, *holes)]

    def pieces_m(self, shape: DrawnShape) -> list[Outline]:
        """Polygons without holes, which together make it up."""
        outline_m, *holes_m = self.rings_m(shape)
        holes = shapely.union_all([shapely.Polygon(hole_m) for hole_m in holes_m])
        whole = shapely.Polygon(outline_m).difference(holes)
        if whole.is_empty:
            raise ValueError("its holes cover it; list the outline first")
        return sorted(map(_outline, _without_holes(whole))) if holes_m else [outline_m]

    def _nearby_m(self, latitude: float, longitude: float) -> Metres | None:
        if abs(latitude) > 90 or abs(longitude) > 360:
            return None
        point_m = self._frame.to_site(latitude, longitude, self._ground_m)
        if np.abs(point_m).max() > MAX_COORDINATE_M:
            return None
        return round(float(point_m[0]), 3) + 0.0, round(float(point_m[1]), 3) + 0.0


def _outline(polygon: shapely.Polygon) -> Outline:
    """The same for either winding, and whichever vertex came first."""
    return tuple((x, y) for x, y in shapely.get_coordinates(polygon.normalize())[:-1].tolist())


def _without_holes(area: shapely.Geometry) -> Iterator[shapely.Polygon]:
    """A cut straight through a hole opens it."""
    for part in shapely.get_parts(area):
        if not isinstance(part, shapely.Polygon) or part.is_empty:
            continue
        if not part.interiors:
            yield part
            continue
        west, south, east, north = part.bounds
        cut = shapely.Polygon(part.interiors[0]).representative_point().x
        for low, high in ((west, cut), (cut, east)):
            yield from _without_holes(part.intersection(shapely.box(low, south, high, north)))
