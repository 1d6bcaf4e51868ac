"""Facts about the two simulated autopilots. Their parameters are those of a rig ready to fly."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from nullwing.config.sim import SimConfig


@dataclass(frozen=True)
class SimFirmware:
    is_px4: bool
    autopilot: int
    version: int
    boot_s: float  # from power-on until it can arm
    # "companion" is GUIDED or OFFBOARD, and "pilot" is LOITER or POSITION.
    modes: Mapping[str, int]
    default_streams_hz: Mapping[int, float]
    parameters: Mapping[str, float]  # an int is an integer parameter
    flags_rest: bool = False  # whether its estimator reports "constant position" while at rest


FIRMWARES = {
    "ardupilot": SimFirmware(
        is_px4=False,
        autopilot=3,
        version=0x040602FF,
        boot_s=42.0,
        modes={"boot": 0, "companion": 4, "pilot": 5, "return": 6, "land": 9, "hold": 17},
        default_streams_hz={0: 1},
        parameters={
            "ARMING_CHECK": 1,
            "BATT_FS_LOW_ACT": 2,
            "BATT_LOW_MAH": 0.0,
            "BATT_LOW_VOLT": 13.0,
            "FENCE_ACTION": 1,
            "FENCE_ALT_MAX": 6000.0,
            "FENCE_ENABLE": 1,
            "FENCE_MARGIN": 2.0,
            "FENCE_OPTIONS": 0,
            "FENCE_RADIUS": 10_000.0,
            "FENCE_TYPE": 7,
            "FS_EKF_ACTION": 1,
            "FS_EKF_THRESH": 0.8,
            "FS_OPTIONS": 16,
            "FS_THR_ENABLE": 1,
            "RALLY_INCL_HOME": 1,
            "RALLY_LIMIT_KM": 0.3,
            "RTL_ALT": 500,
            "RTL_ALT_FINAL": 0,
            "RTL_CLIMB_MIN": 0,
            "SERIAL2_OPTIONS": 0,
        },
    ),
    "px4": SimFirmware(
        is_px4=True,
        autopilot=12,
        version=0x010F02FF,
        boot_s=3.0,
        modes={
            "boot": 0x03040000,
            "companion": 0x00060000,
            "pilot": 0x00030000,
            "return": 0x05040000,
            "land": 0x06040000,
            "hold": 0x03040000,
        },
        default_streams_hz={
            0: 1,
            1: 2,
            2: 1,
            24: 5,
            30: 20,
            32: 10,
            33: 10,
            230: 1,
            242: 0.5,
            245: 2,
        },
        parameters={
            "BAT_CRIT_THR": 0.07,
            "COM_LOW_BAT_ACT": 3,
            "COM_OBL_RC_ACT": 3,
            "COM_OF_LOSS_T": 1.0,
            "COM_RC_IN_MODE": 3,
            "COM_RCL_EXCEPT": 0,
            "GF_ACTION": 3,
            "GF_MAX_HOR_DIST": 10_000.0,
            "GF_MAX_VER_DIST": 6000.0,
            "MAV_1_FORWARD": 1,
            "NAV_RCL_ACT": 2,
            "RTL_LAND_DELAY": 0.0,
            "RTL_RETURN_ALT": 5.0,
            "RTL_TYPE": 0,
        },
    ),
}


def firmware_of(config: SimConfig) -> SimFirmware:
    """Those above, which stand for ArduCopter 4.5 and 4.6 and PX4 1.15, or else 4.7 and 1.18."""
    firmware = FIRMWARES[config.firmware]
    if config.generation == "oldest":
        return firmware
    if firmware.is_px4:
        return replace(firmware, version=0x011200FF, flags_rest=True)
    gone = "ARMING_CHECK", "RTL_"
    kept = {name: value for name, value in firmware.parameters.items() if not name.startswith(gone)}
    returns = {"RTL_ALT_M": 5.0, "RTL_ALT_FINAL_M": 0.0, "RTL_CLIMB_MIN_M": 0.0}
    others = {"ARMING_SKIPCHK": 0, "FENCE_ALT_MAX_TP": 1, "MAV3_OPTIONS": 0}
    return replace(firmware, version=0x040700FF, parameters=kept | returns | others)
