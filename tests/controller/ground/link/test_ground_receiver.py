"""Streams that lose bytes, and recordings that are cut."""

import numpy as np
import pytest
import soundfile

from nullwing.controller.ground.link.ground_receiver import GroundReceiver
from nullwing.controller.ground.link.sources import SampleSource, open_source
from tests.harness.impairments import RATE_HZ, Case
from tests.helpers import low

CHUNK_BYTES = 2**16


@pytest.fixture(scope="module")
def parts():
    parts = Case(20, frames=56).received().view(np.float32)
    return parts / parts.std()


def received(source):
    said = []
    receiver = GroundReceiver(low(), source, RATE_HZ, None, said.append)
    readings = list(receiver.measurements(None))
    receiver.conclude()
    return readings, " ".join(said)


def stream(data, part):
    chunks = [data[at : at + CHUNK_BYTES] for at in range(0, len(data), CHUNK_BYTES)]
    return SampleSource("a stream", chunks, np.dtype(part), live=True)


@pytest.mark.parametrize(
    ("part", "scale", "lost"),
    [("<i2", 3000, 1), ("<i2", 3000, 187), ("<i2", 15, 1), ("<f4", 1, 187), ("<f4", 1, 2)],
)
def test_a_stream_that_loses_part_of_a_value_is_soon_right_again(parts, part, scale, lost):
    values = parts * scale
    data = (np.rint(values) if scale > 1 else values).astype(part).tobytes()
    at = len(data) // 5
    readings, said = received(stream(data[:at] + data[at + lost :], part))
    sound = [found for found in readings if found.frames and not found.unsound]
    assert [found.sinr_db for found in sound] == pytest.approx([20] * len(sound), abs=0.5)
    assert [found.time_s for found in sound[-2:]] == [found.time_s for found in readings[-2:]]
    assert sound[-1].power_db == pytest.approx(sound[0].power_db, abs=0.5)
    assert "lost bytes" in said and "cut short" not in said and "--format" not in said


def test_a_stream_that_only_clips_is_left_in_step(parts):
    data = np.clip(parts * 6e4, -32768, 32767).astype("<i2").tobytes()
    readings, said = received(stream(data, "<i2"))
    assert {found.unsound for found in readings} == {"clipping"} and "lost bytes" not in said


@pytest.mark.parametrize(
    ("kind", "subtype", "sample_bytes"),
    [("WAV", "PCM_16", 4), ("WAVEX", "PCM_24", 6), ("RF64", "FLOAT", 8)],
)
def test_a_cut_wav_says_how_much_is_missing(tmp_path, parts, kind, subtype, sample_bytes):
    path = tmp_path / "a.wav"
    soundfile.write(path, parts[:160_000].reshape(-1, 2) / 8, int(RATE_HZ), subtype, format=kind)
    assert "cut short" not in received(open_source(str(path), None))[1]
    path.write_bytes(path.read_bytes()[: -1000 * sample_bytes])
    readings, said = received(open_source(str(path), None))
    assert readings[0].frames and "is cut short: 1000 samples are missing" in said


def test_a_wav_that_was_written_to_a_pipe_promises_nothing(tmp_path, parts):
    path = tmp_path / "a.wav"
    soundfile.write(path, parts[:160_000].reshape(-1, 2) / 8, int(RATE_HZ), "PCM_16")
    data = path.read_bytes()
    path.write_bytes(data[:40] + b"\xff" * 4 + data[44:])
    readings, said = received(open_source(str(path), None))
    assert readings[0].frames and "cut short" not in said
