"""The benchmark's audit flags each of release d872b87's faults, and passes today's code."""

import pytest

from benchmarks.audit import fly
from benchmarks.faults import Draw
from benchmarks.old_faults import OLD_FAULTS, put_back
from nullwing.sim.faults import Injection
from nullwing.sim.mishaps import Severity
from tests.helpers import low

NEAR = {"aav": {"altitude_m": 5.0, "heading_deg": -70.0}, "flight": {"duration_s": 12}}
TIGHT = {"array": {"side_m": 0.012, "min_spacing_m": 0.007}}
# For each: the violation, and the faults that bring it out, each with its time and duration.
TRIGGERS = {
    "no call to the pilot": ("pilot not called", [("autopilot-silence", 10, 7)]),
    "a second signal exits": ("left hovering", [("link-cut", 10, 0.2), ("two-signals", 10, 0.02)]),
    "old heartbeats are news": ("false report", [("frames-repeated", 0, 99)]),
    "an earlier clock is a reboot": ("false report", [("frames-repeated", 0, 99)]),
    "a failsafe is a takeover": ("false report", [("rc-loss", 10, 1)]),
    "faults pass at release": ("false report", [("gps-loss", 10, 20)]),
    "preflight is proved once": ("fence breach", [("home-moved", 10, 0)]),
    "stages move at full speed": ("spacing violation", []),
    "boards have no names": ("swapped boards moved", []),
    "a hold goes unnoticed": ("stuck board unnoticed", []),
}


def flown(path, name, old_fault):
    faults = [Injection(*fault, from_start=True) for fault in TRIGGERS[name][1]]
    draw = Draw(name, faults, Severity(repeat_s=1.2), swapped=name == "boards have no names")

    def meddle(world):
        draw.meddle(world)
        for board in world.stages.boards:
            if name == "a hold goes unnoticed" and board.state == "Jog":
                board.hold(door=True)
            if name == "stages move at full speed" and not hasattr(board, "aimed"):
                board.aimed = board.cable.write = overshooting(board.cable.write)

    with put_back(old_fault):
        scenario = low(**NEAR, **TIGHT if "speed" in name else {})
        return fly(scenario, path, meddle=meddle, swapped=draw.swapped)


def overshooting(write):
    """On each wire, one bit of the first move is flipped, so that X-1 becomes X-9, and so on."""
    spoilt = []

    def spoil(data):
        if b"$J" in data and not spoilt:
            at = data.index(b"X-") + 2
            spoilt.append(
                data := data[:at] + bytes([data[at] | 8 if data[at] < 50 else 57]) + data[at + 1 :]
            )
        write(data)

    return spoil


@pytest.mark.parametrize("name", OLD_FAULTS)
def test_each_old_fault_is_flagged_and_is_gone(tmp_path, name):
    assert TRIGGERS[name][0] in flown(tmp_path / "old.mcap", name, name).violations()
    assert flown(tmp_path / "new.mcap", name, None).violations() == []
