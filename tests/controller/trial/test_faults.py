import re

from nullwing.controller.trial.faults import FAULTS, ActiveFaults, Consequence
from tests.helpers import ROOT


def test_a_passing_fault_clears_and_a_lasting_one_escalates_for_good():
    faults = ActiveFaults()
    faults.update({"gps-loss": ""}, 0.0)
    assert (faults.update({}, 0.4), faults.consequence) == ([], Consequence.MUTE)
    assert faults.update({}, 0.5) == [("recovered", "gps-loss has passed")]
    for tenth in range(10, 112):
        faults.update({"gps-loss": ""} if tenth % 3 else {}, tenth / 10)  # flicker buys no time
    faults.update({}, 99.0)
    assert faults.consequence is Consequence.ABORT


def test_the_docs_show_the_fault_table():
    page = (ROOT / "docs/safety.md").read_text()
    rows = re.findall(r"^\| `([a-z-]+)` \| (.+?) \| (.+?) \|$", page.split("## Injecting")[0], re.M)
    expected = [
        (
            name,
            fault.meaning,
            fault.consequence.name.lower()
            + (
                f"; {fault.then.name.lower()} after {fault.patience_s:g} s"
                * (fault.patience_s < 1e9)
            ),
        )
        for name, fault in FAULTS.items()
    ]
    assert rows == expected


def test_a_fault_is_announced_when_it_comes_and_when_it_escalates_and_not_between():
    faults, told = ActiveFaults(), {}
    for second in range(8):
        told[second] = faults.update({"autopilot-silence": "cut" * (second == 0)}, second)
    assert {second: events for second, events in told.items() if events} == {
        0: [("autopilot-silence", "The autopilot has gone silent: cut [mute]")],
        5: [("autopilot-silence", "The autopilot has gone silent for 5 s [release]")],
    }
    assert faults.fatal == {"autopilot-silence": "The autopilot has gone silent for 5 s"}


def test_the_worst_fault_decides_and_one_that_has_passed_starts_its_patience_afresh():
    faults = ActiveFaults()
    faults.update({"packet-loss": "", "solver-stall": ""}, 0)
    assert faults.in_force == {"packet-loss": "warn", "solver-stall": "mute"} and not faults.fatal
    assert faults.consequence is Consequence.MUTE and faults.muting == {"solver-stall"}
    faults.update({}, 1)
    assert faults.consequence is Consequence.WARN
    faults.update({"solver-stall": "", "low-battery": ""}, 9)
    assert faults.in_force == {"solver-stall": "mute", "low-battery": "abort"}
    assert list(faults.fatal) == ["low-battery"]


def test_a_fault_that_is_no_longer_looked_for_is_not_said_to_have_passed():
    faults = ActiveFaults()
    faults.update({"gps-loss": ""}, 0)
    assert faults.update({}, 1, unwatched={"gps-loss"}) == [] and not faults.in_force
