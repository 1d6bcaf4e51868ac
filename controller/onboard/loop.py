"""Steps a trial on its clock, tells the world of each step, and makes a bug end safely."""

import contextlib
import gc
import math
import traceback
from collections.abc import Callable

from nullwing.controller.onboard.operator.status import TELEMETRY_S, status_message
from nullwing.controller.onboard.rig.recorded_rig import RecordedRig
from nullwing.controller.onboard.systemd import SystemdNotifier
from nullwing.controller.trial.jobs import T
from nullwing.controller.trial.reporter import Reporter
from nullwing.controller.trial.states import BEFORE_FLIGHT, State
from nullwing.controller.trial.trial import Trial
from nullwing.controller.trial.vehicle.custody import CALL_S, CALLING
from nullwing.controller.trial.vehicle.holder import HolderEvent
from nullwing.drivers.mavlink.firmware import Mode

LAST_RESORT_S, SILENT_S = 8.0, 2.0
NEW_OBJECTS = 700  # between collections of garbage, so that each is brief


class Loop:
    def __init__(
        self, trial: Trial, rig: RecordedRig, reporter: Reporter, systemd: SystemdNotifier
    ) -> None:
        self._trial = trial
        self._rig = rig
        self._reporter = reporter
        self._systemd = systemd
        self._now_s = 0.0
        self._published_s = -math.inf
        self._stop_signals = 0

    def interrupt(self) -> None:
        """For a stop signal, at any moment. The trial hears of it at its next step."""
        self._stop_signals += 1

    def run(self) -> None:
        gc.freeze()  # a full collection over all that is loaded would take several steps
        usual = gc.get_threshold()
        gc.set_threshold(NEW_OBJECTS)
        try:
            while not self._trial.over:
                self._step(self._step_and_publish)
        except BaseException:
            self._last_resort()
            raise
        finally:
            self._rig.radio.mute()
            self._systemd.stopping()
            gc.set_threshold(*usual)
            gc.unfreeze()

    def _step(self, work: Callable[[float], None]) -> None:
        self._now_s = now_s = self._rig.next_step_s()
        try:
            work(now_s)
        finally:  # the step that crashes is the one most worth replaying
            self._rig.record.end(self._reporter.log, now_s, self._rig.clock.now_s() - now_s)
        self._systemd.alive(now_s, self._trial.state.value)

    def _step_and_publish(self, now_s: float) -> None:
        trial, log = self._trial, self._reporter.log
        trial.step(now_s, *self._rig.record.signals_and_log_problem(self._stop_signals, log))
        if now_s - self._published_s >= TELEMETRY_S - 0.01 or trial.over:
            self._published_s = now_s
            self._rig.operator.publish(status_message(now_s, trial, self._rig, self._reporter))

    def _last_resort(self) -> None:
        """Mute, hand the vehicle back, or else call the pilot. No part may stop the next."""
        rig, trial, report = self._rig, self._trial, traceback.format_exc()
        _attempt(rig.radio.mute)
        _attempt(self._reporter.event, self._now_s, "crash", report)
        state, custody, flight = trial.state, trial.custody, trial.flight

        def safe_mode() -> Mode:
            return _attempt(trial.safe_mode, state) or Mode.RETURN

        def step(now_s: float) -> None:
            _attempt(custody.listen, now_s)
            _attempt(flight.step, now_s, False, False)
            _attempt(custody.speak)

        if state not in BEFORE_FLIGHT or state is State.AWAIT_HANDOVER:
            _attempt(flight.hand_back, safe_mode)
        deadline_s = rig.clock.now_s() + LAST_RESORT_S
        # On a silent link no return can be asked for, so the call must not wait for one.
        while flight.busy and rig.clock.now_s() < deadline_s and custody.silent_s < SILENT_S:
            _attempt(self._step, step)
        _attempt(custody.tell, HolderEvent.LET_GO)
        deadline_s = rig.clock.now_s() + CALL_S
        while _attempt(custody.must_stay, self._stop_signals) and rig.clock.now_s() < deadline_s:
            _attempt(self._step, step)
            if custody.calling:
                _attempt(self._reporter.progress, self._now_s, CALLING)


def _attempt(work: Callable[..., T], *arguments: object) -> T | None:
    with contextlib.suppress(Exception):
        return work(*arguments)
    return None
