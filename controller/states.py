"""The trial's states, and the only rule by which they change."""

from dataclasses import dataclass
from enum import Enum

from nullwing.controller.faults import Consequence


class State(Enum):
    CONNECT = "Connecting to the devices"
    PREFLIGHT = "Running the preflight checks"
    HOME_STAGES = "Homing the stages"
    PLAN = "Planning"
    AWAIT_HANDOVER = "Ready: take off, then switch to GUIDED (ArduPilot) or OFFBOARD (PX4)"
    TAKE_OFF = "Taking off"
    FLY = "Flying to the waypoint"
    SETTLE = "Settling"
    PLACE_ANTENNAS = "Placing the antennas"
    TRANSMIT = "Transmitting"
    MUTE = "Muted"
    RETURN = "Returning"
    LAND = "Landing"
    RELEASED = "The pilot has the vehicle; nullwing will not command it again"
    DONE = "Finished"

    @property
    def label(self) -> str:
        return self.name.lower().replace("_", "-")


BEFORE_FLIGHT = frozenset(
    {State.CONNECT, State.PREFLIGHT, State.HOME_STAGES, State.PLAN, State.AWAIT_HANDOVER}
)
UNDER_WAY = frozenset({State.FLY, State.SETTLE, State.PLACE_ANTENNAS, State.TRANSMIT})
HOVERING = frozenset({State.SETTLE, State.TRANSMIT})
WINDING_DOWN = frozenset({State.MUTE, State.RETURN, State.LAND, State.RELEASED, State.DONE})

_AFTER = {
    State.CONNECT: State.PREFLIGHT,
    State.PREFLIGHT: State.HOME_STAGES,
    State.HOME_STAGES: State.PLAN,
    State.PLAN: State.AWAIT_HANDOVER,
    State.AWAIT_HANDOVER: State.FLY,
    State.TAKE_OFF: State.FLY,
    State.FLY: State.SETTLE,
    State.SETTLE: State.PLACE_ANTENNAS,
    State.PLACE_ANTENNAS: State.TRANSMIT,
    State.TRANSMIT: State.MUTE,
    State.MUTE: State.RETURN,
    State.RETURN: State.LAND,
    State.LAND: State.DONE,
    State.RELEASED: State.DONE,
    State.DONE: State.DONE,
}


@dataclass(frozen=True)
class Situation:
    finished: bool  # the current state's work is done
    consequence: Consequence
    takeoff: bool = False  # we may launch by ourselves
    armed: bool = False
    relocate: bool = False  # a new plan has just been adopted


def next_state(state: State, now: Situation) -> State:
    # While the pilot flies, a handover may be under way that we have yet to see.
    grounded = state in BEFORE_FLIGHT and not (state is State.AWAIT_HANDOVER and now.armed)
    if now.consequence is Consequence.RELEASE and state not in (State.RELEASED, State.DONE):
        return State.DONE if grounded else State.RELEASED
    if now.consequence is Consequence.ABORT and state not in WINDING_DOWN:
        return State.DONE if grounded else State.MUTE
    if now.relocate and state in HOVERING:
        return State.FLY
    if not now.finished:
        return state
    if now.consequence is Consequence.MUTE and state in (State.PLAN, State.SETTLE):
        return state  # neither launch nor move an antenna while something is in doubt
    return State.TAKE_OFF if state is State.PLAN and now.takeoff else _AFTER[state]
