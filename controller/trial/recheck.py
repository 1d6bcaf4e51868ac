"""Proves again what preflight has proved of the autopilot and the radio, when its inputs change."""

from nullwing.config.scenario import Scenario
from nullwing.controller.trial.plans.itinerary import Brief
from nullwing.controller.trial.plans.leg_checks import leg_checks
from nullwing.controller.trial.plans.timetable import PlannedLegs
from nullwing.controller.trial.preflight.aircraft import failsafe_check
from nullwing.controller.trial.preflight.homeward import Homeward
from nullwing.controller.trial.preflight.radio import SETTINGS, radio_checks
from nullwing.drivers.checks import Check
from nullwing.drivers.mavlink.autopilot import Autopilot
from nullwing.drivers.radio_guard import GuardedRadio


class Recheck:
    def __init__(self, autopilot: Autopilot) -> None:
        self._autopilot = autopilot
        self._inputs: object = None
        self._radio_run: str | None = None

    def radio_failures(self, scenario: Scenario, radio: GuardedRadio) -> list[Check]:
        """It may have restarted with other settings."""
        if radio.run == self._radio_run:
            return []
        self._radio_run = radio.run
        checks = radio_checks(scenario, radio)
        return [check for check in checks if check.name == SETTINGS and not check.passed]

    def failures(self, planned: PlannedLegs, surveying: Brief | None = None) -> list[Check]:
        """Each is given once. Routes are checked from home, as they were before the launch."""
        autopilot, telemetry = self._autopilot, self._autopilot.telemetry
        inputs = autopilot.settings, telemetry.fence_off
        if inputs == self._inputs:
            return []
        if Homeward.of(autopilot) is None or autopilot.session is None:
            return []  # it has restarted, which ends the trial
        self._inputs = inputs
        checks = [failsafe_check(autopilot.session, telemetry)]
        for brief, found in planned.values():
            checks += leg_checks(brief, found, autopilot, True, survey=brief is surveying)
        return [check for check in checks if not check.passed]
