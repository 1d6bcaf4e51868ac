import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nullwing.config.rig import Flight
from nullwing.controller.trial.beam import Gate
from nullwing.controller.trial.faults import FAULTS, Consequence, FaultBoard
from nullwing.controller.trial.guidance import Guidance
from nullwing.controller.trial.states import (
    BEFORE_FLIGHT,
    WINDING_DOWN,
    Situation,
    State,
    next_state,
)
from tests.helpers import ROOT

STEPS = st.lists(st.tuples(st.booleans(), st.sampled_from(Consequence)), max_size=40)


@given(st.sampled_from(State), STEPS, st.booleans())
def test_no_run_of_events_undoes_an_abort_or_a_release(state, steps, takeoff):
    worst = Consequence.NONE
    for finished, consequence in steps:
        worst = max(worst, consequence)
        state = next_state(state, Situation(finished, consequence, takeoff, takeoff, finished))
        assert worst < Consequence.ABORT or state in WINDING_DOWN
        assert worst < Consequence.RELEASE or state in (State.RELEASED, State.DONE)


@given(STEPS)
def test_only_the_takeoff_flag_launches(steps):
    state = State.CONNECT
    for finished, consequence in steps:
        state = next_state(state, Situation(finished, consequence, armed=True))
        assert state is not State.TAKE_OFF


@pytest.mark.parametrize("state", sorted(set(State) - BEFORE_FLIGHT - WINDING_DOWN, key=str))
def test_an_abort_in_the_air_mutes_first(state):
    assert next_state(state, Situation(False, Consequence.ABORT)) is State.MUTE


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


@given(st.lists(st.floats(0, 10), max_size=80))
def test_the_gate_is_never_open_at_or_under_the_minimum(rates):
    gate = Gate(5.0)
    for rate in [9.0] * 10 + rates:
        assert not gate.update(rate) or rate > 5.0


def test_the_gate_does_not_chatter_at_the_minimum():
    gate = Gate(5.0)
    assert [gate.update(rate) for rate in [9.0] * 10 + [5.1] * 5][-6:] == [True] * 6
    assert not any(gate.update(rate) for rate in [4.9] + [5.1] * 50)


def test_the_setpoint_waits_for_a_vehicle_that_does_not_follow():
    guidance, stuck_m = Guidance(Flight(), np.zeros(3), 0.0), np.zeros(3)
    guidance.go([np.array([200.0, 0, 0])], 90.0)
    for _ in range(3000):
        guidance.step(0.02, stuck_m)
    assert guidance.point_m[0] < 15 and guidance.ignored
