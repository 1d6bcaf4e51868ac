import pytest
from hypothesis import given
from hypothesis import strategies as st

from nullwing.controller.trial.faults import Consequence
from nullwing.controller.trial.states import (
    BEFORE_FLIGHT,
    WINDING_DOWN,
    Situation,
    Start,
    State,
    next_state,
)
from nullwing.controller.trial.vehicle.holder import Holder

NONE, WARN, MUTE, ABORT, RELEASE = Consequence
CALM = Situation(False, NONE, Holder.US, Start.HANDOVER, False, False, False)
STEPS = st.lists(st.builds(Situation), max_size=40)
GONE = {"holder": Holder.PILOT_AGAIN}
RESTARTED = {"start": Start.MID_AIR, "armed": True}


def after(label, **now):
    return next_state(State[label.upper().replace("-", "_")], CALM._replace(**now)).label


@pytest.mark.parametrize(
    ("start", "first", "path"),
    [
        (Start.HANDOVER, "connect", "preflight home-stages plan await-handover"),
        (Start.TAKE_OFF, "connect", "preflight home-stages plan take-off"),
        (Start.MID_AIR, "rejoin", "plan await-handover"),
    ],
)
def test_each_start_leads_through_its_states_and_only_once_their_work_is_done(start, first, path):
    state = first
    for wanted in f"{path} fly settle place-antennas transmit mute return land done done".split():
        assert after(state, start=start, armed=True) == state
        assert (state := after(state, start=start, armed=True, finished=True)) == wanted


@pytest.mark.parametrize(
    ("state", "now", "expected"),
    [
        ("preflight", {"airborne": True, "consequence": ABORT}, "rejoin"),
        ("plan", {"airborne": True}, "plan"),
        # Before flight a trial just ends, unless a handover may be under way.
        ("plan", {"consequence": ABORT, "armed": True}, "done"),
        ("await-handover", {"consequence": ABORT}, "done"),
        ("await-handover", {"consequence": ABORT, "armed": True}, "mute"),
        ("await-handover", {"consequence": RELEASE}, "done"),
        ("await-handover", {"consequence": RELEASE, "armed": True}, "released"),
        # After a restart it goes on logging for as long as the vehicle flies.
        ("rejoin", {"consequence": ABORT, **RESTARTED}, "released"),
        ("plan", {"consequence": RELEASE, **RESTARTED}, "released"),
        ("plan", {"consequence": ABORT, "start": Start.MID_AIR}, "done"),
        ("fly", {"consequence": ABORT, **RESTARTED}, "mute"),
        ("return", {"consequence": ABORT}, "return"),
        ("released", {"consequence": RELEASE, "finished": True}, "done"),
        ("done", {"consequence": RELEASE}, "done"),
        # A vehicle that we have let go takes no further step of the trial.
        ("return", GONE, "released"),
        ("take-off", {"finished": True, **GONE}, "take-off"),
        ("transmit", {"new_plan": True, **GONE}, "transmit"),
        ("land", {"finished": True, **GONE}, "done"),
        ("transmit", {"new_plan": True}, "fly"),
        ("settle", {"new_plan": True, "finished": True}, "fly"),
        ("plan", {"new_plan": True}, "plan"),
        ("plan", {"finished": True, "consequence": MUTE}, "plan"),
        ("settle", {"finished": True, "consequence": MUTE}, "settle"),
        ("settle", {"finished": True, "consequence": WARN}, "place-antennas"),
        ("transmit", {"finished": True, "consequence": MUTE}, "mute"),
        ("place-antennas", {"finished": True, "survey_due": True}, "survey"),
    ],
)
def test_the_exceptions(state, now, expected):
    assert after(state, **now) == expected


@given(st.sampled_from(State), STEPS)
def test_no_run_of_events_undoes_an_abort_or_a_release(state, steps):
    worst = NONE
    for now in steps:
        if state is State.PREFLIGHT and now.airborne:  # the fault takes effect a step later
            now = now._replace(airborne=False)
        worst = max(worst, now.consequence)
        state = next_state(state, now)
        assert worst < ABORT or state in WINDING_DOWN
        assert worst < RELEASE or state in (State.RELEASED, State.DONE)


@given(STEPS, st.sampled_from([Start.HANDOVER, Start.MID_AIR]))
def test_only_the_takeoff_flag_launches(steps, start):
    for now in steps:
        for state in set(State) - {State.TAKE_OFF}:
            assert next_state(state, now._replace(start=start)) is not State.TAKE_OFF


@pytest.mark.parametrize("state", sorted(set(State) - BEFORE_FLIGHT - WINDING_DOWN, key=str))
def test_an_abort_in_the_air_mutes_first(state):
    assert next_state(state, CALM._replace(consequence=ABORT)) is State.MUTE
