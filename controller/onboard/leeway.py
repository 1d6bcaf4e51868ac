"""Where a trial may take the vehicle, besides the waypoint and the survey that were shown."""

import numpy as np
import shapely

from nullwing.config.arrays import Floats
from nullwing.config.scenario import Scenario
from nullwing.controller.formats.terminal import listed
from nullwing.controller.trial.plans.itinerary import Brief
from nullwing.solver.model.plan import BarePlan
from nullwing.solver.model.regions import Shape
from nullwing.solver.motion.airspace import waypoint_area
from nullwing.solver.motion.survey_route import floor_m


def leeway_outlines_m(brief: Brief) -> list[Floats]:
    """The edges of the area that holds every waypoint and survey, each (K, 2), from any launch."""
    if _stays(brief):
        return []
    area = waypoint_area(brief.scenario, None)
    ground = area.geometry if isinstance(area, Shape) else shapely.box(*area.low_m, *area.high_m)
    parts = shapely.get_parts(ground)  # a range of no width leaves lines, which have no rings
    edges = [edge for part in parts for edge in list(shapely.get_rings(part)) or [part]]
    return [shapely.get_coordinates(edge) for edge in edges]


def leeway(brief: Brief) -> str:
    """In words, with the keys that narrow it."""
    scenario, own = brief.scenario, isinstance(brief.source, BarePlan)
    if _stays(brief):
        return "nowhere but from and to the launch point, since your plan is flown as it is"
    area = waypoint_area(scenario, None)
    x, y = (_span(*ends_m) for ends_m in zip(area.low_m, area.high_m, strict=True))
    where = f"x {x} and y {y}"
    if isinstance(area, Shape):
        where += f", at least {scenario.fence.margin_m:g} m inside the fence"
    heights = [] if own else [f"hovering at z {_span(*scenario.altitudes_m)}"]
    keys = ["aav.x_range_m", "aav.y_range_m", "[fence]"] + [scenario.aav.altitude_key] * (not own)
    if scenario.flight.survey:
        heights.append(f"surveying down to z {_lowest_m(scenario, brief.source):.4g} m")
        keys.append("flight.survey_floor_m")
    causes = ["the devices"] * brief.ours + ["the launch"] + ["the wind"] * brief.follows_wind
    causes.append("a moved Bob or region")
    return (
        f"anywhere within {where}, {' and '.join(heights)}, and from and to the launch point, "
        f"since {listed(causes)} can change the {'survey' if own else 'plan'}; "
        f"to pin it down, set {', '.join(keys)}"
    )


def _stays(brief: Brief) -> bool:
    return isinstance(brief.source, BarePlan) and not brief.scenario.flight.survey


def _lowest_m(scenario: Scenario, source: object) -> float:
    """The lowest waypoint has the lowest floor, and a launch point can only raise it."""
    height_m = source.waypoint_m[2] if isinstance(source, BarePlan) else scenario.altitudes_m[0]
    return floor_m(scenario, np.array([0.0, 0.0, height_m]), None)


def _span(low_m: float, high_m: float) -> str:
    ends = dict.fromkeys(f"{round(end_m, 1):zg}" for end_m in (low_m, high_m))
    return f"{' to '.join(ends)} m"
