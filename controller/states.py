"""The trial's states, and the only rule by which they change."""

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


def next_state(state: State, finished: bool, consequence: Consequence, takeoff: bool) -> State:
    """`finished` says that this state's work is done; `takeoff`, that we may launch ourselves."""
    if consequence is Consequence.RELEASE and state not in (State.RELEASED, State.DONE):
        return State.DONE if state in BEFORE_FLIGHT else State.RELEASED
    if consequence is Consequence.ABORT and state not in WINDING_DOWN:
        # A handover in this very step makes the vehicle ours to bring home.
        handed_over = state is State.AWAIT_HANDOVER and finished
        return State.DONE if state in BEFORE_FLIGHT and not handed_over else State.MUTE
    if not finished:
        return state
    if consequence is Consequence.MUTE and state in (State.PLAN, State.SETTLE):
        return state  # neither launch nor move an antenna while something is in doubt
    return State.TAKE_OFF if state is State.PLAN and takeoff else _AFTER[state]
