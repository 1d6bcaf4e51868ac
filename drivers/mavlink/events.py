"""PX4's events. It sends its texts only to ground stations, and to others a number for each."""

from nullwing.drivers.mavlink.messages import Message

_CAUSES = (
    "Failsafe activated",
    "Manual control loss",
    "GCS connection loss",
    "Low battery level",
    "Critical battery level",
    "Emergency battery level",
    "Remaining flight time low",
)
# Each event that starts a failsafe, and the byte of its arguments that gives the cause.
_FAILSAFES = {
    "commander_failsafe_enter": 5,
    "commander_failsafe_enter_hold": 7,
    "commander_failsafe_enter_generic": None,
    "commander_failsafe_enter_generic_hold": None,
    "commander_failsafe_enter_autopilot_disengaged": None,
}
# A failsafe with no cause of its own is followed by the checks that now fail.
_FAILED_CHECKS = {
    "check_gf_violation_max_hor_dist": "Geofence violation: distance",
    "check_gf_violation_max_alt": "Geofence violation: altitude",
    "check_gf_violation_custom_gf": "Geofence violation",
    "check_modes_offboard_signal_lost": "No offboard signal",
    "check_modes_local_pos": "No valid local position estimate",
    "check_modes_global_pos": "No valid global position estimate",
}


def event_id(name: str) -> int:
    """PX4 numbers an event by 24 bits of its name's FNV-1a hash."""
    digest = 0x811C9DC5
    for byte in name.encode():
        digest = (digest ^ byte) * 0x1000193 % 2**32
    return 1 << 24 | digest & 0xFFFFFF


_CAUSE_AT = {event_id(name): at for name, at in _FAILSAFES.items()}
_DETAILS = {event_id(name): text for name, text in _FAILED_CHECKS.items()}


def read_event(event: Message) -> tuple[str, bool] | None:
    """What it says, and whether it starts a failsafe. None for one that is nothing to us."""
    if event.event_id in _CAUSE_AT:
        at = _CAUSE_AT[event.event_id]
        cause = 0 if at is None else event.arguments[at]
        return _CAUSES[cause if cause < len(_CAUSES) else 0], True
    return (_DETAILS[event.event_id], False) if event.event_id in _DETAILS else None
