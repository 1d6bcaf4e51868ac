"""Faults that would make a probe read low, and pass for sound."""

from dataclasses import replace

import numpy as np
import pytest

from nullwing.modem.frame import FRAME
from nullwing.modem.payload import FileBlocks
from tests.harness.cheap_sdr import RATE_HZ, Sdr, clean_case, ideal_range_db
from tests.harness.impairments import Case


def sound(readings):
    return [found for found in readings if found.frames and not found.unsound]


@pytest.mark.parametrize(
    ("sinr_db", "pilot_snr_db", "rms_steps"), [(25, None, 48), (5, None, 100), (-10, 30, 200)]
)
def test_clipping_is_seen_after_a_program_has_filtered_the_samples(
    sinr_db, pilot_snr_db, rms_steps
):
    case, sdr = clean_case(sinr_db, pilot_snr_db, frames=8), Sdr(aside_hz=6e5, filtered=True)
    assert replace(sdr, rms_steps=rms_steps).readings(case)[0].unsound == "clipping"
    assert replace(sdr, rms_steps=30).readings(case)[0].unsound is None


@pytest.mark.parametrize("rms_steps", [1.5, 5])
def test_a_low_level_that_was_filtered_reads_all_that_its_samples_hold(rms_steps):
    case, sdr = clean_case(30, frames=8), Sdr(aside_hz=6e5, rms_steps=rms_steps, filtered=True)
    ideal_db, _ = ideal_range_db(case, sdr)
    assert ideal_db < 28 and sdr.readings(case)[0].sinr_db == pytest.approx(ideal_db, abs=0.15)


def test_a_mirror_image_is_seen_after_a_program_has_tuned_away_from_it():
    sdr = Sdr(aside_hz=1e5, image_db=-28, filtered=True)
    assert sdr.readings(clean_case(25, frames=8))[0].unsound == "damaged"


@pytest.mark.parametrize("ripple_hz", [1e3, 1e4, 1e5])
@pytest.mark.parametrize(
    ("sinr_db", "pilot_snr_db", "in_file", "depth"),
    [(25, None, False, 0.04), (25, None, True, 0.04), (-10, 30, False, 0.55)],
)
def test_a_ripple_of_the_gain_is_damage(ripple_hz, sinr_db, pilot_snr_db, in_file, depth):
    file = FileBlocks(bytes(10**5), 4, 1) if in_file else None
    case = clean_case(sinr_db, pilot_snr_db, frames=4, file=file)
    assert Sdr(RATE_HZ, ripple=(ripple_hz, depth)).readings(case)[0].unsound == "damaged"


@pytest.mark.parametrize(
    ("sinr_db", "lost", "seed"),
    [(-10, 2, 0), (-10, 32, 3), (-15, 16, 1), (-10, 94, 1), (-10, 3000, 1), (-15, 2, 0)],
)
def test_a_weak_signal_that_loses_samples_in_every_second_frame(sinr_db, lost, seed):
    places = np.arange(0, 34, 2) + np.random.default_rng(seed).random(17)
    sdr = Sdr(RATE_HZ, losses=tuple((place, lost) for place in places))
    readings = sound(sdr.readings(clean_case(sinr_db, frames=33, seed=seed)))
    assert readings
    assert [m.sinr_db for m in readings] == pytest.approx([sinr_db] * len(readings), abs=0.5)


@pytest.mark.parametrize("over_noise_db", [-7, -3])
def test_readings_of_one_frame_under_a_mild_burst(over_noise_db):
    burst = 6, 2.5 * FRAME / RATE_HZ, over_noise_db - 18  # the noise is that far under all else
    readings = Sdr(RATE_HZ, bursts=(burst,)).readings(clean_case(20, frames=12), most_frames=1)
    sinrs_db = [found.sinr_db for found in sound(readings)]
    assert 8 <= len(sinrs_db) <= 10 and sinrs_db == pytest.approx([20] * len(sinrs_db), abs=0.5)


@pytest.mark.parametrize("sinr_db", [20, -10])
def test_a_step_up_in_gain_is_not_taken_for_a_burst(sinr_db):
    readings = Sdr(RATE_HZ, gain_steps=((14.5, 3),)).readings(clean_case(sinr_db, frames=33))
    assert sum(found.frames for found in sound(readings)) >= 31


@pytest.mark.parametrize(("sinr_db", "aside_hz"), [(-5, 3e5), (-13, 5e4)])
def test_a_weak_signal_that_loses_an_i_or_a_q(sinr_db, aside_hz):
    readings = Sdr(aside_hz=aside_hz, slip=14.5).readings(clean_case(sinr_db, frames=44))
    assert [found.sinr_db for found in sound(readings)] == pytest.approx([sinr_db] * 4, abs=0.5)


@pytest.mark.parametrize("spur", [(-123e3, 20), (-52e4, 20), (-12e5, 25)], ids=str)
def test_a_strong_tone_in_the_band_or_beside_it_or_at_its_mirror_spoils_nothing(spur):
    readings = Sdr(aside_hz=6e5, spur=spur).readings(clean_case(10, frames=22))
    assert [found.sinr_db for found in sound(readings)] == pytest.approx([10, 10], abs=0.3)


def test_chirps_that_a_stretch_cuts_in_two_are_not_taken_for_a_lost_i_or_q():
    case = Case(20, frames=9)
    frames = list(case.sent())
    sent = np.hstack([*frames[:7], np.zeros((4, 2 * FRAME + 500)), *frames[7:]])
    samples = case.channel @ sent * np.exp(0.6j * np.arange(sent.shape[1]))
    noise = case.rng.normal(0, 0.01, (len(samples), 2)) @ [1, 1j]
    readings = case.measured((samples + noise).astype("F"))
    assert [(found.frames, found.unsound) for found in readings] == [(7, None), (2, None)]
