"""MAVLink frames over a byte link.

This uses pymavlink's generated dialect alone. Its `mavutil` connections discard messages, trust
anyone's heartbeat and lose their signing setup.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from pymavlink.dialects.v20 import ardupilotmega as mavlink

from nullwing.drivers.links import Link

Message = Any  # pymavlink makes a class for each message, with its fields as attributes

_START = re.compile(rb"[\xfd\xfe]")
_SIGNING_EPOCH_S = 1_420_070_400  # 2015
MAX_BAD_FRAMES = 100  # in one read; the rest of a flood is dropped unexamined
# An autopilot forwards others' messages. These carry keys or passwords, which no log may hold.
_SECRET = frozenset(
    {
        "AIRLINK_AUTH",
        "AUTH_KEY",
        "CHANGE_OPERATOR_CONTROL",
        "SECURE_COMMAND",
        "SECURE_COMMAND_REPLY",
        "SETUP_SIGNING",
        "WIFI_CONFIG_AP",
    }
)


@dataclass(frozen=True)
class Signing:
    key: bytes
    unix_time_s: float

    def __repr__(self) -> str:
        return "Signing(...)"


class Wire:
    def __init__(
        self,
        link: Link,
        system_id: int,
        signing: Signing | None = None,
        on_frame: Callable[[bytes], None] = lambda _: None,
    ) -> None:
        self.bad_frames = 0
        self.link, self._on_frame = link, on_frame
        self._buffer = b""
        self.mav = mavlink.MAVLink(link, system_id, mavlink.MAV_COMP_ID_ONBOARD_COMPUTER)
        if signing is not None:
            self.mav.signing.secret_key = signing.key
            self.mav.signing.sign_outgoing = True
        self._signing = signing
        # Decoding has its own state, so that a wrong clock here cannot reject the autopilot.
        self._decoder = mavlink.MAVLink(None)
        self._decoder.signing.secret_key = self.mav.signing.secret_key

    def receive(self) -> list[Message]:
        """Every whole, valid message so far. Only the start of one frame is ever kept back."""
        data, messages, at = self._buffer + self.link.read(), [], 0
        give_up = self.bad_frames + MAX_BAD_FRAMES
        self._buffer = b""
        while (start := _START.search(data, at)) and self.bad_frames < give_up:
            at = start.start()
            length = _frame_length(data[at : at + 10])
            if length is not None and at + length > len(data):
                self._buffer = data[at:]
                break
            message = None if length is None else self._decode(data[at : at + length])
            if length is None or message is None:
                # Step one byte, not a whole frame: a false start may hide a true one.
                self.bad_frames += 1
                at += 1
                continue
            if message.get_type() not in _SECRET:
                messages.append(message)
                self._on_frame(data[at : at + length])
            at += length
        return messages

    def _decode(self, frame: bytes) -> Message | None:
        signing = self._decoder.signing
        seen = dict(signing.stream_timestamps)
        try:
            message = self._decoder.decode(bytearray(frame))
        except mavlink.MAVError:
            # pymavlink records a frame's timestamp before checking its signature, so one forged
            # frame could lock out every true one.
            signing.stream_timestamps = seen
            return None
        # A companion without a real-time clock catches up with the autopilot's.
        self.mav.signing.timestamp = max(self.mav.signing.timestamp, signing.timestamp)
        return message

    def advance_signing(self, now_s: float) -> None:
        if self._signing is not None:
            ticks = int((self._signing.unix_time_s + now_s - _SIGNING_EPOCH_S) * 1e5)
            self.mav.signing.timestamp = max(self.mav.signing.timestamp, ticks)


def _frame_length(header: bytes) -> int | None:
    """The length that a header announces, or None if no known message starts like that."""
    if len(header) < 10:
        return 10
    if header[0] == mavlink.PROTOCOL_MARKER_V1:
        overhead, flags, message_id = 8, 0, header[5]
    else:
        overhead, flags, message_id = 12, header[2], int.from_bytes(header[7:10], "little")
    if message_id not in mavlink.mavlink_map or flags & ~mavlink.MAVLINK_IFLAG_SIGNED:
        return None
    return overhead + header[1] + flags * mavlink.MAVLINK_SIGNATURE_BLOCK_LEN
