"""Draws a plan: the SINR on the ground, beside the antenna layout."""

import io
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Polygon, Rectangle
from matplotlib.patheffects import withStroke

from nullwing.config.errors import InputError
from nullwing.config.layout import antenna_bounds_m
from nullwing.config.problem import Eve, Listener
from nullwing.config.scenario import Scenario
from nullwing.solver.channel import LineOfSight, Pose, sites_of
from nullwing.solver.plan import Plan
from nullwing.solver.regions import region_of

PIXELS = 600
FLOOR_DB = -30
EVE_COLOUR = "#ff5c5c"


def picture_format(path: Path) -> str:
    kind = path.suffix.lower().lstrip(".")
    if kind not in FigureCanvasBase.get_supported_filetypes().keys() - {"pgf"}:
        raise InputError(f"{path}: give --plot a name that ends in .png, .svg or .pdf")
    return kind


def draw_plan(scenario: Scenario, plan: Plan, kind: str) -> bytes:
    figure = Figure(figsize=(11.5, 6.2), layout="constrained")
    ground, array = figure.subplots(1, 2, width_ratios=(1.6, 1))
    _draw_ground(figure, ground, scenario, plan)
    _draw_array(array, scenario, plan)
    figure.suptitle(
        f"Worst-case secrecy rate {plan.secrecy_rate:.2f} bit/s/Hz "
        f"(no plan can beat {plan.upper_bound:.2f})"
    )
    picture = io.BytesIO()
    figure.savefig(picture, format=kind, dpi=110)
    return picture.getvalue()


def _draw_ground(figure: Figure, axes: Axes, scenario: Scenario, plan: Plan) -> None:
    regions = [region_of(eve) for eve in scenario.eve]
    corners_m = [corner for region in regions for corner in (region.low_m, region.high_m)]
    shown_m = np.vstack([*corners_m, scenario.bob.position_m, plan.waypoint_m[:2]])
    half_m = 0.6 * np.ptp(shown_m, axis=0).max() + 1
    west, south = (shown_m.min(axis=0) + shown_m.max(axis=0)) / 2 - half_m
    steps_m = (np.arange(PIXELS) + 0.5) / PIXELS * 2 * half_m
    channel, pose = LineOfSight.of(scenario), Pose(plan.waypoint_m, plan.attitude_rad)
    rows = []
    for north_m in south + steps_m:
        row = sites_of(
            scenario, Listener(), np.column_stack([west + steps_m, np.full(PIXELS, north_m)])
        )
        rows.append(channel.rates(channel.sight(pose, row), plan.antenna_positions_m, plan.weights))
    sinr_db = 10 * np.log10(np.maximum(2 ** np.array(rows) - 1, 1e-12))
    extent = west, west + 2 * half_m, south, south + 2 * half_m
    floor_db = min(FLOOR_DB, sinr_db.max() - 40)
    image = axes.imshow(sinr_db, origin="lower", extent=extent, vmin=floor_db, cmap="viridis")
    figure.colorbar(image, ax=axes, label="SINR on the ground (dB)", extend="min", shrink=0.85)

    halo = [withStroke(linewidth=2, foreground="black")]
    for index, (eve, region) in enumerate(zip(scenario.eve, regions, strict=True)):
        axes.add_patch(_outline(eve)).set(
            fill=False, color=EVE_COLOUR, label=None if index else "Eve regions"
        )
        if len(regions) <= 30:
            corner_m = region.nearest(region.high_m[None])[0]
            axes.annotate(
                str(index),
                tuple(corner_m),
                (4, 4),
                textcoords="offset points",
                color="white",
                path_effects=halo,
            )
    if scenario.fence.keep_in_m:
        axes.add_patch(
            Polygon(scenario.fence.keep_in_m, fill=False, color="orange", ls="--", label="Keep in")
        )
    for index, ring in enumerate(scenario.fence.keep_out_m):
        label = None if index else "Keep out"
        axes.add_patch(Polygon(ring, fill=False, color="orange", hatch="//", label=label))
    for points_m, style, size, colour, label in (
        (plan.worst_eve_positions_m.T, "o", 3.5, EVE_COLOUR, "Worst points"),
        (scenario.bob.position_m, "*", 11, "white", "Bob"),
        (plan.waypoint_m[:2], "^", 7, "orange", f"Waypoint, {plan.waypoint_m[2]:.0f} m up"),
    ):
        axes.plot(*points_m, style, ms=size, color=colour, mec="black", mew=0.6, label=label)
    axes.set(xlabel="East (m)", ylabel="North (m)", xlim=extent[:2], ylim=extent[2:])
    figure.legend(loc="outside lower center", ncols=6, frameon=False)


def _outline(eve: Eve) -> Polygon | Circle | Rectangle:
    if eve.polygon_m is not None:
        return Polygon(eve.polygon_m)
    (x_m, y_m), side_m = eve.center_m or (0, 0), eve.side_m or 0
    if eve.radius_m:
        return Circle((x_m, y_m), eve.radius_m)
    return Rectangle((x_m - side_m / 2, y_m - side_m / 2), side_m, side_m)


def _draw_array(axes: Axes, scenario: Scenario, plan: Plan) -> None:
    array = scenario.array
    half_mm, radius_mm = 500 * array.side_m, 500 * array.min_spacing_m
    axes.add_patch(Rectangle((-half_mm, -half_mm), 2 * half_mm, 2 * half_mm, fill=False))
    if array.mode == "zmm":
        for low_m, high_m in zip(
            *antenna_bounds_m(array, scenario.radio.wavelength_m), strict=True
        ):
            axes.add_patch(Rectangle(1000 * low_m, *1000 * (high_m - low_m), color="0.9", zorder=0))
    for index, (x_mm, y_mm) in enumerate(1000 * plan.antenna_positions_m):
        axes.add_patch(Circle((x_mm, y_mm), radius_mm, facecolor="#bcd9f2", edgecolor="#1f5f99"))
        axes.text(
            x_mm, y_mm, str(index), ha="center", va="center", size=9 if array.antennas < 17 else 6
        )
    limits = np.array([-1.06, 1.06]) * (half_mm + radius_mm)
    axes.set(xlabel="Right (mm)", ylabel="Forward (mm)", xlim=limits, ylim=limits, aspect="equal")
    axes.set_title(
        f"{array.mode.upper()} array, heading {plan.heading_deg:g}°\n"
        "(discs touch at the minimum spacing)",
        size=10,
    )
