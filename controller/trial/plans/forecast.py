"""What a plan can be expected to guarantee, and which region and which error cost it most."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from nullwing.config.arrays import Floats
from nullwing.config.scenario import Scenario
from nullwing.solver.bounds.guarantee import Guarantor, RateBounds
from nullwing.solver.model.channel import LineOfSight, bob_site
from nullwing.solver.model.frames import Pose
from nullwing.solver.model.knowledge import Basis
from nullwing.solver.model.plan import Plan
from nullwing.solver.model.sampling import eve_samples
from nullwing.solver.model.uncertainty import Uncertainty
from nullwing.solver.model.walls import reflected
from nullwing.solver.motion.survey_route import SurveyRoute
from nullwing.solver.planning.own_plan import at_plans_power
from nullwing.solver.tracking.fitter import Fitter

CONE_DEG = 60.0  # further off the axis, the stray field of an ordinary site rivals the direct ray
NEAR_BOB_DEG = 15.0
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
    "the site's clutter": (
        ("clutter",),
        'fly over bare ground, and then set surroundings.clutter = "open"',
        None,
    ),
    "distortion": (
        ("distortion",),
        "back the amplifiers off, and state errors.distortion_db",
        None,
    ),
}


def with_survey(errors: Uncertainty, route: SurveyRoute | None) -> Uncertainty:
    """The same `errors`, unless they count on a survey that this route cannot give."""
    if errors.basis is not Basis.MEASURED or (route and route.reaches):
        return errors
    return replace(errors, basis=Basis.PARTLY)


def forecast(
    channel: LineOfSight,
    errors: Uncertainty,
    plan: Plan,
    attitude_rad: Floats | None = None,
    tracking: bool = True,
) -> RateBounds:
    """The guarantee to expect after any tracking; by default, at the attitude that was planned."""
    made_for, antennas_m = Pose(plan.waypoint_m, plan.attitude_rad), plan.antenna_positions_m
    pose = made_for if attitude_rad is None else Pose(plan.waypoint_m, attitude_rad)
    known, weights = errors.foreseen(channel, pose, antennas_m), plan.weights
    if tracking:
        fitter = Fitter(at_plans_power(errors.scenario, plan), channel)
        weights = fitter.converge(pose, antennas_m, weights, known, made_for)
    (bounds,) = Guarantor(errors.scenario, channel).rates(pose, antennas_m, weights[None], known)
    return bounds


def costs(channel: LineOfSight, errors: Uncertainty, plan: Plan) -> Iterator[str]:
    """The region and the error without which the guarantee would be highest, each with its cure."""
    scenario, usual = errors.scenario, forecast(channel, errors, plan)

    def cost(**changes: Any) -> float:
        bounds = forecast(channel, replace(errors, **changes), plan)
        return max(bounds.bob - bounds.eve - (usual.bob - usual.eve), 0.0)

    # The refit evens the regions out, so the dearest is not always where the bound is reached.
    eves, rate = scenario.eve, usual.eve
    suspects = range(len(eves)) if len(eves) <= len(ERRORS) else [usual.region]
    dearest = usual.region
    if len(eves) > 1:
        without = {
            k: scenario.model_copy(update={"eve": eves[:k] + eves[k + 1 :]}) for k in suspects
        }
        rates = {k: cost(scenario=fewer) for k, fewer in without.items()}
        dearest = max(rates, key=rates.__getitem__)
        rate = rates[dearest]
    why = _region_cure(scenario, channel, errors, plan, dearest)
    yield f"of the regions, {scenario.region_name(dearest)} costs most, {rate:.1f} bit/s/Hz: {why}"

    named = {}
    for name, (fields, *_) in ERRORS.items():
        zeros: dict[str, Any] = dict.fromkeys(fields, 0.0)
        named[name] = cost(accuracy=replace(errors.accuracy, **zeros))
    name = max(named, key=named.__getitem__)
    if named[name] >= 0.05:
        yield f"of the errors, {name} costs most, {named[name]:.1f} bit/s/Hz: {_cure(errors, name)}"


def _cure(errors: Uncertainty, name: str) -> str:
    _, cure, learnt_with = ERRORS[name]
    surveys = errors.scenario.flight.survey
    steps = [_RECEIVER] * (errors.basis is Basis.ASSUMED and learnt_with is not None)
    if learnt_with is Basis.MEASURED and errors.basis is not Basis.MEASURED:
        steps += [_SURVEY] * (not surveys)
        steps += [_ROOM] * (surveys and errors.basis is Basis.PARTLY)
    return ", or ".join(filter(None, [" and ".join(steps), cure]))


def _region_cure(
    scenario: Scenario, channel: LineOfSight, errors: Uncertainty, plan: Plan, index: int
) -> str:
    pose = Pose(plan.waypoint_m, plan.attitude_rad)
    sites = eve_samples(scenario, scenario.lobe_width_m / 2, 300)[index]
    seen = channel.sight(pose, np.vstack([bob_site(scenario), sites]))
    off_axis_deg = math.degrees(math.acos(-seen.directions[1:, 2].max()))
    apart_deg = math.degrees(math.acos(min((seen.directions[1:] @ seen.directions[0]).max(), 1.0)))
    streams = min(errors.noise_streams, scenario.array.antennas - 1)
    if not scenario.eve[index].masked:
        return (
            "with two antennas she can cancel the noise; send less power, or keep her further off"
        )
    if not scenario.radio.artificial_noise:
        return "no null is deep on a real site; set radio.artificial_noise"
    if errors.accuracy.directional and off_axis_deg > CONE_DEG:
        aside_m = np.linalg.norm(sites[:, :2] - plan.waypoint_m[:2], axis=1)
        height_m = float(np.max(sites[:, 2] + aside_m / math.tan(math.radians(CONE_DEG))))
        more = "print the flowgraph with more noise streams"
        if errors.noise_streams >= scenario.array.antennas - 1:
            more = "add antennas"
        return (
            f"it lies up to {off_axis_deg:.0f}° off the array's axis, where a null is hard to aim; "
            f"fly at {height_m:.0f} m or nearer to it, or {more} ({streams} mask it now)"
        )
    if apart_deg < NEAR_BOB_DEG:
        return (
            f"it is only {apart_deg:.0f}° from Bob's direction; fly lower, raise array.side_m, or "
            "move Bob away from it"
        )
    if reflected(scenario.surroundings.wall, plan.waypoint_m, sites[:, :3]).any():
        return "a wall reflects to it; fly higher, or further from the wall"
    return "shrink it, or add antennas"
