import socket
import subprocess
import sys
import time
from pathlib import Path
from random import Random

import pytest

from benchmarks.audit import LOW, fly
from nullwing.config.load import load_scenario, with_changes
from nullwing.controller.wiring import virtual_rig
from nullwing.sim.cable import Cable
from nullwing.sim.faults import Injection
from nullwing.sim.world import World

ROOT = Path(__file__).parents[1]
CASES = sorted((ROOT / "tests/cases").glob("*.toml"))
both = pytest.mark.parametrize("firmware", ["ardupilot", "px4"])
NULLWING = str(Path(sys.executable).with_name("nullwing"))


def paper(**tables):
    return with_changes(load_scenario(), "test", **tables)


def low(**tables):
    return with_changes(load_scenario(LOW), "test", **tables)


def cable():
    return Cable(0.0, Random(0))


def command(*arguments, cwd, timeout=240):
    words = [NULLWING, *map(str, arguments)]
    return subprocess.run(words, cwd=cwd, capture_output=True, text=True, timeout=timeout)


def free_port(kind=socket.SOCK_STREAM):
    with socket.socket(type=kind) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def eventually(condition, seconds=30):
    """For real links and processes, which the virtual clock cannot hurry."""
    deadline_s = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline_s, "it never happened"
        time.sleep(0.005)
    return result


class Bench:
    """The real drivers, wired to the simulated devices on the virtual clock, with no controller."""

    def __init__(self, scenario, **extras):
        self.world = World(scenario, 0, **extras)
        self.rig = virtual_rig(scenario, self.world, ROOT)
        self.autopilot, self.stages = self.rig.autopilot, self.rig.stages

    @property
    def now_s(self):
        return self.rig.clock.now_s()

    def step(self):
        now_s = self.rig.next_step_s()
        self.autopilot.poll(now_s)
        self.stages.poll(now_s)
        self.autopilot.flush()

    def run(self, seconds):
        for _ in range(round(seconds / 0.02)):
            self.step()

    def until(self, condition, seconds=60):
        deadline_s = self.now_s + seconds
        self.step()
        while not condition():
            assert self.now_s < deadline_s, "it never happened"
            self.step()


def faulty(
    tmp_path, firmware, *faults, seconds=12, meddle=None, takeoff=True, audit=True, **tables
):
    sim = {"firmware": firmware} | tables.pop("sim", {})
    scenario = low(sim=sim, flight={"duration_s": seconds}, **tables)
    injections = [Injection.parse(f) if isinstance(f, str) else f for f in faults]
    flown = fly(scenario, tmp_path / "trial.mcap", 0, injections, takeoff, meddle=meddle)
    assert not (audit and flown.violations()), flown.violations()
    return flown


def ended_by(flown):
    return flown.outcome.abort_reason and flown.outcome.abort_reason.split(".")[0]
