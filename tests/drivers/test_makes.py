"""A new make of device is one class, and one line in the table."""

import json
import os
import tty
from contextlib import ExitStack

import numpy as np
import pytest

from benchmarks.audit import LOW
from nullwing.config.errors import InputError
from nullwing.controller.onboard.check import check_rig
from nullwing.controller.onboard.rig.wiring import as_simulated, real_time_rig
from nullwing.drivers import makes
from nullwing.drivers.checks import Check, unless
from nullwing.drivers.links import open_link
from tests.helpers import command
from tests.quick import QuickTrial, quick


class LineRadio:
    """Takes each matrix as a line of JSON, over a serial port or a socket."""

    @staticmethod
    def connect(clock, address, scenario):
        return open_link(clock, address, baud=921_600)

    def __init__(self, scenario, link):
        self._link = link

    @property
    def problem(self):
        return self._link.problem

    def set_weights(self, matrix):
        self._link.read()  # which opens a port, and takes its replies
        self._link.write(json.dumps([matrix.real.tolist(), matrix.imag.tolist()]).encode() + b"\n")

    def checks(self):
        return [
            Check.of("radio link", "a line radio", unless(not self.problem, "plug it in"), True)
        ]


@pytest.fixture(autouse=True)
def _its_line(monkeypatch):
    monkeypatch.setitem(makes.RADIOS, "line", LineRadio)


def decoded(line):
    real, imaginary = np.array(json.loads(line))
    return (real + 1j * imaginary).T


def test_a_new_radio_is_opened_checked_and_kept_to_the_power_limit(tmp_path):
    with ExitStack() as cleanup:
        far, near = os.openpty()
        tty.setraw(near)
        for descriptor in (far, near):
            cleanup.callback(os.close, descriptor)
        radio = {"make": "Line", "link": os.ttyname(near)}
        scenario = quick(radio=radio, autopilot={"link": "sim"}, operator={"link": "off"})
        rig = real_time_rig(scenario, tmp_path / "rig.toml", tmp_path, 0, cleanup, False, True)
        rig.radio.send(np.ones((2, 4), complex))
        line = cleanup.enter_context(os.fdopen(far, "rb", closefd=False)).readline()
        assert np.sum(np.abs(decoded(line)) ** 2) == pytest.approx(scenario.radio.max_power_w)
        checks = check_rig(scenario, rig, 0)
    assert all(check.passed for check in checks) and "a line radio" in [c.text for c in checks]


def test_a_new_radio_carries_a_trial_and_its_faults():
    quick, lines = QuickTrial(radio={"make": "line"}), []
    quick.world.radio.cable.write = lines.append
    beam = quick.transmit().trial.transmission.on_air
    np.testing.assert_allclose(decoded(lines[-1]), beam.weights)
    quick.strike("radio-unplug")
    assert quick.run(0.04).faults == {"radio-unplug": "mute"} and not decoded(lines[-1]).any()


def test_the_simulator_stands_in_with_the_usual_make_and_is_never_taken_for_another(tmp_path):
    scenario = quick(radio={"make": "line", "link": "/dev/serial/by-id/radio"})
    assert as_simulated(scenario, "rig.toml") == quick()
    scenario = quick(radio={"make": "line", "link": "sim"}, autopilot={"link": "sim"})
    with pytest.raises(InputError, match=r'radio.link: only the make "gnuradio" is simulated'):
        real_time_rig(scenario, tmp_path / "rig.toml", tmp_path, 0, ExitStack(), False, True)
    with pytest.raises(InputError, match=r"radio.link: write the address to listen on"):
        quick(radio={"link": "/dev/serial/by-id/radio"})


@pytest.mark.parametrize(("words", "table"), [("dry-run", "stages"), ("check", "receivers")])
def test_an_unknown_make_is_bad_input(tmp_path, words, table):
    (tmp_path / "rig.toml").write_text(f'{LOW.read_text()}\n[{table}]\nmake = "acme"\n')
    result = command(words, "rig.toml", cwd=tmp_path)
    assert result.returncode == 2
    assert result.stderr.startswith(f"rig.toml: {table}.make: there is no driver for 'acme'; use ")
