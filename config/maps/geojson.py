"""GeoJSON (RFC 7946), in which longitude comes first."""

from collections.abc import Iterator
from typing import Any

from nullwing.config.fields import as_number
from nullwing.config.maps.shapes import DrawnShape, LatLon, closed_line, ring, role_of, vertex


def geojson_shapes(node: Any) -> Iterator[DrawnShape]:
    kind = _kind(node)
    if kind == "featurecollection":
        for feature in _list(node, "features"):
            yield from geojson_shapes(feature)
        return
    given = node.get("properties") if kind == "feature" else None
    properties = {key.lower(): v for key, v in given.items()} if isinstance(given, dict) else {}
    names = [str(properties[key]) for key in ("role", "name", "title") if properties.get(key)]
    name, radius = (names or [""])[-1], properties.get("radius_m") or properties.get("radius")
    try:
        geometry = node.get("geometry") if kind == "feature" else node
        for rings in [*(_parts(geometry) if geometry else ())] or [()] * bool(name):
            yield DrawnShape(name, role_of(*names), rings, as_number(radius) if radius else None)
    except ValueError as error:
        raise ValueError(f"{name!r:.40}: {error}" if name else str(error)) from None


def _parts(geometry: Any) -> Iterator[tuple[tuple[LatLon, ...], ...]]:
    kind = _kind(geometry)
    if kind == "geometrycollection":
        for member in _list(geometry, "geometries"):
            yield from _parts(member)
        return
    single = kind.removeprefix("multi")
    if single not in ("point", "linestring", "polygon"):
        raise ValueError(f"type {kind!r:.40} is not GeoJSON's; export the map as GeoJSON or KML")
    coordinates = _list(geometry, "coordinates")
    for part in [coordinates] if single == kind else coordinates:
        if not isinstance(part, list):
            raise ValueError(f"the coordinates of a {kind} need another pair of brackets")
        if single == "point":
            yield ((vertex(part, True),),)
        else:
            yield tuple(ring(r, True) for r in part) if single == "polygon" else closed_line(part)


def _kind(node: Any) -> str:
    if not isinstance(node, dict) or "type" not in node:
        raise ValueError('an object lacks its "type"; export the map as GeoJSON or KML')
    return str(node["type"]).lower()


def _list(node: dict[str, Any], key: str) -> list[Any]:
    if not isinstance(found := node.get(key), list):
        raise ValueError(f'a {node["type"]} needs a list of "{key}"')
    return found
