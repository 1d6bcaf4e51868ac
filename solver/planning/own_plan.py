"""Holds a plan that was made elsewhere to every limit, and certifies it as it is."""

import math
from dataclasses import replace

import numpy as np

from nullwing.config.arrays import Complexes, Floats
from nullwing.config.errors import BadKeyError
from nullwing.config.layout import antenna_bounds_m, rail_order, smallest_gap_m
from nullwing.config.scenario import Scenario
from nullwing.solver.bounds.certificate import certify
from nullwing.solver.model.channel import LineOfSight
from nullwing.solver.model.frames import Pose
from nullwing.solver.model.plan import BarePlan, Method, NoPlanError, Plan, Solution
from nullwing.solver.planning.finishing import certified
from nullwing.solver.planning.limits import Limits

# A file's numbers are rounded, so a plan that sits on a limit may be just past it.
WAYPOINT_SLACK_M, ANTENNA_SLACK, POWER_SLACK = 0.05, 1e-3, 2e-3  # the second is in wavelengths
FAR_BETTER, FAR_BETTER_RATIO = 1.0, 1.5
SIGNS = (
    "take the conjugates of its weights. If they are the paper's w and v, give it "
    'convention = "paper", and if not, leave that key out'
)
COLUMNS = (
    "antenna_positions_m is 2 × 2, which is ambiguous, and is read as a row of [x, y] for each "
    "antenna. If each is a column, transpose it"
)
NOISE_COLUMNS = (
    "noise_weights is square, which is ambiguous, and is read as a row for each stream. If each is "
    "a column, transpose it"
)


def own_plan(
    scenario: Scenario, channel: LineOfSight, bare: BarePlan, launch_m: Floats | None = None
) -> tuple[Plan, list[str]]:
    """The plan with its proven rate, and what its author should know. Raises `NoPlanError`."""
    limits = Limits.of(scenario, launch_m)
    solution, notes = within_limits(scenario, limits, bare)
    heading_deg = math.degrees(solution.pose.attitude_rad[2])
    headed = scenario.model_copy(
        update={
            "aav": scenario.aav.model_copy(update={"heading_deg": round(heading_deg, 9)}),
            "safety": scenario.safety.model_copy(update={"gate": False}),
        }
    )
    plan = replace(certified(headed, channel, limits, solution), method=Method.OWN)
    hint = misreading_hint(scenario, channel, solution, plan.secrecy_rate)
    if plan.secrecy_rate == 0 and scenario.safety.gate:
        fix = hint or "check its signs and frames; safety.gate = false flies it all the same"
        raise NoPlanError(f"{bare.source}: an eavesdropper gets as much as Bob: {fix}")
    return plan, [f"{bare.source}: {note}" for note in (*notes, hint) if note]


def misreading_hint(
    scenario: Scenario, channel: LineOfSight, solution: Solution, rate: float
) -> str | None:
    """A word, if the file can be read in another way that would prove far more than its `rate`."""
    layout_m, weights = solution.antennas_m, solution.weights
    readings: dict[tuple[str, ...], tuple[Floats, Complexes]] = {(): (layout_m, weights)}
    if layout_m.shape == (2, 2):
        readings[(COLUMNS,)] = layout_m.T.copy(), weights
    if len(weights) - 1 == len(layout_m) > 1:
        readings[(NOISE_COLUMNS,)] = layout_m, np.vstack([weights[:1], weights[1:].T])
    readings |= {(*how, SIGNS): (at_m, each.conj()) for how, (at_m, each) in readings.items()}
    rates = {
        how: certify(scenario, channel, solution.pose, *reading).secrecy_rate
        for how, reading in readings.items()
        if how
    }
    best = max(rates, key=rates.__getitem__)
    if rates[best] < max(rate + FAR_BETTER, rate * FAR_BETTER_RATIO):
        return None
    return (
        f"read in another way, it would score {rates[best]:.2f} bit/s/Hz, not {rate:.2f}: "
        + "; and ".join(best)
    )


def at_plans_power(scenario: Scenario, plan: Plan) -> Scenario:
    """Ours are tracked at full power, but a user's plan may have chosen less."""
    radio, power_w = scenario.radio, float(np.sum(np.abs(plan.weights) ** 2))
    if plan.method is not Method.OWN or power_w > radio.max_power_w * (1 - POWER_SLACK):
        return scenario
    keys = {"max_power_dbw": 10 * math.log10(power_w), "full_power_dbw": scenario.full_power_dbw}
    return scenario.model_copy(update={"radio": radio.model_copy(update=keys)})


def within_limits(scenario: Scenario, limits: Limits, bare: BarePlan) -> tuple[Solution, list[str]]:
    """The plan, level, and moved by no more than rounding and the stages' clearance.

    The notes say what was changed. Raises `NoPlanError`.
    """
    try:
        if (count := len(bare.antenna_positions_m)) != scenario.array.antennas:
            fix = f"has {count}, and array.antennas is {scenario.array.antennas}; change one"
            raise BadKeyError("antenna_positions_m", fix)
        order = rail_order(scenario.array, bare.antenna_positions_m)
        antennas_m = _layout_m(scenario, limits, bare.antenna_positions_m[order], order)
        waypoint_m, weights = _waypoint_m(scenario, limits, bare), _weights(scenario, bare.weights)
    except BadKeyError as error:
        square = bare.antenna_positions_m.shape == (2, 2) and error.key.startswith("antenna_")
        raise NoPlanError(f"{bare.source}: {error}" + f". Or else: {COLUMNS}" * square) from None
    notes = []
    if order != sorted(order):
        notes.append("its antennas are renumbered in their order on the rails")
    moved_m = np.linalg.norm(antennas_m - bare.antenna_positions_m[order], axis=1).max()
    if moved_m > 1e-6:
        notes.append(f"antennas stand up to {moved_m * 1e3:.3f} mm off, to keep within the limits")
    heading_deg = scenario.aav.heading_deg if bare.heading_deg is None else bare.heading_deg
    return Solution(Pose.level(waypoint_m, heading_deg), antennas_m, weights[:, order]), notes


def _waypoint_m(scenario: Scenario, limits: Limits, bare: BarePlan) -> Floats:
    (allowed_m,), aav = limits.nearest_waypoints_m(bare.waypoint_m[None]), scenario.aav
    if math.dist(allowed_m, bare.waypoint_m) <= WAYPOINT_SLACK_M:
        return np.asarray(allowed_m)
    keys = "aav.x_range_m", "aav.y_range_m", aav.altitude_key
    ranges_m = aav.x_range_m, aav.y_range_m, aav.altitudes_m
    for axis, at_m, key, (low_m, high_m) in zip(
        "xyz", bare.waypoint_m, keys, ranges_m, strict=True
    ):
        if not low_m - WAYPOINT_SLACK_M / 2 <= at_m <= high_m + WAYPOINT_SLACK_M / 2:
            allowed = f"{low_m:g}" + f" to {high_m:g}" * (high_m > low_m)
            raise BadKeyError(
                "waypoint_m", f"its {axis} is {at_m:g}, and {key} is {allowed}; change one"
            )
    raise BadKeyError(
        "waypoint_m",
        f"is not fence.margin_m inside the fence ({scenario.fence.margin_m:g} m here), or not in a "
        "clear line above the launch point; "
        f"the nearest that is, is {allowed_m.round(2).tolist()}",
    )


def _layout_m(scenario: Scenario, limits: Limits, given_m: Floats, numbers: list[int]) -> Floats:
    array, wavelength_m = scenario.array, scenario.radio.wavelength_m
    (low_m, high_m), slack_m = antenna_bounds_m(array, wavelength_m), ANTENNA_SLACK * wavelength_m
    key, clearance_m = "antenna_positions_m", scenario.stages.clearance_m * bool(scenario.mounts)
    if (gap_m := smallest_gap_m(given_m)) < array.min_spacing_m - slack_m:
        raise BadKeyError(
            key, f"two are {gap_m:.6g} m apart; keep array.min_spacing_m, {array.min_spacing_m:g}"
        )
    beyond_m = np.maximum(low_m - given_m, given_m - high_m).max(axis=1)
    if beyond_m.max() > slack_m + clearance_m * (array.mode == "fpa"):
        worst = int(beyond_m.argmax())
        ends = dict.fromkeys(str(at_m[worst].round(6).tolist()) for at_m in (low_m, high_m))
        raise BadKeyError(
            f"{key}[{numbers[worst]}]",
            f"is {given_m[worst].round(6).tolist()}, and in {array.mode} it must be "
            f"{'at' if len(ends) == 1 else 'from'} {' to '.join(ends)}"
            "; give metres from the centre",
        )
    layout_m = given_m
    for _ in range(10):  # in a row of them, the room has to spread from one to the next
        layout_m = limits.pushed_apart(layout_m)
    most_m = slack_m + clearance_m * max(array.antennas / 2, 2)
    if not limits.spaced(layout_m) or np.abs(layout_m - given_m).max() > most_m:
        fix = f"the stages need {limits.spacing_m:.6g} m between them, with their clearance"
        raise BadKeyError(key, f"{fix}; spread them")
    return layout_m


def _weights(scenario: Scenario, weights: Complexes) -> Complexes:
    radio = scenario.radio
    weights = weights[np.append(True, weights[1:].any(axis=1))]
    if len(weights) > 1 + scenario.noise_streams * radio.artificial_noise:
        key = (
            f"noise_streams is {scenario.noise_streams}"
            if radio.artificial_noise
            else "artificial_noise is off"
        )
        raise BadKeyError(
            "noise_weights", f"has {len(weights) - 1} stream(s), and radio.{key}; change one"
        )
    powers_w, most = np.sum(np.abs(weights) ** 2, axis=0), 1.0
    for key, what, power_w, limit_w in (
        ("max_power_dbw", "they sum to", powers_w.sum(), radio.max_power_w),
        ("max_antenna_power_dbw", "an antenna has", powers_w.max(), radio.max_antenna_power_w),
    ):
        most = max(most, power_w / limit_w * (1 + 1e-12))
        if most > 1 + POWER_SLACK:
            raise BadKeyError(
                "signal_weights and noise_weights",
                f"{what} {_power(power_w)}, and radio.{key} allows {_power(limit_w)}; "
                "scale them down",
            )
    if powers_w.sum() < 1e-10 * radio.max_power_w:
        raise BadKeyError("signal_weights", "are all but zero; give them in square roots of watts")
    return np.asarray(weights / math.sqrt(most))


def _power(power_w: float) -> str:
    return f"{power_w:.4g} W ({10 * math.log10(power_w) + 30:z.1f} dBm)"
