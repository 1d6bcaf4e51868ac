"""Every check of the rig as a whole, on the ground or after a start in mid-air."""

from nullwing.config.scenario import Scenario
from nullwing.controller.trial.preflight.aircraft import aircraft_checks
from nullwing.controller.trial.preflight.payload import payload_checks
from nullwing.controller.trial.preflight.radio import calibration_check, readings_check
from nullwing.controller.trial.rig import Rig
from nullwing.drivers.checks import Check, unless

_GROUND_ONLY = (
    "arming checks",
    "on the ground",
    "battery",
    "launch point",
    "stage homing",
    "operator link",
    "call to pilot",
)


def rig_checks(scenario: Scenario, rig: Rig, now_s: float) -> list[Check]:
    return [
        *aircraft_checks(scenario, rig.autopilot, now_s),
        *payload_checks(scenario, rig.stages, rig.radio, rig.parking.parked),
        _operator_link(scenario, rig.operator.problem),
        readings_check(scenario),
        calibration_check(rig.calibration, rig.calibration_missing, rig.radio.report),
        _disk_space(scenario, rig.free_disk_mb),
    ]


def rejoin_checks(checks: list[Check], stages_greeted: bool, stages_found: bool) -> list[Check]:
    """For a start in mid-air: those of `rig_checks` that apply there, and one more."""
    fault = "their positions are lost, and nothing homes in the air: land, and start again"
    faults = unless(stages_found, fault)
    found = Check.of("stage positions", "as they were left", faults, not stages_greeted)
    return [*(check for check in checks if check.name not in _GROUND_ONLY), found]


def _operator_link(scenario: Scenario, problem: str | None) -> Check:
    fault = f"{problem}: stop any other nullwing, or change operator.link"
    return Check.of("operator link", scenario.operator.link, unless(not problem, fault), True)


def _disk_space(scenario: Scenario, free_mb: float) -> Check:
    fault = f"only {free_mb:.0f} MB free: make room, or log elsewhere (safety.min_disk_mb)"
    return Check.of("disk space", "enough", unless(free_mb >= scenario.safety.min_disk_mb, fault))
