import shutil
import struct
import subprocess
import time
from contextlib import closing

import numpy as np
import pytest
import zmq

from nullwing.drivers.radio_guard import GuardedRadio
from nullwing.drivers.radios.gnu_radio import GnuRadio, encode_weights
from nullwing.drivers.zmq_links import ZmqPublisher
from tests.helpers import ROOT, eventually, free_port, paper

WEIGHTS = np.array([[0.5, 0.4j, -0.3, 0.1], [0.1, -0.2, 0.3j, 0.4]])
RATE = 50_000


def guarded(link, power_dbw):
    scenario = paper(radio={"max_power_dbw": float(power_dbw)})
    return GuardedRadio(scenario, GnuRadio(scenario, link))


def decode(message):
    rows = [message[5 + 39 * n + 5 :][:34] for n in range(4)]
    return np.array([struct.unpack(">xddxdd", row) for row in rows]).view(complex)


def test_the_message_is_a_pmt_vector_of_rows():
    assert len(encode_weights(WEIGHTS.T)) == 161
    one = encode_weights(np.array([[1 - 2j]]))
    assert one.hex() == "0800000001" * 2 + "05" + "3ff0" + "0" * 12 + "c000" + "0" * 12


def test_the_publisher_knows_whether_anyone_listens():
    address = f"tcp://127.0.0.1:{free_port()}"
    with closing(ZmqPublisher(address)) as publisher, zmq.Context() as context:
        with closing(ZmqPublisher(address)) as second:
            assert "in use" in second.problem
        assert publisher.problem == "no flowgraph is subscribed"
        with context.socket(zmq.SUB) as subscriber:
            subscriber.subscribe(b"")
            subscriber.connect(address)
            eventually(lambda: publisher.problem is None)
            guarded(publisher, 0).send(WEIGHTS)
            np.testing.assert_array_equal(decode(subscriber.recv()), WEIGHTS.T)
        eventually(lambda: publisher.problem)


class Flowgraph:
    def __init__(self, folder, publisher):
        self.folder, self.publisher = folder, publisher

    def samples(self):
        outputs = [np.fromfile(self.folder / f"tx-{n}.cf32", np.complex64) for n in range(4)]
        return np.array([output[: min(map(len, outputs))] for output in outputs])

    def feed(self, message, seconds):
        end_s = time.monotonic() + seconds
        while time.monotonic() < end_s:
            self.publisher.write(message)
            time.sleep(0.02)


@pytest.fixture
def flowgraph(tmp_path):
    python = shutil.which("python3", path="/usr/bin")
    if (
        not python
        or subprocess.run([python, "-c", "import gnuradio.zeromq"], capture_output=True).returncode
    ):
        pytest.skip("GNU Radio is not installed")
    shutil.copy(ROOT / "drivers/radios/flowgraph.py", tmp_path)
    address = f"tcp://127.0.0.1:{free_port()}"
    options = f"--weights {address} --antennas 4 --max-power-dbw 0 --sample-rate {RATE} --file tx"
    with (
        closing(ZmqPublisher(address)) as publisher,
        subprocess.Popen([python, "flowgraph.py", *options.split()], cwd=tmp_path) as process,
    ):
        try:
            eventually(lambda: publisher.problem is None and (tmp_path / "tx-3.cf32").exists())
            yield Flowgraph(tmp_path, publisher)
        finally:
            process.terminate()
    assert process.returncode == 0


def test_gnu_radio_weights_the_signal_and_independent_noise_then_mutes_itself(flowgraph):
    flowgraph.feed(encode_weights(WEIGHTS.T), 1.5)
    stopped = flowgraph.samples().shape[1]
    eventually(lambda: flowgraph.samples().shape[1] > stopped + RATE)
    samples = flowgraph.samples()
    on = np.flatnonzero(samples[0])
    assert (on[-1] - stopped) / RATE < 0.25  # in the flowgraph's own time
    (signal, noise), residual, *_ = np.linalg.lstsq(WEIGHTS.T, samples[:, on])
    assert residual.max() < 1e-9
    np.testing.assert_allclose(np.abs(signal), 1, atol=1e-3)
    assert np.mean(np.abs(noise) ** 2) == pytest.approx(1, abs=0.05)
    assert np.mean(np.abs(noise) ** 4) == pytest.approx(2, abs=0.2)  # as for a complex Gaussian
    assert abs(np.mean(signal * noise.conj())) < 0.03


@pytest.mark.parametrize(
    "bad",
    [
        encode_weights(WEIGHTS.T * np.nan),
        encode_weights(WEIGHTS.T * 2),
        encode_weights(WEIGHTS),
        b"\xff garbage",
    ],
    ids=["nan", "too-strong", "wrong-shape", "garbage"],
)
def test_gnu_radio_mutes_on_unsound_weights_and_resumes_on_sound_ones(flowgraph, bad):
    flowgraph.feed(encode_weights(WEIGHTS.T), 0.3)
    flowgraph.feed(bad, 0.8)
    samples = flowgraph.samples()
    assert np.isfinite(samples).all() and not samples[:, -RATE // 5 :].any()
    flowgraph.feed(encode_weights(WEIGHTS.T), 0.5)
    assert flowgraph.samples()[:, samples.shape[1] :].any()
