"""Who holds the vehicle, and the only rule by which that changes."""

from enum import Enum, auto
from functools import cached_property
from typing import NamedTuple

from nullwing.drivers.mavlink.firmware import Mode


class Holder(Enum):
    """Our mode is GUIDED or OFFBOARD. A handover is the pilot's switch into it, in the air."""

    PILOT = "We have no claim on it"

    # On its way to us.
    OFFERED = "We are ready for a handover, and have yet to see it outside our mode"
    AWAITING_SWITCH = "It is outside our mode, so the next switch into that is a handover"
    RESERVED = "It is on the ground, for us to launch"
    TAKING = "We are launching it, or wait for a pose that we can start from"

    US = "It follows our setpoints"

    # On its way back.
    HANDING_BACK = "We are asking the autopilot to return, land or hold"
    RETURNING = "The autopilot does as we asked, and we watch"

    # We have let go, and never command it again.
    NEVER_OURS = "It was never handed over or launched"
    PILOT_AGAIN = "The pilot has it"
    AUTOPILOT = "The autopilot is bringing it down, or has done so"
    NOBODY = "Nobody has it, so the pilot is being called"

    @cached_property
    def released(self) -> bool:
        """Whether we have let go for good."""
        return self in _LEFT or self is Holder.NEVER_OURS

    @cached_property
    def has_been_ours(self) -> bool:
        return self in _OURS or self in _LEFT

    @cached_property
    def takes_setpoints(self) -> bool:
        """PX4 can be switched into our mode only while setpoints arrive, so an offer counts."""
        return self in _ON_OFFER or (self in _OURS and self is not Holder.RETURNING)

    @cached_property
    def guided(self) -> bool:
        """Whether the setpoint may move."""
        return self in (Holder.US, Holder.HANDING_BACK)


_ON_OFFER = frozenset({Holder.OFFERED, Holder.AWAITING_SWITCH})
_OURS = frozenset({Holder.TAKING, Holder.US, Holder.HANDING_BACK, Holder.RETURNING})
_LEFT = frozenset({Holder.PILOT_AGAIN, Holder.AUTOPILOT, Holder.NOBODY})


class HolderEvent(Enum):
    RESERVE = auto()  # `--takeoff` was given, and the vehicle is disarmed
    LAUNCH = auto()
    OFFER = auto()
    LOOK_FOR_HANDOVER = auto()
    GUIDE = auto()  # we have a setpoint for it to follow
    HAND_BACK = auto()
    HANDED_BACK = auto()  # it has left our mode
    SURPRISE = auto()  # a mode change, an arming, a target or a reboot that we did not ask for
    LET_GO = auto()


class VehicleView(NamedTuple):
    """What the autopilot last reported."""

    mode: Mode | None  # None for one that we never ask for
    airborne: bool
    grounded: bool  # we can be sure that it is not in the air
    coming_down: bool  # its mode lands it
    piloted: bool  # a person chose its mode or, in our mode, its target


_STEPS = {
    (Holder.PILOT, HolderEvent.RESERVE): Holder.RESERVED,
    (Holder.RESERVED, HolderEvent.LAUNCH): Holder.TAKING,
    (Holder.PILOT, HolderEvent.OFFER): Holder.OFFERED,
    (Holder.TAKING, HolderEvent.GUIDE): Holder.US,
    (Holder.TAKING, HolderEvent.HAND_BACK): Holder.HANDING_BACK,
    (Holder.US, HolderEvent.HAND_BACK): Holder.HANDING_BACK,
    (Holder.HANDING_BACK, HolderEvent.HANDED_BACK): Holder.RETURNING,
    # PX4 can be in our mode with no handover, and must leave it before our setpoints stop.
    (Holder.OFFERED, HolderEvent.HANDED_BACK): Holder.PILOT,
}


def next_holder(holder: Holder, event: HolderEvent, vehicle: VehicleView) -> Holder:
    """An event that does not apply changes nothing."""
    claimed = holder.has_been_ours or holder is Holder.RESERVED
    if event is HolderEvent.LET_GO or (event is HolderEvent.SURPRISE and claimed):
        return _left_to(vehicle) if holder.has_been_ours else Holder.NEVER_OURS
    if event is HolderEvent.LOOK_FOR_HANDOVER and holder in _ON_OFFER:
        if vehicle.mode is not Mode.COMPANION:
            return Holder.AWAITING_SWITCH
        switched_in_the_air = holder is Holder.AWAITING_SWITCH and vehicle.airborne
        return Holder.TAKING if switched_in_the_air else Holder.OFFERED
    return _STEPS.get((holder, event), holder)


def unattended(holder: Holder, vehicle: VehicleView) -> bool:
    """Whether it may be in the air with nobody flying it, be it one that was never ours."""
    ours = holder in (Holder.TAKING, Holder.US, Holder.HANDING_BACK)
    handed_over = holder is Holder.AWAITING_SWITCH and vehicle.mode is Mode.COMPANION
    return not (ours or handed_over) and _left_to(vehicle) is Holder.NOBODY


def _left_to(vehicle: VehicleView) -> Holder:
    if vehicle.piloted and not vehicle.coming_down:
        return Holder.PILOT_AGAIN
    return Holder.AUTOPILOT if vehicle.coming_down or vehicle.grounded else Holder.NOBODY
