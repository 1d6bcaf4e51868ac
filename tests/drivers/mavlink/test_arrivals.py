"""An old frame is never news."""

import numpy as np
import pytest
from pymavlink.dialects.v20 import ardupilotmega as mavlink

from nullwing.drivers.mavlink.autopilot import Reboot
from nullwing.drivers.mavlink.firmware import Mode
from tests.drivers.mavlink.scripted import (
    HEARTBEAT,
    Scripted,
    attitude,
    frame,
    heartbeat,
    ready,
    speed,
    sync,
)
from tests.helpers import Bench, both, low

WRAP_S = 2**32 / 1000


def landed(state):
    return mavlink.MAVLink_extended_sys_state_message(0, state)


def filler(script, count):
    return [script.frame(speed(n)) for n in range(count)]


@both
@pytest.mark.parametrize(
    ("fault", "severity"),
    [
        *(("frames-repeated", {"repeat_s": late_s}) for late_s in (0.02, 0.15, 1.3, 1.55, 4)),
        *(("frames-reordered", {"shuffle_s": late_s}) for late_s in (0.1, 3)),
        ("link-noise", {}),
    ],
)
def test_our_own_changes_of_mode_are_never_a_surprise_on_such_a_link(firmware, fault, severity):
    bench, known = ready(firmware), []
    vars(bench.world.mishaps.severity).update(severity)
    bench.strike(fault)
    for mode in (Mode.LAND, Mode.COMPANION, Mode.RETURN, Mode.COMPANION):
        bench.run(1).autopilot.set_mode(mode)
        bench.until(lambda mode=mode: bench.autopilot.mode is mode, 3)
        for _ in range(50):
            known.append(bench.run(0.02).autopilot.mode_known)
            assert bench.autopilot.mode is mode
    assert bench.surprises == [] and np.mean(known) > 0.75
    assert fault != "frames-repeated" or bench.autopilot.session.loss.share(bench.now_s) < 0.02


@pytest.mark.parametrize("late_s", [0.15, 1.0, 1.3, 1.55, 3])
def test_repeats_that_go_on_after_a_silence_has_begun_do_not_hide_it(late_s):
    bench = ready()
    bench.world.mishaps.severity.repeat_s = late_s
    bench.strike("frames-repeated")
    bench.run(4).strike("autopilot-silence")
    bench.run(0.56)
    for _ in range(150):
        assert not bench.run(0.02).autopilot.mode_known
    assert bench.autopilot.telemetry.pose_age_s(bench.now_s) > 3.5


def test_frames_that_are_only_late_are_not_counted_as_lost():
    bench = ready()
    bench.strike("frames-reordered")
    assert bench.run(3).autopilot.session.loss.share(bench.now_s) < 0.05


@both
def test_the_clocks_wrap_is_nothing(firmware):
    uptime_s = WRAP_S - 5 - {"px4": 0, "ardupilot": 39}[firmware]
    bench = Bench(low(array={"mode": "fpa"}, sim={"firmware": firmware, "uptime_s": uptime_s})).run(
        3
    )
    assert bench.stack.uptime_s < WRAP_S
    for _ in range(200):
        assert bench.run(0.02).autopilot.telemetry.pose_age_s(bench.now_s) < 0.03
    assert bench.stack.uptime_s > WRAP_S and not bench.autopilot.reboots


def test_nor_is_a_wrap_of_the_time_syncs_own_clock():
    script = Scripted()
    for now_s in (1.0, 1.25, 1.5, 1.75):
        script.hears(now_s, HEARTBEAT)
        script.hears(now_s, sync((now_s - 1.4) % WRAP_S, now_s))
    assert script.surprises == [] and script.autopilot.session.sync.offset_s < -WRAP_S + 2


@pytest.mark.parametrize("uptime_s", [0, 30 * 86_400, *(WRAP_S - 39 - s for s in (0, 4, 9, 50))])
def test_a_reboot_is_seen_whatever_its_uptime_and_although_old_frames_follow_it(uptime_s):
    bench = Bench(low(array={"mode": "fpa"}, sim={"uptime_s": uptime_s}))
    bench.world.mishaps.severity.repeat_s = 3.5
    bench.strike("frames-repeated")
    bench.run(2).stack.reboot()
    assert bench.time_until(lambda: bench.autopilot.reboots) < 2.3
    assert bench.run(14).autopilot.reboots == 1
    assert 0 <= bench.autopilot.telemetry.pose_age_s(bench.now_s) < 0.03


@pytest.mark.parametrize(
    ("answer", "reboots"),
    [((3.0, 1.3), 1), ((3.0, 1.0), 0), ((3.0, 1.25), 0), ((100.9, 1.3), 0), ((150.0, 1.3), 0)],
)
def test_only_the_answer_to_a_later_question_of_ours_shows_a_reboot(answer, reboots):
    script = Scripted().synced()
    script.hears(1.3, attitude(101.3))
    found = script.hears(1.32, attitude(3.0), sync(*answer))
    assert script.surprises == [Reboot()] * reboots and (found.attitude is None) == bool(reboots)
    assert found.custom_mode == 4


def test_a_simulated_autopilot_that_stalls_has_not_rebooted():
    script = Scripted().synced()
    script.hears(4.0)
    script.hears(4.02, sync(101.1, 4.0))
    assert script.surprises == []


def test_a_pose_is_taken_only_if_it_is_newer_and_not_from_the_future():
    script = Scripted().synced()
    script.hears(1.5, attitude(101.5))
    for boot_s in (101.4, 101.5, 103):
        assert script.hears(1.6, attitude(boot_s)).attitude.time_s == pytest.approx(1.5)
    assert script.autopilot.heard_s == 1.5


def test_a_frame_with_no_date_is_as_old_as_the_dated_ones_round_it():
    script = Scripted().synced()
    assert script.hears(1.6, attitude(101.2), HEARTBEAT).heartbeat_s == pytest.approx(1.2)
    early, late = script.frame(attitude(101.6)), script.frame(HEARTBEAT)
    script.hears(1.7, early, attitude(101.7))
    assert script.hears(1.8, late).heartbeat_s == pytest.approx(1.6)
    assert script.hears(1.9, HEARTBEAT).heartbeat_s == pytest.approx(1.9)
    assert script.hears(2.2, HEARTBEAT).heartbeat_s == pytest.approx(1.95)


@pytest.mark.parametrize(("behind", "taken"), [(1, True), (60, True), (70, False), (215, False)])
def test_a_late_frame_is_taken_only_while_its_number_can_be_placed(behind, taken):
    script = Scripted().synced()
    late = script.frame(landed(2))
    assert script.hears(1.1, *filler(script, behind), late).landed_state == 2 * taken


def test_a_late_frame_does_not_undo_a_later_one_of_its_kind_but_texts_are_each_their_own():
    script = Scripted().synced()
    old, text = script.frame(landed(1)), script.frame(mavlink.MAVLink_statustext_message(2, b"a"))
    found = script.hears(1.1, landed(2), mavlink.MAVLink_statustext_message(2, b"b"), old, text)
    assert (found.landed_state, found.last_warning) == (2, "a")


@pytest.mark.parametrize(("later_s", "state"), [(1.2, 2), (11.5, 1)])
def test_a_repeat_whose_number_has_come_round_is_known_by_its_bytes(later_s, state):
    script = Scripted().synced()
    old = script.frame(landed(1))
    script.hears(1.1, old, script.frame(landed(2)), *filler(script, 254))
    assert script.hears(later_s, old).landed_state == state


def test_a_takeover_is_not_missed_because_its_heartbeat_equals_an_earlier_one():
    script = Scripted().synced()
    script.hears(1.02, heartbeat(5), heartbeat(9))
    script.hears(1.03, *filler(script, 254))
    assert script.autopilot.mode_known
    script.hears(1.04, heartbeat(5))
    assert not script.autopilot.mode_known


@pytest.mark.parametrize("contradicted", [True, False])
def test_an_old_heartbeat_that_takes_the_true_ones_number_is_no_takeover(contradicted):
    script = Scripted().synced()
    script.hears(1.02, heartbeat(5), attitude(101.02), heartbeat(9), attitude(101.03))
    script.surprises.clear()
    number = next(script.numbers)
    script.hears(1.04, frame(heartbeat(5), sequence=number), *filler(script, 1))
    true = [frame(heartbeat(9), sequence=number)] * contradicted
    found = script.hears(1.06, *true, attitude(101.06))
    assert (found.custom_mode, bool(script.surprises)) == (
        (9, False) if contradicted else (5, True)
    )


def test_an_old_frame_that_seems_to_be_ahead_does_not_block_the_true_ones():
    script = Scripted().synced()
    assert script.hears(1.1, frame(landed(1), sequence=25), landed(2)).landed_state == 2
    assert script.autopilot.session.loss.share(1.1) == 0


def test_after_a_silence_the_numbers_may_be_anywhere():
    for gap in (50, 100, 200):
        script = Scripted().synced()
        filler(script, gap)
        assert script.hears(2, landed(2), landed(1)).landed_state == 1
        filler(script, gap)
        assert script.hears(2.3, attitude(102.3), landed(2)).landed_state == 2
