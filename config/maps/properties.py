"""What a shape's properties say of it. One that bears on safety or secrecy is read or refused."""

import difflib
import re
from typing import Any

from pydantic import ValidationError

from nullwing.config.maps.shapes import DrawnShape, Role
from nullwing.config.problem import Eve, Listener

CIRCLE_CORNERS = 16  # a map tool saves a circle as a polygon of many, and notes its radius
_LISTENER = tuple(Listener.model_fields)
_READ = {
    Role.BOB: _LISTENER,
    Role.EVE: (*_LISTENER, "antennas", "gain_db", "side_m", "radius_m", "radius"),
}
# Words of a key that is meant to matter. A height is no matter in an area that is wholly forbidden.
_HEARING = "height|alt(itude)? m\\b|agl|noise|nf\\b|path ?loss|exponent|gain"
_MATTERS = {
    Role.BOB: _HEARING,
    Role.EVE: f"{_HEARING}|antenn|ants?\\b|side\\b|radius|diameter|buffer",
    Role.KEEP_IN: "ceiling|height|agl|upper|margin|buffer|clearance|max ?alt|alt(itude)? ?max",
    Role.KEEP_OUT: "margin|buffer|clearance",
}
# And of one that is about how it is drawn, or is a height above the sea or the ellipsoid.
_BESIDE = "marker|icon|label|stroke|symbol|font|text|ellips|geoid|ortho|a?msl"


def stated_keys(shape: DrawnShape, role: Role) -> dict[str, Any]:
    """The keys of its table that it gives for itself, but for its radius. Raises `ValueError`."""
    given: dict[str, object] = {}
    read = _READ.get(role, ())
    for key, value in (pair for pair in shape.properties if pair[1] not in (None, "")):
        if key.lower() in read and str(given.setdefault(key.lower(), value)) != str(value):
            raise ValueError(f"its property {key} has two different values; remove one")
        if key.lower() not in read and _seems_meant(key, value, role):
            fix = f"call it one of {', '.join(read)}" if read else "give it under [fence]"
            raise ValueError(f"its property {key!r:.40} is not read; {fix}, or remove it")
    if given.get("side_m") in (0, "0") and shape.is_area:  # a layer's default
        del given["side_m"]
    found = {key: given[key] for key in read if key in given and not key.startswith("radius")}
    if "side_m" in found and (not shape.is_point or shape.radius_m):
        raise ValueError("its property side_m is for a point with no radius; remove it")
    if shape.radius_m and not shape.is_point and len(shape.rings[0]) < CIRCLE_CORNERS:
        raise ValueError("its radius is for a point; remove it, or draw the polygon larger")
    try:
        checked = Eve.model_validate({"center_m": (0, 0), "side_m": 0} | found)
    except ValidationError as error:
        first = error.errors()[0]
        cause = first.get("ctx", {}).get("error") or first["msg"].replace("Input should", "should")
        raise ValueError(
            f"its property {first['loc'][0]}: {cause} (found {first['input']!r:.40})"
        ) from None
    return {key: getattr(checked, key) for key in found}


def _seems_meant(key: str, value: object, role: Role) -> bool:
    """A value with no digit but 0 is a remark, or a layer's default."""
    words = re.sub(r"[\W_]+|(?<=[a-z])(?=[A-Z])", " ", key[:60]).lower()
    misspelt = difflib.get_close_matches(key[:60].lower(), _READ.get(role, ()), cutoff=0.85)
    alike = misspelt or re.search(rf"\b(?:{_MATTERS[role]})", words)
    return bool(
        alike and re.search("[1-9]", str(value)) and not re.search(rf"\b(?:{_BESIDE})", words)
    )
