"""`waveform` and `receive`, as a user runs them."""

import json
import subprocess
from contextlib import closing
from random import Random

import numpy as np
import pytest
import sigmf
import zmq
from scipy.signal import resample_poly
from typer.testing import CliRunner

from benchmarks.audit import LOW
from nullwing.config.errors import InputError
from nullwing.controller.cli import application
from nullwing.controller.formats.plan_file import load_plan
from nullwing.drivers.receivers.zeromq import ZmqReceivers
from nullwing.drivers.zmq_links import ZmqInbox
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


@pytest.mark.parametrize("source", ["-", zmq.PUB, zmq.PUSH], ids=["stdin", "pub", "push"])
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
            eventually(lambda: [send(heard.tobytes()), got.extend(vehicle.poll()), got[5:]][2], 90)
            process.terminate()
            assert process.wait(60) == 0
    # A reading across the join between two sendings of the capture is spoilt.
    best_db = max(each.reception.sinr_db or 0 for each in got)
    assert best_db == pytest.approx(26, abs=0.5) and got[0].power_dbw is None
    assert readings((tmp_path / "out").read_text())
