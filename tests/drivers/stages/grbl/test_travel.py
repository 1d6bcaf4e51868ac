"""A move goes on only while it is seen to keep to its line."""

from types import SimpleNamespace

import pytest

from nullwing.drivers.stages import Failure
from nullwing.drivers.stages.grbl.pace import Hop
from tests.drivers.stages.grbl.scripted import (
    BANNER,
    HOLD,
    RESET,
    Scripted,
    report,
)


def test_arrival_takes_two_reports_and_is_believed_as_read_back():
    script, there = Scripted().moving(-5.004), report("Idle", -5)
    assert script.reporting(there, report("Run", -5), there).board.busy
    assert script.reporting(there).board.position_mm == {0: -5, 1: -1} and script.seen.confirmed


def test_each_hop_starts_once_the_last_has_ended_and_is_watched_25_times_a_second():
    pace = SimpleNamespace(hop=lambda at_mm, _: Hop({0: at_mm[0] - 2, 1: -1}, 0.5))
    script = Scripted().homed().go(-5, -1, pace)
    script.next_reports = [report("Run", -1 - n / 100) for n in range(60)]
    assert len(script.run(2).next_reports) == 10 and script.moves == [(-3, -1)]
    assert (
        script.stops_at(-3).stops_at(-5).moves == [(-3, -1), (-5, -1)] and "F30.0" in script.sent[0]
    )
    assert script.seen.confirmed and HOLD not in script.sent


@pytest.mark.parametrize(("state", "sends"), [("Idle", 4), ("Run", 1)])
def test_a_board_that_does_not_move_is_a_failure_within_a_second(state, sends):
    script = Scripted().moving()
    script.status = report(state)
    assert script.run(0.6).board.failure is None
    assert script.run(0.2).board.failure == (Failure.STUCK, f"says {state}, and does not move")
    assert len(script.moves) == sends


def test_a_crawl_is_given_the_time_that_its_steps_take():
    script = Scripted().homed().go(-5, -1, SimpleNamespace(hop=lambda _, to_mm: Hop(to_mm, 0.01)))
    script.status = report("Run")
    assert script.run(3).board.failure is None and script.run(0.3).board.failure


@pytest.mark.parametrize(
    ("at_mm", "strays"),
    [
        ((-4, -5), False),
        ((-4.02, -4.985), False),
        ((-4.03, -4.978), True),
        ((-7.024, -9.032), True),
        ((-0.976, -0.968), True),
    ],
)
def test_one_report_over_three_steps_off_its_line_stops_the_move(at_mm, strays):
    script = Scripted().moving(-7, -9)
    script.reporting(report("Run", -1.6, -1.8), "<Run|WPos:-9.000,-9.000>", report("Run", *at_mm))
    assert (HOLD in script.sent) == strays and script.board.failure is None


def test_a_stray_goes_back_the_way_it_came_before_it_goes_on():
    pace = SimpleNamespace(
        hop=lambda at_mm, to_mm: Hop({0: max(at_mm[0] - 2, to_mm[0]), 1: to_mm[1]}, 9)
    )
    script = Scripted().homed().go(-5, -1, pace).stops_at(-3).stops_at(-3.5, -2).halts_at(-3.5, -2)
    assert script.stops_at(-3).stops_at(-5).moves == [(-3, -1), (-5, -1), (-3, -1), (-5, -1)]
    assert script.seen.confirmed


def test_a_board_that_keeps_straying_or_strays_on_its_way_back_has_failed():
    script = Scripted().moving()
    for _ in range(4):
        assert script.stops_at(-2, -2).halts_at(-2, -2).stops_at(-1).board.failure is None
    assert script.stops_at(-2, -2).halts_at(-2, -2).board.failure == (
        Failure.POSITION,
        "keeps leaving its path",
    )
    script = Scripted().moving().stops_at(-2, -2).halts_at(-2, -2).stops_at(-1, -3).halts_at(-1, -3)
    assert script.board.failure == (Failure.POSITION, "left its path, and then its way back")


def test_a_take_up_that_fails_is_not_followed_by_the_move():
    script = Scripted(backlash_m=2e-4).moving(-0.5).stops_at(-0.7)
    assert set(script.run(1).moves) == {(-0.2, -1)} and script.board.failure


def test_a_hold_is_repeated_until_it_has_stopped_and_only_then_is_it_reset():
    script = Scripted().moving()
    script.reporting(
        report("Run", -2, -3), report("Run", -2.1), report("Hold:0", -2.2), report("Hold:1", -2.2)
    )
    assert script.sent[1:] == [HOLD] * 4
    assert script.halts_at(-2.3).moves == [(-5, -1)] * 2 and script.sent.count(RESET) == 1
    assert script.stops_at(-5).seen.confirmed
    assert script.say(BANNER).run(0.02).board.failure[0] is Failure.RESET


@pytest.mark.parametrize(("state", "resets"), [("Run", 0), ("Hold:1", 0), ("Hold:0", 3)])
def test_a_board_that_ignores_a_hold_or_a_reset_has_failed_within_a_second(state, resets):
    script = Scripted().moving().reporting(report("Run", -2, -3), then=report(state, -2))
    assert script.run(1).board.failure == (Failure.STUCK, f"stays in {state} when it is stopped")
    assert script.sent.count(RESET) == resets


def test_so_has_one_that_never_stops_moving():
    script = Scripted().moving().reporting(report("Run", -2, -3))
    for step in range(105):
        assert script.board.failure is None or step > 95
        script.reporting(report("Hold:1", -2, -3 - step / 100))
    assert script.board.failure == (Failure.STUCK, "stays in Hold:1 when it is stopped")


def test_a_move_that_cannot_be_seen_is_stopped_and_is_not_sent_again_blind():
    script = Scripted().moving()
    script.reporting(report("Run", -2)).status = None
    assert HOLD not in script.run(0.1).sent
    assert script.run(0.04).sent[1:] == [HOLD] == script.run(3).sent[1:]
    assert script.halts_at(-2.5).stops_at(-5).seen.confirmed


def test_a_move_that_ends_short_on_its_line_is_taken_further_and_an_error_is_named():
    script = Scripted().moving().stops_at(-3)
    assert len(script.moves) == 2 and HOLD not in script.sent
    assert script.say("ok", "error:9", "ok").run(1).board.failure[1].endswith("move (error:9)")


def test_reports_from_before_a_line_or_a_reset_are_not_taken_for_its_result():
    script = Scripted().homed()
    script.status = None
    assert len(script.run(0.1).go(-5, -1).run(0.02).say(report("Idle")).run(1).moves) == 1
    script = Scripted().moving().reporting(report("Run", -2, -3), then=report("Hold:0", -2))
    while RESET not in script.sent:
        script.run(0.02)
    assert script.say(BANNER).stops_at(-2).board.failure is None and len(script.moves) == 2


def test_a_board_that_is_replugged_in_a_move_is_stopped_before_it_is_asked_its_name():
    script = Scripted().moving()
    script.link.unplugged = True
    script.run(0.3).link.unplugged = False
    assert "$I" not in script.stops_at(-3).sent
    assert "$I" in script.halts_at(-3).run(0.4).sent
