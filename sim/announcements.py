"""How each firmware tells a companion of a failsafe: ArduPilot in text, and PX4 in events."""

import struct
from typing import Any

from pymavlink.dialects.v20 import ardupilotmega as mavlink

from nullwing.sim.failsafes import Cause

_EVENT, _EVENT_CRC = 410, 160


class _PackedEvent(mavlink.MAVLink_message):
    def __init__(self, name: str, arguments: bytes = b"") -> None:
        super().__init__(_EVENT, "EVENT")
        number = 2_166_136_261
        for letter in name:
            number = ((number ^ ord(letter)) * 16_777_619) & 0xFFFFFFFF
        self._body = struct.pack("<II5x40s", number % 2**24 + 2**24, 0, arguments)

    def pack(self, mav: Any, force_mavlink1: bool = False) -> bytes:
        return bytes(self._pack(mav, _EVENT_CRC, self._body))


def announcements(cause: Cause, px4: bool) -> list[Any]:
    text, reason = cause.value
    if not px4:
        severity = (
            mavlink.MAV_SEVERITY_NOTICE if cause is Cause.FENCE else mavlink.MAV_SEVERITY_WARNING
        )
        return [mavlink.MAVLink_statustext_message(severity, text.encode())]
    if isinstance(reason, str):
        return [_PackedEvent("commander_failsafe_enter_generic"), _PackedEvent(reason)]
    return [_PackedEvent("commander_failsafe_enter_hold", struct.pack("<IBHB", 0, 6, 5, reason))]
