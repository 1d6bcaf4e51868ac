"""The commented config that `nullwing init` writes."""

import json
from importlib import resources
from string import Template

from nullwing.config.maps.drawing import NAMING, Drawing
from nullwing.config.maps.shapes import Role

_SITE = """\
[site]                         # the origin: any point on the ground
latitude_deg = {latitude}
longitude_deg = {longitude}
altitude_msl_m = {ground:<13} # above sea level; `check` prints the vehicle's height over it
"""
_BOB = """\
[bob]
position_m = [0.0, 0.0]        # or latitude_deg and longitude_deg, or file = "site.kml"
"""
_EVES = """\
[[eve]]                        # one for each region where an eavesdropper may be
center_m = [30.0, 25.0]        # or latitude_deg and longitude_deg
radius_m = 3.0                 # or side_m, for a square

[[eve]]
polygon_m = [[-40, 10], [-32, 12], [-34, 20]]  # or polygon_deg, or file = "site.kml"
"""
_FENCE = """\
[fence]                        # draw the same one in the autopilot
{outline}
ceiling_m = 60.0
"""
_SQUARE = (
    'keep_in_m = [[-60, -60], [60, -60], [60, 60], [-60, 60]]  # or keep_in_deg, or file = "…"'
)
_NO_OUTLINE = '# keep_in_deg = [[latitude, longitude], …]  # or draw a "Fence", and name its file'
_RANGES = """\
{0}x_range_m = [-60.0, 60.0]    # where the waypoint may be; by default, anywhere in the fence
{0}y_range_m = [-60.0, 60.0]"""


def blank_config() -> str:
    site = _SITE.format(latitude=0.0, longitude=0.0, ground=0.0)
    unset = "# Needed for a real autopilot, and for places in degrees or on a map:\n" + "".join(
        f"# {line}\n" for line in site.splitlines()
    )
    return _filled([unset, _BOB, _EVES, _FENCE.format(outline=_SQUARE)], fenced=True)


def config_for(drawing: Drawing, file: str, ground_msl_m: float) -> str:
    """With the origin at Bob. What the map does not show is left as in a blank config."""
    roles = {shape.role for shape in drawing.shapes}
    drawn = [shape for shape in drawing.shapes if shape.rings]
    if None in roles or not drawn:
        stray = next(s for s in drawing.shapes if s.role is None or not s.rings)
        raise ValueError(f"cannot tell what {stray.name or 'a shape'!r:.40} is; {NAMING}")
    origin = min(drawn, key=lambda shape: (shape.role is not Role.BOB, shape.role != Role.KEEP_IN))
    corners = sorted(set(origin.rings[0]))
    latitude, longitude = (
        round(sum(along) / len(corners), 8) for along in zip(*corners, strict=True)
    )
    named = f"file = {json.dumps(file, ensure_ascii=False)}"
    eves = f"[[eve]]\n{named}\nradius_m = 3.0                 # round each one that is a point\n"
    tables = [
        _SITE.format(latitude=latitude, longitude=longitude, ground=ground_msl_m),
        f"[bob]\n{named}\n" if Role.BOB in roles else _BOB,
        eves if Role.EVE in roles else _EVES,
        _FENCE.format(outline=named if roles & {Role.KEEP_IN, Role.KEEP_OUT} else _NO_OUTLINE),
    ]
    return _filled(tables, fenced=Role.KEEP_IN in roles)


def _filled(places: list[str], fenced: bool) -> str:
    text = (resources.files("nullwing.config") / "template.txt").read_text("utf-8")
    return Template(text).substitute(places="\n".join(places), ranges=_RANGES.format("# " * fenced))
