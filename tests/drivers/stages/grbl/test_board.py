"""What a board is believed to do, and when it counts as failed."""

import pytest

from nullwing.config.rig import StagesConfig
from nullwing.drivers.stages import BoardStatus, Failure
from nullwing.drivers.stages.grbl.board import Board
from tests.drivers.stages.grbl.scripted import (
    BANNER,
    HOLD,
    IN_ONE_HOP,
    RESET,
    Scripted,
    report,
)


def test_garbled_replies_show_for_a_second():
    script = Scripted().homed().say("<Idle|MPo")
    assert script.run(0.98).board.status().noisy and not script.run(0.06).board.status().noisy


def test_one_lost_report_is_tolerated_and_two_are_not():
    script = Scripted().homed()
    assert script.reporting(report("Idle"), "").run(0.08).seen.confirmed
    script.reporting(report("Idle"), "", "").run(0.06)
    assert not script.seen.confirmed and script.seen.in_doubt and script.board.failure is None
    assert script.run(0.1).seen.confirmed and not script.seen.in_doubt
    script.link.unplugged = True
    assert not script.run(0.02).seen.confirmed


@pytest.mark.parametrize(
    "wrong",
    [
        report("Idle", -1.006),
        report("Idle", -1, -0.994),
        report("Run"),
        "<Idle|WPos:-1.000,-1.000>",
    ],
)
def test_one_wrong_report_is_a_doubt_and_four_alike_are_a_failure(wrong):
    script = Scripted().homed()
    assert script.reporting(report("Idle", -1.005, -0.995)).seen.confirmed
    assert not script.reporting(wrong).seen.confirmed
    assert script.reporting(wrong, wrong, report("Idle", -2), wrong).board.failure is None
    assert script.reporting(*[wrong] * 3).board.failure[0] is Failure.POSITION
    assert script.sent == [HOLD] and not script.run(0.3).seen.confirmed


@pytest.mark.parametrize(
    ("lines", "failure"),
    [
        ([BANNER, "ALARM:1"], (Failure.RESET, "has lost its position")),
        (["ALARM:1"], (Failure.ALARM, "sent ALARM:1")),
        ([report("Alarm")] * 2, (Failure.ALARM, "is locked")),
        ([report("Alarm"), "error:9", "ok"], None),
    ],
)
def test_a_failure_stops_a_move_for_good(lines, failure):
    script = Scripted().moving().run(0.04).say(*lines)
    assert script.run(0.02).board.failure == failure and script.board.busy == (not failure)
    assert script.sent.count(HOLD) == bool(failure)
    if failure:
        script.board.home(), script.board.move({0: -9, 1: -9}, IN_ONE_HOP)
        assert not script.board.busy and len(script.run(2).sent) == 2


def test_a_move_to_where_it_stands_is_not_made():
    script = Scripted().homed()
    script.board.move({0: -1.004, 1: -1}, IN_ONE_HOP)
    assert not script.board.busy and not script.run(0.1).sent


def test_after_our_restart_it_is_believed_only_by_two_idle_reports():
    script, home_mm = Scripted("Idle"), {0: -1, 1: -1}
    assert not script.run(0.1).board.reports(home_mm)
    assert script.greeted().board.reports(home_mm) and not script.board.reports({0: -2, 1: -1})
    script.board.arrive()
    assert script.seen.confirmed
    assert not script.reporting(report("Alarm"), report("Idle")).board.reports(home_mm)


def test_it_is_asked_ten_times_a_second():
    script = Scripted().homed()
    script.next_reports = [report("Idle")] * 60
    assert len(script.run(5).next_reports) == 10


def test_its_status_from_power_on_to_a_move():
    script = Scripted()
    assert script.board.status() == BoardStatus(busy=True)
    assert script.run(0.6).sent == [RESET, "$N", "$N", "$$", "$$", "$I", "$I"]
    assert script.board.status() == BoardStatus(greeted=True)
    assert not script.go(-5, -5).moves
    assert script.homed().board.status() == BoardStatus(greeted=True, homed=True, confirmed=True)
    assert script.go(-5, -1).board.status() == BoardStatus(greeted=True, homed=True, busy=True)
    assert script.sent == ["G94G53G1F1200.01X-5.00001Y-1.00001"]
    assert script.stops_at(-5).seen.confirmed


@pytest.mark.parametrize("sign", ["ok", report("Home")])
def test_homing_needs_a_sign_of_the_cycle_and_two_reports_from_home(sign):
    script = Scripted("Idle").greeted()
    script.board.home()
    assert script.run(0.24).board.position_mm is None and script.sent == ["$H"]
    script.status = None
    assert (
        script.run(0.1)
        .say(report("Run", -3), sign)
        .run(0.02)
        .say(report("Idle"))
        .run(0.02)
        .board.busy
    )
    assert script.say(report("Idle")).run(0.02).board.position_mm == {0: -1, 1: -1}


def test_reports_from_before_homing_do_not_end_it():
    script = Scripted("Idle").greeted()
    script.status = None
    script.run(0.1).board.home()
    assert script.run(0.06).say("ok").run(0.5).board.busy


def test_reports_that_were_on_their_way_do_not_start_homing_again():
    script = Scripted().greeted()
    script.status = None
    script.run(0.1).board.home()
    assert script.run(0.04).say(*[report("Alarm")] * 3).run(2).sent == ["$H"]
    assert script.say(*[report("Alarm"), report("Home")] * 4).run(2).sent == ["$H"]


@pytest.mark.parametrize(
    ("reply", "status", "tries", "failure"),
    [
        ("ALARM:9", "Alarm", 1, (Failure.ALARM, "ended homing with ALARM:9")),
        ("error:5", "Alarm", 3, (Failure.POSITION, "did not end homing at the pull-off position")),
        ("ok", "Alarm", 3, (Failure.POSITION, "did not end homing at the pull-off position")),
        ("", "Idle", 3, (Failure.POSITION, "did not end homing at the pull-off position")),
        ("", "Home", 1, (Failure.POSITION, "did not end homing in 120 s")),
    ],
)
def test_homing_that_goes_wrong(reply, status, tries, failure):
    script = Scripted().greeted()
    script.answers["$H"], script.status = [reply], report(status)
    script.board.home()
    assert script.run(120.2).board.failure == failure and script.sent.count("$H") == tries


@pytest.mark.parametrize("state", ["Hold:0", "Hold:1", "Door:1", "Sleep", "Check", "Tool"])
@pytest.mark.parametrize("when", ["greeted", "homed", "moving"])
def test_a_state_in_which_it_will_not_move_is_a_failure_within_a_second(state, when):
    script = getattr(Scripted(), when)()
    assert script.reporting(report(state), script.status).board.failure is None
    script.status = report(state)
    assert script.run(0.3).board.failure == (Failure.STUCK, f"is in {state.split(':')[0]}")


def test_a_board_that_goes_quiet_in_a_move_is_in_doubt():
    script = Scripted().moving()
    script.run(0.1).status = None
    assert not script.run(0.9).seen.in_doubt and script.run(0.2).seen.in_doubt


def test_backlash_is_taken_up_only_on_an_axis_that_moves_towards_its_switch():
    script = Scripted(backlash_m=2e-4).moving(-5, -5).stops_at(-5, -5).go(-3, -6).stops_at(-2.7, -6)
    assert script.stops_at(-3, -6).moves == [(-5, -5), (-2.7, -6), (-3, -6)]
    assert script.seen.confirmed


@pytest.mark.parametrize(("firmware", "nearest_mm"), [("grblhal", -1), ("grbl", -0.7)])
def test_with_hard_limits_grblhal_is_never_sent_nearer_than_its_pull_off(firmware, nearest_mm):
    script = Scripted(backlash_m=2e-4, firmware=firmware)
    script.answers["$$"].insert(1, "$21=1")
    script.moving(-5).stops_at(-5).go(-0.9999, -1).stops_at(nearest_mm).stops_at(-1)
    assert script.moves[1] == (nearest_mm, -1) and script.seen.confirmed


def test_a_move_to_the_very_end_of_its_travel_stays_inside_the_soft_limit():
    script = Scripted()
    script.answers["$$"].insert(1, "$130=41")
    assert "X-40.99981Y-0.00011" in script.moving(-41, 0).sent[0]


@pytest.mark.parametrize(("name", "same"), [("NULLWING0", True), ("NULLWING1", False)])
@pytest.mark.parametrize("then", ["rest", "move", "home"])
def test_a_board_that_was_unplugged_must_give_its_name_again(name, same, then):
    script = Scripted().homed()
    script.link.unplugged = True
    script.run(0.2).link.unplugged = False
    script.answers["$I"] = [f"[VER:1.1f.2026:{name}]", "ok"]
    if then != "rest":
        script.board.home() if then == "home" else script.go(-5, -1)
    assert script.run(0.4).sent[:2] == ["$I"] * 2 and script.sent.count("$I") == 2
    assert (script.sent[2:3] == [HOLD]) != same and script.seen.confirmed == (
        same and then == "rest"
    )
    assert same or script.board.failure[1] == "has come back as another board, 'NULLWING1'"


def test_a_name_that_does_not_come_after_a_replug_is_asked_for_until_it_does():
    script = Scripted().homed()
    script.link.unplugged, sound, script.answers["$I"] = True, script.answers["$I"], ["error:8"]
    assert not script.run(0.2).board.busy
    script.link.unplugged = False
    assert not script.run(2).seen.confirmed and script.board.failure is None
    script.answers["$I"] = sound
    assert script.run(0.6).seen.confirmed


def test_a_board_with_fewer_axes_than_we_use_is_never_believed():
    script = Scripted("Idle")
    script.board = Board(script.link, StagesConfig(), (0, 2))
    script.status = "<Idle|MPos:-1.000,-1.000,-1.000>"
    assert not script.greeted().run(0.3).board.reports({0: -1, 2: -1})  # it has no steps for Z
    script.board.greeting.settings[102], script.status = "100", report("Idle")
    assert not script.run(0.3).board.reports({0: -1, 2: -1})  # nor reports it


def test_a_board_that_is_found_in_a_hold_is_reset_and_has_not_failed():
    script = Scripted("Hold:0")
    script.answers[RESET] = lambda: setattr(script, "status", report("Idle")) or [BANNER]
    assert script.say(*[script.status] * 2).run(1).board.status() == BoardStatus(greeted=True)


def test_a_board_with_no_name_is_not_asked_for_one_again():
    script = Scripted()
    script.answers["$I"] = ["[VER:1.1h.20190830:]", "ok"]
    script.homed().link.unplugged = True
    script.run(0.2).link.unplugged = False
    assert script.run(0.4).seen.confirmed and not script.sent


def test_homing_waits_for_the_blank_lines_answer_which_may_come_late():
    script = Scripted("Idle").greeted()
    script.answers[""] = []
    script.board.home()
    assert not script.run(0.3).sent and script.say("ok").run(0.04).sent == ["$H"]


def test_a_board_that_is_replugged_is_asked_its_name_only_once_it_reports_again():
    script = Scripted().homed()
    script.link.unplugged, script.status = True, None
    script.run(0.1).link.unplugged = False
    assert script.run(0.5).sent == []
    assert script.reporting(then=report("Idle")).run(0.5).sent == ["$I", "$I"]
