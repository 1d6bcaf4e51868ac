"""Checks the way to every leg's waypoint, and its survey, before any of them is flown."""

from dataclasses import replace

from nullwing.controller.trial.plans.itinerary import Brief
from nullwing.controller.trial.plans.proposal import Proposal
from nullwing.controller.trial.preflight.route import route_checks, survey_check
from nullwing.drivers.checks import Check
from nullwing.drivers.mavlink.autopilot import Autopilot

UNGATED = "safety.gate is off, so the signal goes out whatever the guarantee: send only test data"
UNTRACKED = (
    "without tracking, a lean of a few degrees keeps the gate shut; to fly it in wind all the "
    "same, set safety.gate = false"
)


def leg_checks(
    brief: Brief, found: Proposal, autopilot: Autopilot, from_home: bool, survey: bool = True
) -> list[Check]:
    way = brief.scenario, autopilot, found.plan.waypoint_m
    checks = route_checks(*way, from_home)
    if survey and found.survey is not None:
        checks.append(survey_check(*way, found.survey))
    if not brief.scenario.safety.gate:
        checks.append(Check.of("gate", "off", [], advice=[brief.titled(UNGATED)]))
    elif not brief.tracking:
        checks.append(Check.of("gate", "on", [], advice=[brief.titled(UNTRACKED)]))
    return [replace(check, text=brief.titled(check.text)) for check in checks]
