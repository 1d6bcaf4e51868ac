"""What the frames' numbers say of their age, of loss and of breaks in the stream."""

import pytest
from pymavlink.dialects.v20 import ardupilotmega as mavlink

from nullwing.drivers.mavlink.arrivals import Arrivals
from nullwing.drivers.mavlink.messages import decode
from tests.drivers.mavlink.scripted import HEARTBEAT, attitude, frame, heartbeat, speed, sync


def numbered(message, number):
    return decode(frame(message, sequence=number))


def position(boot_s):
    return mavlink.MAVLink_global_position_int_message(round(boot_s * 1000), *[0] * 8)


def synced(boot_s=101.0):
    """At 1 s on our clock, by frame 0."""
    arrivals = Arrivals()
    arrivals.date_answer(numbered(sync(boot_s, 1.0), 0), 1.0)
    return arrivals


def test_with_no_time_sync_any_number_is_news_and_nothing_shows_a_reboot():
    arrivals = Arrivals()
    assert arrivals.date_answer(numbered(sync(101, 1.0), 1), 3.0) == 3.0  # too slow to sync by
    assert arrivals.date(numbered(HEARTBEAT, 100), 3.1) == 3.1
    assert not arrivals.shows_reboot(numbered(sync(5, 2.0), 101))


def test_questions_that_reach_it_out_of_order_show_no_reboot():
    month_s = 30 * 86_400
    arrivals = synced(month_s + 1)
    arrivals.date_answer(numbered(sync(month_s + 4, 2.0), 2), 4.5)
    assert not arrivals.shows_reboot(numbered(sync(month_s + 3.6, 3.5), 1))


@pytest.mark.parametrize("copies", [1, 3])
@pytest.mark.parametrize("message", [attitude, speed])
def test_repeats_do_not_hide_lost_frames(message, copies):
    arrivals = synced()
    for number in (n for n in range(1, 202) if n % 5):
        now_s = 1 + number / 200
        for _ in range(copies):
            arrivals.date(numbered(message(100 + now_s), number), now_s)
    assert arrivals.loss.share(now_s) == pytest.approx(0.2, abs=0.005)


@pytest.mark.parametrize("late", [position(101.1), heartbeat(5)])
def test_a_frame_is_lost_only_until_it_comes_even_if_it_is_out_of_date_by_then(late):
    arrivals = synced()
    arrivals.date(numbered(attitude(101.2), 2), 1.2)
    arrivals.date(numbered(HEARTBEAT, 3), 1.2)
    assert arrivals.loss.share(1.2) > 0
    arrivals.date(numbered(late, 1), 1.3)
    assert arrivals.loss.share(1.3) == 0


@pytest.mark.parametrize(("boot_s", "made_s"), [(101.1, 1.4), (101.3, 1.3)])
def test_only_the_newest_poses_say_how_long_the_link_takes(boot_s, made_s):
    arrivals = synced()
    arrivals.date(numbered(attitude(101.3), 2), 1.3)
    arrivals.date(numbered(position(boot_s), 1), 1.4)
    assert arrivals.date(numbered(HEARTBEAT, 3), 1.4) == pytest.approx(made_s)


def test_after_a_silence_a_far_number_is_news_unless_its_bytes_have_come_before():
    arrivals, first = synced(), numbered(speed(1), 1)
    arrivals.date(first, 1.0)
    assert arrivals.date(numbered(speed(2), 151), 2.0) is not None
    same = numbered(HEARTBEAT, 152)
    arrivals.date(same, 2.0)
    arrivals.date(numbered(speed(3), 252), 3.0)
    assert arrivals.date(same, 4.0) is None


def test_a_repeat_that_is_just_ahead_sets_no_pace():
    arrivals, old = synced(), numbered(HEARTBEAT, 3)
    for number in range(1, 257):
        arrivals.date(old if number == 3 else numbered(speed(number), number), 1.1)
    arrivals.date(old, 1.2)
    before = arrivals.breaks
    arrivals.date(numbered(speed(0), 1), 1.2)
    assert arrivals.breaks == before


@pytest.mark.parametrize(
    ("message", "number", "breaks"),
    [
        (speed(2), 3, 0),  # the newest again
        (speed(9), 3, 1),  # another with its number
        (speed(9), 1, 0),  # one that is only late
        (HEARTBEAT, 2, 0),  # the last heartbeat again
        (heartbeat(9), 2, 1),  # another with its number, so either may be the old one
        (heartbeat(9), 1, 0),  # an earlier one
    ],
)
def test_a_dropped_frame_is_a_break_only_if_it_casts_doubt_on_one_that_was_taken(
    message, number, breaks
):
    arrivals = synced()
    arrivals.date(numbered(HEARTBEAT, 2), 1.1)
    arrivals.date(numbered(speed(2), 3), 1.1)
    before = arrivals.breaks
    assert arrivals.date(numbered(message, number), 1.1) is None
    assert arrivals.breaks - before == breaks


def test_endless_different_texts_do_not_fill_the_memory():
    arrivals = synced()
    for n in range(1, 1200):
        arrivals.date(numbered(mavlink.MAVLink_statustext_message(6, b"%d" % n), n), 1 + n / 50)
    assert len(arrivals._latest) < 1000
