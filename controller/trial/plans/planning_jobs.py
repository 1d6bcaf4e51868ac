"""The long jobs of a trial: a plan with the stages' route to it, and what a new one would gain."""

import contextlib
import math
from dataclasses import dataclass, replace

from nullwing.config.arrays import Floats
from nullwing.config.scenario import Scenario
from nullwing.controller.trial.plans.forecast import costs, forecast, with_survey
from nullwing.controller.trial.plans.itinerary import Brief
from nullwing.controller.trial.plans.proposal import Proposal
from nullwing.controller.trial.plans.timetable import changing_s, moves_stages, placing_s
from nullwing.solver.model.channel import LineOfSight
from nullwing.solver.model.knowledge import Basis
from nullwing.solver.model.plan import BarePlan, Method, NoPlanError, Plan
from nullwing.solver.model.uncertainty import Uncertainty
from nullwing.solver.motion.airspace import Airspace, waypoint_area, widened
from nullwing.solver.motion.moves import Route
from nullwing.solver.motion.routes import route_from_home, shortcut
from nullwing.solver.motion.survey_route import SurveyRoute, survey_route
from nullwing.solver.planning.joint import WARM, find_plan
from nullwing.solver.planning.own_plan import own_plan

MIN_GAIN = 0.05  # bit/s/Hz
STAYING_M = 0.5  # by which the margin may grow before a waypoint must move
MAX_DRIFT_M = 20.0
STRAINED_DEG = 37.0  # of lean. With a limit of 45°, gusts then leave it no headway, so it stays put
IDLE_PRICE = 0.01  # the bit/s/Hz that a second of hovering is worth, before the clock has started
SLOW_MOVE_S = 10.0  # if the stages would take longer, a layout nearer to theirs is sought too


@dataclass(frozen=True)
class Circumstances:
    """What a job is told of the flight."""

    channel: LineOfSight
    errors: Uncertainty
    home_m: Floats | None
    here: Proposal | None = None  # the plan that it would follow on from
    remaining_s: float = math.inf  # of the leg; infinite until its clock has started
    surveyed: bool = False
    may_drift: bool = False  # after Bob, with the signal on


def plan_afresh(brief: Brief, now: Circumstances, attitude_rad: Floats | None = None) -> Proposal:
    brief = _with_margin(brief, now, attitude_rad)
    scenario = brief.scenario
    plan, notes = _search(brief, now, attitude_rad)
    errors = with_survey(now.errors, _survey_from(brief, plan, now.home_m))
    if errors is not now.errors:  # only the waypoint shows how far its survey can go
        now = replace(now, errors=errors)
        if brief.source is Method.JOINT:
            plan, notes = _search(brief, now, attitude_rad)
    least = scenario.safety.min_rate
    rates = forecast(now.channel, now.errors, plan, tracking=brief.tracking)
    if scenario.safety.gate and rates.secrecy <= least:  # it would never open
        raise NoPlanError(
            f"of the planned {plan.secrecy_rate:.2f} bit/s/Hz, only {rates.secrecy:.2f} can be "
            f"guaranteed, and safety.min_rate is {least:g}; lower that, shrink the regions, "
            "or fly it all the same with safety.gate = false; "
            + "; ".join([*costs(now.channel, now.errors, plan), *notes])
        )
    plan = replace(plan, expected_guarantee=rates.secrecy)
    return _proposed(brief, now, plan, notes)


def plan_again(
    brief: Brief, now: Circumstances, kept: Proposal, attitude_rad: Floats, quick: bool = False
) -> Proposal:
    """The best way on from `kept`, for that attitude and for where the brief has Bob.

    A `quick` look leaves the antennas where they are.
    """
    brief = _with_margin(brief, now, attitude_rad)
    if _lean_rad(attitude_rad) > math.radians(STRAINED_DEG):
        x_m, y_m, _ = kept.plan.waypoint_m.tolist()
        aav = brief.scenario.aav.model_copy(
            update={"x_range_m": (x_m, x_m), "y_range_m": (y_m, y_m)}
        )
        brief = replace(brief, scenario=brief.scenario.model_copy(update={"aav": aav}))
    scenario = brief.scenario
    now = replace(now, errors=with_survey(now.errors, kept.survey))

    def rate(plan: Plan) -> float:
        secrecy = forecast(now.channel, now.errors, plan, attitude_rad, brief.tracking).secrecy
        return 0.0 if scenario.safety.gate and secrecy <= scenario.safety.min_rate else secrecy

    def worth(found: Proposal) -> float:
        if now.remaining_s == math.inf:
            return found.rate - IDLE_PRICE * found.muted_s
        return found.rate * (now.remaining_s - found.muted_s)

    def nearby(pinned: bool) -> Proposal:
        plan = find_plan(
            scenario,
            now.channel,
            brief.seed,
            now.home_m,
            attitude_rad=attitude_rad,
            uncertainty=now.errors,
            warm=kept.plan,
            effort=WARM,
            pinned=pinned,
        )
        found = _proposed(brief, now, plan, [], kept.route if pinned else None)
        *across_m, rise_m = plan.waypoint_m - kept.plan.waypoint_m
        near = math.hypot(*across_m) <= MAX_DRIFT_M and abs(rise_m) < 0.1
        return (
            replace(found, muted_s=0.0, drifts=True) if pinned and near and now.may_drift else found
        )

    if quick:
        choices = [nearby(pinned=True)]
    else:
        choices = [_proposed(brief, now, *_search(brief, now, attitude_rad, kept.plan))]
    if brief.source is Method.JOINT and (scenario.mounts or now.may_drift) and not quick:
        slow = placing_s(scenario, now.here, choices[0]) > SLOW_MOVE_S
        for pinned, wanted in (False, slow), (True, slow or now.remaining_s < math.inf):
            with contextlib.suppress(NoPlanError):
                choices += [nearby(pinned)] if wanted else []
    best = max((replace(found, rate=rate(found.plan)) for found in choices), key=worth)
    plan = replace(best.plan, expected_guarantee=best.rate)
    return replace(best, plan=plan, rate_if_staying=rate(kept.plan) * may_stay(scenario, kept.plan))


def may_stay(scenario: Scenario, plan: Plan) -> bool:
    """Whether its waypoint is near enough to keeping that scenario's margin from the fence."""
    return Airspace(scenario, scenario.fence.margin_m - STAYING_M).contains(plan.waypoint_m)


def resume_leg(
    brief: Brief, now: Circumstances, kept: Proposal, attitude_rad: Floats | None
) -> Proposal:
    """The plan that the leg was checked with, or a better one for any attitude that is given."""
    notes = []
    if attitude_rad is not None:
        try:
            found = plan_again(brief, now, kept, attitude_rad)
            if found.rate >= found.rate_if_staying + MIN_GAIN:
                return found
        except Exception as error:  # even after a bug, the checked plan stands
            why = error if isinstance(error, NoPlanError | OSError) else repr(error)
            notes.append(f"its earlier plan stands, for want of a new one: {why}")
    return _proposed(_with_margin(brief, now, attitude_rad), now, kept.plan, notes, kept.route)


def _lean_rad(attitude_rad: Floats) -> float:
    return math.acos(math.cos(attitude_rad[0]) * math.cos(attitude_rad[1]))


def _with_margin(brief: Brief, now: Circumstances, attitude_rad: Floats | None) -> Brief:
    """Until the lean is known, the wind may be the strongest that it can fly in.

    The room for gusts is kept wherever we can choose the waypoint. That for the position's error
    is always needed.
    """
    most_rad = math.radians(STRAINED_DEG)
    lean_rad = most_rad if attitude_rad is None else min(_lean_rad(attitude_rad), most_rad)
    error_m = now.errors.accuracy.position_m
    with contextlib.suppress(NoPlanError):
        if brief.ours:
            waypoint_area(gusty := widened(brief.scenario, error_m, lean_rad), now.home_m)
            return replace(brief, scenario=gusty)
    return replace(brief, scenario=widened(brief.scenario, error_m, 0.0))


def _search(
    brief: Brief, now: Circumstances, attitude_rad: Floats | None, warm: Plan | None = None
) -> tuple[Plan, list[str]]:
    scenario, source = brief.scenario, brief.source
    if source is Method.OWN:
        raise NoPlanError("the log has no answer from the planner, and a replay never runs one")
    if not isinstance(source, Method):
        bare = source if isinstance(source, BarePlan) else source(scenario, brief.seed)
        plan, notes = own_plan(scenario, now.channel, bare, now.home_m)
        if len(plan.weights) > 1 + now.errors.noise_streams:
            raise NoPlanError(
                f"{bare.source}: noise_weights: has {len(plan.weights) - 1} streams, and the radio "
                f"{now.errors.noise_streams}; print the flowgraph again"
            )
        return plan, notes
    problem = scenario, now.channel, brief.seed, now.home_m
    if source is Method.JOINT:
        # The baseline, with neither tracking nor a gate, is the plan for an ideal rig.
        errors = now.errors if brief.tracking or scenario.safety.gate else None
        return find_plan(*problem, attitude_rad=attitude_rad, uncertainty=errors, warm=warm), []
    from nullwing.solver.paper.search import find_paper_plan  # cvxpy loads slowly

    literal = source is Method.PAPER_LITERAL
    return find_paper_plan(*problem, attitude_rad=attitude_rad, warm=warm, literal=literal), []


def routed(
    brief: Brief,
    plan: Plan,
    here: Proposal | None,
    home_m: Floats | None = None,
    route: Route | None = None,
) -> Proposal:
    """With the ways to it. A `route` is given if the plan's antennas have their roles already."""
    scenario, notes = brief.scenario, tuple[str, ...]()
    if route is None:
        route = _route_to(brief, plan)
        plan = plan.reordered(route.roles)
        if not brief.ours and list(route.roles) != sorted(route.roles):
            notes = ("its antennas are renumbered, so that the stages can reach their places",)
    survey = _survey_from(brief, plan, home_m)
    way = shortcut(scenario, here.route, route) if here else None
    found = Proposal(plan, route, survey=survey, shortcut=way, notes=notes)
    return (
        found if here is None else replace(found, muted_s=float(changing_s(scenario, here, found)))
    )


def _survey_from(brief: Brief, plan: Plan, home_m: Floats | None) -> SurveyRoute | None:
    wanted = brief.scenario.flight.survey
    return survey_route(brief.scenario, plan.waypoint_m, home_m) if wanted else None


def _proposed(
    brief: Brief, now: Circumstances, plan: Plan, notes: list[str], route: Route | None = None
) -> Proposal:
    found = routed(brief, plan, now.here, now.home_m, route)
    hears_bob = now.errors.basis is not Basis.ASSUMED
    if found.survey and now.surveyed and hears_bob and now.here and moves_stages(now.here, found):
        # The move spoils what the last survey has taught.
        found = replace(found, muted_s=found.muted_s + found.survey.duration_s)
    return replace(found, notes=(*notes, *found.notes))


def _route_to(brief: Brief, plan: Plan) -> Route:
    """Where an antenna's number means something, in a zone or in a user's plan, it is kept."""
    array = brief.scenario.array
    if not brief.ours or array.mode != array.built.mode:
        with contextlib.suppress(NoPlanError):
            return route_from_home(brief.scenario, plan.antenna_positions_m, interchangeable=False)
    return route_from_home(brief.scenario, plan.antenna_positions_m, interchangeable=True)
