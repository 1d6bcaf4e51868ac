"""`nullwing check`: the trial's preflight checks and plan, without the trial."""

from nullwing.config.scenario import Scenario
from nullwing.controller.onboard.rig.recorded_rig import RecordedRig
from nullwing.controller.trial.plans.proposals import plan_afresh
from nullwing.controller.trial.preflight.homeward import Homeward
from nullwing.controller.trial.preflight.route import route_checks
from nullwing.controller.trial.preflight.whole_rig import rig_checks
from nullwing.drivers.checks import Check
from nullwing.solver.model.channel import LineOfSight
from nullwing.solver.model.plan import Method, NoPlanError
from nullwing.solver.model.uncertainty import Uncertainty

WAIT_S = 15.0


def check_rig(
    scenario: Scenario, rig: RecordedRig, seed: int, method: Method = Method.JOINT
) -> list[Check]:
    while True:
        now_s = rig.next_step_s()
        rig.autopilot.poll(now_s)
        rig.stages.poll(now_s)
        rig.radio.poll(now_s)
        rig.operator.read_each()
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
    channel, errors = LineOfSight.of(scenario), Uncertainty(scenario, rig.calibration)
    try:
        plan = plan_afresh(scenario, channel, method, seed, position.value, errors).plan
    except NoPlanError as error:
        return [*checks, Check("plan", False, str(error))]
    effort = f" in {plan.history.describe()}" if plan.history else ""
    found = Check("plan", True, f"{plan.secrecy_rate:.2f} bit/s/Hz{effort}")
    return [*checks, found, *route_checks(scenario, rig.autopilot, plan.waypoint_m)]
