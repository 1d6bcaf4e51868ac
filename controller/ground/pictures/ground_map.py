"""Draws the SINR on the ground, with the regions, the fence, Bob and the waypoint."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.image import AxesImage
from matplotlib.patches import Circle, Polygon, Rectangle
from matplotlib.patheffects import withStroke

from nullwing.config.fields import Floats
from nullwing.config.problem import Eve, Listener
from nullwing.config.scenario import Scenario
from nullwing.solver.model.channel import LineOfSight, sites_of
from nullwing.solver.model.plan import Solution
from nullwing.solver.model.regions import region_of

FLOOR_DB = -30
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
    corners_m = [corner for region in regions for corner in (region.low_m, region.high_m)]
    shown_m = np.vstack([*corners_m, scenario.bob.position_m, waypoint_m[:2]])
    if also_m is not None:
        shown_m = np.vstack([shown_m, also_m])
    fenced_m = np.vstack([shown_m, *(scenario.fence.keep_in_m or ())])
    if np.ptp(fenced_m, axis=0).max() < 3 * np.ptp(shown_m, axis=0).max():
        shown_m = fenced_m
    half_m = 0.6 * np.ptp(shown_m, axis=0).max() + 1
    west, south = (shown_m.min(axis=0) + shown_m.max(axis=0)) / 2 - half_m
    steps_m = (np.arange(pixels) + 0.5) / pixels * 2 * half_m
    pose = beam.pose
    rows = []
    for north_m in south + steps_m:
        row = sites_of(
            scenario, Listener(), np.column_stack([west + steps_m, np.full(pixels, north_m)])
        )
        rows.append(channel.rates(channel.sight(pose, row), beam.antennas_m, beam.weights))
    sinr_db = 10 * np.log10(np.maximum(2 ** np.array(rows) - 1, 1e-12))
    extent = west, west + 2 * half_m, south, south + 2 * half_m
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
        (scenario.bob.position_m, "*", 11, "white", "Bob"),
        (waypoint_m[:2], "^", 7, "orange", f"Waypoint, {waypoint_m[2]:.0f} m up"),
    ):
        axes.plot(*points_m, style, ms=size, color=colour, mec="black", mew=0.6, label=label)
    axes.set(xlabel="East (m)", ylabel="North (m)", xlim=extent[:2], ylim=extent[2:])
    return image


def _outline(eve: Eve) -> Polygon | Circle | Rectangle:
    if eve.polygon_m is not None:
        return Polygon(eve.polygon_m)
    (x_m, y_m), side_m = eve.center_m or (0, 0), eve.side_m or 0
    if eve.radius_m:
        return Circle((x_m, y_m), eve.radius_m)
    return Rectangle((x_m - side_m / 2, y_m - side_m / 2), side_m, side_m)
