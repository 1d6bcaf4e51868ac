"""A target that someone else has given is noticed, and none of ours is taken for one."""

import math

import numpy as np
import pytest
from pymavlink.dialects.v20 import ardupilotmega as mavlink

from nullwing.drivers.mavlink.autopilot import ForeignTarget
from nullwing.drivers.mavlink.targets import TargetWatch
from tests.drivers.mavlink.scripted import (
    HEARTBEAT,
    Scripted,
    attitude,
    frame,
    heartbeat,
    sync,
)
from tests.helpers import degrees

HERE_M = np.array([0.0, 0, 10])


def echo(boot_s, north_m, up_m=510):
    place = (round(angle * 1e7) for angle in degrees(0, north_m))
    return mavlink.MAVLink_position_target_global_int_message(
        round(boot_s * 1000), 0, 0, *place, up_m, *[0] * 8
    )


def guiding():
    script = Scripted().synced()
    script.autopilot.aim_at(HERE_M, 0)
    script.hears(1.02)
    script.hears(1.04, echo(101.04, 0))
    return script


@pytest.mark.parametrize(
    ("north_m", "up_m", "foreign"), [(0.9, 510, False), (1.1, 510, True), (0, 512, True)]
)
def test_an_echo_that_is_not_ours_stops_our_orders_and_the_next_heartbeat_makes_it_news(
    north_m, up_m, foreign
):
    script = guiding()
    assert script.autopilot.has_our_target
    script.hears(1.06, echo(101.06, north_m, up_m))
    assert script.autopilot.mode_known != foreign and not script.surprises
    script.hears(1.08, HEARTBEAT), script.hears(1.1, HEARTBEAT)
    assert script.surprises == [ForeignTarget()] * foreign and not script.autopilot.has_our_target
    assert script.autopilot.modes.retargeted == foreign
    script.hears(1.12, heartbeat(5))
    assert not script.autopilot.modes.retargeted and script.autopilot.mode_known


def test_a_returns_own_target_is_no_ground_stations():
    script = guiding()
    script.hears(1.06, echo(101.06, 50), heartbeat(6))
    script.hears(1.08, echo(101.08, 70), heartbeat(6))
    assert [surprise.now for surprise in script.surprises] == [
        "RTL"
    ] and script.autopilot.mode_known


def test_an_old_target_of_ours_is_ours_whether_it_comes_late_or_stays():
    script = guiding()
    for n in range(1, 30):  # it refuses them all
        script.autopilot.aim_at(HERE_M + np.array([0, 2.0 * n, 0]), 0)
        script.hears(1 + n / 2, attitude(101 + n / 2), echo(101 + n / 2, 0), HEARTBEAT)
    script.hears(15.6, attitude(115.6), echo(115.6, 22), echo(103, 99))
    script.hears(15.7, HEARTBEAT)
    assert not script.surprises
    script.hears(15.8, attitude(115.8), echo(115.8, 4))  # we gave that one too long ago
    script.hears(15.9, HEARTBEAT)
    assert script.surprises == [ForeignTarget()]


def test_a_target_from_before_ours_is_not_news_and_an_old_echo_proves_nothing():
    script = Scripted().synced()
    script.hears(1.02, echo(101.02, 30)), script.hears(1.04, echo(101.04, 60))
    script.autopilot.aim_at(HERE_M, 0)
    script.hears(1.06), script.hears(1.08, echo(101.08, 60)), script.hears(1.1, HEARTBEAT)
    assert not script.surprises
    script = guiding()
    script.hears(1.4)
    assert not script.autopilot.has_our_target


@pytest.mark.parametrize(
    ("message", "foreign"),
    [
        (mavlink.MAVLink_set_position_target_local_ned_message(0, 1, 1, *[0] * 13), True),
        (mavlink.MAVLink_set_position_target_global_int_message(0, 0, 0, *[0] * 13), True),
        (mavlink.MAVLink_set_position_target_global_int_message(0, 2, 1, *[0] * 13), False),
        (mavlink.MAVLink_command_int_message(1, 1, 0, 192, *[0] * 9), True),
        (mavlink.MAVLink_command_long_message(1, 1, 512, *[0] * 8), False),
        (mavlink.MAVLink_mission_item_int_message(1, 1, 0, 3, 16, 2, *[0] * 8), True),
        (mavlink.MAVLink_mission_item_int_message(1, 1, 0, 3, 16, 0, *[0] * 8), False),
        (mavlink.MAVLink_param_request_list_message(1, 1), False),
    ],
)
def test_a_target_that_a_router_passes_on_to_us_counts_in_our_mode(message, foreign):
    for mode in (4, 5):
        script = Scripted()
        script.hears(1, heartbeat(mode), frame(message, 255, 190))
        assert script.surprises == [ForeignTarget()] * (foreign and mode == 4)
        assert not script.autopilot.modes.retargeted  # it may have refused it


@pytest.mark.parametrize(
    ("command", "result", "foreign"), [(22, 0, True), (22, 4, False), (400, 0, False)]
)
def test_any_target_that_it_reports_during_our_take_off_is_anothers(command, result, foreign):
    script = Scripted().synced()
    script.hears(1.02, echo(101.02, 30))
    script.hears(1.1, mavlink.MAVLink_command_ack_message(command, result), echo(101.05, 50))
    assert script.autopilot.mode_known
    script.hears(1.12, echo(101.12, 30)), script.hears(1.14, HEARTBEAT)
    assert script.surprises == [ForeignTarget()] * foreign


def test_the_first_target_that_it_reports_can_be_anothers_and_a_late_ack_changes_nothing():
    script = Scripted().synced()
    script.autopilot.aim_at(HERE_M, 0), script.hears(1.02)
    script.hears(1.1, mavlink.MAVLink_command_ack_message(22, 0), echo(101.06, 30))
    assert not script.autopilot.mode_known


def test_it_has_our_target_only_if_we_have_given_one_and_it_has_said_so():
    script = Scripted().synced()
    script.hears(1.02, echo(101.02, 0))
    assert not script.autopilot.has_our_target
    script = Scripted().synced()
    script.autopilot.aim_at(np.array([0.25, 0, 10]), 0), script.hears(1.02)
    assert not script.autopilot.has_our_target
    script.hears(1.04, echo(101.04, 0))
    assert script.autopilot.has_our_target


@pytest.mark.parametrize(("back_to", "foreign"), [(7, False), (1, True)])
def test_a_step_far_back_along_our_track_is_let_go_of_but_not_taken_for_the_pilots(
    back_to, foreign
):
    script = guiding()
    for step in range(1, 9):
        now_s = 1 + step / 2
        script.hears(now_s, HEARTBEAT)
        script.autopilot.aim_at(HERE_M + np.array([0, 3 * step, 0]), 0)
        script.hears(now_s + 0.02), script.hears(now_s + 0.04, echo(100.04 + now_s, 3 * step))
    script.hears(5.06, echo(105.06, 3 * back_to)), script.hears(5.08, HEARTBEAT)
    assert script.surprises == [ForeignTarget()] * foreign and not script.autopilot.modes.retargeted


def watched(*history):
    """Each is a time, "sent" or "echo", and metres north."""
    watch = TargetWatch(0.0)
    for time_s, kind, north_m in history:
        message = echo(0, north_m)
        if kind == "echo":
            watch.hear_echo(message, time_s)
        else:
            watch.note_sent((message.lat_int / 1e7, message.lon_int / 1e7, message.alt), time_s)
    return watch


def test_an_unchanged_echo_shows_that_it_has_had_a_target_that_we_have_given_again():
    there_and_back = (1, "sent", 0), (1.1, "echo", 0), (2, "sent", 9), (4, "sent", 0)
    assert watched(*there_and_back, (4.1, "echo", 0), (4.2, "echo", 9)).foreign_s == 4.2


def test_an_echo_proves_only_the_first_of_the_like_targets_that_we_have_given():
    hovering = (1, "sent", 9), (1.5, "sent", 0), (5, "sent", 0), (5.1, "echo", 0)
    assert watched(*hovering, (5.2, "echo", 9)).foreign_s == math.inf


def test_an_echo_from_before_a_take_off_is_not_of_our_target():
    watch = watched((1, "echo", 0))
    watch.expect_none(1.1), watch.note_sent((0, 0, 0), 1.2)
    assert not watch.has_ours(1.2)


def test_an_order_to_stand_still_is_no_target():
    script = Scripted().synced()
    script.autopilot.stand_still(), script.hears(1.02)
    script.hears(1.04, echo(101.04, 30)), script.hears(1.06, HEARTBEAT)
    assert not script.surprises


@pytest.mark.parametrize(("autopilot", "mode"), [(12, 6 << 16), (3, 6)])
def test_the_target_that_it_reports_is_not_judged_on_px4_or_outside_our_mode(autopilot, mode):
    script, beat = Scripted(), mavlink.MAVLink_heartbeat_message(2, autopilot, 81, mode, 3, 3)
    script.hears(1, beat), script.hears(1, sync(101.0, 1.0))
    script.autopilot.aim_at(HERE_M, 0), script.hears(1.02)
    script.hears(1.04, echo(101.04, 30)), script.hears(1.06, beat)
    assert not script.surprises and script.autopilot.mode_known
