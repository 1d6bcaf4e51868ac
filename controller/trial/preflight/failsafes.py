"""The autopilot parameters that keep the vehicle safe when nullwing cannot."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

from nullwing.drivers.mavlink.firmware import ARDUPILOT, PX4, Firmware

FENCE_ROOM_M = 2.0
_ARMING_CHECKS = 0xFFDFE  # the bits of ARMING_SKIPCHK that a copter has
_UNITS_PER_M = {"RTL_ALT": 100}


@dataclass(frozen=True)
class Rule:
    name: str
    holds: Callable[[float], bool]
    fix: str


RULES = {
    ARDUPILOT.name: (
        Rule("ARMING_CHECK", lambda value: value != 0, "1, so that the arming checks run"),
        Rule(
            "ARMING_SKIPCHK",
            lambda value: bool(~int(value) & _ARMING_CHECKS),
            "0, so that the arming checks run",
        ),
        Rule("FS_THR_ENABLE", lambda value: value != 0, "1, to return when the RC link is lost"),
        Rule("BATT_FS_LOW_ACT", lambda value: value not in (0, 5), "2, to return on low battery"),
        Rule("FS_EKF_ACTION", lambda value: value != 0, "1, to land when the estimator fails"),
        Rule("FENCE_ENABLE", lambda value: value == 1, "1"),
        Rule("FENCE_ACTION", lambda value: value != 0, "1, to return on a breach"),
        Rule("FENCE_TYPE", lambda value: bool(int(value) & 1 and int(value) & 6), "7"),
    ),
    PX4.name: (
        Rule("COM_OBL_RC_ACT", lambda value: value in (3, 4, 5), "3, to return if setpoints stop"),
        Rule("COM_OF_LOSS_T", lambda value: 0.5 <= value <= 5, "1"),
        Rule("NAV_RCL_ACT", lambda value: value in (1, 2, 3), "2, to return when RC is lost"),
        Rule("COM_LOW_BAT_ACT", lambda value: value in (2, 3), "3, to return on low battery"),
        Rule("GF_ACTION", lambda value: value in (2, 3, 5), "3, to return on a breach"),
    ),
}
_LIMITS = {
    ARDUPILOT.name: ("FENCE_RADIUS", "FENCE_ALT_MAX", "FENCE_MARGIN", "RTL_ALT"),
    PX4.name: ("GF_MAX_HOR_DIST", "GF_MAX_VER_DIST", "RTL_RETURN_ALT"),
}


def parameter_names(firmware: Firmware) -> list[str]:
    """By their oldest names."""
    names = *(rule.name for rule in RULES[firmware.name]), *_LIMITS[firmware.name]
    return [name for name in names if name not in firmware.renamed.values()]


def failsafe_faults(firmware: Firmware, values: Mapping[str, float]) -> Iterator[str]:
    """`values` has each parameter under one of its names."""
    for rule in RULES[firmware.name]:
        if rule.name in values and not rule.holds(values[rule.name]):
            yield f"{rule.name} is {values[rule.name]:g}: set it to {rule.fix}"


def limit_faults(
    firmware: Firmware, values: Mapping[str, float], out_m: float, up_m: float, ceiling_m: float
) -> Iterator[str]:
    """Whether the autopilot's fence admits the waypoint, and ours admits the autopilot's return.

    Everything is measured from home.
    """
    radius, height, *_, homeward = _LIMITS[firmware.name]
    homeward = homeward if homeward in values else firmware.renamed[homeward]
    per_m = _UNITS_PER_M.get(homeward, 1)
    if firmware is PX4:  # 0 switches a limit off
        limits_m = values[radius] or math.inf, values[height] or math.inf
        room_m = FENCE_ROOM_M
    else:
        limits_m = values[radius] if int(values["FENCE_TYPE"]) & 2 else math.inf, values[height]
        room_m = FENCE_ROOM_M + values["FENCE_MARGIN"]
    for name, limit_m, needed_m in zip((radius, height), limits_m, (out_m, up_m), strict=True):
        if limit_m < needed_m + room_m:
            yield (
                f"{name} is {limit_m:g}, and the waypoint needs {math.ceil(needed_m + room_m)}: "
                "raise it, or bring the waypoint in with [aav]"
            )
    if values[homeward] / per_m > ceiling_m:
        yield (
            f"a return would climb too near fence.ceiling_m: "
            f"lower {homeward} to {math.floor(ceiling_m) * per_m}"
        )
