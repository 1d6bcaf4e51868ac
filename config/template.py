"""The commented config that `nullwing init` writes."""

import json
from collections import defaultdict
from collections.abc import Mapping, Sequence
from importlib import resources
from string import Template

from nullwing.config.maps.drawing import NAMING, Drawing
from nullwing.config.maps.shapes import DrawnShape, Role
from nullwing.config.places import FENCE_FILES

NamedMap = tuple[str, Drawing]
_SITE = """\
[site]                         # the origin: any point on the ground
latitude_deg = {latitude}
longitude_deg = {longitude}
altitude_msl_m = {ground:<13} # above sea level; `check` prints the vehicle's height over it
"""
_BOB = """\
[bob]
position_m = [0.0, 0.0]        # or latitude_deg and longitude_deg, or file = "site.kml"
height_m = 1.5                 # of his antenna, on a tripod
"""
_DRAWN_BOB = """\
[bob]
file = {}
height_m = 1.5                 # of his antenna, on a tripod
"""
_EVES = """\
[[eve]]                        # one for each region where an eavesdropper may be
center_m = [30.0, 25.0]        # or latitude_deg and longitude_deg
radius_m = 3.0                 # or side_m, for a square
height_m = 1.5                 # of her antenna, above the site's ground
# antennas = 2                 # if she may have more than one, or a better one than Bob's:
# gain_db = 10.0               # by default, the rates hold against neither

[[eve]]
polygon_m = [[-40, 10], [-32, 12], [-34, 20]]  # or polygon_deg, or file = "site.kml"
height_m = 1.5
"""
_DRAWN_EVES = """\
[[eve]]
file = {}
radius_m = 3.0                 # round each one that is a point
height_m = 1.5                 # of her antenna, above the site's ground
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


def config_for(maps: Mapping[str, Sequence[NamedMap]], ground_msl_m: float) -> str:
    """`maps` are by their key of `[fence]`, with all that may hold anything under `file`.

    The origin is at Bob. What no map shows is left as in a blank config. Raises `ValueError`.
    """
    files: dict[Role, dict[str, None]] = defaultdict(dict)
    places: list[tuple[Role, DrawnShape]] = []
    for key, named in maps.items():
        for file, drawing in named:
            for shape in drawing.shapes:
                role = FENCE_FILES[key] or shape.role or shape.role_in_a_fence
                if not role and (shape.is_area or not any(s.role for s in drawing.shapes)):
                    raise ValueError(
                        f"{file}: cannot tell what {shape.called} is; {NAMING}; or give the file "
                        "as --keep-in or --keep-out"
                    )
                if role and shape.rings:
                    places.append((role, shape))
                    files[role][file] = None
                if role is Role.EVE and shape.role_in_a_fence is Role.KEEP_OUT:
                    files[Role.KEEP_OUT][file] = None
    if not places or len(files[Role.BOB]) > 1:
        fix = "show Bob on one map only" if places else "draw a point or a polygon"
        raise ValueError(f"{', '.join(file for key in maps for file, _ in maps[key])}: {fix}")
    origin = min(places, key=lambda place: (place[0] != Role.BOB, place[0] != Role.KEEP_IN))[1]
    corners = sorted(set(origin.rings[0]))
    latitude, longitude = (
        round(sum(along) / len(corners), 8) for along in zip(*corners, strict=True)
    )
    fenced = files[Role.KEEP_IN] | files[Role.KEEP_OUT]
    fences = {key: [file for file, _ in maps[key] if file in fenced] for key in maps}
    outline = "\n".join(f"{key} = {_quoted(*names)}" for key, names in fences.items() if names)
    tables = [
        _SITE.format(latitude=latitude, longitude=longitude, ground=ground_msl_m),
        _DRAWN_BOB.format(_quoted(*files[Role.BOB])) if files[Role.BOB] else _BOB,
        *([_DRAWN_EVES.format(_quoted(file)) for file in files[Role.EVE]] or [_EVES]),
        _FENCE.format(outline=outline or _NO_OUTLINE),
    ]
    return _filled(tables, fenced=bool(files[Role.KEEP_IN]))


def _quoted(*names: str) -> str:
    return json.dumps(names if len(names) > 1 else names[0], ensure_ascii=False)


def _filled(places: list[str], fenced: bool) -> str:
    text = (resources.files("nullwing.config") / "template.txt").read_text("utf-8")
    return Template(text).substitute(places="\n".join(places), ranges=_RANGES.format("# " * fenced))
