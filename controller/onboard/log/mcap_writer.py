"""Lays messages out as an MCAP file, from the `mcap` package's records.

That package's own writer gives the same records, which a test checks. But it takes several times
as long over each message, and its index grows by 13 MB an hour.
"""

import json
import struct
import zlib
from collections import Counter, defaultdict
from collections.abc import Mapping
from typing import Any

import zstandard
from mcap import records
from mcap.data_stream import RecordBuilder
from mcap.opcode import Opcode
from mcap.writer import MCAP0_MAGIC
from pydantic_core import to_json

from nullwing.controller.formats.log_channels import SCHEMAS
from nullwing.controller.onboard.log.log_files import Spool

MAX_CHUNK_BYTES = 2**20
_OPENING = struct.Struct("<BQ")  # of any record: its kind, and the length of the rest
_MESSAGE = struct.Struct("<BQHIQQ")  # then its channel, a count that we leave at 0, and two times


def _packed(*each: Any) -> bytes:
    builder = RecordBuilder()
    for record in each:
        record.write(builder)
    return bytes(builder.end())  # type: ignore[no-untyped-call]


def _message_index(channel: int, entries: list[int]) -> bytes:
    """`entries` has each message's time, and then its place in the chunk."""
    body = struct.pack(f"<HI{len(entries)}Q", channel, 8 * len(entries), *entries)
    return _OPENING.pack(Opcode.MESSAGE_INDEX, len(body)) + body


class McapWriter:
    """The header lists the channels in order, so that a damaged first chunk costs only itself."""

    def __init__(self, out: Spool, metadata: Mapping[str, str]) -> None:
        self._out = out
        self._compressor = zstandard.ZstdCompressor()
        self._ids = {topic: n for n, topic in enumerate(json.loads(metadata["channels"]), 1)}
        self._schemas = [
            records.Schema(
                id=n,
                name="nullwing" + topic.replace("/", "."),
                encoding="jsonschema",
                data=to_json(SCHEMAS[topic]),
            )
            for topic, n in self._ids.items()
        ]
        self._channels = [
            records.Channel(id=n, schema_id=n, topic=topic, message_encoding="json", metadata={})
            for topic, n in self._ids.items()
        ]
        out.write(MCAP0_MAGIC + _packed(records.Header(profile="", library="nullwing")))
        named = _packed(records.Metadata(name="nullwing", metadata=dict(metadata)))
        self._metadata_index = records.MetadataIndex(
            offset=out.tell(), length=len(named), name="nullwing"
        )
        out.write(named)
        self._chunk = bytearray().join(map(_packed, self._schemas, self._channels))
        self._entries = defaultdict[int, list[int]](list)  # of that chunk, for each channel
        self._chunk_indexes = bytearray()
        self._chunks = 0
        self._counts = Counter[int]()
        self._span_ns: list[int] = []  # the earliest time and the latest
        self.finished = False

    def add(self, topic: str, time_ns: int, data: bytes) -> None:
        channel, chunk = self._ids[topic], self._chunk
        length = _MESSAGE.size - _OPENING.size + len(data)
        opening = _MESSAGE.pack(Opcode.MESSAGE, length, channel, 0, time_ns, time_ns)
        self._entries[channel] += time_ns, len(chunk)
        chunk += opening + data
        if len(chunk) > MAX_CHUNK_BYTES:
            self.flush()

    def flush(self) -> None:
        """Writes what has been added as one chunk, with its index."""
        if not self._entries:
            return
        chunk, start, offsets, indexes = self._chunk, self._out.tell(), {}, b""
        times_ns = [time_ns for entries in self._entries.values() for time_ns in entries[::2]]
        first_ns, last_ns, data = min(times_ns), max(times_ns), self._compressor.compress(chunk)
        about: dict[str, Any] = {
            "message_start_time": first_ns,
            "message_end_time": last_ns,
            "compression": "zstd",
            "uncompressed_size": len(chunk),
        }
        record = _packed(records.Chunk(data=data, uncompressed_crc=zlib.crc32(chunk), **about))
        for channel, entries in self._entries.items():
            offsets[channel] = start + len(record) + len(indexes)
            indexes += _message_index(channel, entries)
            self._counts[channel] += len(entries) // 2
        self._out.write(record + indexes)
        index = records.ChunkIndex(
            chunk_start_offset=start,
            chunk_length=len(record),
            message_index_offsets=offsets,
            message_index_length=len(indexes),
            compressed_size=len(data),
            **about,
        )
        self._chunk_indexes += _packed(index)
        self._span_ns = [min([first_ns, *self._span_ns]), max([last_ns, *self._span_ns])]
        self._chunks += 1
        self._chunk = bytearray()
        self._entries.clear()

    def finish(self) -> None:
        """Adds the summary, by which a reader finds any message without a search."""
        self.flush()
        self._out.write(_packed(records.DataEnd(data_section_crc=0)))
        groups = {
            Opcode.SCHEMA: _packed(*self._schemas),
            Opcode.CHANNEL: _packed(*self._channels),
            Opcode.STATISTICS: _packed(self._statistics()),
            Opcode.CHUNK_INDEX: bytes(self._chunk_indexes),
            Opcode.METADATA_INDEX: _packed(self._metadata_index),
        }
        start, summary, offsets = self._out.tell(), bytearray(), []
        for opcode, group in groups.items():
            offsets.append(
                records.SummaryOffset(
                    group_opcode=opcode, group_start=start + len(summary), group_length=len(group)
                )
            )
            summary += group
        footer = records.Footer(
            summary_start=start, summary_offset_start=start + len(summary), summary_crc=0
        )
        summary += _packed(*offsets, footer)[:-4]  # the checksum covers all up to itself
        self._out.write(bytes(summary) + zlib.crc32(summary).to_bytes(4, "little") + MCAP0_MAGIC)
        self.finished = True

    def _statistics(self) -> records.Statistics:
        first_ns, last_ns = self._span_ns or (0, 0)
        return records.Statistics(
            message_count=self._counts.total(),
            channel_message_counts=dict(self._counts),
            message_start_time=first_ns,
            message_end_time=last_ns,
            chunk_count=self._chunks,
            channel_count=len(self._channels),
            schema_count=len(self._schemas),
            metadata_count=1,
            attachment_count=0,
        )
