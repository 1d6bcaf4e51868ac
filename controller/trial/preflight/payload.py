"""Checks the stages and the radio. Each make reports its own settings; these hold for all."""

import re
from collections.abc import Iterator

from nullwing.config.scenario import Scenario
from nullwing.controller.trial.preflight.radio import radio_checks
from nullwing.drivers.checks import Check
from nullwing.drivers.radio_guard import GuardedRadio
from nullwing.drivers.stages import Stages
from nullwing.solver.motion.homing import homing_order


def payload_checks(
    scenario: Scenario, stages: Stages, radio: GuardedRadio, parked: bool
) -> Iterator[Check]:
    yield from stages.checks()
    if stages.status.boards:
        yield _ports(scenario)
        yield _homing(scenario, parked)
    yield from radio_checks(scenario, radio)


def _ports(scenario: Scenario) -> Check:
    faults = [
        f"{port} may be another board after a restart: use its name in /dev/serial/by-id or by-path"
        for port in scenario.stages.ports or ()
        if re.fullmatch(r"/dev/tty(USB|ACM)\d+", port)
    ]
    return Check.of("stage ports", "stable names", faults)


def _homing(scenario: Scenario, parked: bool) -> Check:
    if homing_order(scenario, parked) is not None:
        return Check("stage homing", True, "keeps the antennas apart")
    fault = "antennas would come too close: lower stages.pull_off_m, or move their homes apart"
    if homing_order(scenario, parked=True) is not None:
        fault = (
            "their positions are unknown, so homing could make antennas meet: with the motors off, "
            "slide each to its home, then give --parked"
        )
    return Check("stage homing", False, fault)
