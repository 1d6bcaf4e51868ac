"""Draws the SINR on the ground, with the regions, the fence, Bob and the waypoint."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.image import AxesImage
from matplotlib.patches import Circle, Polygon, Rectangle
from matplotlib.patheffects import withStroke

from nullwing.config.arrays import Floats
from nullwing.config.problem import Eve
from nullwing.config.scenario import Scenario
from nullwing.controller.ground.pictures.ground_sinr import (
    FLOOR_DB,
    Square,
    ground_sinr_db,
    square_round,
)
from nullwing.solver.model.channel import LineOfSight
from nullwing.solver.model.plan import Solution
from nullwing.solver.model.regions import region_of

EVE_COLOUR = "#ff5c5c"


def draw_ground(
    axes: Axes,
    scenario: Scenario,
    channel: LineOfSight,
    beam: Solution,
    pixels: int = 600,
    numbered: bool = True,
    also_m: Floats | None = None,
) -> AxesImage:
    """The view takes in the regions, Bob, the waypoint, (M, 2) `also_m`, and a near fence."""
    waypoint_m = beam.pose.position_m
    regions = [region_of(eve) for eve in scenario.eve]
    square = square_round(
        scenario, np.vstack([waypoint_m[:2], *(() if also_m is None else also_m)])
    )
    sinr_db, extent = ground_sinr_db(scenario, channel, beam, square, pixels), square.extent
    floor_db = min(FLOOR_DB, sinr_db.max() - 40)
    image = axes.imshow(sinr_db, origin="lower", extent=extent, vmin=floor_db, cmap="viridis")

    halo = [withStroke(linewidth=2, foreground="black")]
    for index, (eve, region) in enumerate(zip(scenario.eve, regions, strict=True)):
        axes.add_patch(_outline(eve)).set(
            fill=False, color=EVE_COLOUR, label=None if index else "Eve regions"
        )
        if numbered and len(regions) <= 30:
            corner_m = region.nearest(region.high_m[None])[0]
            axes.annotate(
                eve.name or str(index),
                tuple(corner_m),
                (4, 4),
                textcoords="offset points",
                color="white",
                path_effects=halo,
                parse_math=False,
            )
    _draw_fence(axes, scenario)
    for points_m, style, size, colour, label in (
        (scenario.bob.position_m, "*", 11, "white", "Bob"),
        (waypoint_m[:2], "^", 7, "orange", f"Waypoint, {waypoint_m[2]:.0f} m up"),
    ):
        axes.plot(*points_m, style, ms=size, color=colour, mec="black", mew=0.6, label=label)
    axes.set(xlabel="East (m)", ylabel="North (m)", xlim=extent[:2], ylim=extent[2:])
    return image


def _draw_fence(axes: Axes, scenario: Scenario) -> None:
    if scenario.fence.keep_in_m:
        axes.add_patch(
            Polygon(scenario.fence.keep_in_m, fill=False, color="orange", ls="--", label="Keep in")
        )
    for index, ring in enumerate(scenario.fence.keep_out_m):
        label = None if index else "Keep out"
        axes.add_patch(Polygon(ring, fill=False, color="orange", hatch="//", label=label))


def draw_overview(axes: Axes, scenario: Scenario, shown: Square) -> None:
    """A fence that is too wide for the map, with the map's own place in it."""
    _draw_fence(axes, scenario)
    corner_m = shown.west_m, shown.south_m
    axes.add_patch(Rectangle(corner_m, shown.side_m, shown.side_m, color="#2a788e"))
    axes.autoscale()
    axes.set(aspect="equal", adjustable="datalim", title="The whole fence, and the map in it (m)")


def _outline(eve: Eve) -> Polygon | Circle | Rectangle:
    if eve.polygon_m is not None:
        return Polygon(eve.polygon_m)
    (x_m, y_m), side_m = eve.center_m or (0, 0), eve.side_m or 0
    if eve.radius_m:
        return Circle((x_m, y_m), eve.radius_m)
    return Rectangle((x_m - side_m / 2, y_m - side_m / 2), side_m, side_m)
