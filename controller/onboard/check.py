"""`nullwing check`: the trial's preflight checks and plan, without the trial."""

from dataclasses import replace

from nullwing.config.rig import BOB
from nullwing.config.scenario import Scenario
from nullwing.controller.formats.terminal import BASES
from nullwing.controller.onboard.rig.recorded_rig import RecordedRig
from nullwing.controller.trial.learning.assumptions import accuracy_of, basis_of, has_pilots
from nullwing.controller.trial.plans.forecast import dearest_error, forecast
from nullwing.controller.trial.plans.proposals import plan_afresh
from nullwing.controller.trial.preflight.homeward import Homeward
from nullwing.controller.trial.preflight.route import route_checks, survey_check
from nullwing.controller.trial.preflight.whole_rig import rig_checks
from nullwing.drivers.checks import Check
from nullwing.solver.model.channel import LineOfSight
from nullwing.solver.model.plan import Method, NoPlanError
from nullwing.solver.model.uncertainty import Uncertainty

WAIT_S = 15.0
DEAF = "it will be skipped, as no channel readings come from Bob: start `nullwing receive` there"


def check_rig(
    scenario: Scenario, rig: RecordedRig, seed: int, method: Method = Method.JOINT
) -> list[Check]:
    heard_bob = False
    while True:
        now_s = rig.next_step_s()
        rig.autopilot.poll(now_s)
        rig.stages.poll(now_s)
        rig.radio.poll(now_s)
        rig.operator.read_each()
        heard_bob |= any(r.receiver == BOB and r.reception for r in rig.receivers.poll())
        rig.autopilot.flush(listen_only=False)
        rig.radio.mute()
        checks = rig_checks(scenario, rig, now_s)
        if now_s > WAIT_S or not any(check.may_clear for check in checks):
            break
    passed = {check.name for check in checks if check.passed}
    position = rig.autopilot.telemetry.position
    if position is None or "launch point" not in passed or Homeward.of(rig.autopilot) is None:
        return [
            *checks,
            Check("waypoint", False, "not checked: fix the autopilot's failures first"),
        ]
    heard_bob &= has_pilots(rig.radio.report)
    accuracy = accuracy_of(scenario, rig.autopilot.telemetry, rig.radio.report, rig.calibration)
    channel, errors = (
        LineOfSight.of(scenario),
        Uncertainty(scenario, accuracy, basis_of(scenario, heard_bob)),
    )
    try:
        proposal = plan_afresh(scenario, channel, method, seed, position.value, errors)
    except NoPlanError as error:
        return [*checks, Check("plan", False, str(error))]
    plan = proposal.plan
    effort = f" in {plan.history.describe()}" if plan.history else ""
    checks.append(Check("plan", True, f"{plan.secrecy_rate:.2f} bit/s/Hz{effort}"))
    checks += route_checks(scenario, rig.autopilot, plan.waypoint_m)
    if proposal.survey is not None:
        survey = survey_check(scenario, rig.autopilot, plan.waypoint_m, proposal.survey)
        checks.append(survey if heard_bob else replace(survey, advice=DEAF))
    rate = forecast(scenario, channel, errors, plan)[1].secrecy
    cost = dearest_error(scenario, channel, errors, plan)
    return [
        *checks,
        Check("guarantee", True, f"about {rate:.1f} bit/s/Hz, {BASES[errors.basis]}; {cost}"),
    ]
