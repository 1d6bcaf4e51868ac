"""What a shape's properties say of it. One that bears on safety or secrecy is read or refused."""

import re
from typing import Any

from pydantic import ValidationError

from nullwing.config.maps.shapes import DrawnShape, Role
from nullwing.config.problem import Eve, Listener

_LISTENER = tuple(Listener.model_fields)
_READ = {
    Role.BOB: _LISTENER,
    Role.EVE: (*_LISTENER, "antennas", "gain_db", "side_m", "radius_m", "radius"),
}
# Words of a key that is meant to matter. A height is no matter in an area that is wholly forbidden.
_HEARING = "height|agl|noise|path ?loss|exponent|gain"
_MATTERS = {
    Role.BOB: _HEARING,
    Role.EVE: f"{_HEARING}|antenn|side|radius|diameter",
    Role.KEEP_IN: "ceiling|height|margin|buffer|max ?alt|alt(itude)? ?max",
    Role.KEEP_OUT: "margin|buffer",
}


def stated_keys(shape: DrawnShape, role: Role) -> dict[str, Any]:
    """The keys of its table that it gives for itself, but for its radius. Raises `ValueError`."""
    given = {key: value for key, value in shape.properties if value not in (None, "")}
    read = _READ.get(role, ())
    for key in given.keys() - read:
        words = re.sub(r"[\W_]+", " ", key[:60])
        meant = re.search(rf"\b(?:{_MATTERS[role]})", words) and re.match(
            r"[-+.]*\d", str(given[key])
        )
        if meant:
            fix = f"call it one of {', '.join(read)}" if read else "give it under [fence]"
            raise ValueError(f"its property {key!r:.40} is not read; {fix}, or remove it")
    found = {key: given[key] for key in read if key in given and not key.startswith("radius")}
    if "side_m" in found and (not shape.is_point or shape.radius_m):
        raise ValueError("its property side_m is for a point with no radius; remove it")
    try:
        checked = Eve.model_validate({"center_m": (0, 0), "side_m": 0} | found)
    except ValidationError as error:
        first = error.errors()[0]
        cause = first.get("ctx", {}).get("error") or first["msg"].replace("Input should", "should")
        raise ValueError(
            f"its property {first['loc'][0]}: {cause} (found {first['input']!r:.40})"
        ) from None
    return {key: getattr(checked, key) for key in found}
