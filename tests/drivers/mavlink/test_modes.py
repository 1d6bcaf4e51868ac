"""Whose doing each change of mode is."""

import pytest
from pymavlink.dialects.v20 import ardupilotmega as mavlink

from nullwing.drivers.mavlink.firmware import Mode
from tests.drivers.mavlink.scripted import (
    Scripted,
    attitude,
    frame,
    heartbeat,
    ready,
)
from tests.helpers import both

CRITICAL = 5


def text(words, severity=4):
    return mavlink.MAVLink_statustext_message(severity, words.encode())


def test_a_state_that_it_was_in_lately_takes_three_heartbeats_and_holds_up_all_orders():
    script = Scripted().synced()
    script.hears(1.02, heartbeat(5)), script.surprises.clear(), script.link.take()
    script.autopilot.stand_still(), script.autopilot.set_mode(Mode.LAND)
    assert script.hears(1.04, heartbeat(4)).custom_mode == 5 and not script.autopilot.mode_known
    assert not any(data[7] == 86 or data[38:40] == b"\xb0\0" for data in script.link.take())
    script.autopilot.cancel_commands()
    assert script.hears(1.06, heartbeat(5)).custom_mode == 5 and script.autopilot.mode_known
    assert script.hears(1.08, heartbeat(4), heartbeat(4)).custom_mode == 5  # both may be as old
    assert script.hears(1.1, heartbeat(4)).custom_mode == 5
    assert script.hears(1.12, heartbeat(4)).custom_mode == 4 and len(script.surprises) == 1


@pytest.mark.parametrize("fit", ["exact", "gap before", "gap after", "number taken twice"])
def test_one_heartbeat_is_proof_if_its_number_fits_exactly_between_true_frames(fit):
    script = Scripted().synced()
    script.hears(1.02, heartbeat(5))
    number = next(script.numbers) + (fit == "gap before")
    twin = [frame(heartbeat(5, status=4), sequence=number)] * (fit == "number taken twice")
    pose = frame(attitude(101.04), sequence=number + 1 + (fit == "gap after"))
    found = script.hears(1.04, frame(heartbeat(4), sequence=number), *twin, pose)
    assert (found.custom_mode == 4) == script.autopilot.mode_known == (fit == "exact")


def test_a_state_that_it_left_long_ago_is_believed_at_once():
    script = Scripted().synced()
    script.hears(1.02, heartbeat(5))
    assert script.hears(11.1, attitude(111.1), heartbeat(4)).custom_mode == 4


@pytest.mark.parametrize(
    ("mode", "armed", "chosen"), [(17, True, False), (17, False, True), (3, True, True)]
)
def test_the_first_mode_is_taken_to_be_a_persons_unless_it_is_a_hold_in_the_air(
    mode, armed, chosen
):
    script = Scripted()
    script.hears(1, heartbeat(mode, armed))
    assert script.autopilot.modes.chosen_by_a_person == chosen and not script.surprises


@pytest.mark.parametrize(
    ("signs", "at_s", "words"),
    [
        ([text("Radio Failsafe")], 3.9, '"Radio Failsafe"'),
        ([text("Max Alt fence breached", 5)], 4.5, '"Max Alt fence breached"'),
        ([text("Fence Breached")], 4.1, '"Fence Breached"'),  # in 4.5
        ([text("EKF variance"), text("EKF Failsafe\x07")], 4, '"EKF variance", "EKF Failsafe"'),
        ([heartbeat(4, status=CRITICAL)], 3.9, "its status is critical"),
        ([heartbeat(4, status=CRITICAL), text("GCS Failsafe")], 3.9, '"GCS Failsafe"'),
        (
            [mavlink.MAVLink_sys_status_message(*[1 << 20] * 2, *[0] * 11)],
            4.4,
            "its fence is breached",
        ),
        ([mavlink.MAVLink_sys_status_message(*[1 << 20] * 3, *[0] * 10)], 4.4, None),
        ([text("EKF variance")], 4, None),
        ([text("Reached waypoint"), text("Radio Failsafe")], 4, '"Radio Failsafe"'),
        ([text("Radio Failsafe Cleared")], 4, None),
        ([text("Radio Failsafe")], 2.4, None),
        ([text("Radio Failsafe")], 4.7, None),
    ],
)
def test_a_failsafe_is_known_by_what_is_said_round_its_change_of_mode(signs, at_s, words):
    script = Scripted().synced()
    for now_s, messages in sorted([(at_s, signs), (4.0, [heartbeat(6)])], key=lambda m: m[0]):
        script.hears(now_s, attitude(100 + now_s), *messages)
    modes = script.autopilot.modes
    assert modes.failsafe == words and modes.chosen_by_a_person == (words is None)


def test_the_pilots_switch_during_a_failsafe_is_the_pilots():
    script = Scripted().synced()
    script.hears(1.1, heartbeat(6, status=CRITICAL), text("Battery Failsafe"))
    assert script.autopilot.modes.failsafe
    script.hears(1.2, heartbeat(5, status=CRITICAL))
    assert script.autopilot.modes.chosen_by_a_person


@both
@pytest.mark.parametrize(
    ("fault", "ardupilot", "px4"),
    [
        ("rc-loss", "Radio Failsafe", "Manual control loss"),
        ("battery-failsafe", "Battery Failsafe", "Critical battery level"),
        ("fence-failsafe", "Max Alt fence breached", "Geofence violation: altitude"),
        ("gps-loss", "EKF Failsafe", "No valid local position estimate"),
    ],
)
def test_each_failsafe_comes_with_its_own_words(firmware, fault, ardupilot, px4):
    bench = ready(firmware)
    bench.stack.set_mode("pilot"), bench.stack.arm()
    bench.stack.demand.height_m = 5
    bench.run(1).strike(fault)
    bench.until(lambda: bench.autopilot.modes.failsafe, 9).run(0.1)
    assert {"px4": px4, "ardupilot": ardupilot}[firmware] in bench.autopilot.modes.failsafe


def test_a_failsafe_that_follows_a_switch_to_the_sticks_did_not_make_it():
    script = Scripted().synced()
    script.hears(1.1, heartbeat(5)), script.hears(1.2, text("GCS Failsafe"))
    assert script.autopilot.modes.chosen_by_a_person


def test_a_failsafes_words_are_kept_and_a_mode_that_we_asked_for_is_never_a_failsafes():
    script = Scripted().synced()
    script.hears(1.1, heartbeat(17), text("Radio Failsafe"))
    assert script.autopilot.modes.failsafe
    script.hears(2, attitude(102), *[text("EKF variance")] * 40, heartbeat(17))
    assert script.autopilot.modes.failsafe
    script.autopilot.set_mode(Mode.LAND), script.hears(2.02)
    script.hears(2.04, heartbeat(9), text("Battery Failsafe"))
    assert script.autopilot.modes.failsafe is None


def test_heartbeats_that_show_different_old_states_are_no_proof_of_either():
    script = Scripted().synced()
    script.hears(1.02, heartbeat(5), heartbeat(6))
    for step, mode in enumerate((4, 5, 4)):
        assert script.hears(1.04 + 0.02 * step, heartbeat(mode)).custom_mode == 6


def test_a_failsafe_may_pick_the_sticks_and_its_words_then_follow_its_status():
    script = Scripted().synced()
    script.hears(1.1, heartbeat(2, status=CRITICAL)), script.hears(1.2, text("EKF Failsafe"))
    assert script.autopilot.modes.failsafe == '"EKF Failsafe"'


def test_an_arming_is_never_a_failsafes_doing():
    script = Scripted().synced()
    script.hears(1.1, heartbeat(6), text("Radio Failsafe"))
    assert script.autopilot.modes.failsafe
    script.hears(1.2, heartbeat(6, armed=True), text("Battery Failsafe"))
    assert script.autopilot.modes.chosen_by_a_person


def test_it_is_alarmed_by_a_failsafes_words_in_this_mode_or_by_a_flag_from_an_earlier_one():
    spoken, flagged = Scripted().synced(), Scripted().synced()
    spoken.hears(1.02, heartbeat(4, armed=True))
    assert not spoken.autopilot.modes.alarmed
    spoken.hears(1.04, text("Battery Failsafe"))
    flagged.hears(1.02, mavlink.MAVLink_sys_status_message(*[0] * 13))
    for now_s, mode in ((1.04, 4), (4, 5)):
        flagged.hears(now_s, attitude(100 + now_s), heartbeat(mode, status=CRITICAL))
    assert flagged.autopilot.modes.failsafe_until(9) is None
    assert spoken.autopilot.modes.alarmed and flagged.autopilot.modes.alarmed


def test_before_its_first_heartbeat_it_was_in_no_state_that_could_need_proof():
    assert Scripted().synced().hears(1.02, heartbeat(0)).heartbeat_s > 1
