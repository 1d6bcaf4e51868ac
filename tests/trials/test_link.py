"""The whole link on the virtual clock, without GNU Radio. `benchmarks.link` does it in real time.

The flowgraph's own code makes the samples, the simulator's channel carries them, and the real
receiver's lines go back to the controller.
"""

from dataclasses import replace
from random import Random

import numpy as np
import pytest

from nullwing.controller.ground.link.saved_file import SavedFile
from nullwing.controller.ground.link.script import flowgraph_settings
from nullwing.controller.ground.link.uplink import reading_line
from nullwing.controller.onboard.calibrate import Calibrator
from nullwing.controller.onboard.rig.recorded_rig import RecordedRig
from nullwing.drivers.radios.flowgraph import options
from nullwing.drivers.radios.flowgraph.feed import SampleFeed
from nullwing.modem.receiver import FrameReceiver
from nullwing.sim.air import Air
from tests.helpers import cable
from tests.quick import SECURE, QuickTrial

RATE = 250_000


def test_bob_gets_a_file_the_probe_gets_noise_and_the_log_has_the_true_rate(tmp_path, monkeypatch):
    quick = QuickTrial(
        radio={"sample_rate_hz": RATE},
        receivers={"probe": [{"name": "eve", "position_m": [12.3, 9.3]}]},
        calibration={"probe_m": [0, 0, -1]},
        flight={"duration_s": 3},
        **SECURE,
    )
    world, to_radio, from_ground = quick.world, cable(), cable()
    world.radio.restart()  # so that its chains need calibrating
    air = Air(quick.scenario, world, 0)
    world.radio.listens_in = True
    write = to_radio.write
    to_radio.write = lambda data: write(data) or world.radio.cable.write(data)
    (tmp_path / "secret").write_bytes(secret := Random(0).randbytes(60_000))
    monkeypatch.setattr(options, "FROM_CONFIG", flowgraph_settings(quick.scenario))
    flags = options.parse_options(["--zmq", "x", "--send", str(tmp_path / "secret")])
    feed, saved = SampleFeed(flags, to_radio, Random(0).randbytes), SavedFile(tmp_path / "copy")
    receivers = {name: FrameReceiver(4, 4, 0, RATE) for name in air.names}

    def carry(_):
        samples = feed.samples(world.now_s, world.now_s, RATE)
        if "home-stages" in quick.log.events and quick.state != "transmit":
            assert quick.state == "mute" or not samples.any()
            return
        for name, heard in air.carry(samples.T).items():
            for found in receivers[name].feed(heard):
                from_ground.send(reading_line(name, found, 0.0, {}).encode())
                assert name != "eve" or not found.blocks
                for block in found.blocks:
                    saved.add(block)

    world.on_step = carry
    quick.connections = replace(quick.connections, radio=to_radio, receivers=from_ground)
    calibration = Calibrator(
        quick.scenario, RecordedRig(quick.scenario, quick.connections), len
    ).run()
    del receivers["bench"], air.names[1]
    log = quick.start(calibration=calibration).reach("return").log.topics
    assert (tmp_path / "copy").read_bytes() == secret and quick.trial.abort_reason is None
    eves = [m for m in log["/reception"] if m["receiver"] == "eve" and m["bits"]]
    assert len(eves) > 25 and min(m["bit_errors"] / m["bits"] for m in eves) > 0.3
    measured = [m["measured_rate"] for m in log["/secrecy"]]
    assert len(measured) > 25 and np.mean(measured) == pytest.approx(air.true_rate, abs=0.3)
    powers_db = [
        m["power_dbw"] - m["predicted_dbw"]
        for m in log["/reading"]
        if m["receiver"] == "bob" and m["predicted_dbw"]
    ]
    assert air.true_rate > 5 and abs(np.median(powers_db)) < 0.5
    assert quick.rig.radio.on_air_s == pytest.approx(3, abs=0.1)
