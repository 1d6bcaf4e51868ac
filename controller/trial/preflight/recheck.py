"""Proves again what preflight has proved of the autopilot and the radio, when its inputs change."""

from nullwing.config.scenario import Scenario
from nullwing.controller.trial.preflight.aircraft import failsafe_check
from nullwing.controller.trial.preflight.homeward import Homeward
from nullwing.controller.trial.preflight.radio import SETTINGS, radio_checks
from nullwing.controller.trial.preflight.route import route_checks, survey_check
from nullwing.drivers.checks import Check
from nullwing.drivers.mavlink.autopilot import Autopilot
from nullwing.drivers.radio_guard import GuardedRadio
from nullwing.solver.model.plan import Plan
from nullwing.solver.motion.survey_route import SurveyRoute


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

    def failures(
        self, scenario: Scenario, plan: Plan | None, survey: SurveyRoute | None = None
    ) -> list[Check]:
        """Each is given once. The route is checked from home, as it was before the launch.

        The `survey` is one that is being flown.
        """
        autopilot, telemetry = self._autopilot, self._autopilot.telemetry
        homeward = Homeward.of(autopilot)
        if homeward is None or autopilot.session is None:
            return []  # it has restarted, which ends the trial
        values, home_m = homeward.parameters.values, homeward.home_m.tolist()
        inputs = [*values.items()], homeward.places, home_m, telemetry.fence_off
        if inputs == self._inputs:
            return []
        self._inputs, checks = inputs, [failsafe_check(autopilot.session, telemetry)]
        if plan is not None:
            checks += route_checks(scenario, autopilot, plan.waypoint_m, from_home=True)
        if plan is not None and survey is not None:
            checks.append(survey_check(scenario, autopilot, plan.waypoint_m, survey))
        return [check for check in checks if not check.passed]
