"""One board against replies that the test writes, so that each can be wrong in just one way."""

import pytest

from nullwing.config.rig import StagesConfig
from nullwing.drivers.stages import BoardStatus, Failure
from nullwing.drivers.stages.grbl.board import Board
from tests.helpers import cable

BANNER = "Grbl 1.1h ['$' for help]"
LISTINGS = {"$N": ["$N0=", "$N1="], "$$": ["$100=100", "$101=100"]}  # a step is 0.01 mm


def report(state, x_mm=-1.0, y_mm=-1.0):
    return f"<{state}|MPos:{x_mm:.3f},{y_mm:.3f}>"


class Scripted:
    """It answers each `?` with `status`, and the greeting as a sound board would."""

    def __init__(self, status="Alarm", **config):
        self.link, self.now_s, self.sent = cable(), 0.0, []
        self.board = Board(self.link, StagesConfig(**config), (0, 1))
        self.status, self.next_reports = status and report(status), []
        self.answers = {"\x18": [BANNER]} | {
            q: ["ok", *lines, "ok"] for q, lines in LISTINGS.items()
        }

    def say(self, *lines):
        self.link.send("".join(f"{line}\r\n" for line in lines).encode())
        return self

    def run(self, seconds):
        for _ in range(round(seconds / 0.02)):
            self.now_s = round(self.now_s + 0.02, 6)
            self.board.poll(self.now_s)
            for text in (data.decode().strip() for data in self.link.take()):
                if text == "?":
                    self.say(self.next_reports.pop(0) if self.next_reports else self.status or "")
                else:
                    self.sent.append(text)
                    answer = self.answers.get(text, [])
                    self.say(*(answer() if callable(answer) else answer))
        return self

    def reporting(self, *reports, then=None):
        """Until the board has heard these."""
        self.next_reports, self.status = list(reports), then or self.status
        while self.next_reports:
            self.run(0.02)
        return self.run(0.02)

    def greeted(self):
        assert self.run(0.6).board.settings is not None
        self.sent.clear()
        return self

    def homed(self):
        self.greeted().board.home()
        self.status = report("Idle")
        assert self.run(0.02).say("ok").run(0.3).board.confirmed
        self.sent.clear()
        return self

    def moving(self, x_mm=-5.0, y_mm=-1.0):
        self.homed().board.move({0: x_mm, 1: y_mm})
        return self

    @property
    def moves(self):
        return [text.split("G1 ")[1] for text in self.sent if "G1" in text]


def test_its_status_from_power_on_to_a_move():
    script = Scripted()
    assert script.board.status() == BoardStatus(busy=True)
    assert script.run(0.6).sent == ["\x18", "$N", "$N", "$$", "$$"]
    assert (
        script.board.status() == BoardStatus(greeted=True) and script.board.banner.version == "1.1h"
    )
    script.board.move({0: -5, 1: -5})
    assert script.homed().board.status() == BoardStatus(greeted=True, homed=True, confirmed=True)
    script.board.move({0: -5, 1: -1})
    assert script.run(0.02).board.status() == BoardStatus(greeted=True, homed=True, busy=True)
    assert script.moves == ["X-5.0000 Y-1.0000 F1200.0"]


@pytest.mark.parametrize("state", ["Run", "Jog", "Hold:1"])
def test_a_board_that_is_moving_is_stopped_before_it_is_reset(state):
    script = Scripted(state)
    assert script.run(2).sent == ["!"]
    assert script.reporting(then=report("Hold:0")).run(0.12).sent[:2] == ["!", "\x18"]


def test_a_board_that_is_deaf_is_reset_until_it_greets_us():
    script = Scripted(status=None)
    script.answers["\x18"] = []
    assert script.run(2.9).sent == [] and script.run(5.4).sent == ["\x18"] * 2
    assert script.say(BANNER).run(0.18).sent == ["\x18"] * 2  # its start-up messages pass first
    assert script.run(0.3).board.settings is not None


def test_an_old_report_is_not_acted_on_when_the_greeting_starts_again():
    script = Scripted("Idle")
    script.answers["\x18"] = []
    script.run(0.3).status = None
    assert script.run(4).sent == ["$N", "$N", "\x18"]


def test_an_idle_board_with_a_startup_line_is_not_reset():
    script = Scripted("Idle")
    script.answers["$N"] = ["$N0=G0X-9", "$N1=", "ok"]
    assert script.run(1).sent == ["$N", "$N"] and script.board.settings == {-1: "G0X-9", -2: ""}
    assert not script.board.reports({0: -1, 1: -1})


def test_settings_count_only_when_a_whole_listing_has_come_the_same_twice():
    script = Scripted()
    listings = iter(
        [["$100=100"], ["$100=100"], ["ok"], ["ok"], ["$100=900", "ok"], *[["$100=200", "ok"]] * 2]
    )
    script.answers["$$"] = lambda: next(listings)
    assert script.run(9).board.settings == {-1: "", -2: "", 100: "200"}


@pytest.mark.parametrize("query", LISTINGS)
def test_a_board_that_never_lists_its_settings_is_never_taken_as_greeted(query):
    script = Scripted()
    script.answers[query] = []
    assert script.run(18).board.settings is None and script.sent.count("\x18") == 2


def test_garbled_replies_show_for_a_second():
    script = Scripted().homed().say("<Idle|MPo")
    assert script.run(0.98).board.status().noisy and not script.run(0.06).board.status().noisy


@pytest.mark.parametrize("sign", ["ok", report("Home")])
def test_homing_needs_a_sign_of_the_cycle_and_two_reports_from_home(sign):
    script = Scripted("Idle").greeted()
    script.board.home()
    assert script.run(1).board.position_mm is None and script.sent == ["$H"]
    script.status = None
    assert script.run(0.1).say(report("Idle", -3), sign, report("Idle")).run(0.02).board.busy
    assert script.say(report("Idle")).run(0.02).board.position_mm == {0: -1, 1: -1}


def test_reports_from_before_homing_do_not_end_it():
    script = Scripted("Idle").greeted()
    script.status = None
    script.run(0.1).board.home()
    assert script.run(0.02).say("ok").run(0.5).board.busy


@pytest.mark.parametrize(
    ("reply", "failure"),
    [
        ("ALARM:9", (Failure.ALARM, "ended homing with ALARM:9")),
        ("error:5", (Failure.ALARM, "ended homing with error:5")),
        ("ok", (Failure.POSITION, "did not end homing at the pull-off position")),
    ],
)
def test_homing_that_goes_wrong(reply, failure):
    script = Scripted().greeted()
    script.board.home()
    assert script.run(0.1).say(reply).run(120.1).board.failure == failure


def test_one_lost_report_is_tolerated_and_two_are_not():
    script = Scripted().homed()
    assert script.reporting(report("Idle"), "").run(0.08).board.confirmed
    script.reporting(report("Idle"), "", "").run(0.06)
    assert not script.board.confirmed and script.board.in_doubt and script.board.failure is None
    assert script.run(0.1).board.confirmed and not script.board.in_doubt
    script.link.unplugged = True
    assert not script.board.confirmed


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
    assert script.reporting(report("Idle", -1.005, -0.995)).board.confirmed
    assert not script.reporting(wrong).board.confirmed
    assert script.reporting(wrong, wrong, report("Idle", -2), wrong).board.failure is None
    assert script.reporting(*[wrong] * 3).board.failure[0] is Failure.POSITION
    assert script.sent == ["!"] and not script.run(0.3).board.confirmed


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
    assert script.sent.count("!") == bool(failure)
    if failure:
        script.board.home(), script.board.move({0: -9, 1: -9})
        assert not script.board.busy and len(script.run(2).sent) == 2


def test_a_move_to_where_it_stands_is_not_made():
    assert not Scripted().moving(-1.004).run(0.1).sent


def test_arrival_takes_two_reports_and_is_believed_as_read_back():
    script, there = Scripted().moving(-5.004), report("Idle", -5)
    assert script.run(0.02).reporting(there, report("Run", -5), there).board.busy
    assert script.reporting(there).board.position_mm == {0: -5, 1: -1} and script.board.confirmed


def test_a_move_is_sent_again_only_while_the_board_stands_idle_and_four_times_at_most():
    script = Scripted().moving()
    assert len(script.reporting(then=report("Run", -2)).run(3).moves) == 1
    assert len(script.reporting(report("Idle", -2), report("Idle", -2)).run(0.2).moves) == 1
    assert len(script.reporting(then=report("Idle", -2)).run(1.2).moves) == 2
    assert script.run(3.2).board.failure == (Failure.POSITION, "did not reach X-5.0000 Y-1.0000")
    assert len(script.moves) == 4


def test_a_board_that_goes_quiet_in_a_move_is_in_doubt_and_is_not_sent_it_blind():
    script = Scripted().moving()
    script.run(0.2).status = None
    assert not script.run(0.8).board.in_doubt and script.run(0.4).board.in_doubt
    script = Scripted().homed().run(0.5)
    script.status = None
    script.run(0.1).board.move({0: -5, 1: -1})
    assert len(script.run(3).moves) == 1


@pytest.mark.parametrize(
    ("at_mm", "strays"),
    [
        ((-4, -5), False),
        ((-4.04, -4.97), False),
        ((-4.06, -4.955), True),
        ((-7.06, -9.08), True),
        ((-0.94, -0.92), True),
    ],
)
def test_three_reports_over_six_steps_off_its_path_stop_it(at_mm, strays):
    script, off = Scripted().moving(-7, -9).run(0.02), report("Run", *at_mm)
    unreadable = "<Run|WPos:-9.000,-9.000>"
    assert script.reporting(off, off, *[unreadable] * 3, off, off).board.failure is None
    assert script.reporting(off).board.failure == (
        (Failure.POSITION, "left its path") if strays else None
    )
    assert not strays or len(script.run(0.5).moves) == 1


def test_backlash_is_taken_up_only_on_an_axis_that_moves_towards_its_switch():
    script = Scripted(backlash_m=2e-4).moving(-5, -5)
    script.run(0.02).reporting(then=report("Idle", -5, -5)).run(0.3).board.move({0: -3, 1: -6})
    script.run(0.02).reporting(then=report("Idle", -2.7, -6)).run(0.3)
    script.reporting(then=report("Run", -2.8, -6)).run(0.5)
    assert [move[:17] for move in script.moves] == [
        "X-5.0000 Y-5.0000",
        "X-2.7000 Y-6.0000",
        "X-3.0000 Y-6.0000",
    ]
    assert script.board.failure is None


def test_a_take_up_that_fails_is_not_followed_by_the_move():
    script = Scripted(backlash_m=2e-4).moving(-0.5)
    assert (
        len(script.reporting(then=report("Run", -1, -3)).run(1).moves) == 1 and script.board.failure
    )
    assert len(Scripted().moving(-0.5).reporting(then=report("Idle", -0.5)).run(1).moves) == 1


def test_after_our_restart_it_is_believed_only_by_two_idle_reports():
    script, home_mm = Scripted("Idle"), {0: -1, 1: -1}
    assert not script.run(0.1).board.reports(home_mm)
    assert script.greeted().board.reports(home_mm) and not script.board.reports({0: -2, 1: -1})
    assert not script.reporting(report("Alarm"), report("Idle")).board.reports(home_mm)


def test_it_is_asked_ten_times_a_second():
    script = Scripted().homed()
    script.next_reports = [report("Idle")] * 60
    assert len(script.run(5).next_reports) == 10


def test_a_board_with_fewer_axes_than_we_use_is_never_believed():
    script = Scripted("Idle")
    script.board = Board(script.link, StagesConfig(), (0, 2))
    assert not script.greeted().board.reports({0: -1, 2: -1})  # it has no steps for Z
    script.status = "<Idle|MPos:-1.000,-1.000,-1.000>"
    assert not script.run(0.3).board.reports({0: -1, 2: -1})
    script.board.settings[102], script.status = "100", report("Idle")
    assert not script.run(0.3).board.reports({0: -1, 2: -1})  # nor reports it
