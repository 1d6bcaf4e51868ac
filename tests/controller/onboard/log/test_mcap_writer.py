import io
import json
import zlib

from hypothesis import given
from hypothesis import strategies as st
from mcap.reader import make_reader
from mcap.records import Footer, SummaryOffset
from mcap.stream_reader import StreamReader
from mcap.writer import Writer
from pydantic_core import to_json

from nullwing.controller.formats.log_channels import SCHEMAS
from nullwing.controller.onboard.log import mcap_writer

TOPICS = ["/event", "/beam", "/sim/truth"]
METADATA = {"format": "1", "channels": json.dumps(TOPICS)}
MESSAGE = st.tuples(st.sampled_from(TOPICS), st.integers(0, 2**62), st.binary(max_size=50))


def ours(batches):
    writer = mcap_writer.McapWriter(out := io.BytesIO(), METADATA)
    for batch in batches:
        for message in batch:
            writer.add(*message)
        writer.flush()
    writer.finish()
    return out.getvalue()


def the_packages(batches):
    writer = Writer(out := io.BytesIO())
    writer.start(library="nullwing")
    writer.add_metadata("nullwing", METADATA)
    ids = {}
    for topic in TOPICS:
        name = "nullwing" + topic.replace("/", ".")
        schema = writer.register_schema(name, "jsonschema", to_json(SCHEMAS[topic]))
        ids[topic] = writer.register_channel(topic, "json", schema)
    for batch in batches:
        for topic, time_ns, data in batch:
            writer.add_message(ids[topic], time_ns, data, time_ns)
        writer.flush()
    writer.finish()
    return out.getvalue()


def records(data):
    """But for the summary's empty group of attachments, and the checksum that this changes."""
    return [
        (each.summary_start, each.summary_offset_start) if isinstance(each, Footer) else each
        for each in StreamReader(io.BytesIO(data), emit_chunks=True, validate_crcs=True).records
        if not (isinstance(each, SummaryOffset) and each.group_opcode == 0x0A)
    ]


@given(st.lists(st.lists(MESSAGE, max_size=6), max_size=4))
def test_the_file_has_the_records_that_the_mcap_package_writes(batches):
    assert records(ours(batches)) == records(the_packages(batches))


def test_the_summary_has_its_checksum():
    for data in (ours([[("/beam", 1, b"{}")]]), the_packages([[("/beam", 1, b"{}")]])):
        start = int.from_bytes(data[-28:-20], "little")
        assert zlib.crc32(data[start:-12]).to_bytes(4, "little") == data[-12:-8]


def test_a_long_run_of_messages_is_cut_into_chunks_that_can_be_found_by_time():
    reader = make_reader(io.BytesIO(ours([[("/beam", n, bytes(100_000)) for n in range(30)]])))
    assert reader.get_summary().statistics.chunk_count == 3
    found = reader.iter_messages(starting_at=20, ending_before=23)
    assert [message.log_time for *_, message in found] == [20, 21, 22]
