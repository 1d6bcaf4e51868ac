"""Ways in which release d872b87 failed, each put back into today's code to try the audit."""

import math
from contextlib import ExitStack
from unittest.mock import patch

from nullwing.controller.trial.learning.learner import Learner
from nullwing.controller.trial.monitor import Monitor
from nullwing.controller.trial.recheck import Recheck
from nullwing.controller.trial.states import State
from nullwing.controller.trial.trial import Trial
from nullwing.controller.trial.vehicle.custody import Custody
from nullwing.drivers.mavlink.arrivals import Arrivals
from nullwing.drivers.mavlink.autopilot import Autopilot
from nullwing.drivers.mavlink.failsafe_signs import FailsafeSigns
from nullwing.drivers.mavlink.modes import ModeWatch
from nullwing.drivers.stages.grbl import board, inspection, travel
from nullwing.drivers.stages.grbl.axes import Axes
from nullwing.drivers.stages.grbl.pace import Hop, Pace
from nullwing.drivers.stages.grbl.port import WATCHING_POLL_S

_finished, _absorb, _off_line, _strays = Trial._finished, Autopilot._absorb, Axes.off_line, {}


def _finished_by_a_second_signal(trial):
    leaving = trial.state in (State.RETURN, State.LAND) and trial._stop_signals > 1
    return leaving or _finished(trial)


def _absorb_and_take_an_earlier_pose_for_a_reboot(autopilot, session, message):
    if message.kind == "ATTITUDE":
        if message.time_boot_ms < getattr(session, "boot_ms", 0) - 1000:
            session = autopilot._rebooted()
        session.boot_ms = max(message.time_boot_ms, getattr(session, "boot_ms", 0))
    _absorb(autopilot, session, message)


def _off_line_three_reports_late(axes, *places):
    """Reports came every 0.1 s, and it took three."""
    count = _strays[id(axes)] = (_strays.get(id(axes), 0) + 1) * _off_line(axes, *places)
    return count * WATCHING_POLL_S > 0.25


def _absent(self, *_, **__):
    return None


def _deaf_to_restarts(self, checking, watch=Learner.watch_radio):
    return watch(self, checking=True)


_NO_CALL = Custody, "calling", property(lambda _: False)
OLD_FAULTS = {
    "no call to the pilot": [_NO_CALL],
    "a second signal exits": [_NO_CALL, (Trial, "_finished", _finished_by_a_second_signal)],
    "old heartbeats are news": [
        (Arrivals, "_date_by_number", lambda self, _, now_s: now_s - self._lag_s),
        (ModeWatch, "believes", lambda *_: True),
    ],
    "an earlier clock is a reboot": [
        (Autopilot, "_absorb", _absorb_and_take_an_earlier_pose_for_a_reboot)
    ],
    "a failsafe is a takeover": [(FailsafeSigns, "between", _absent)],
    "faults pass at release": [(Monitor, "unwatched", lambda *_: ())],
    "preflight is proved once": [
        (Recheck, "failures", lambda *_: []),
        (Monitor, "way_home_clear", lambda _: True),
    ],
    "stages move at full speed": [
        (Pace, "hop", lambda self, _, target_mm: Hop(target_mm, self._full_mm_per_s)),
        (Axes, "off_line", _off_line_three_reports_late),
    ],
    "boards have no names": [(inspection, "_named_as", lambda _: None)],
    "a radio's restart is ignored": [(Learner, "watch_radio", _deaf_to_restarts)],
    "a hold goes unnoticed": [(board, "_WILL_NOT_MOVE", ()), (travel, "STUCK_S", math.inf)],
}


def put_back(name):
    """A context in which nullwing has that fault again."""
    stack = ExitStack()
    for owner, attribute, old in OLD_FAULTS[name] if name else ():
        stack.enter_context(patch.object(owner, attribute, old))
    return stack
