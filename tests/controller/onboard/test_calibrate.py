import pytest

from benchmarks.calibration import calibrate
from nullwing.config.calibration import load_calibration
from nullwing.controller.onboard.calibrate import CalibrationError, Calibrator
from nullwing.controller.onboard.rig.recorded_rig import RecordedRig
from nullwing.controller.onboard.rig.wiring import simulated_connections
from nullwing.sim.world import World
from tests.helpers import ROOT, low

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
    rig = RecordedRig(scenario, simulated_connections(scenario, world, ROOT))
    with pytest.raises(CalibrationError, match=message):
        Calibrator(scenario, rig, lambda _: None).run()
    assert rig.parking.parked and not any(signal)
