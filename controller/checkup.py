"""`nullwing check`: the trial's preflight checks and plan, without the trial."""

from nullwing.config.scenario import Scenario
from nullwing.controller.rig.rig import Rig
from nullwing.controller.trial.planning import plan_trial
from nullwing.controller.trial.preflight import Check, device_checks, route_checks
from nullwing.solver.guarantee import Uncertainty
from nullwing.solver.plan import Method, NoPlanError

WAIT_S = 15.0


def check_rig(
    scenario: Scenario, rig: Rig, seed: int, method: Method = Method.JOINT
) -> list[Check]:
    while True:
        now_s = rig.next_step_s()
        rig.autopilot.poll(now_s)
        rig.stages.poll(now_s)
        rig.operator.read_each()
        rig.autopilot.flush()
        rig.radio.mute()
        checks = device_checks(scenario, rig, now_s)
        if now_s > WAIT_S or not any(check.may_clear for check in checks):
            break
    passed = {check.name for check in checks if check.passed}
    position, session = rig.autopilot.telemetry.position, rig.autopilot.session
    if (
        position is None
        or session is None
        or "launch point" not in passed
        or session.parameters.missing
    ):
        return [
            *checks,
            Check("waypoint", False, "not checked: fix the autopilot's failures first"),
        ]
    try:
        plan = plan_trial(
            scenario, method, seed, position.value, Uncertainty(scenario, rig.calibration)
        ).plan
    except NoPlanError as error:
        return [*checks, Check("plan", False, str(error))]
    effort = f" in {plan.history.describe()}" if plan.history else ""
    found = Check("plan", True, f"{plan.secrecy_rate:.2f} bit/s/Hz{effort}")
    return [*checks, found, *route_checks(scenario, rig, plan.waypoint_m)]
