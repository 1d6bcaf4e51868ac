"""About how long it takes to get from one plan to the next, and to fly them all."""

import math
from collections.abc import Mapping

import numpy as np

from nullwing.config.arrays import Floats
from nullwing.config.scenario import Scenario
from nullwing.controller.trial.plans.itinerary import Brief, LegName
from nullwing.controller.trial.plans.proposal import Proposal
from nullwing.solver.motion.airspace import ACCELERATION
from nullwing.solver.motion.routes import route_time_s
from nullwing.solver.motion.survey_route import DESCENT_M_PER_S

SETTLING_S = 3.0
FIRST_LOOK_S = 12.0  # to see the wind, plan for it and move a little
LAUNCH_S, LANDING_S = 5.0, 20.0
PlannedLegs = Mapping[LegName, tuple[Brief, Proposal]]


def moves_stages(before: Proposal, after: Proposal) -> bool:
    return not np.array_equal(before.route.layouts_m[-1], after.route.layouts_m[-1])


def placing_s(scenario: Scenario, before: Proposal | None, after: Proposal) -> float:
    if before is None:
        return route_time_s(scenario, after.route)
    way = after.shortcut
    if way and np.array_equal(way.layouts_m[0], before.route.layouts_m[-1]):
        return route_time_s(scenario, way)
    by_home = (before.route, after.route) if moves_stages(before, after) else ()
    return sum(route_time_s(scenario, route) for route in by_home)


def changing_s(scenario: Scenario, before: Proposal, after: Proposal) -> float:
    """The stages move while the vehicle flies."""
    flying_s = _flying_s(scenario, before.plan.waypoint_m, after.plan.waypoint_m)
    return max(flying_s + SETTLING_S, placing_s(scenario, before, after))


def timetable(
    visits: list[tuple[LegName, float]], planned: PlannedLegs, home_m: Floats | None
) -> str:
    """In one line. With no `home_m`, the launch is taken to be under the first waypoint."""
    brief, first = planned[visits[0][0]]
    home_m = np.append(first.plan.waypoint_m[:2], 0.0) if home_m is None else home_m
    out_s = LAUNCH_S + _flying_s(brief.scenario, home_m, first.plan.waypoint_m) + SETTLING_S
    out_s = max(out_s, placing_s(brief.scenario, None, first))
    moves_s = FIRST_LOOK_S * any(each.follows_wind for each, _ in planned.values())
    surveys_s, surveyed, before = 0.0, False, first
    for index, (name, _) in enumerate(visits):
        brief, found = planned[name]
        if index and name != visits[index - 1][0]:
            moves_s += changing_s(brief.scenario, before, found)
        surveyed &= not moves_stages(before, found)
        if found.survey and not surveyed:
            surveys_s, surveyed = surveys_s + found.survey.duration_s, True
        before = found
    parts_s = {
        "on the air": sum(duration_s for _, duration_s in visits),
        "in surveys": surveys_s,
        "moving between plans": moves_s,
        "out and back": out_s
        + _flying_s(brief.scenario, before.plan.waypoint_m, home_m)
        + LANDING_S,
    }
    minutes, seconds = divmod(round(sum(parts_s.values())), 60)
    parts = ", ".join(f"{part_s:.0f} s {what}" for what, part_s in parts_s.items() if part_s)
    return f"{len(visits)} in about {minutes} min {seconds} s of flight: {parts}"


def _flying_s(scenario: Scenario, from_m: Floats, to_m: Floats) -> float:
    """Straight up or down, and then straight across, from rest to rest."""
    flight, rise_m = scenario.flight, float(to_m[2] - from_m[2])
    climb = flight.climb_m_per_s if rise_m > 0 else min(flight.climb_m_per_s, DESCENT_M_PER_S)
    total_s = 0.0
    for length_m, most in (
        (abs(rise_m), climb),
        (math.dist(from_m[:2], to_m[:2]), flight.speed_m_per_s),
    ):
        speed = min(most, math.sqrt(ACCELERATION * length_m))
        total_s += length_m / speed + speed / ACCELERATION if length_m else 0.0
    return total_s
