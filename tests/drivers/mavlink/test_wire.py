from hypothesis import given
from hypothesis import strategies as st
from pymavlink.dialects.v20 import ardupilotmega as mavlink

from nullwing.drivers.mavlink.wire import MAX_BAD_FRAMES, Signing, Wire
from tests.drivers.mavlink.scripted import HEARTBEAT, KEY, frame, framed
from tests.helpers import cable


@given(st.binary(max_size=300), st.integers(1, 40))
def test_frames_are_found_after_any_garbage_in_any_pieces(garbage, size):
    link = cable()
    wire, data, found = Wire(link, 1), garbage + frame(HEARTBEAT) * 20, []
    for at in range(0, len(data), size):
        link.send(data[at : at + size])
        found += wire.receive()
    assert [message.custom_mode for message in found] == [4] * 20


def test_a_frame_in_two_pieces_is_read_once():
    link, raw = cable(), frame(HEARTBEAT)
    wire, counts = Wire(link, 1), []
    for piece in (raw[:12], raw[12:], raw):
        link.send(piece)
        counts.append(len(wire.receive()))
    assert counts == [0, 1, 1] and wire.bad_frames == 0


def test_a_flood_of_false_starts_is_given_up_until_the_next_read():
    link = cable()
    wire = Wire(link, 1)
    link.send(b"\xfd" * 10_000 + frame(HEARTBEAT))
    assert wire.receive() == [] and wire.bad_frames == MAX_BAD_FRAMES
    link.send(frame(HEARTBEAT))
    assert len(wire.receive()) == 1


def test_a_forwarded_key_is_neither_passed_on_nor_recorded():
    link, recorded = cable(), []
    link.send(frame(mavlink.MAVLink_setup_signing_message(1, 0, KEY, 0)) + frame(HEARTBEAT))
    found = Wire(link, 1, on_frame=recorded.append).receive()
    assert [message.raw for message in found] == recorded == [frame(HEARTBEAT)]


def test_unsigned_forged_and_replayed_frames_are_dropped_and_lock_nobody_out():
    link = cable()
    wire, good = Wire(link, 1, Signing(KEY, 0.0)), frame(HEARTBEAT, key=KEY, timestamp=10)
    link.send(framed(HEARTBEAT.id, HEARTBEAT.crc_extra, b"ab", 0, 1))  # shorter than a signature
    link.send(frame(HEARTBEAT) + frame(HEARTBEAT, key=KEY[::-1], timestamp=2**40) + good + good)
    assert len(wire.receive()) == 1


def test_a_companion_whose_clock_is_behind_signs_with_the_autopilots_time():
    link = cable()
    wire = Wire(link, 1, Signing(KEY, 0.0))
    link.send(frame(HEARTBEAT, key=KEY, timestamp=2**40))
    wire.receive()
    wire.advance_signing(1.0)
    wire.mav.send(HEARTBEAT)
    assert int.from_bytes(link.take()[0][-12:-6], "little") == 2**40
