"""Keeps asking for the streams and parameters that have not arrived."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

from pymavlink.dialects.v20 import ardupilotmega as mavlink

from nullwing.drivers.mavlink.commands import Commands
from nullwing.drivers.mavlink.firmware import Firmware
from nullwing.drivers.mavlink.timing import RateMeter
from nullwing.drivers.mavlink.wire import Message, Wire

ASK_AGAIN_S = 3.0
PARAMETER_RETRY_S = 0.5


@dataclass(frozen=True)
class Stream:
    message_id: int
    wanted_hz: float
    needed_hz: float

    @property
    def name(self) -> str:
        return str(mavlink.mavlink_map[self.message_id].msgname)


_HEARTBEAT = Stream(mavlink.MAVLINK_MSG_ID_HEARTBEAT, 10, 4)  # how we learn of a takeover


class Streams:
    def __init__(self, firmware: Firmware, commands: Commands) -> None:
        self._commands = commands
        self._streams = (
            _HEARTBEAT,
            Stream(mavlink.MAVLINK_MSG_ID_ATTITUDE, 50, 30),
            Stream(mavlink.MAVLINK_MSG_ID_GLOBAL_POSITION_INT, 50, 20),
            Stream(mavlink.MAVLINK_MSG_ID_GPS_RAW_INT, 10, 2),
            Stream(firmware.estimator_message, 10, 2),
            Stream(mavlink.MAVLINK_MSG_ID_SYS_STATUS, 2, 1),
            Stream(mavlink.MAVLINK_MSG_ID_EXTENDED_SYS_STATE, 5, 1),
            Stream(mavlink.MAVLINK_MSG_ID_HOME_POSITION, 1, 0),
            Stream(mavlink.MAVLINK_MSG_ID_SYSTEM_TIME, 1, 0),
        )
        self._meters: defaultdict[int, RateMeter] = defaultdict(RateMeter)
        self._asked_s: dict[Stream, float] = {}
        self._polled_s = math.inf
        if firmware.fixed_heartbeat:  # but it sends one whenever asked
            self._asked_s[_HEARTBEAT], self._polled_s = math.inf, -math.inf

    def count(self, message: Message, now_s: float) -> None:
        self._meters[message.get_msgId()].count(now_s)

    def achieved_hz(self, now_s: float) -> dict[Stream, float]:
        return {stream: self._meters[stream.message_id].rate_hz(now_s) for stream in self._streams}

    def ask(self, now_s: float) -> None:
        """Request one stream that is new or too slow. An accepted request proves nothing."""
        if now_s - self._polled_s >= 0.9 / _HEARTBEAT.wanted_hz:
            self._polled_s = now_s
            self._commands.start(mavlink.MAV_CMD_REQUEST_MESSAGE, _HEARTBEAT.message_id)
        if self._commands.busy(mavlink.MAV_CMD_SET_MESSAGE_INTERVAL):
            return
        stream = min(self._streams, key=lambda stream: self._asked_s.get(stream, -math.inf))
        new = stream not in self._asked_s
        if new or now_s - self._asked_s[stream] >= ASK_AGAIN_S:
            self._asked_s[stream] = now_s
            if new or self._meters[stream.message_id].rate_hz(now_s) <= stream.needed_hz:
                self._commands.start(
                    mavlink.MAV_CMD_SET_MESSAGE_INTERVAL, stream.message_id, 1e6 / stream.wanted_hz
                )


class Parameters:
    """Read only: nullwing never changes an autopilot's parameters.

    One that newer versions have renamed is asked for by both names, and kept under the one that
    answers. Development builds change names before they change their version.
    """

    def __init__(self, firmware: Firmware, wire: Wire) -> None:
        self._firmware, self._wire = firmware, wire
        self.values: dict[str, float] = {}
        self._wanted: dict[str, tuple[str, ...]] = {}
        self._asked_s: dict[str, float] = {}

    @property
    def missing(self) -> list[tuple[str, ...]]:
        """For each that has not come, all its names."""
        return [names for names in self._wanted.values() if self.values.keys().isdisjoint(names)]

    def want(self, names: Iterable[str]) -> None:
        """By their oldest names."""
        for name in names:
            newer = self._firmware.renamed.get(name)
            self._wanted[name] = (name, newer) if newer else (name,)
            for each in self._wanted[name]:
                self._asked_s.setdefault(each, -math.inf)

    def absorb(self, message: Message) -> None:
        value = self._firmware.parameter_value(message)
        if message.param_id in self._asked_s and math.isfinite(value):
            self.values[message.param_id] = value

    def ask(self, target: tuple[int, int], now_s: float) -> None:
        unanswered = (name for names in self.missing for name in names)
        name = min(unanswered, key=self._asked_s.__getitem__, default=None)
        if name and now_s - self._asked_s[name] >= PARAMETER_RETRY_S:
            self._asked_s[name] = now_s
            self._wire.mav.param_request_read_send(*target, name.encode(), -1)
