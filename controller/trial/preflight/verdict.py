"""Repeats the checks until they are conclusive, and reports how they went."""

import math
from collections.abc import Callable

from nullwing.controller.trial.reporter import Reporter
from nullwing.drivers.checks import Check

PATIENCE_S = 60.0  # ArduPilot needs some 42 s after power-on
RECHECK_S = 0.25


class PreflightVerdict:
    def __init__(self, reporter: Reporter) -> None:
        self._reporter = reporter
        self._checked_s = -math.inf
        self.cleared = False
        self.failed: list[Check] = []  # final: it ends the trial

    def step(self, now_s: float, waited_s: float, make: Callable[[], list[Check]]) -> None:
        """It waits a while for the checks that can clear by themselves."""
        if now_s - self._checked_s < RECHECK_S:
            return
        self._checked_s = now_s
        checks = make()
        waiting = [check.name for check in checks if check.may_clear]
        if waiting and waited_s < PATIENCE_S:
            self._reporter.progress(now_s, f"waiting for: {', '.join(waiting)}")
        else:
            self.cleared = self.passes(now_s, checks)

    def passes(self, now_s: float, checks: list[Check]) -> bool:
        for check in checks:
            self._reporter.check(now_s, check)
        self.failed += [check for check in checks if not check.passed]
        return not self.failed
