"""A map file of any kind, and which of its shapes belong to which table."""

import json
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

from nullwing.config.errors import InputError
from nullwing.config.fields import DECIMAL_COMMA, has_decimal_comma
from nullwing.config.maps.geojson import geojson_shapes
from nullwing.config.maps.kml import kml_shapes, unpack
from nullwing.config.maps.qgc import plan_shapes
from nullwing.config.maps.shapes import DrawnShape, Role
from nullwing.config.text import MAX_FILE_BYTES, decode, read_bytes

MAX_ARCHIVE_BYTES = 20_000_000  # a KMZ may hold pictures, which are never unpacked
MAX_SHAPES = 400
NAMING = 'begin each name with "Bob", "Eve", "Fence" or "Keep out", or with "Note" to ignore it'
ROLES = {"bob": (Role.BOB,), "eve": (Role.EVE,), "fence": (Role.KEEP_IN, Role.KEEP_OUT)}


@dataclass(frozen=True)
class Drawing:
    shapes: tuple[DrawnShape, ...]
    is_plan: bool  # QGroundControl's shapes have no names: each includes or excludes

    def shapes_for(self, table: str, users: Collection[str]) -> list[DrawnShape]:
        """`users` are all the tables that name this file. Raises `ValueError`."""
        sole_user = set(users) == {table}
        if self.is_plan and table != "fence":
            excluded = [shape for shape in self.shapes if shape.role is Role.KEEP_OUT]
            found = excluded if table == "eve" else []
            found = found or [*self.shapes] * sole_user
        elif sole_user and not any(shape.role for shape in self.shapes):
            found = [*self.shapes]
        elif stray := [shape for shape in self.shapes if shape.role is None]:
            # Leaving it out could drop an Eve whose name is misspelt.
            raise ValueError(f"cannot tell what {stray[0].name or 'a shape'!r:.40} is; {NAMING}")
        else:
            found = [shape for shape in self.shapes if shape.role in ROLES[table]]
        if not found:
            fix = "draw it in a plan of its own" if self.is_plan else NAMING
            raise ValueError(f"has no shape for [{table}]; {fix}")
        return found


def load_drawing(path: Path) -> Drawing:
    """The kind of file is told from its content. Raises `InputError`."""
    raw = read_bytes(path, MAX_ARCHIVE_BYTES)
    try:
        raw = unpack(raw) if raw.startswith(b"PK") else raw
        if len(raw) > MAX_FILE_BYTES:
            raise ValueError(f"over {MAX_FILE_BYTES // 10**6} MB; save the site alone")
        found, is_plan = _parse(decode(raw))
        drawn = (s for s in found if s.role is not Role.NOTE)
        shapes = tuple(islice(drawn, MAX_SHAPES + 1))
    except RecursionError:
        raise InputError(f"{path}: is nested too deeply to be a map; save it again") from None
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
    if is_plan and not shapes:
        raise InputError(f"{path}: geoFence: is empty; draw a fence, since waypoints are not read")
    if not 0 < len(shapes) <= MAX_SHAPES:
        raise InputError(f"{path}: draw from 1 to {MAX_SHAPES} points, circles or polygons in it")
    return Drawing(shapes, is_plan)


def _from_json(text: str) -> Any:
    try:
        return json.loads(text)
    except json.JSONDecodeError:  # in East Asian code pages, a letter may end in a backslash
        return json.loads(re.sub(r"(?<=[^\0-\x7f])\\", "", text))


def _parse(text: str) -> tuple[Iterator[DrawnShape], bool]:
    if text.lstrip().startswith("<"):
        return kml_shapes(text), False
    if not text.lstrip().startswith("{"):
        raise ValueError("is not a map; give GeoJSON, KML, KMZ or a QGroundControl plan")
    try:
        document = _from_json(text)
    except json.JSONDecodeError as error:
        comma = has_decimal_comma(text[max(error.pos - 20, 0) : error.pos + 20])
        fix = DECIMAL_COMMA if comma else "export it again"
        raise ValueError(f"not valid JSON ({error}); {fix}") from None
    is_plan = "geoFence" in document or "fileType" in document
    return plan_shapes(document) if is_plan else geojson_shapes(document), is_plan
