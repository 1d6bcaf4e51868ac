"""What a plan can be expected to guarantee, and which region and which error cost it most."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from nullwing.config.arrays import Floats
from nullwing.config.problem import MAX_NOISE_STREAMS
from nullwing.config.scenario import Scenario
from nullwing.solver.bounds.guarantee import Guarantor, RateBounds
from nullwing.solver.learning.coverage import measurable
from nullwing.solver.model.channel import LineOfSight, bob_site
from nullwing.solver.model.frames import Pose
from nullwing.solver.model.knowledge import Basis
from nullwing.solver.model.plan import Plan
from nullwing.solver.model.reflections import mirrored
from nullwing.solver.model.sampling import anchor_sites, eve_samples
from nullwing.solver.model.uncertainty import Uncertainty
from nullwing.solver.motion.survey_route import MAX_COSINE, MAX_MISS_DEG, SurveyRoute
from nullwing.solver.planning.own_plan import at_plans_power
from nullwing.solver.tracking.fitter import CONVERGING_STEPS, Fit, Fitter

CONE_DEG = 60.0  # further off the axis, the stray field of an ordinary site rivals the direct ray
HORIZON_DEG = 80.0  # further still, it may drown that ray, and only even noise arrives for sure
NEAR_BOB_DEG = 15.0
SURVEYED_DEG = math.degrees(math.asin(MAX_COSINE)) + MAX_MISS_DEG  # no survey speaks for more
# From a settled fit, these find a cost to about 0.05 bit/s/Hz. A large array's steps are slow.
SOME_STEPS = 20
FEW_STEPS = 4
MANY_ANTENNAS = 16
_RECEIVER, _SURVEY = "run `nullwing receive` at Bob", "set flight.survey"
_ROOM = "give the survey more room or time"
_HIGHER = "fly high enough for a survey to reach every region's direction"
# Each error: its fields of `Accuracy`, its cure in hardware, and the basis that learns most of it.
ERRORS: dict[str, tuple[tuple[str, ...], str, Basis | None]] = {
    "the heading": (("yaw_deg", "disturbed_deg"), "fit a two-antenna GNSS heading", Basis.MEASURED),
    "the tilt": (("tilt_deg",), "level the autopilot, and state errors.tilt_deg", Basis.PARTLY),
    "the position": (("position_m", "height_m"), "use RTK GPS, or fly higher", Basis.PARTLY),
    "the chains' phase": (
        ("chain_deg", "cable_deg", "drift_deg_per_min"),
        "calibrate on the bench, fit phase-stable cables, and state errors.cable_deg",
        Basis.PARTLY,
    ),
    "the stages' creep": (("creep_m",), "fit stages that lock, and state errors.creep_m", None),
    "coupling": (("coupling",), "raise array.min_spacing_m", Basis.MEASURED),
    "the airframe's scatter": (
        ("scatter",),
        "hang the array clear of the legs, or clad them in absorber, and state errors.scatter_db",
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


def expected_basis(channel: LineOfSight, errors: Uncertainty, plan: Plan) -> Basis:
    """A survey helps every region, but cannot vouch for one near the array's horizon."""
    seen = channel.sight(Pose(plan.waypoint_m, plan.attitude_rad), anchor_sites(errors.scenario))
    vouched = errors.basis is not Basis.MEASURED or measurable(seen.directions).all()
    return errors.basis if vouched else Basis.PARTLY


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
    scenario = errors.scenario
    settled, usual = _refitted(channel, errors, plan, None, CONVERGING_STEPS)
    steps = FEW_STEPS if scenario.array.antennas > MANY_ANTENNAS else SOME_STEPS

    def cost(**changes: Any) -> float:
        _, bounds = _refitted(channel, replace(errors, **changes), plan, settled, steps)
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
        cure = _cure(channel, errors, plan, name)
        yield f"of the errors, {name} costs most, {named[name]:.1f} bit/s/Hz: {cure}"


def _refitted(
    channel: LineOfSight, errors: Uncertainty, plan: Plan, fit: Fit | None, steps: int
) -> tuple[Fit, RateBounds]:
    """As `forecast`, but so many steps on from a `fit`, or else from the plan's weights."""
    pose, antennas_m = Pose(plan.waypoint_m, plan.attitude_rad), plan.antenna_positions_m
    known = errors.foreseen(channel, pose, antennas_m)
    fitter = Fitter(at_plans_power(errors.scenario, plan), channel)
    fit = fit or fitter.start(pose, antennas_m, plan.weights)
    view = fitter.viewer.view(pose, antennas_m, known, fit.even_streams)
    fit = fitter.improve(view, fit, steps)
    weights = fitter.commands(view, fit)
    (bounds,) = Guarantor(errors.scenario, channel).rates(pose, antennas_m, weights[None], known)
    return fit, bounds


def _cure(channel: LineOfSight, errors: Uncertainty, plan: Plan, name: str) -> str:
    _, cure, learnt_with = ERRORS[name]
    surveys = errors.scenario.flight.survey
    steps = [_RECEIVER] * (errors.basis is Basis.ASSUMED and learnt_with is not None)
    if learnt_with is Basis.MEASURED and errors.basis is not Basis.MEASURED:
        too_wide = _widest_deg(errors.scenario, channel, plan) > SURVEYED_DEG
        steps += [_SURVEY] * (not surveys)
        steps += [_HIGHER] * too_wide
        steps += [_ROOM] * (surveys and errors.basis is Basis.PARTLY and not too_wide)
    return ", or ".join(filter(None, [" and ".join(steps), cure]))


def _widest_deg(scenario: Scenario, channel: LineOfSight, plan: Plan) -> float:
    """The most by which any region lies off the array's axis."""
    seen = channel.sight(Pose(plan.waypoint_m, plan.attitude_rad), anchor_sites(scenario))
    return math.degrees(math.acos(-seen.directions[:, 2].max()))


def _region_cure(
    scenario: Scenario, channel: LineOfSight, errors: Uncertainty, plan: Plan, index: int
) -> str:
    pose = Pose(plan.waypoint_m, plan.attitude_rad)
    sites = eve_samples(scenario, scenario.lobe_width_m / 2, 300)[index]
    seen = channel.sight(pose, np.vstack([bob_site(scenario), sites]))
    off_axis_deg = math.degrees(math.acos(-seen.directions[1:, 2].max()))
    apart_deg = math.degrees(math.acos(min((seen.directions[1:] @ seen.directions[0]).max(), 1.0)))
    more = "add antennas"
    few = errors.noise_streams < min(scenario.array.antennas - 1, MAX_NOISE_STREAMS)
    if few and _widest_deg(scenario, channel, plan) > HORIZON_DEG:
        more = "print the flowgraph with more radio.noise_streams"
    if not scenario.eve[index].masked:
        return "her antennas can cancel the noise; send less power, or keep her further off"
    if not scenario.radio.artificial_noise:
        return "no null is deep on a real site; set radio.artificial_noise"
    if errors.accuracy.directional and off_axis_deg > CONE_DEG:
        aside_m = np.linalg.norm(sites[:, :2] - plan.waypoint_m[:2], axis=1)
        height_m = float(np.max(sites[:, 2] + aside_m / math.tan(math.radians(CONE_DEG))))
        return (
            f"it lies up to {off_axis_deg:.0f}° off the array's axis, where a null is hard to aim; "
            f"fly at {height_m:.0f} m, or {more}"
        )
    if apart_deg < NEAR_BOB_DEG:
        spans_m = np.ptp(plan.antenna_positions_m, axis=0)
        cramped = bool(np.any(spans_m > 0.9 * np.array(scenario.array.size_m)))
        wider = ", or raise array.side_m" * (cramped and scenario.array.mode != "fpa")
        return f"it is only {apart_deg:.0f}° from Bob's direction; move Bob away from it{wider}"
    if mirrored(0.0, scenario.surroundings.wall, plan.waypoint_m, sites[:, :3]).any():
        return "a wall reflects to it; fly higher"
    return f"shrink it, or {more}"
