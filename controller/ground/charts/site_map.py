"""The map of the site, and the columns that fill each of its layers."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from bokeh.models import (
    ColorBar,
    ColumnDataSource,
    HoverTool,
    LinearColorMapper,
    PanTool,
    Range1d,
    WheelZoomTool,
)
from bokeh.plotting import figure

from nullwing.config.arrays import Floats
from nullwing.config.problem import Eve
from nullwing.config.scenario import Scenario
from nullwing.controller.ground.charts.document import FONT_SIZE, embedded, packed
from nullwing.controller.ground.pictures.ground_sinr import (
    FLOOR_DB,
    Square,
    ground_sinr_db,
    square_round,
    walls_m,
)
from nullwing.solver.model.channel import LineOfSight
from nullwing.solver.model.frames import Pose
from nullwing.solver.model.plan import Plan, Solution

RED, AMBER = "#ff2d2d", "#ff9500"
CYAN = "#00e5ff"
BRICK = "#c9a27e"
MAX_NAMES, DISC_CORNERS = 30, 48
Layers = dict[str, Any]
_COLUMNS = {
    "background": "url x y side",
    "sinr": "image x y side",
    "keep_in": "xs ys",
    "keep_out": "xs ys",
    "leeway": "xs ys",
    "walls": "xs ys",
    "regions": "xs ys x y name",
    "in_force": "xs ys",
    "survey": "xs ys",
    "track": "x y",
    "walk": "x y",
    "probes": "x y name",
    "bob": "x y",
    "waypoint": "x y",
    "vehicle": "x y angle",
    "draft": "x y",
    "handles": "x y colour",
}


def site_map() -> object:
    layer: dict[str, Any] = {
        name: {"source": ColumnDataSource({key: [] for key in keys.split()}, name=name)}
        for name, keys in _COLUMNS.items()
    }
    zoom = WheelZoomTool(zoom_on_axis=False)
    tools = [PanTool(), zoom]
    plot = figure(tools=tools, active_scroll=zoom, x_range=Range1d(0, 1), y_range=Range1d(0, 1))
    plot.toolbar_location = None
    plot.xaxis.axis_label = "East (m)"
    plot.yaxis.axis_label = "North (m)"
    plot.update(background_fill_color="#e6e6e6", min_border_left=70)
    plot.image_url("url", "x", "y", "side", "side", anchor="bottom_left", **layer["background"])
    colours = LinearColorMapper(palette="Viridis256", low=FLOOR_DB, high=40, name="colours")
    sinr = plot.image("image", "x", "y", "side", "side", color_mapper=colours, **layer["sinr"])
    sinr.glyph.name = "sinr_image"
    plot.add_tools(HoverTool(renderers=[sinr], tooltips="SINR @image dB", visible=False))
    type_size: dict[str, Any] = {
        "major_label_text_font_size": FONT_SIZE,
        "title_text_font_size": FONT_SIZE,
    }
    bar = ColorBar(color_mapper=colours, title="SINR (dB)", width=12, padding=4, **type_size)
    bar.update(
        title_text_font_style="normal", title_text_color="black", major_label_text_color="black"
    )
    plot.add_layout(bar, "right")

    outline: dict[str, Any] = {"fill_color": None, "line_width": 3, "line_color": AMBER}
    plot.patches("xs", "ys", line_dash="dashed", **outline, **layer["keep_in"])
    plot.patches("xs", "ys", hatch_pattern="/", hatch_color=AMBER, **outline, **layer["keep_out"])
    for name, colour, width in (("leeway", CYAN, 2), ("walls", BRICK, 6)):
        plot.multi_line("xs", "ys", color="black", line_width=width + 2, **layer[name])
        plot.multi_line("xs", "ys", color=colour, line_width=width, **layer[name])
    for colour, width in (("black", 4), ("white", 2)):
        plot.multi_line(
            "xs", "ys", color=colour, line_width=width, line_dash=[6, 4], **layer["survey"]
        )
        plot.line("x", "y", color=colour, line_width=width, line_join="bevel", **layer["track"])
    plot.patches(
        "xs",
        "ys",
        fill_color=None,
        line_dash="dotted",
        line_color=RED,
        line_width=3,
        **layer["in_force"],
    )
    for colour, width in (("white", 5), (RED, 3)):
        plot.patches(
            "xs", "ys", fill_color=None, line_color=colour, line_width=width, **layer["regions"]
        )
    label: dict[str, Any] = {
        "text_color": "black",
        "text_font_size": "13px",
        "background_fill_color": "white",
        "background_fill_alpha": 0.85,
        "padding": 1,
    }
    plot.text("x", "y", "name", x_offset=6, y_offset=-6, **label, **layer["regions"])
    plot.text("x", "y", "name", y_offset=20, anchor="center", **label, **layer["probes"])
    plot.scatter("x", "y", size=3, color="magenta", **layer["walk"])
    for name, marker, size, colour in (
        ("probes", "diamond", 13, "white"),
        ("bob", "star", 22, "white"),
        ("waypoint", "triangle", 15, AMBER),
    ):
        plot.scatter(
            "x", "y", marker=marker, size=size, fill_color=colour, line_color="black", **layer[name]
        )
    for colour, width in (("white", 7), ("black", 3)):
        plot.ray(
            "x",
            "y",
            22,
            "angle",
            length_units="screen",
            color=colour,
            line_width=width,
            **layer["vehicle"],
        )
    plot.scatter(
        "x", "y", size=16, fill_color="black", line_color="white", line_width=2, **layer["vehicle"]
    )
    plot.line("x", "y", color="magenta", line_width=3, **layer["draft"])
    plot.scatter("x", "y", size=10, color="magenta", **layer["draft"])
    plot.scatter(
        "x",
        "y",
        marker="square",
        size=8,
        fill_color="colour",
        line_color="black",
        **layer["handles"],
    )
    return embedded(plot)


def places_layers(scenario: Scenario) -> Layers:
    """Each region keeps its `table`, so that an editor can hand its other keys back."""
    fence, rings_m = scenario.fence, [_outline_m(eve) for eve in scenario.eve]
    probes = scenario.receivers.probe
    tops_m = [ring_m[ring_m.sum(axis=1).argmax()] for ring_m in rings_m]
    names = [scenario.region_name(n) * (len(rings_m) <= MAX_NAMES) for n in range(len(rings_m))]
    tables = [
        eve.model_dump(mode="json", exclude_unset=True, exclude_none=True) for eve in scenario.eve
    ]
    return {
        "regions": rings(rings_m) | points(tops_m) | {"name": names, "table": tables},
        "keep_in": rings([fence.keep_in_m] if fence.keep_in_m else []),
        "keep_out": rings(fence.keep_out_m),
        "walls": rings(walls_m(scenario)),
        "bob": points([scenario.bob.position_m]),
        "probes": points([probe.position_m for probe in probes])
        | {"name": [probe.name for probe in probes], "height_m": [p.height_m for p in probes]},
    }


def plan_layers(
    scenario: Scenario, plan: Plan, stops_m: Floats, pixels: int, leeway_m: Sequence[Floats] = ()
) -> Layers:
    """With the SINR at the attitude that it was made for, and a survey through (K, 3) stops."""
    route_m = np.vstack([plan.waypoint_m, stops_m, plan.waypoint_m])[:, :2]
    beam = Solution(
        Pose(plan.waypoint_m, plan.attitude_rad), plan.antenna_positions_m, plan.weights
    )
    return {
        "sinr": sinr_layer(scenario, beam, square_round(scenario, route_m, leeway_m), pixels),
        "waypoint": points(route_m[:1]),
        "survey": rings([route_m] if len(stops_m) else []),
        "leeway": rings(leeway_m),
    }


def sinr_layer(scenario: Scenario, beam: Solution, square: Square, pixels: int) -> Layers:
    sinr_db = ground_sinr_db(scenario, LineOfSight.of(scenario), beam, square, pixels)
    high_db = 10 * math.ceil(sinr_db.max() / 10)
    return {
        "whole_db": packed(np.clip(sinr_db.round(), -127, 127), "i1"),
        "range_db": (min(FLOOR_DB, high_db - 40), high_db),
        "pixels": pixels,
        "square": square,
    }


def points(points_m: Any) -> Layers:
    x_m, y_m = np.reshape(points_m, (-1, 2)).T.round(3).tolist()
    return {"x": x_m, "y": y_m}


def rings(rings_m: Any) -> Layers:
    each = [points(ring_m) for ring_m in rings_m]
    return {"xs": [ring["x"] for ring in each], "ys": [ring["y"] for ring in each]}


def _outline_m(eve: Eve) -> Floats:
    if eve.polygon_m is not None:
        return np.array(eve.polygon_m)
    if eve.radius_m is None:
        unit = (eve.side_m or 0) / 2 * np.array([[1, 1], [-1, 1], [-1, -1], [1, -1]])
    else:
        angles = np.arange(DISC_CORNERS) * math.tau / DISC_CORNERS
        unit = eve.radius_m * np.column_stack([np.cos(angles), np.sin(angles)])
    return np.asarray(np.array(eve.center_m) + unit)
