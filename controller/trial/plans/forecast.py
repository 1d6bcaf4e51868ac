"""What a plan can be expected to deliver and guarantee, and which error costs it most."""

from dataclasses import replace
from typing import Any

from nullwing.config.arrays import Floats
from nullwing.config.scenario import Scenario
from nullwing.solver.bounds.certificate import certify
from nullwing.solver.bounds.guarantee import Guarantor, RateBounds
from nullwing.solver.model.channel import LineOfSight
from nullwing.solver.model.frames import Pose
from nullwing.solver.model.knowledge import Basis
from nullwing.solver.model.plan import Plan
from nullwing.solver.model.uncertainty import Uncertainty
from nullwing.solver.motion.survey_route import SurveyRoute
from nullwing.solver.planning.own_plan import at_plans_power
from nullwing.solver.tracking.fitter import Fitter

_RECEIVER, _SURVEY = "run `nullwing receive` at Bob", "set flight.survey"
_ROOM = "give the survey more room or time"
# Each error: its fields of `Accuracy`, its cure in hardware, and the basis that learns most of it.
ERRORS: dict[str, tuple[tuple[str, ...], str, Basis | None]] = {
    "the heading": (("yaw_deg", "disturbed_deg"), "fit a two-antenna GNSS heading", Basis.MEASURED),
    "the tilt": (("tilt_deg",), "level the autopilot, and state errors.tilt_deg", Basis.PARTLY),
    "the position": (("position_m", "height_m"), "use RTK GPS, or fly higher", Basis.PARTLY),
    "the chains' phase": (
        ("chain_deg", "cable_deg", "drift_deg_per_min"),
        "calibrate on the bench, and fit phase-stable cables",
        Basis.PARTLY,
    ),
    "coupling": (("coupling",), "raise array.min_spacing_m", Basis.MEASURED),
    "the airframe's scatter": (
        ("scatter",),
        "hang the array clear of the legs, or clad them in absorber",
        None,
    ),
    "distortion": (
        ("distortion",),
        "back the amplifiers off, and state errors.distortion_db",
        None,
    ),
}


def with_survey(scenario: Scenario, errors: Uncertainty, route: SurveyRoute | None) -> Uncertainty:
    """The same `errors`, unless they count on a survey that this route cannot give."""
    if errors.basis is not Basis.MEASURED or (route and route.reaches):
        return errors
    return Uncertainty(scenario, errors.accuracy, Basis.PARTLY)


def forecast(
    scenario: Scenario,
    channel: LineOfSight,
    errors: Uncertainty,
    plan: Plan,
    attitude_rad: Floats | None = None,
    tracking: bool = True,
) -> tuple[float, RateBounds]:
    """The rate to expect after any tracking, and its guarantee; by default, as planned."""
    made_for, antennas_m = Pose(plan.waypoint_m, plan.attitude_rad), plan.antenna_positions_m
    pose = made_for if attitude_rad is None else Pose(plan.waypoint_m, attitude_rad)
    known, weights = errors.foreseen(channel, pose, antennas_m), plan.weights
    if tracking:
        fitter = Fitter(at_plans_power(scenario, plan), channel)
        weights, expected = fitter.converge(pose, antennas_m, weights, known, made_for)
    else:
        expected = certify(scenario, channel, pose, antennas_m, weights).secrecy_rate
    (bounds,) = Guarantor(scenario, channel).rates(pose, antennas_m, weights[None], known)
    return expected, bounds


def dearest_error(scenario: Scenario, channel: LineOfSight, errors: Uncertainty, plan: Plan) -> str:
    """The one without which the guarantee would be highest, and its cure."""

    def guarantee(without: tuple[str, ...]) -> float:
        zeros: dict[str, Any] = dict.fromkeys(without, 0.0)
        fewer = Uncertainty(scenario, replace(errors.accuracy, **zeros), errors.basis)
        bounds = forecast(scenario, channel, fewer, plan)[1]
        return bounds.bob - bounds.eve

    rates = {name: guarantee(fields) for name, (fields, *_) in ERRORS.items()}
    name = max(rates, key=rates.__getitem__)
    if (cost := rates[name] - guarantee(())) < 0.05:
        return "no one error costs it much"
    _, cure, learnt_with = ERRORS[name]
    steps = [_RECEIVER] * (errors.basis is Basis.ASSUMED and learnt_with is not None)
    if learnt_with is Basis.MEASURED and errors.basis is not Basis.MEASURED:
        steps += [_SURVEY] * (not scenario.flight.survey)
        steps += [_ROOM] * (scenario.flight.survey and errors.basis is Basis.PARTLY)
    cures = ", or ".join(filter(None, [" and ".join(steps), cure]))
    return f"{name} costs most, {cost:.1f} bit/s/Hz: {cures}"
