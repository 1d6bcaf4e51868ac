"""One thing at a time is wrong with what the autopilot reports."""

import numpy as np
import pytest

from nullwing.controller.trial.preflight.aircraft import aircraft_checks
from nullwing.drivers.mavlink.estimate import Sample
from tests.helpers import Bench, both
from tests.quick import quick

ALL = (
    "autopilot link,stream rates,time sync,failsafes,call to pilot,"
    "GPS,estimator,arming checks,on the ground,battery,launch point"
)
OFFBOARD, GUIDED = 6 << 16, 4


def checks(bench):
    return list(aircraft_checks(bench.scenario, bench.autopilot, bench.now_s))


def failures(bench):
    """Each one's text, after "wait" if it may clear."""
    return {c.name: "wait " * c.may_clear + c.text for c in checks(bench) if not c.passed}


def ready(firmware="ardupilot", **tables):
    bench = Bench(quick(firmware, **tables))
    checks(bench.run(0.3))  # which asks for the parameters
    return bench.run(1.9)


def at(*point_m):
    return {"position": Sample(0, np.array(point_m, float), np.zeros(3))}


def test_a_ready_vehicle_passes_them_all_and_they_say_what_was_found():
    found = {check.name: check.text for check in checks(ready()) if check.passed}
    assert ",".join(found) == ALL
    assert found["stream rates"] == "ATTITUDE 50 Hz, GLOBAL_POSITION_INT 50 Hz"
    assert (found["GPS"], found["battery"]) == ("fix type 6, 14 satellites", "95%, 16.7 V")


@pytest.mark.parametrize(
    ("reported", "name", "text"),
    [
        ({"heartbeat_s": 0.1}, "autopilot link", "wait no heartbeat"),
        ({"gps_fix": 2, "satellites": None}, "GPS", "wait fix type 2, unknown satellites"),
        ({"satellites": 7}, "GPS", "wait fix type 6, 7"),
        ({"satellites": None}, None, ""),
        ({"estimator_ok": False, **at(99, 0, 0)}, "estimator", "wait no trusted"),
        ({"gps_glitch": True}, "estimator", "wait no trusted"),
        ({"fence_off": True}, "failsafes", "a switch or a command has turned its fence off"),
        ({"position": None}, "estimator", "wait no trusted"),
        ({"home_m": None}, "estimator", "wait no trusted"),
        (
            {"ready_to_arm": False, "custom_mode": GUIDED},
            "arming checks",
            "wait the autopilot would not arm in GUIDED",
        ),
        ({"armed": True}, "on the ground", "land"),
        ({"landed_state": 0}, "on the ground", "wait land"),
        ({"battery_percent": 49}, "battery", "49%, 16.7 V is too low"),
        ({"battery_v": 15}, "battery", "95%, 15 V is too low"),
        ({"battery_v": None}, None, ""),
        ({"battery_percent": None}, None, ""),
        ({"battery_percent": None, "battery_v": None}, "battery", "wait its charge is unknown"),
        (at(-8, -6, -21), "launch point", "-21 m above the site's ground"),
        (at(-8, 4.9, 0), None, ""),
        (at(-8, 5.1, 0), "launch point", "at [-8.0, 5.1, 0.0] m, which is not fence.margin_m"),
        (at(5, 4, 0), "launch point", "16 m from the flight area"),
        (at(5.9, 1.5, 0), None, ""),
    ],
)
def test_each_fault_fails_its_own_check(reported, name, text):
    bench = ready(safety={"return_battery_v": 15, "max_distance_m": 15})
    vars(bench.autopilot.telemetry).update(reported)
    assert {k: v[: len(text)] for k, v in failures(bench).items()} == ({name: text} if name else {})


def test_a_voltage_alone_is_no_charge_without_a_return_voltage():
    bench = ready()
    bench.autopilot.telemetry.battery_percent = None
    assert "its charge is unknown" in failures(bench)["battery"]


@pytest.mark.parametrize(("mode", "passes"), [(OFFBOARD, True), (3 << 16, False)])
def test_px4s_arming_checks_say_nothing_in_offboard(mode, passes):
    bench = ready("px4")
    vars(bench.autopilot.telemetry).update(ready_to_arm=False, custom_mode=mode)
    assert [c.passed for c in checks(bench) if c.name == "arming checks"] == [passes]


@pytest.mark.parametrize(
    ("lost", "name", "text"),
    [
        (24, "stream rates", "wait GPS_RAW_INT at 0 Hz (needs 2)"),
        (111, "time sync", "wait no answer to TIMESYNC"),
        (44, "failsafes", "wait its fence and rally points have not come"),
        (22, "failsafes", "wait no value came for ARMING_CHECK or ARMING_SKIPCHK, FS_THR_ENABLE"),
    ],
)
def test_what_never_comes_is_waited_for(lost, name, text):
    bench = Bench(quick())
    bench.drop(lost)
    checks(bench.run(0.2))
    assert failures(bench.run(2.2))[name].startswith(text)


def test_a_slow_link_and_an_unsafe_parameter():
    found = failures(ready(sim={"latency_s": 0.08, "parameters": {"FS_THR_ENABLE": 0}}).run(1))
    assert found["time sync"].startswith("wait a round trip takes 160 ms")
    assert found["failsafes"].startswith("FS_THR_ENABLE is 0")


@pytest.mark.parametrize(
    ("key_file", "bad_frames", "stranger", "unplugged", "text"),
    [
        (None, 0, "", True, "disconnected: check the cable"),
        ("key", 3, "", False, "nothing carries our signature"),
        (None, 3, "", False, "no heartbeat"),
        ("key", 0, "system 2", False, "only system 2 is heard"),
    ],
)
def test_no_autopilot_gets_the_likeliest_cause(key_file, bad_frames, stranger, unplugged, text):
    bench = Bench(quick(autopilot={"signing_key_file": key_file}))
    bench.autopilot.wire.bad_frames, bench.autopilot.stranger = bad_frames, stranger
    bench.autopilot.telemetry.heartbeat_s, bench.world.autopilot.cable.unplugged = 0, unplugged
    assert list(failures(bench)) == ["autopilot link"] and text in failures(bench)["autopilot link"]


def test_the_flight_area_is_x_east_and_y_north():
    bench = ready(aav={"x_range_m": [-9, -8], "y_range_m": [3, 4]}, safety={"max_distance_m": 2})
    vars(bench.autopilot.telemetry).update(at(-8.5, 3.5, 0))
    assert failures(bench) == {}


@both
def test_the_newest_generation_passes_and_is_not_asked_for_old_names_again(firmware):
    bench, sent = ready(firmware, sim={"generation": "newest"}), []
    assert failures(bench) == {}
    bench.world.autopilot.cable.write = sent.append
    assert bench.run(8) and not any(b"ARMING_CHECK" in data for data in sent)


def test_a_name_from_the_future_gets_what_to_do():
    bench = Bench(quick(sim={"generation": "newest"}))
    bench.stack.parameters["RTL_HEIGHT"] = bench.stack.parameters.pop("RTL_ALT_M")
    checks(bench.run(0.3))
    text = failures(bench.run(2))["failsafes"]
    assert (
        "for RTL_ALT or RTL_ALT_M: " in text and "4.5 to 4.8" in text and "upgrade nullwing" in text
    )


@pytest.mark.parametrize(
    ("firmware", "generation", "parameter", "fix"),
    [
        ("px4", "oldest", {"MAV_1_FORWARD": 0}, "set MAV_1_FORWARD"),
        ("ardupilot", "oldest", {"SERIAL2_OPTIONS": 1024}, "SERIALn_OPTIONS"),
        ("ardupilot", "newest", {"MAV3_OPTIONS": 2}, "MAVn_OPTIONS"),
    ],
)
def test_our_notices_must_have_a_way_to_the_pilot(firmware, generation, parameter, fix):
    found = failures(ready(firmware, sim={"generation": generation, "parameters": parameter}))
    assert list(found) == ["call to pilot"] and found["call to pilot"].startswith("wait no ground")
    assert fix in found["call to pilot"]


@pytest.mark.parametrize(("link", "passes"), [("tcp://127.0.0.1:9", True), ("off", False)])
def test_a_crew_with_no_ground_station_can_have_the_operator_pass_the_call_on(link, passes):
    tables = {"safety": {"call_pilot_on": "operator"}, "operator": {"link": link}}
    bench = ready("px4", sim={"parameters": {"MAV_1_FORWARD": 0}}, **tables)
    (check,) = [check for check in checks(bench) if check.name == "call to pilot"]
    assert check.passed == passes == ("nullwing watch" in check.advice)


def test_with_no_rc_the_failsafes_pass_with_a_warning():
    bench = ready("px4")
    assert not any(check.advice for check in checks(bench))
    bench.strike("rc-loss")
    assert "no RC transmitter" in "".join(check.advice for check in checks(bench.run(0.6)))


def test_a_fence_that_a_parameter_turns_off_is_not_blamed_on_a_switch():
    bench = ready(sim={"parameters": {"FENCE_ENABLE": 0}})
    bench.autopilot.telemetry.fence_off = True
    assert failures(bench)["failsafes"].startswith("FENCE_ENABLE is 0")


def test_the_failsafes_wait_for_a_parameter_that_only_some_versions_have():
    bench = ready()
    bench.autopilot.session.parameters.want([], optional=["NOT_IN_THIS_ONE"])
    assert failures(bench)["failsafes"].startswith("wait ") and not failures(bench.run(1.5))
