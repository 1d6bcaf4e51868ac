"""Turns a frame into a message, by pymavlink's tables of each kind's fields.

pymavlink's own decoder gives the same fields, which a test checks, but takes four times as long.
"""

import struct
from functools import cache
from itertools import islice
from types import SimpleNamespace
from typing import Any, NamedTuple

from pymavlink.dialects.v20 import ardupilotmega as mavlink

HEADER_BYTES = 10  # of MAVLink 2; a whole frame of MAVLink 1 is seldom shorter


class Message(SimpleNamespace):
    """Its fields are attributes too, under MAVLink's names."""

    kind: str
    kind_id: int
    sender: tuple[int, int]  # system and component
    frame_number: int  # the sender's count, which comes round after 256
    raw: bytes  # the whole frame
    content: bytes  # MAVLink's payload; some messages have a field of that name


class _Layout(NamedTuple):
    kind: str
    crc_extra: bytes
    unpacker: struct.Struct
    names: list[str]  # in the order that they are sent
    counts: list[int] | None  # how many values each has, unless all are single numbers


# MAVLink's EVENT, which PX4 sends and pymavlink's dialects lack.
_EVENT_FIELDS = ["event_id", "boot_ms", "sequence", "component", "system", "levels", "arguments"]
_EXTRA = {
    410: _Layout("EVENT", bytes([160]), struct.Struct("<IIHBBB40B"), _EVENT_FIELDS, [1] * 6 + [40])
}
_KNOWN = frozenset([*mavlink.mavlink_map, *_EXTRA])


def frame_length(header: bytes) -> int | None:
    """The length that a header announces, or None if no known message starts like that."""
    if len(header) < HEADER_BYTES:
        return HEADER_BYTES
    if header[0] == mavlink.PROTOCOL_MARKER_V1:
        return 8 + header[1] if header[5] in _KNOWN else None
    if header[2] > mavlink.MAVLINK_IFLAG_SIGNED or _kind_id(header) not in _KNOWN:
        return None
    return 12 + header[1] + header[2] * mavlink.MAVLINK_SIGNATURE_BLOCK_LEN


def is_signed(frame: bytes) -> bool:
    return frame[0] != mavlink.PROTOCOL_MARKER_V1 and frame[2] == mavlink.MAVLINK_IFLAG_SIGNED


def decode(frame: bytes) -> Message | None:
    """For a frame of its `frame_length`. None if its checksum is wrong."""
    if frame[0] == mavlink.PROTOCOL_MARKER_V1:
        start, kind_id, number, sender = 6, frame[5], frame[2], (frame[3], frame[4])
    else:
        start, kind_id, number, sender = 10, _kind_id(frame), frame[4], (frame[5], frame[6])
    kind, crc_extra, unpacker, names, counts = _layout(kind_id)
    end = start + frame[1]
    if mavlink.x25crc(frame[1:end] + crc_extra).crc != frame[end] | frame[end + 1] << 8:
        return None
    content = frame[start:end]
    message = Message(
        kind=kind, kind_id=kind_id, sender=sender, frame_number=number, raw=frame, content=content
    )
    # A sender leaves out trailing zeros, and a newer one may add fields.
    values = unpacker.unpack_from(content.ljust(unpacker.size, b"\0"))
    vars(message).update(zip(names, _grouped(values, counts) if counts else values, strict=True))
    return message


def _kind_id(header: bytes) -> int:
    return header[7] | header[8] << 8 | header[9] << 16


@cache
def _layout(kind_id: int) -> _Layout:
    if kind_id in _EXTRA:
        return _EXTRA[kind_id]
    kind = mavlink.mavlink_map[kind_id]
    counts = kind.lengths if "char" in kind.fieldtypes or max(kind.lengths) > 1 else None
    return _Layout(
        kind.msgname, bytes([kind.crc_extra]), kind.unpacker, kind.ordered_fieldnames, counts
    )


def _grouped(values: tuple[Any, ...], counts: list[int]) -> list[Any]:
    """With each array as a list, and each text as a string."""
    rest = iter(values)
    fields = [next(rest) if count == 1 else list(islice(rest, count)) for count in counts]
    return [
        field.partition(b"\0")[0].decode("ascii", "replace") if isinstance(field, bytes) else field
        for field in fields
    ]
