"""The checks that `check` prints and that `run` must pass. None of them moves anything."""

import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from nullwing.config.fields import Floats
from nullwing.config.scenario import Scenario
from nullwing.controller.rig.rig import Rig
from nullwing.controller.trial import failsafes
from nullwing.drivers.mavlink.autopilot import Session
from nullwing.drivers.mavlink.firmware import Mode
from nullwing.solver.airspace import MIN_CLIMB_M, Airspace
from nullwing.solver.homing import homing_order

MAX_LAUNCH_HEIGHT_M = 20.0
_GROUND_ONLY = (
    "arming checks",
    "on the ground",
    "battery",
    "launch point",
    "stage homing",
    "operator link",
)


@dataclass(frozen=True)
class Check:
    name: str
    passed: bool
    text: str  # what was found and, on a failure, the fix
    may_clear: bool = False  # whether waiting could turn it into a pass


def _check(name: str, found: str, faults: Iterable[str], may_clear: bool = False) -> Check:
    listed = "; ".join(faults)
    return Check(name, not listed, listed or found, may_clear and bool(listed))


def _unless(condition: object, fault: str) -> list[str]:
    return [] if condition else [fault]


def device_checks(scenario: Scenario, rig: Rig, now_s: float) -> list[Check]:
    autopilot = rig.autopilot
    checks = [_autopilot_link(scenario, rig, now_s)]
    if autopilot.session is not None:
        checks += _autopilot_checks(scenario, rig, autopilot.session, now_s)
        checks += _vehicle_checks(scenario, rig, autopilot.session)
    free_mb, missing = rig.free_disk_mb, rig.calibration_missing
    fault = f"there is no {missing}: run `nullwing calibrate`, or give --uncalibrated"
    found = "not used; the chains are taken to match"
    if rig.calibration is not None:
        found = f"{rig.calibration.residual_deg:g}° residual, from {rig.calibration.created}"
    disk_fault = f"only {free_mb:.0f} MB free: make room, or log elsewhere (safety.min_disk_mb)"
    unreachable = rig.operator.problem
    link_fault = f"{unreachable}: stop any other nullwing, or change operator.link"
    return [
        *checks,
        *payload_checks(scenario, rig),
        _check("operator link", scenario.operator.link, _unless(not unreachable, link_fault), True),
        _check("calibration", found, _unless(missing is None, fault)),
        _check("disk space", "enough", _unless(free_mb >= scenario.safety.min_disk_mb, disk_fault)),
    ]


def rejoin_checks(checks: list[Check], rig: Rig, stages_found: bool) -> list[Check]:
    """For a start in mid-air: those of `device_checks` that apply there, and one more."""
    fault = "their positions are lost, and nothing homes in the air: land, and start again"
    settling = not rig.stages.connected
    found = _check("stage positions", "as they were left", _unless(stages_found, fault), settling)
    return [*(check for check in checks if check.name not in _GROUND_ONLY), found]


def payload_checks(scenario: Scenario, rig: Rig) -> Iterator[Check]:
    yield from _stage_checks(scenario, rig)
    problem = rig.radio.publisher.problem
    fault = f"{problem}: check radio.link, and start the flowgraph with the same address"
    yield _check("radio link", "a flowgraph listens", _unless(not problem, fault), True)


def route_checks(
    scenario: Scenario, rig: Rig, waypoint_m: Floats, from_home: bool = False
) -> list[Check]:
    """The way out, from where the vehicle is or else from home, and the autopilot's way back."""
    telemetry, session = rig.autopilot.telemetry, rig.autopilot.session
    assert session is not None and telemetry.position is not None and telemetry.home_m is not None
    home_m, fence = telemetry.home_m, scenario.fence
    start_m = home_m if from_home else telemetry.position.value
    # The plan kept the whole margin. Half of it is left for GPS to have wandered since.
    airspace = Airspace(scenario, fence.margin_m / 2)
    above_m = [np.append(point_m[:2], waypoint_m[2]) for point_m in (start_m, home_m)]
    inside = all(airspace.contains_leg(point_m, waypoint_m) for point_m in above_m)
    out_m, up_m = math.dist(waypoint_m[:2], home_m[:2]), waypoint_m[2] - home_m[2]
    faults = [
        *_unless(inside, "the straight path to it leaves the fence: start elsewhere"),
        *_unless(
            up_m >= MIN_CLIMB_M, f"it is only {up_m:.1f} m above home: raise its altitude in [aav]"
        ),
        *_unless(
            out_m <= scenario.safety.max_distance_m,
            f"it is {out_m:.0f} m from home: launch nearer, or raise safety.max_distance_m",
        ),
    ]
    fenced = fence.keep_in_m or fence.keep_out_m or fence.ceiling_m
    found = f"{out_m:.0f} m out and {up_m:.0f} m up, " + (
        "inside the fence" if fenced else "with no [fence] configured"
    )
    limits = failsafes.limit_faults(
        session.firmware, session.parameters.values, out_m, up_m, airspace.ceiling_m - home_m[2]
    )
    return [_check("waypoint", found, faults), _check("autopilot fence", "admits it", limits)]


def _autopilot_link(scenario: Scenario, rig: Rig, now_s: float) -> Check:
    autopilot, config = rig.autopilot, scenario.autopilot
    if autopilot.session is not None and now_s - autopilot.telemetry.heartbeat_s < 2:
        return Check("autopilot link", True, autopilot.session.firmware.name)
    if autopilot.link.problem:
        fault = f"{config.link}: {autopilot.link.problem}: check the cable and autopilot.link"
    elif config.signing_key_file and autopilot.wire.bad_frames:
        fault = "nothing carries our signature: give the autopilot the same key (PX4 1.15 has none)"
    elif autopilot.stranger:
        fault = f"only {autopilot.stranger} is heard: check autopilot.system_id, and the frame type"
    else:
        fault = (
            "no heartbeat: check the power, autopilot.link, autopilot.baud and the port's protocol"
        )
    return Check("autopilot link", False, fault, may_clear=True)


def _autopilot_checks(scenario: Scenario, rig: Rig, session: Session, now_s: float) -> list[Check]:
    rates_hz = session.streams.achieved_hz(now_s)
    slow = [
        f"{stream.name} at {hz:g} Hz (needs {stream.needed_hz:g})"
        for stream, hz in rates_hz.items()
        if hz < stream.needed_hz
    ]
    slow_fault = f"{', '.join(slow)}: raise the baud rate, and stop other programs setting rates"
    fastest = ", ".join(f"{s.name} {hz:.0f} Hz" for s, hz in rates_hz.items() if s.wanted_hz > 10)
    trip_ms = session.sync.round_trip_s * 1000
    sync_fault = (
        "no answer to TIMESYNC: check the wire to the autopilot, and autopilot.signing_key_file"
        if session.sync.offset_s is None
        else f"a round trip takes {trip_ms:.0f} ms: use a direct, faster link"
    )
    synced = session.sync.offset_s is not None and trip_ms < 1000 * scenario.safety.max_pose_age_s
    session.parameters.want(failsafes.parameter_names(session.firmware))
    if missing := session.parameters.missing:
        fault = f"no value came for {', '.join(missing)}: check the link and the firmware version"
        parameters = Check("failsafes", False, fault, may_clear=True)
    else:
        faults = failsafes.failsafe_faults(session.firmware, session.parameters.values)
        parameters = _check("failsafes", "set", faults)
    return [
        _check("stream rates", fastest, _unless(not slow, slow_fault), True),
        _check("time sync", f"round trip {trip_ms:.0f} ms", _unless(synced, sync_fault), True),
        parameters,
    ]


def _vehicle_checks(scenario: Scenario, rig: Rig, session: Session) -> Iterator[Check]:
    telemetry, safety = rig.autopilot.telemetry, scenario.safety
    satellites = safety.min_satellites if telemetry.satellites is None else telemetry.satellites
    sky = f"fix type {telemetry.gps_fix}, {telemetry.satellites or 'unknown'} satellites"
    good = telemetry.gps_fix >= 3 and satellites >= safety.min_satellites
    yield _check("GPS", sky, _unless(good, f"{sky}: wait under open sky"), True)
    good = bool(telemetry.estimator_ok and telemetry.position) and telemetry.home_m is not None
    fault = "no trusted position or home yet: keep the vehicle still, and wait"
    yield _check("estimator", "has a position", _unless(good, fault), True)
    fault = (
        f"the autopilot would not arm in {session.firmware.mode_name(telemetry.custom_mode)}: "
        f"switch mode, or see the ground station {telemetry.last_warning}"
    )
    if session.firmware.needs_stream and rig.autopilot.mode is Mode.COMPANION:
        # PX4 goes back to OFFBOARD after a trial, and fails its checks there without setpoints.
        yield Check("arming checks", True, "not known in OFFBOARD; PX4 applies them on arming")
    else:
        yield _check("arming checks", "pass", _unless(telemetry.ready_to_arm, fault.strip()), True)
    fault = "land and disarm first"
    grounded = telemetry.on_ground and not telemetry.armed
    yield _check("on the ground", "disarmed", _unless(grounded, fault), not telemetry.armed)
    yield _battery(scenario, rig)
    if good and telemetry.position is not None:
        yield _launch_point(scenario, telemetry.position.value)


def _battery(scenario: Scenario, rig: Rig) -> Check:
    safety, telemetry = scenario.safety, rig.autopilot.telemetry
    percent, volts = telemetry.battery_percent, telemetry.battery_v
    if percent is None and (volts is None or safety.return_battery_v is None):
        fault = "its charge is unknown: set up the battery monitor, or give safety.return_battery_v"
        return Check("battery", False, fault, may_clear=True)
    found = ", ".join(
        f"{v:.3g}{unit}" for v, unit in ((percent, "%"), (volts, " V")) if v is not None
    )
    low = percent is not None and percent < safety.launch_battery_percent
    low |= volts is not None and volts <= (safety.return_battery_v or 0)
    return _check("battery", found, _unless(not low, f"{found} is too low: fit a charged one"))


def _launch_point(scenario: Scenario, position_m: Floats) -> Check:
    """A wrong [site] shows here, as a vehicle that seems far away, buried or in mid-air."""
    low_m, high_m = np.array([scenario.aav.x_range_m, scenario.aav.y_range_m]).T
    away_m = math.dist(position_m[:2], np.clip(position_m[:2], low_m, high_m))
    where = f"at {position_m.round(1).tolist()} m"
    faults = [
        *_unless(
            away_m <= scenario.safety.max_distance_m,
            f"{away_m:.0f} m from the flight area: check site.latitude_deg and site.longitude_deg",
        ),
        *_unless(
            abs(position_m[2]) <= MAX_LAUNCH_HEIGHT_M,
            f"{position_m[2]:.0f} m above the site's ground: check site.altitude_msl_m",
        ),
        *_unless(
            Airspace(scenario, scenario.fence.margin_m).contains(position_m),
            f"{where}, which is not fence.margin_m inside the fence: move the vehicle",
        ),
    ]
    return _check("launch point", where, faults)


def _stage_checks(scenario: Scenario, rig: Rig) -> Iterator[Check]:
    boards, ports = rig.stages.boards, scenario.stages.ports or ()
    for index, board in enumerate(boards):
        name = f"stage board {index}"
        if board.settings is None or board.link.problem:
            fault = f"{board.link.problem or 'no answer'}: check its power, stages.ports and baud"
            yield Check(name, False, fault, may_clear=True)
        else:
            found = f"{scenario.stages.firmware}, settings safe"
            yield _check(name, found, rig.stages.setting_faults(index))
    if not boards:
        return
    faults = [
        f"{port} may be another board after a restart: use its name in /dev/serial/by-id or by-path"
        for port in ports
        if re.fullmatch(r"/dev/tty(USB|ACM)\d+", port)
    ]
    yield _check("stage ports", "stable names", faults)
    if homing_order(scenario, rig.parking.parked) is not None:
        yield Check("stage homing", True, "keeps the antennas apart")
    elif homing_order(scenario, parked=True) is not None:
        fault = (
            "their positions are unknown, so homing could make antennas meet: with the motors off, "
            "slide each to its home, then give --parked"
        )
        yield Check("stage homing", False, fault)
    else:
        fault = "antennas would come too close: lower stages.pull_off_m, or move their homes apart"
        yield Check("stage homing", False, fault)
