import ast
import os
import signal
import subprocess
import time
from contextlib import closing, contextmanager

import numpy as np
import pytest
import zmq

from nullwing.controller.ground.link.script import flowgraph_script
from nullwing.drivers.clock import RealClock
from nullwing.drivers.radio_guard import GuardedRadio
from nullwing.drivers.radios.flowgraph.feed import SampleFeed
from nullwing.drivers.radios.flowgraph.options import parse_options
from nullwing.drivers.radios.flowgraph.orders import WATCHDOG_S, ControllerSocket
from nullwing.drivers.radios.gnu_radio import GnuRadio
from nullwing.drivers.zmq_links import ZmqPublisher
from nullwing.modem.receiver import FrameReceiver
from tests.helpers import ROOT, command, eventually, free_port, gnu_radio_python, paper

WEIGHTS = np.array([[0.5, 0.4j, -0.3, 0.1], [0.1, -0.2, 0.3j, 0.4]])
RATE = 250_000


def guarded(link, power_dbw):
    scenario = paper(radio={"max_power_dbw": float(power_dbw)})
    return GuardedRadio(scenario, GnuRadio(scenario, link))


class Publishing:
    """The real driver on a real socket, in real time."""

    def __init__(self, publisher, address):
        self.publisher, self.address, self.radio = publisher, address, guarded(publisher, 0)
        self.clock, self.found = RealClock(), {}

    def step(self, weights=None):
        self.radio.poll(self.clock.now_s())
        self.found |= dict(self.radio.evidence())
        self.radio.mute() if weights is None else self.radio.send(weights)
        time.sleep(0.015)
        return self.radio


@pytest.fixture
def controller():
    address = f"tcp://127.0.0.1:{free_port()}"
    with closing(ZmqPublisher(address)) as publisher:
        yield Publishing(publisher, address)


def test_only_a_subscriber_that_reports_is_sent_weights_and_confirms_them(controller):
    with closing(ZmqPublisher(controller.address)) as second:
        assert "in use" in second.problem
    assert controller.step().problem == "no flowgraph is subscribed"
    options = parse_options(["--antennas", "4", "--max-power-dbw", "0", "--zmq", "x"])
    with zmq.Context() as context, context.socket(zmq.SUB) as subscriber:
        subscriber.subscribe(b"")
        subscriber.connect(controller.address)
        eventually(lambda: controller.step(WEIGHTS).problem is None)
        assert not controller.step(WEIGHTS).confirmed and not subscriber.poll(50)
        with closing(ControllerSocket(controller.address)) as socket:
            feed = SampleFeed(options, socket, os.urandom)

            def confirmed():
                feed.samples(now_s := controller.clock.now_s(), now_s, 10**6)
                return controller.step(WEIGHTS).confirmed and controller.radio.on_air_s > 0.1

            eventually(confirmed)
        assert controller.step().problem is None
    eventually(lambda: controller.step().problem)


def test_the_script_carries_each_module_whole_and_after_all_of_ours_that_it_imports(tmp_path):
    script = command("flowgraph", ROOT / "examples/n310.toml", cwd=tmp_path).stdout
    loaded = []
    for statement in ast.parse(script, feature_version=(3, 10)).body:
        if isinstance(statement, ast.Expr) and ast.unparse(statement).startswith("load("):
            name, source = (argument.value for argument in statement.value.args)
            assert source == (ROOT / f"{name.partition('.')[2].replace('.', '/')}.py").read_text()
            nodes = ast.walk(ast.parse(source, feature_version=(3, 10)))
            imported = {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
            assert {each for each in imported if each.startswith("nullwing")} <= {*loaded}
            loaded.append(name)
    assert loaded[-1].endswith(".main") and "'frequency_hz': 5800000000.0" in script


@contextmanager
def flowgraph(folder, controller):
    """Gives the process, and a function for what it has written."""
    (folder / "tx.py").write_text(flowgraph_script(None))
    flags = f"--antennas 4 --max-power-dbw 0 --sample-rate {RATE} --file tx"
    words = [gnu_radio_python(), "tx.py", "--weights", controller.address, *flags.split()]

    def samples():
        outputs = [np.fromfile(folder / f"tx-{n}.cf32", np.complex64) for n in range(4)]
        return np.array([output[: min(map(len, outputs))] for output in outputs])

    with subprocess.Popen(words, cwd=folder) as process:
        try:
            eventually(lambda: controller.step().confirmed and (folder / "tx-3.cf32").exists())
            yield process, samples
        finally:
            process.send_signal(signal.SIGCONT)
            process.terminate()
    assert process.returncode == 0


def test_gnu_radio_sends_signal_and_noise_and_mutes_itself_when_they_stop(tmp_path, controller):
    with flowgraph(tmp_path, controller) as (_, samples):
        eventually(lambda: controller.step(WEIGHTS) and np.count_nonzero(samples()[0]) > RATE)
        stopped = samples().shape[1]
        eventually(lambda: samples().shape[1] > stopped + RATE)
        sent = samples()
    assert (np.flatnonzero(sent[0])[-1] - stopped) / RATE < 0.25  # in the flowgraph's own time
    first = next(m for m in FrameReceiver(4, 4, 0, 1e6).feed(sent[0]) if m.frames)
    assert first.sinr_db == pytest.approx(10 * np.log10(25), abs=0.3) and first.sent_s


def test_a_flowgraph_that_freezes_with_its_socket_open_is_a_fault(tmp_path, controller):
    with flowgraph(tmp_path, controller) as (process, samples):
        eventually(lambda: controller.step(WEIGHTS) and samples().any())
        process.send_signal(signal.SIGSTOP)
        controller.found.clear()
        eventually(lambda: controller.step(WEIGHTS) and "radio-unplug" in controller.found)
        assert "radio-silence" in controller.found
        lapsed_s = controller.clock.now_s() + WATCHDOG_S  # till then, the last order is in date
        eventually(lambda: controller.clock.now_s() > lapsed_s)
        frozen = samples().shape[1] + RATE // 10  # some may wait between its threads
        process.send_signal(signal.SIGCONT)
        eventually(lambda: samples().shape[1] > frozen + RATE)
        assert not samples()[:, frozen:].any()
