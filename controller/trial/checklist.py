"""Puts a trial through the checks of `preflight.py`, and records how they went."""

import math
from collections.abc import Callable

from nullwing.controller.trial.preflight import Check
from nullwing.controller.trial.recorder import Recorder

PATIENCE_S = 60.0  # ArduPilot needs some 42 s after power-on
RECHECK_S = 0.25


class Checklist:
    def __init__(self, recorder: Recorder) -> None:
        self._recorder = recorder
        self._checked_s = -math.inf
        self.failed: list[str] = []  # final: it ends the trial

    def clears(self, now_s: float, waited_s: float, make: Callable[[], list[Check]]) -> bool:
        """Like `passes`, but it waits a while for those that can clear by themselves."""
        if now_s - self._checked_s < RECHECK_S:
            return False
        self._checked_s, checks = now_s, make()
        waiting = [check.name for check in checks if check.may_clear]
        if waiting and waited_s < PATIENCE_S:
            self._recorder.progress(now_s, f"waiting for: {', '.join(waiting)}")
            return False
        return self.passes(now_s, checks)

    def passes(self, now_s: float, checks: list[Check]) -> bool:
        for check in checks:
            self._recorder.check(now_s, check)
        self.failed += [check.name for check in checks if not check.passed]
        return not self.failed
