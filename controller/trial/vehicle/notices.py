"""What the pilot's ground station is told. Each notice is repeated, since any one can be lost."""

import math
from enum import Enum

from nullwing.drivers.mavlink.autopilot import Autopilot


class Notice(Enum):
    """Its text, and the seconds between repeats."""

    READY = "ready for handover", 5.0
    WITHDRAWN = "trial aborted; do not hand over", 2.0
    CALL = "TAKE OVER NOW", 2.0


class Notices:
    def __init__(self, autopilot: Autopilot) -> None:
        self._autopilot = autopilot
        self._notice: Notice | None = None
        self._sent_s = -math.inf

    def repeat(self, notice: Notice | None, now_s: float) -> None:
        """On every step. A new one goes out at once."""
        if notice is not self._notice:
            self._notice = notice
            self._sent_s = -math.inf
        if notice is not None and now_s - self._sent_s >= notice.value[1] - 1e-6:
            self._sent_s = now_s
            self._autopilot.tell_pilot(notice.value[0], urgent=notice is not Notice.READY)
