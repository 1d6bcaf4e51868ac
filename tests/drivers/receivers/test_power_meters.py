import json
import subprocess
import sys
from contextlib import closing

from hypothesis import given
from hypothesis import strategies as st

from nullwing.drivers.receivers import Reading
from nullwing.drivers.receivers.power_meters import PowerMeters
from nullwing.drivers.zmq_links import ZmqInbox
from tests.helpers import ROOT, cable, eventually, free_port, low

JSON = st.recursive(
    st.none() | st.floats() | st.integers() | st.sampled_from(["bob", "x"]),
    lambda inner: (
        st.lists(inner)
        | st.dictionaries(st.sampled_from(["receiver", "power_dbw", "format"]), inner)
    ),
    max_leaves=5,
)


@given(st.binary() | JSON.map(lambda value: json.dumps(value).encode()))
def test_any_message_is_a_sound_reading_or_refused(message):
    link = cable()
    link.send(message)
    receivers = PowerMeters(low(), link)
    readings = receivers.poll()
    assert len(readings) + receivers.refused == 1
    assert all(reading.receiver == "bob" and abs(reading.power_dbw) < 300 for reading in readings)


def test_the_example_sender_is_heard():
    address = f"tcp://127.0.0.1:{free_port()}"
    words = [sys.executable, ROOT / "examples/send_readings.py", address, "bob"]
    with (
        closing(ZmqInbox(address)) as inbox,
        subprocess.Popen(words, stdin=subprocess.PIPE, bufsize=0) as sender,
    ):
        receivers = PowerMeters(low(), inbox)
        heard = eventually(lambda: sender.stdin.write(b"-71.5\n") and receivers.poll())
    assert heard[0] == Reading("bob", -71.5)
