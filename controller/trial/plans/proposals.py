"""The long jobs of a trial: a plan with the stages' route to it, and what a new one would gain."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nullwing.config.fields import Floats
from nullwing.config.scenario import Scenario
from nullwing.controller.formats.plan_file import plan_from_json
from nullwing.controller.trial.plans.forecast import dearest_error, forecast
from nullwing.solver.model.channel import LineOfSight
from nullwing.solver.model.knowledge import Basis
from nullwing.solver.model.plan import Method, NoPlanError, Plan
from nullwing.solver.model.uncertainty import Uncertainty
from nullwing.solver.motion.airspace import ACCELERATION
from nullwing.solver.motion.moves import Route
from nullwing.solver.motion.routes import route_from_home, route_time_s
from nullwing.solver.motion.survey_route import SurveyRoute, survey_route
from nullwing.solver.planning.joint import find_plan

SETTLING_S = 3.0


@dataclass(frozen=True)
class Proposal:
    plan: Plan
    route: Route
    # The rest is for a re-plan in wind, which is adopted only if it pays.
    rate: float = 0.0  # to expect at the steady attitude, with tracking; 0 if the gate would shut
    rate_if_staying: float = 0.0
    muted_s: float = 0.0
    survey: SurveyRoute | None = None  # with flight.survey

    def to_json(self) -> dict[str, Any]:
        layouts_m = [layout_m.tolist() for layout_m in self.route.layouts_m]
        route = {"roles": self.route.roles, "layouts_m": layouts_m}
        survey = self.survey and vars(self.survey) | {"stops_m": self.survey.stops_m.tolist()}
        return vars(self) | {"plan": self.plan.to_json(), "route": route, "survey": survey}

    @classmethod
    def from_json(cls, saved: dict[str, Any], asked_rad: Floats | None) -> "Proposal":
        """The same to the last bit, on which the tracker's choice between equal roundings turns.

        Degrees lose that bit, so the attitude is the one that was asked for, if they agree.
        """
        roles, layouts_m = saved["route"]["roles"], saved["route"]["layouts_m"]
        route = Route(tuple(roles), tuple(map(np.array, layouts_m)))
        # Reordering lays the weights out in memory as a fresh plan's are, so that sums agree too.
        plan = plan_from_json(saved["plan"]).reordered(range(len(roles)))
        exact_rad = np.radians([0, 0, plan.heading_deg]) if asked_rad is None else asked_rad
        if np.degrees(exact_rad).tolist() == saved["plan"]["attitude_deg"]:
            plan = replace(plan, attitude_rad=exact_rad)
        if survey := saved.get("survey"):
            survey = SurveyRoute(**survey | {"stops_m": np.reshape(survey["stops_m"], (-1, 3))})
        return cls(**saved | {"plan": plan, "route": route, "survey": survey})

    def describe(self, adopted: bool) -> str:
        roll, pitch, yaw = np.degrees(self.plan.attitude_rad)
        return (
            f"{'Moving' if adopted else 'Staying'}: at roll {roll:.0f}°, pitch {pitch:.0f}° and "
            f"yaw {yaw:.0f}°, a new plan gives {self.rate:.2f} bit/s/Hz against "
            f"{self.rate_if_staying:.2f}, and takes {self.muted_s:.0f} s to reach"
        ) + (f"; {self.plan.history.describe()}" if self.plan.history else "")


def _search(
    method: Method,
    scenario: Scenario,
    channel: LineOfSight,
    seed: int,
    launch_m: Floats,
    errors: Uncertainty | None,
    attitude_rad: Floats | None = None,
    warm: Plan | None = None,
) -> Plan:
    if method is Method.JOINT:
        return find_plan(
            scenario,
            channel,
            seed,
            launch_m,
            attitude_rad=attitude_rad,
            uncertainty=errors,
            warm=warm,
        )
    from nullwing.solver.paper.search import find_paper_plan  # cvxpy loads slowly

    return find_paper_plan(scenario, channel, seed, launch_m, attitude_rad=attitude_rad, warm=warm)


def plan_afresh(
    scenario: Scenario,
    channel: LineOfSight,
    method: Method,
    seed: int,
    launch_m: Floats,
    uncertainty: Uncertainty | None,
    attitude_rad: Floats | None = None,
) -> Proposal:
    plan = _search(method, scenario, channel, seed, launch_m, uncertainty, attitude_rad)
    if uncertainty is not None:  # a gate that could never open is no reason to fly
        least, (_, rates) = scenario.safety.min_rate, forecast(scenario, channel, uncertainty, plan)
        if rates.secrecy <= least:
            raise NoPlanError(
                f"of the planned {plan.secrecy_rate:.2f} bit/s/Hz, only {rates.secrecy:.2f} can be "
                f"guaranteed, and safety.min_rate is {least:g}; lower that, or shrink the regions; "
                + dearest_error(scenario, channel, uncertainty, plan)
            )
    route = route_from_home(scenario, plan.antenna_positions_m, channel.array.interchangeable)
    return Proposal(plan.reordered(route.roles), route, survey=_survey(scenario, plan, launch_m))


def _survey(scenario: Scenario, plan: Plan, home_m: Floats) -> SurveyRoute | None:
    return survey_route(scenario, plan.waypoint_m, home_m) if scenario.flight.survey else None


def plan_for_wind(
    scenario: Scenario,
    channel: LineOfSight,
    errors: Uncertainty,
    seed: int,
    home_m: Floats,
    current: Plan,
    attitude_rad: Floats,
) -> Proposal:
    new = _search(
        current.method, scenario, channel, seed, home_m, errors, attitude_rad, warm=current
    )
    route = route_from_home(scenario, new.antenna_positions_m, channel.array.interchangeable)

    def rate(plan: Plan) -> float:
        expected, bounds = forecast(scenario, channel, errors, plan, attitude_rad)
        return expected if bounds.secrecy > scenario.safety.min_rate else 0.0

    distance_m = math.dist(current.waypoint_m, new.waypoint_m)
    flying_s = distance_m / scenario.flight.speed_m_per_s + 2 * math.sqrt(distance_m / ACCELERATION)
    placing_s = route_time_s(scenario, route)
    muted_s = max(flying_s + SETTLING_S, placing_s) + placing_s  # the stages go by way of home
    survey = _survey(scenario, new, home_m)
    if survey and scenario.mounts and errors.basis is Basis.MEASURED:
        muted_s += survey.duration_s  # the move spoils what the last one has taught
    return Proposal(
        new.reordered(route.roles), route, rate(new), rate(current), float(muted_s), survey
    )
