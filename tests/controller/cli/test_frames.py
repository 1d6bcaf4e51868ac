"""`waveform` and `receive`, as a user runs them."""

import json
import os
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from random import Random

import numpy as np
import pytest
import sigmf
import soundfile
import zmq
from scipy.signal import resample_poly
from typer.testing import CliRunner

from nullwing.config.errors import InputError
from nullwing.config.load import load_scenario
from nullwing.controller.cli import application
from nullwing.controller.formats.plan_file import load_plan
from nullwing.drivers.receivers.zeromq import ZmqReceivers
from nullwing.drivers.zmq_links import ZmqInbox
from tests.harness.audit import LOW
from tests.helpers import NULLWING, ROOT, eventually, free_port, low

PLAN, PAPER = ROOT / "tests/formats/plan-1.json", ROOT / "config/scenarios/paper.toml"
WEIGHTS = load_plan(PLAN).weights
CHANNEL = np.linalg.pinv(WEIGHTS) @ [1, 0.05]  # an SINR of 26 dB
SECRET = Random(0).randbytes(20_000)


def run(*words):
    return CliRunner().invoke(application([words[0]]), [*map(str, words)], catch_exceptions=False)


def readings(text):
    return [line for line in map(json.loads, text.splitlines()) if line["locked"]]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("frames")
    (folder / "secret").write_bytes(SECRET)
    words = "--out", folder / "tx", "--seconds", 0.2, "--send", folder / "secret"
    assert run("waveform", PAPER, PLAN, *words).exit_code == 0
    return folder


@pytest.fixture(scope="module")
def heard(folder):
    recordings = [sigmf.fromfile(folder / f"tx-{n}.sigmf-meta") for n in range(4)]
    for recording in recordings:
        recording.validate()
        assert (recording.sample_count, recording.sample_rate) == (200_000, 1e6)
    sent = np.array([recording.read_samples() for recording in recordings])
    assert np.sum(np.mean(np.abs(sent) ** 2, axis=1)) == pytest.approx(1, abs=0.02)
    samples = np.pad(CHANNEL @ sent, (5000, 0)) * np.exp(0.2j * np.arange(205_000))
    return (0.9 * samples / np.abs(samples).max()).astype(np.complex64)


@pytest.mark.parametrize(
    ("name", "convert", "flags"),
    [
        ("a.cf32", lambda parts: parts * 1e-9, ()),
        ("a.ci16", lambda parts: np.rint(parts * 2047).astype("<i2"), ()),
        ("a.CS8", lambda parts: np.rint(parts * 127).astype("i1"), ()),
        ("a.bin", lambda parts: np.rint(parts * 127 + 127.5).astype("u1"), ("--format", "cu8")),
        ("a.sigmf-data", lambda parts: np.rint(parts * 3e4).astype(">i2"), ()),
        (
            "a.cfile",
            lambda p: resample_poly(p.view("F"), 12, 5, window=("kaiser", 8)).astype("F"),
            ("--sample-rate", 2.4e6),
        ),
    ],
)
def test_each_kind_of_capture_gives_the_sinr_the_channel_and_the_file(
    tmp_path, heard, name, convert, flags
):
    convert(heard.view(np.float32)).tofile(tmp_path / name)
    (tmp_path / "a.sigmf-meta").write_text(json.dumps({"global": {"core:datatype": "ci16_be"}}))
    result = run(
        "receive", PAPER, tmp_path / name, "--name", "roof", "--save", tmp_path / "copy", *flags
    )
    first = readings(result.stdout)[0]
    assert (result.exit_code, first["receiver"], first["clipping"]) == (0, "roof", False)
    assert first["sinr_db"] == pytest.approx(26, abs=0.5)
    ratios = np.array(first["channel"]) @ [1, 1j] / CHANNEL
    assert abs(ratios / ratios[0] - 1).max() < 0.01 and (tmp_path / "copy").read_bytes() == SECRET


@pytest.mark.parametrize(
    ("spoil", "status", "words"),
    [
        (lambda x: x.tobytes()[:-3], 0, "is cut short: it ends inside a sample"),
        (lambda x: np.clip(x.view("f"), -0.4, 0.4).tobytes(), 0, "the input clips"),
        (lambda x: x[:9000].tobytes(), 1, "too short"),
        (lambda x: b"", 1, "too short"),
        (lambda x: x[::-1].tobytes(), 1, "no nullwing frame in its 0.205 s"),
        (lambda x: Random(0).randbytes(10**6), 1, "were not numbers"),
    ],
)
def test_a_spoilt_recording_gets_a_clear_message(tmp_path, heard, spoil, status, words):
    (tmp_path / "a.cf32").write_bytes(spoil(heard))
    result = run("receive", PAPER, tmp_path / "a.cf32")
    assert result.exit_code == status and words in result.stderr
    assert bool(readings(result.stdout)) != status


@pytest.mark.parametrize("times", [1, 2])
def test_clipping_is_seen_at_uneven_rails_and_before_resampling(tmp_path, heard, times):
    parts = resample_poly(heard, times, 1).astype("F").view(np.float32)
    np.clip(np.rint(parts / parts.std() * 45), -128, 127).astype("i1").tofile(tmp_path / "a.ci8")
    result = run("receive", PAPER, tmp_path / "a.ci8", "--sample-rate", times * 1e6)
    assert {line["clipping"] for line in readings(result.stdout)} == {True}
    assert result.stderr.count("the input clips") == 1


def test_a_cut_sigmf_recording_says_so_and_keeps_what_came_of_the_file(tmp_path, folder, heard):
    heard[:80_000].tofile(tmp_path / "a.sigmf-data")
    (tmp_path / "a.sigmf-meta").write_bytes((folder / "tx-0.sigmf-meta").read_bytes())
    result = run("receive", PAPER, tmp_path / "a", "--save", tmp_path / "copy")
    assert "120000 samples are missing" in result.stderr and "10248 of 20000 bytes" in result.stderr
    assert result.exit_code == 1 and not (tmp_path / "copy").exists()
    assert (tmp_path / "copy.part").read_bytes() == SECRET[:10248]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("receive {paper} {tx}-0.sigmf-meta --save {secret}", "exists, and would be lost"),
        ("receive {paper} {tx}-0 --keep {tx}-1", "exists, and would be lost"),
        ("receive {paper} {secret}", "give --format"),
        ("receive {paper} {tx}-9.cf32", "no such recording"),
        ("receive {paper} {secret} --format ci12", "cannot read 'ci12'"),
        (
            "receive {paper} {secret} --format ci8 --sample-rate 5e5",
            "do not suit radio.sample_rate",
        ),
        ("receive {paper} udp://127.0.0.1:1", "write a ZeroMQ sink's address"),
        ("receive {paper} {tx}-0 --to tcp://127.0.0.1:1 --name roof", "has only bob, bench"),
        ("receive {paper} {tx}-0 --to tcp://vehicle.invalid:1", "--keys: missing"),
        ("waveform {paper} {plan} --out {tx}", "exists, and would be lost"),
        ("waveform {paper} {plan} --out {tx}2 --seconds nan", "a frame takes 0.012"),
        ("waveform {paper} {plan} --out {tx}2 --seconds 0.1 --send {secret}", "needs 0.136"),
        ("waveform {low} {plan} --out {tx}2", "its power is over"),
    ],
)
def test_bad_input(folder, words, message):
    paths = {
        "paper": PAPER,
        "low": LOW,
        "plan": PLAN,
        "tx": folder / "tx",
        "secret": folder / "secret",
    }
    with pytest.raises(InputError, match=message):
        run(*(word.format(**paths) for word in words.split()))


def faster(heard, aside_hz=0):
    """At 2.5 MS/s."""
    samples = resample_poly(heard, 5, 2, window=("kaiser", 8))
    return (samples * np.exp(2j * np.pi * aside_hz / 2.5e6 * np.arange(len(samples)))).astype("F")


def as_sigmf(path, samples, centre_hz):
    samples.tofile(path.with_suffix(".sigmf-data"))
    about = {"core:datatype": "cf32_le", "core:sample_rate": 2.5e6}
    path.write_text(json.dumps({"global": about, "captures": [{"core:frequency": centre_hz}]}))


def as_wav(subtype, kind="WAV"):
    def write(path, samples):
        soundfile.write(path, samples.view("f").reshape(-1, 2), 2_500_000, subtype, format=kind)

    return write


def as_unfinished_wav(path, samples):
    as_wav("PCM_16")(path, samples[:0])
    path.write_bytes(path.read_bytes() + (samples.view("f") * 3e4).astype("<i2").tobytes())


CARRIER_HZ = load_scenario(PAPER).radio.frequency_hz


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("SDRSharp_20270102_101500Z_5800000000Hz_IQ.wav", as_wav("PCM_16")),
        ("killed.wav", as_unfinished_wav),
        ("a.WAV", as_wav("PCM_U8")),
        ("a.wav", as_wav("PCM_24", "WAVEX")),
        ("a.wav", as_wav("FLOAT", "RF64")),
        ("gqrx_20270102_101500_5800000000_2500000_fc.raw", lambda path, x: x.tofile(path)),
        ("a.sigmf-meta", lambda path, x: as_sigmf(path, x, CARRIER_HZ - 6e5)),
    ],
)
def test_recordings_as_sdr_programs_save_them_tuned_to_one_side(tmp_path, heard, name, write):
    write(tmp_path / name, faster(heard, 6e5))
    result = run("receive", PAPER, tmp_path / name, "--keep", tmp_path / "kept")
    first = readings(result.stdout)[0]
    assert first["sinr_db"] == pytest.approx(26, abs=0.5) and first["unsound"] is None
    assert first["offset_hz"] == pytest.approx(6e5 + 1e6 * 0.2 / 2 / np.pi, abs=20)
    sigmf.fromfile(tmp_path / "kept.sigmf-meta").validate()
    assert run("receive", PAPER, tmp_path / "kept").stdout == result.stdout


def as_bytes(samples):
    return np.rint(samples.view("f") * 127 + 127.5).astype("u1")


@pytest.mark.parametrize(
    ("convert", "flags", "words"),
    [
        (lambda x: x.conj(), "cf32", "I and Q are swapped"),
        (as_bytes, "ci16", "give --format cu8"),
        (faster, "cf32", "give --sample-rate 2.5e+06"),
        (np.zeros_like, "cf32", "its samples never change"),
        (lambda x: as_bytes(x[::-1] / 300), "cu8", "raise the receiver's gain"),
    ],
)
def test_with_no_lock_it_names_the_true_cause(tmp_path, heard, convert, flags, words):
    convert(heard).tofile(tmp_path / "a.bin")
    result = run("receive", PAPER, tmp_path / "a.bin", "--format", flags)
    assert result.exit_code == 1 and words in result.stderr


def test_a_recording_that_was_tuned_elsewhere_says_so(tmp_path, heard):
    as_sigmf(tmp_path / "a.sigmf-meta", faster(heard[::-1]), CARRIER_HZ + 5e6)
    assert "does not hold the carrier" in run("receive", PAPER, tmp_path / "a").stderr


def test_unsigned_bytes_read_as_signed_lock_but_are_unsound(tmp_path, heard):
    as_bytes(heard).tofile(tmp_path / "a.ci8")
    result = run("receive", PAPER, tmp_path / "a.ci8")
    assert {line["unsound"] for line in readings(result.stdout)} == {"wrapped"}
    assert "check --format" in result.stderr


def test_the_end_of_an_earlier_file_does_not_hide_the_next(tmp_path, heard):
    (tmp_path / "other").write_bytes(SECRET[::-1][:9000])
    words = "--out", tmp_path / "tx", "--seconds", 0.1, "--send", tmp_path / "other"
    run("waveform", PAPER, PLAN, *words)
    wanted = CHANNEL @ [np.fromfile(tmp_path / f"tx-{n}.sigmf-data", "F") for n in range(4)]
    wanted *= np.abs(heard).max() / np.abs(wanted).max()
    np.r_[heard[:40_000], wanted].astype("F").tofile(tmp_path / "a.cf32")
    result = run("receive", PAPER, tmp_path / "a.cf32", "--save", tmp_path / "copy")
    assert result.exit_code == 0 and (tmp_path / "copy").read_bytes() == SECRET[::-1][:9000]


def test_a_file_sent_at_too_low_an_sinr_gets_that_cause(tmp_path, heard):
    noise = np.random.default_rng(0).normal(0, heard.std() / 4, (len(heard), 2)) @ [1, 1j]
    (heard + noise).astype("F").tofile(tmp_path / "a.cf32")
    result = run("receive", PAPER, tmp_path / "a.cf32", "--save", tmp_path / "copy")
    assert "at best, and 16qam needs 20" in result.stderr and "--send" not in result.stderr


def test_a_capture_tool_is_drained_while_the_command_is_still_starting(tmp_path, heard):
    """Its scenario is a pipe, which holds it up until every sample has been written."""
    os.mkfifo(tmp_path / "rig.toml")
    words = [NULLWING, "receive", "--to", "off", "rig.toml", "-"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(words, cwd=tmp_path, **pipes) as process, ThreadPoolExecutor() as pool:
        try:
            pool.submit(process.stdin.write, heard.tobytes() * 3).result(60)
        finally:
            (tmp_path / "rig.toml").write_bytes(PAPER.read_bytes())
        assert len(readings(process.communicate()[0])) >= 6


@pytest.mark.parametrize("source", ["-", zmq.PUB, zmq.PUSH], ids=["stdin", "keyed", "push"])
def test_live_samples_become_readings_on_the_vehicle(tmp_path, heard, source):
    address = f"tcp://127.0.0.1:{free_port()}"
    (tmp_path / "rig.toml").write_text(LOW.read_text() + f'[receivers]\nlink = "{address}"\n')
    with (
        closing(ZmqInbox(address)) as inbox,
        zmq.Context() as context,
        context.socket(zmq.PUB if source == "-" else source) as sink,
    ):
        sink.linger, sink.sndhwm, vehicle, got = 0, 2, ZmqReceivers(low(), inbox), []
        port = sink.bind_to_random_port("tcp://127.0.0.1")
        words = [
            NULLWING,
            "receive",
            "rig.toml",
            "-" if source == "-" else f"tcp://127.0.0.1:{port}",
        ]
        with (
            (tmp_path / "out").open("w") as out,
            subprocess.Popen(words, cwd=tmp_path, stdin=subprocess.PIPE, stdout=out) as process,
        ):
            send = process.stdin.write if source == "-" else sink.send
            if source == zmq.PUB:
                send = lambda samples: sink.send_multipart([b"key", samples])  # noqa: E731
            eventually(lambda: [send(heard.tobytes()), got.extend(vehicle.poll()), got[5:]][2], 90)
            process.terminate()
            assert process.wait(60) == 0
    sinrs_db = [each.reception.sinr_db for each in got if each.reception.locked]
    assert sinrs_db == pytest.approx([26] * len(sinrs_db), abs=0.5) and got[0].power_dbw is None
    assert readings((tmp_path / "out").read_text())
