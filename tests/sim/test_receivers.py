"""The simulator's readings are made up, so their errors are set against the real receiver's."""

from random import Random

import numpy as np
import pytest

from benchmarks.impairments import Case
from nullwing.drivers.waveform.frame import PILOT_SHARE
from nullwing.sim import radio
from nullwing.sim.readings import Arrivals, FrameReader


def steady(case, pilots, frames=8):
    signal_w, *masking_w = np.abs(case.channel @ case.weights) ** 2
    powers_w = np.full(frames, signal_w), np.full(frames, sum(masking_w))
    return Arrivals(*powers_w, np.tile(pilots, (frames, 1)), [1.0] * frames, case.noise)


@pytest.mark.parametrize(("sinr_db", "pilot_snr_db"), [(15, None), (-7, 25)], ids=["bob", "eve"])
def test_their_errors_are_the_real_receivers(sinr_db, pilot_snr_db):
    case = Case(sinr_db, pilot_snr_db, frames=200, offset=0.01)
    real = [vars(found) for found in case.measured() if found.frames == 8]
    reader = FrameReader("16qam", Random(0))
    pilots = case.channel * np.linalg.norm(case.weights)
    made_up = [reader.reading(steady(case, pilots)) for _ in range(400)]
    for reading in made_up:
        reading["channel"] = np.array(reading["channel"]) @ [1, 1j]

    def figures(readings):
        sinrs_db = [reading["sinr_db"] for reading in readings]
        phases_deg = [case.phase_error_deg(reading["channel"]) for reading in readings]
        wrong = np.mean([reading["bit_errors"] / reading["bits"] for reading in readings])
        levels_db = [np.mean([r[key] for r in readings]) for key in ("power_db", "noise_db")]
        return [np.mean(sinrs_db), *levels_db], [np.std(sinrs_db), np.mean(phases_deg)], wrong

    theirs, ours = figures(real), figures(made_up)
    assert ours[0] == pytest.approx(theirs[0], abs=0.15) and ours[1] == pytest.approx(
        theirs[1], rel=0.35
    )
    assert ours[2] == pytest.approx(theirs[2], rel=0.06)


@pytest.mark.parametrize("sinr_db", [-30, -6, 8])
def test_they_lose_the_frames_times_and_then_the_lock_as_it_does(sinr_db):
    case = Case(sinr_db, frames=16)
    made_up = FrameReader("16qam", Random(0)).reading(steady(case, case.channel))
    real = case.measured()
    assert made_up["locked"] == bool(real)
    assert bool(made_up.get("sent_s")) == any(found.sent_s for found in real)
    assert pytest.approx(PILOT_SHARE, abs=1e-3) == radio.PILOT_SHARE
