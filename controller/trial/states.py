"""The trial's states, and the only rule by which they change."""

from enum import Enum, auto
from functools import cached_property
from typing import NamedTuple

from nullwing.controller.trial.faults import Consequence
from nullwing.controller.trial.vehicle.holder import Holder


class State(Enum):
    CONNECT = "Connecting to the devices"
    PREFLIGHT = "Running the preflight checks"
    REJOIN = "Started in mid-air: muted, and commanding nothing until a handover"
    HOME_STAGES = "Homing the stages"
    PLAN = "Planning"
    AWAIT_HANDOVER = "Ready: in the air, switch into GUIDED (ArduPilot) or OFFBOARD (PX4)"
    TAKE_OFF = "Taking off"
    FLY = "Flying to the waypoint"
    SETTLE = "Settling"
    PLACE_ANTENNAS = "Placing the antennas"
    SURVEY = "Surveying the array, with only pilots on the air"
    TRANSMIT = "Transmitting"
    MUTE = "Muted"
    RETURN = "Returning"
    LAND = "Landing"
    RELEASED = "nullwing has let go of the vehicle, and will not command it again"
    DONE = "Complete"

    __hash__ = object.__hash__  # Enum's own is slow, and each step asks for dozens

    @cached_property
    def label(self) -> str:
        return self.name.lower().replace("_", "-")


CHECKING = frozenset({State.CONNECT, State.PREFLIGHT, State.REJOIN})
BEFORE_FLIGHT = CHECKING | {State.HOME_STAGES, State.PLAN, State.AWAIT_HANDOVER}
UNDER_WAY = frozenset({State.FLY, State.SETTLE, State.PLACE_ANTENNAS, State.SURVEY, State.TRANSMIT})
HOVERING = frozenset({State.SETTLE, State.TRANSMIT})
WINDING_DOWN = frozenset({State.MUTE, State.RETURN, State.LAND, State.RELEASED, State.DONE})

PARK_S = 300.0
DEADLINES_S = {
    State.HOME_STAGES: 600.0,
    State.PLAN: 600.0,
    State.TAKE_OFF: 90.0,
    State.SETTLE: 60.0,
    State.PLACE_ANTENNAS: PARK_S,
    State.RETURN: 1800.0,
    State.LAND: 3600.0,
    State.RELEASED: 3600.0,
}

_AFTER = {
    State.CONNECT: State.PREFLIGHT,
    State.PREFLIGHT: State.HOME_STAGES,
    State.REJOIN: State.PLAN,
    State.HOME_STAGES: State.PLAN,
    State.PLAN: State.AWAIT_HANDOVER,
    State.AWAIT_HANDOVER: State.FLY,
    State.TAKE_OFF: State.FLY,
    State.FLY: State.SETTLE,
    State.SETTLE: State.PLACE_ANTENNAS,
    State.PLACE_ANTENNAS: State.TRANSMIT,
    State.SURVEY: State.TRANSMIT,
    State.TRANSMIT: State.MUTE,
    State.MUTE: State.RETURN,
    State.RETURN: State.LAND,
    State.LAND: State.DONE,
    State.RELEASED: State.DONE,
    State.DONE: State.DONE,
}


class Start(Enum):
    """How the vehicle gets into the air."""

    HANDOVER = auto()  # the pilot launches it
    TAKE_OFF = auto()  # we do
    MID_AIR = auto()  # it was flying already when we started


class Situation(NamedTuple):
    finished: bool  # the current state's work is done
    consequence: Consequence
    holder: Holder
    start: Start
    armed: bool
    airborne: bool
    new_plan: bool  # one has just been adopted
    survey_due: bool = False


def next_state(state: State, now: Situation) -> State:
    if state is State.PREFLIGHT and now.airborne:
        return State.REJOIN
    fatal = now.consequence >= Consequence.ABORT
    if fatal and now.start is Start.MID_AIR and now.armed and state in (State.REJOIN, State.PLAN):
        return State.RELEASED  # which logs the rest of the flight
    # While the pilot flies, a handover may be under way that we have yet to see.
    grounded = state in BEFORE_FLIGHT and not (state is State.AWAIT_HANDOVER and now.armed)
    if now.consequence is Consequence.RELEASE and state not in (State.RELEASED, State.DONE):
        return State.DONE if grounded else State.RELEASED
    if now.consequence is Consequence.ABORT and state not in WINDING_DOWN:
        return State.DONE if grounded else State.MUTE
    if now.holder.released and state is State.RETURN:
        return State.RELEASED
    if now.holder.released and state not in WINDING_DOWN:
        return state  # until a fault says why
    if now.new_plan and state in HOVERING:
        return State.FLY
    if not now.finished:
        return state
    if now.consequence is Consequence.MUTE and state in (State.PLAN, State.SETTLE):
        return state  # neither launch nor move an antenna while something is in doubt
    if state is State.PLACE_ANTENNAS and now.survey_due:
        return State.SURVEY
    return State.TAKE_OFF if state is State.PLAN and now.start is Start.TAKE_OFF else _AFTER[state]
