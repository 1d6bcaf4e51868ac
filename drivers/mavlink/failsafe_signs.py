"""What the autopilot has lately said of a failsafe. A change of mode does not say who made it."""

import re
from collections import deque
from dataclasses import dataclass

from pymavlink.dialects.v20 import ardupilotmega as mavlink

from nullwing.drivers.mavlink.events import read_event
from nullwing.drivers.mavlink.messages import Message

_STARTS = re.compile(r"failsafe|fences? breached", re.IGNORECASE)
_EXPLAINS = re.compile(r"Battery \d+ is|EKF variance|GPS Glitch")
_FENCE = mavlink.MAV_SYS_STATUS_GEOFENCE


@dataclass(frozen=True)
class _Sign:
    time_s: float
    text: str
    starts: bool  # otherwise it only explains
    spoken: bool = True  # otherwise it is our word for a flag


class FailsafeSigns:
    def __init__(self) -> None:
        self._signs: deque[_Sign] = deque(maxlen=32)
        self._flags: dict[str, bool] = {}

    @property
    def flagged(self) -> bool:
        """Whether its status is still critical, or its fence still breached."""
        return any(self._flags.values())

    def absorb(self, message: Message, now_s: float) -> None:
        match message.kind:
            case "HEARTBEAT":
                critical = message.system_status == mavlink.MAV_STATE_CRITICAL
                self._flag("its status is critical", critical, now_s)
            case "SYS_STATUS":  # ArduPilot's status stays as it is on a breach
                unhealthy = (
                    message.onboard_control_sensors_enabled
                    & ~message.onboard_control_sensors_health
                )
                self._flag("its fence is breached", bool(unhealthy & _FENCE), now_s)
            case "STATUSTEXT" if "cleared" not in message.text.lower():
                text = "".join(filter(str.isprintable, message.text)).strip()
                if _STARTS.search(text) or _EXPLAINS.search(text):
                    self._signs.append(_Sign(now_s, text, bool(_STARTS.search(text))))
            case "EVENT" if meaning := read_event(message):
                self._signs.append(_Sign(now_s, *meaning))

    def between(self, from_s: float, to_s: float) -> str | None:
        """Its words, if a failsafe began in that time."""
        signs = [sign for sign in self._signs if from_s <= sign.time_s <= to_s]
        if not any(sign.starts for sign in signs):
            return None
        spoken = [f'"{sign.text}"' for sign in signs if sign.spoken]
        return ", ".join(dict.fromkeys(spoken or [sign.text for sign in signs]))

    def _flag(self, text: str, raised: bool, now_s: float) -> None:
        if raised and not self._flags.get(text):
            self._signs.append(_Sign(now_s, text, starts=True, spoken=False))
        self._flags[text] = raised
