import pytest

from nullwing.config.sim import SimConfig
from nullwing.controller.trial.preflight.failsafes import (
    failsafe_faults,
    limit_faults,
    parameter_names,
)
from nullwing.drivers.mavlink.firmware import ARDUPILOT, PX4
from nullwing.sim.firmware import FIRMWARES, firmware_of

READY = {ARDUPILOT.name: FIRMWARES["ardupilot"].parameters, PX4.name: FIRMWARES["px4"].parameters}


@pytest.mark.parametrize(
    ("firmware", "name", "safe", "unsafe"),
    [
        (ARDUPILOT, "ARMING_CHECK", [1, 254], [0]),
        (ARDUPILOT, "FS_THR_ENABLE", [1, 3], [0]),
        (ARDUPILOT, "BATT_FS_LOW_ACT", [1, 2], [0, 5]),
        (ARDUPILOT, "FS_EKF_ACTION", [1, 3], [0]),
        (ARDUPILOT, "FS_OPTIONS", [0, 3, 24], [4, 20]),
        (ARDUPILOT, "BATT_LOW_VOLT", [10.5], [0]),
        (ARDUPILOT, "FS_EKF_THRESH", [0.6, 1], [0]),
        (ARDUPILOT, "RTL_ALT_FINAL", [0], [300]),
        (PX4, "COM_RCL_EXCEPT", [0, 3], [4, 31]),
        (PX4, "COM_RC_IN_MODE", [0, 1, 3, 5], [4]),
        (PX4, "BAT_CRIT_THR", [0.07], [0]),
        (PX4, "GF_MAX_VER_DIST", [120], [0]),
        (PX4, "RTL_TYPE", [0], [1, 2]),
        (PX4, "RTL_LAND_DELAY", [0, 5], [-1]),
        (ARDUPILOT, "FENCE_ENABLE", [1], [0]),
        (ARDUPILOT, "FENCE_ACTION", [1, 2], [0]),
        (ARDUPILOT, "FENCE_TYPE", [3, 5, 7], [0, 1, 6]),
        (PX4, "COM_OBL_RC_ACT", [3, 4, 5], [0, 6]),
        (PX4, "COM_OF_LOSS_T", [0.5, 5], [0.4, 6]),
        (PX4, "NAV_RCL_ACT", [1, 2, 3], [0, 5, 6]),
        (PX4, "COM_LOW_BAT_ACT", [2, 3], [0]),
        (PX4, "GF_ACTION", [2, 3, 5], [0, 1, 4]),
    ],
)
def test_each_parameters_safe_values(firmware, name, safe, unsafe):
    assert name in parameter_names(firmware)[0] and set(parameter_names(firmware)[0]) <= set(
        READY[firmware.name]
    )
    for value in safe + unsafe:
        faults = list(failsafe_faults(firmware, READY[firmware.name] | {name: value}, True))
        assert [fault.split(":")[0] for fault in faults] == [f"{name} is {value}"] * (
            value in unsafe
        )


@pytest.mark.parametrize(
    ("firmware", "values", "text"),
    [
        (ARDUPILOT, {"FENCE_RADIUS": 104, "FENCE_ALT_MAX": 54}, ""),
        (ARDUPILOT, {"FENCE_RADIUS": 103}, "FENCE_RADIUS is 103, and the waypoint needs 104"),
        (ARDUPILOT, {"FENCE_RADIUS": 10, "FENCE_TYPE": 5}, ""),
        (ARDUPILOT, {"FENCE_ALT_MAX": 0}, "FENCE_ALT_MAX is 0, and the waypoint needs 54"),
        (PX4, {"GF_MAX_HOR_DIST": 102, "GF_MAX_VER_DIST": 52}, ""),
        (PX4, {"GF_MAX_HOR_DIST": 0, "GF_MAX_VER_DIST": 0}, ""),
        (PX4, {"GF_MAX_HOR_DIST": 101}, "needs 102"),
        (PX4, {"GF_MAX_VER_DIST": 51}, "needs 52"),
    ],
)
def test_its_fence_must_admit_a_waypoint_100_m_out_and_50_m_up(firmware, values, text):
    faults = list(limit_faults(firmware, READY[firmware.name] | values, 100, 50))
    assert len(faults) == bool(text) and text in "".join(faults)


@pytest.mark.parametrize(
    ("values", "text"),
    [
        ({"ARMING_SKIPCHK": 1 << 10}, ""),
        ({"ARMING_SKIPCHK": -1}, "ARMING_SKIPCHK is -1: set it to 0"),
        ({"ARMING_SKIPCHK": 0xFFDFE}, "ARMING_SKIPCHK is"),
        ({"RTL_ALT_FINAL_M": 2}, "RTL_ALT_FINAL_M is 2"),
        ({"FENCE_ALT_MAX_TP": 0}, "FENCE_ALT_MAX_TP is 0"),
    ],
)
def test_arducopter_4_7_is_judged_by_its_own_names(values, text):
    values = firmware_of(SimConfig(generation="newest")).parameters | values
    faults = list(failsafe_faults(ARDUPILOT, values, False))
    assert len(faults) == bool(text) and all(text in fault for fault in faults)


@pytest.mark.parametrize(
    ("firmware", "values", "keep_in", "text"),
    [
        (ARDUPILOT, {"BATT_LOW_VOLT": 0, "BATT_LOW_MAH": 900}, False, ""),
        (ARDUPILOT, {"FENCE_TYPE": 5}, True, ""),
        (ARDUPILOT, {"FENCE_TYPE": 13}, False, "no polygon is stored"),
        (PX4, {"GF_MAX_HOR_DIST": 0}, True, ""),
        (PX4, {"GF_MAX_HOR_DIST": 0}, False, "GF_MAX_HOR_DIST is 0"),
        (PX4, {}, False, ""),
    ],
)
def test_a_failsafe_needs_one_thing_or_another_to_set_it_off(firmware, values, keep_in, text):
    faults = list(failsafe_faults(firmware, READY[firmware.name] | values, keep_in))
    assert len(faults) == bool(text) and text in "".join(faults)


def test_what_only_some_autopilots_have_is_not_needed():
    needed, optional = parameter_names(ARDUPILOT)
    assert {"FENCE_ALT_MAX_TP", "RALLY_INCL_HOME"} <= set(optional) - set(needed)
    assert {"FENCE_RADIUS", "RTL_ALT"} <= set(needed)
    assert "RTL_ALT_M" not in [*needed, *optional]
