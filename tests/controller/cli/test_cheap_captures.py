"""What `receive` tells the user of a cheap SDR's captures, and the docs' recipe for one."""

import re
import shlex

import numpy as np
import pytest
from scipy.signal import resample_poly

from nullwing.controller.formats.plan_file import load_plan
from tests.controller.cli.test_frames import PAPER, PLAN, readings, run
from tests.helpers import ROOT

RATE_HZ, CARRIER_HZ = 1e6, 5.8e9


@pytest.fixture(scope="module")
def heard_at(tmp_path_factory):
    """Half a second, with an rms of 1, in which artificial noise sets the SINR."""
    prefix = tmp_path_factory.mktemp("sent") / "tx"
    assert run("waveform", PAPER, PLAN, "--out", prefix, "--seconds", 0.5).exit_code == 0
    sent = [np.fromfile(f"{prefix}-{n}.sigmf-data", "F") for n in range(4)]

    def heard(sinr_db):
        channel = np.linalg.pinv(load_plan(PLAN).weights) @ [1, 10 ** (-sinr_db / 20)]
        samples = channel @ sent
        return np.pad(samples / samples.std(), (5000, 0))

    return heard


def saved_in_8_bits(path, samples, rms_steps):
    parts = samples.astype("F").view("f") * rms_steps * 2**0.5
    np.clip(np.rint(parts), -128, 127).astype("i1").tofile(path)
    return path


def test_wifi_beacons_are_left_out_and_reported(tmp_path, heard_at):
    samples = heard_at(5)
    burst = np.random.default_rng(0).normal(0, 10 / 2**0.5, (400, 2)) @ [1, 1j]  # 0.4 ms, 20 dB up
    for start in range(23_000, len(samples), 102_000):
        samples[start : start + len(burst)] += burst
    samples.astype("F").tofile(tmp_path / "a.cf32")
    result = run("receive", PAPER, tmp_path / "a.cf32")
    found = [line["sinr_db"] for line in readings(result.stdout)]
    assert len(found) >= 5 and found == pytest.approx([5] * len(found), abs=0.5)
    assert re.search("[1-9] were damaged, and left out", result.stderr)


@pytest.mark.parametrize("rms_steps", [10, 5, 2])
def test_a_level_that_hides_the_sinr_is_warned_of(tmp_path, heard_at, rms_steps):
    result = run("receive", PAPER, saved_in_8_bits(tmp_path / "a.ci8", heard_at(37), rms_steps))
    assert "the level is too low" in result.stderr
    assert {line["unsound"] for line in readings(result.stdout)} == {"low-level"}


def test_the_hackrf_recipe_is_as_its_makers_advise_and_its_capture_is_read(tmp_path, heard_at):
    recipe = re.search(r"hackrf_transfer (.*) \| (.*)", (ROOT / "docs/link.md").read_text())
    tool, ours = map(shlex.split, recipe.groups())
    flags = dict(zip(tool[::2], tool[1::2], strict=True))
    rate_hz, aside_hz = float(flags["-s"]), CARRIER_HZ - float(flags["-f"])
    assert rate_hz >= 8e6 and abs(aside_hz) > RATE_HZ and {"-a", "-l", "-g"} <= flags.keys()

    samples = resample_poly(heard_at(20)[:120_000], round(rate_hz / RATE_HZ), 1)
    samples *= np.exp(2j * np.pi * aside_hz / rate_hz * np.arange(len(samples)))
    capture = saved_in_8_bits(tmp_path / "capture", samples + 0.3, 20)  # with its spike at DC
    first = readings(run("receive", PAPER, capture, *ours[ours.index("-") + 1 :]).stdout)[0]
    assert first["sinr_db"] == pytest.approx(20, abs=0.5) and first["unsound"] is None
