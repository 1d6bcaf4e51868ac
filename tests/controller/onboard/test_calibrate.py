import pytest

from benchmarks.calibration import calibrate
from nullwing.config.calibration import load_calibration
from nullwing.controller.onboard.calibrate import Calibrator
from nullwing.controller.onboard.chain_verdict import CalibrationError
from nullwing.controller.onboard.rig.recorded_rig import RecordedRig
from nullwing.controller.onboard.rig.wiring import simulated_connections
from nullwing.sim.faults import Injection
from nullwing.sim.world import World
from tests.helpers import ROOT, low

RESTART = Injection("radio-restart", 2.5, 0, from_start=True)
BENCH = {"probe_m": [0.02, 0, -0.3]}


@pytest.mark.parametrize(
    ("tables", "most_deg"),
    [({"calibration": BENCH}, 1), ({"calibration": BENCH, "array": {"mode": "fpa"}}, 1), ({}, 4)],
    ids=["bench", "fixed-array", "bob"],
)
@pytest.mark.parametrize("readings", ["channel", "power"])
def test_random_offsets_are_measured_and_saved(tmp_path, tables, most_deg, readings):
    found, phase_deg, gain_db = calibrate(low(**tables, sim={"readings": readings}), seed=1)
    assert phase_deg < most_deg and gain_db < 0.3
    assert phase_deg / 4 - 0.01 < found.residual_deg < most_deg and found.radio_run
    (tmp_path / "saved.json").write_text(found.model_dump_json())
    assert load_calibration(tmp_path / "saved.json", low()) == found


@pytest.mark.parametrize(
    ("readings", "spoil", "message"),
    [
        ("channel", lambda world: world.radio.chains.__setitem__(2, 0.01), "chain 2 is"),
        ("channel", lambda world: world.radio.chains.fill(0), "bench has no lock"),
        ("channel", lambda world: world.faults.waiting.append(RESTART), "restarted meanwhile"),
        ("power", lambda world: world.radio.chains.__setitem__(2, 0.01), "chain 2 is"),
        (
            "power",
            lambda world: setattr(world.receivers.cable, "latency_s", 0.6),
            "the readings fit to",
        ),
        (
            "power",
            lambda world: setattr(world.receivers.cable, "silent", True),
            'none from "bench"',
        ),
        ("power", lambda world: world.radio.chains.fill(0), "hardly hears us"),
    ],
)
def test_a_bad_measurement_is_refused_and_the_signal_is_never_radiated(readings, spoil, message):
    scenario, signal = low(calibration=BENCH, sim={"readings": readings}), []
    world = World(scenario, 0, raw_chains=True)
    world.on_step = lambda _: signal.append(world.radio.weights[0].any())
    spoil(world)
    rig = RecordedRig(scenario, simulated_connections(scenario, world, ROOT))
    with pytest.raises(CalibrationError, match=message):
        Calibrator(scenario, rig, lambda _: None).run()
    assert rig.parking.parked and not any(signal)


def test_with_channel_readings_it_takes_seconds_even_for_many_antennas_and_late_readings():
    scenario = low(calibration=BENCH, array={"mode": "fpa", "antennas": 16})
    world = World(scenario, 0, raw_chains=True)
    world.receivers.cable.latency_s = 0.6
    rig = RecordedRig(scenario, simulated_connections(scenario, world, ROOT))
    left = world.radio.chains / Calibrator(scenario, rig, len).run().chains
    assert world.now_s < 3 and abs(left / left[0] - 1).max() < 0.01
