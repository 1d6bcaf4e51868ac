"""Steps a trial on its clock, tells the world of each step, and makes a bug end safely."""

import contextlib
import math
import traceback
from collections.abc import Callable

from nullwing.controller.operator.telemetry import TELEMETRY_S, telemetry
from nullwing.controller.rig.rig import Rig
from nullwing.controller.service import Supervisor
from nullwing.controller.trial.recorder import Recorder
from nullwing.controller.trial.states import BEFORE_FLIGHT, State
from nullwing.controller.trial.trial import Trial
from nullwing.controller.workers import T
from nullwing.drivers.mavlink.firmware import Mode

LAST_RESORT_S = 8.0


class Loop:
    def __init__(self, trial: Trial, rig: Rig, recorder: Recorder, supervisor: Supervisor) -> None:
        self._trial, self._rig, self._recorder, self._supervisor = trial, rig, recorder, supervisor
        self._now_s, self._published_s = 0.0, -math.inf

    def run(self) -> None:
        try:
            while not self._trial.over:
                self._step(self._step_and_publish)
        except BaseException:
            self._last_resort()
            raise
        finally:
            self._rig.radio.mute()
            self._supervisor.stopping()

    def _step(self, work: Callable[[float], None]) -> None:
        self._now_s = now_s = self._rig.next_step_s()
        try:
            work(now_s)
        finally:  # the step that crashes is the one most worth replaying
            self._recorder.end_step(now_s, self._rig.tape, self._rig.clock.now_s() - now_s)
        self._supervisor.alive(now_s, self._trial.state.value)

    def _step_and_publish(self, now_s: float) -> None:
        trial = self._trial
        trial.step(now_s)
        if now_s - self._published_s >= TELEMETRY_S - 0.01 or trial.over:
            self._published_s = now_s
            self._rig.operator.publish(telemetry(now_s, trial, self._rig, self._recorder))

    def _last_resort(self) -> None:
        """Mute, then hand the vehicle back. No part may stop the next from running."""
        rig, trial, report = self._rig, self._trial, traceback.format_exc()
        _attempt(rig.radio.mute)
        _attempt(self._recorder.event, self._now_s, "crash", report)
        if trial.state in BEFORE_FLIGHT and trial.state is not State.AWAIT_HANDOVER:
            return
        _attempt(trial.flight.hand_back, _attempt(trial.safe_mode, trial.state) or Mode.RETURN)

        def hand_back(now_s: float) -> None:
            _attempt(rig.autopilot.poll, now_s)
            _attempt(trial.flight.step, now_s, False, False)
            _attempt(rig.autopilot.flush)

        deadline_s = rig.clock.now_s() + LAST_RESORT_S
        while trial.flight.busy and rig.clock.now_s() < deadline_s:
            _attempt(self._step, hand_back)


def _attempt(work: Callable[..., T], *arguments: object) -> T | None:
    with contextlib.suppress(Exception):
        return work(*arguments)
    return None
