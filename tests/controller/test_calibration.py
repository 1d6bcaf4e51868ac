import json
import subprocess
import sys
from contextlib import closing

import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.calibration import calibrate
from nullwing.config.calibration import load_calibration
from nullwing.config.errors import InputError
from nullwing.controller.calibrating import CalibrationError, Calibrator
from nullwing.controller.rig.rig import Rig
from nullwing.controller.rig.wiring import virtual_ends
from nullwing.drivers.receivers import Reading, Receivers, ZmqInbox
from nullwing.sim.world import World
from tests.helpers import ROOT, cable, eventually, free_port, low

BENCH = {"probe_m": [0.02, 0, -0.3]}


@pytest.mark.parametrize(
    ("tables", "most_deg"),
    [({"calibration": BENCH}, 1), ({"calibration": BENCH, "array": {"mode": "fpa"}}, 1), ({}, 4)],
    ids=["bench", "fixed-array", "bob"],
)
def test_random_offsets_are_measured_and_saved(tmp_path, tables, most_deg):
    found, phase_deg, gain_db = calibrate(low(**tables), seed=1)
    assert phase_deg < most_deg and gain_db < 0.3
    assert phase_deg / 4 < found.residual_deg < most_deg
    (tmp_path / "saved.json").write_text(found.model_dump_json())
    assert load_calibration(tmp_path / "saved.json", low()) == found


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda world: world.radio.chains.__setitem__(2, 0.01), "chain 2 is"),
        (lambda world: setattr(world.receivers.cable, "latency_s", 0.6), "the readings fit to"),
        (lambda world: setattr(world.receivers.cable, "silent", True), 'none from "bench"'),
        (lambda world: world.radio.chains.fill(0), "hardly hears us"),
    ],
)
def test_a_bad_measurement_is_refused_and_the_signal_is_never_radiated(spoil, message):
    scenario, signal = low(calibration=BENCH), []
    world = World(scenario, 0, raw_chains=True)
    world.on_step = lambda _: signal.append(world.radio.weights[0].any())
    spoil(world)
    rig = Rig(scenario, virtual_ends(scenario, world, ROOT))
    with pytest.raises(CalibrationError, match=message):
        Calibrator(scenario, rig, lambda _: None).run()
    assert rig.parking.parked and not any(signal)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"wavelength_m": 0.05}, "wavelength_m: differs"),
        ({"gain_db": [0, 0]}, "the array has 4 chains"),
        ({"format": 2}, "format: Input should be 1"),
        ({"phase_deg": [0, 0, 0, "x"]}, r"phase_deg\[3\]"),
    ],
)
def test_a_calibration_that_does_not_fit_is_bad_input(tmp_path, change, message):
    saved = json.loads((ROOT / "tests/formats/calibration-1.json").read_text())
    (tmp_path / "saved.json").write_text(json.dumps(saved | change))
    with pytest.raises(InputError, match=message):
        load_calibration(tmp_path / "saved.json", low())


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
    receivers = Receivers(link, {"bob"})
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
        receivers = Receivers(inbox, {"bob"})
        heard = eventually(lambda: sender.stdin.write(b"-71.5\n") and receivers.poll())
    assert heard[0] == Reading("bob", -71.5)
