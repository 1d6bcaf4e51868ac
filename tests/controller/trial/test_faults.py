import re

from nullwing.controller.trial.faults import FAULTS, Consequence, FaultBoard
from tests.helpers import ROOT


def test_a_passing_fault_clears_and_a_lasting_one_escalates_for_good():
    board = FaultBoard()
    board.update({"gps-loss": ""}, 0.0)
    assert (board.update({}, 0.4), board.consequence) == ([], Consequence.MUTE)
    assert board.update({}, 0.5) == [("recovered", "gps-loss has passed")]
    for tenth in range(10, 112):
        board.update({"gps-loss": ""} if tenth % 3 else {}, tenth / 10)  # flicker buys no time
    board.update({}, 99.0)
    assert board.consequence is Consequence.ABORT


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
