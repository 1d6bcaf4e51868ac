"""A board is greeted without being moved."""

import pytest

from nullwing.drivers.stages import BoardStatus
from tests.drivers.stages.grbl.scripted import (
    BANNER,
    LISTINGS,
    RESET,
    Scripted,
    report,
)


@pytest.mark.parametrize("state", ["Run", "Jog", "Hold:1"])
def test_a_board_that_is_moving_is_stopped_before_it_is_reset(state):
    script = Scripted(state)
    assert script.run(2).sent == ["\x85!"]
    assert script.reporting(then=report("Hold:0")).run(0.12).sent[:2] == ["\x85!", RESET]


def test_a_board_that_is_deaf_is_reset_until_it_greets_us():
    script = Scripted(status=None)
    script.answers[RESET] = []
    assert script.run(2.9).sent == [] and script.run(5.4).sent == [RESET] * 2
    assert script.say(BANNER).run(0.18).sent == [RESET] * 2  # its start-up messages pass first
    assert script.run(0.3).board.greeting.settings is not None


def test_an_old_report_is_not_acted_on_when_the_greeting_starts_again():
    script = Scripted("Idle")
    script.answers[RESET] = []
    script.run(0.3).status = None
    assert script.run(4).sent == ["$N", "$N", RESET]


def test_an_idle_board_with_a_startup_line_is_not_reset():
    script = Scripted("Idle")
    script.answers["$N"] = ["$N0=G0X-9", "$N1=", "ok"]
    assert script.run(1).sent == ["$N", "$N"] and script.board.greeting.settings == {
        -1: "G0X-9",
        -2: "",
    }
    assert not script.board.reports({0: -1, 1: -1})


def test_settings_count_only_when_a_whole_listing_has_come_the_same_twice():
    script = Scripted()
    listings = iter(
        [["$100=100"], ["$100=100"], ["ok"], ["ok"], ["$100=900", "ok"], *[["$100=200", "ok"]] * 2]
    )
    script.answers["$$"] = lambda: next(listings)
    assert script.run(9).board.greeting.settings == {-1: "", -2: "", 100: "200"}


@pytest.mark.parametrize("query", ["$N", "$$"])
def test_a_board_that_never_lists_its_settings_is_never_taken_as_greeted(query):
    script = Scripted()
    script.answers[query] = []
    assert script.run(18).board.greeting.settings is None and script.sent.count(RESET) == 2


@pytest.mark.parametrize("query", LISTINGS)
@pytest.mark.parametrize("says", [None, report("Home")])
def test_a_query_that_noise_has_turned_into_homing_is_stopped_at_once(query, says):
    script = Scripted()
    sound = script.answers[query]

    def home():
        script.status, script.answers[query] = says, sound
        return ["ok"]

    script.answers[query] = home
    while query not in script.sent:
        script.run(0.02)
    assert script.run(0.14).sent[-2:] == [query, RESET]
    script.status = report("Alarm")
    assert script.run(1).board.greeting.name == "NULLWING0" and script.board.failure is None


@pytest.mark.parametrize("banner", ["Grbl 3.9 [FluidNC v3.9.9 (wifi) '$' for help]", BANNER])
def test_fluidnc_is_known_by_its_banner_or_its_version_and_is_then_left_alone(banner):
    script = Scripted()
    script.answers |= {
        RESET: [banner],
        "$N": ["error:3"],
        "$I": ["[VER:3.9 FluidNC v3.9.9:]", "ok"],
    }
    assert script.run(10).sent.count(RESET) == 1 and script.board.greeting.refused
    assert script.board.status() == BoardStatus(greeted=True)
    assert (script.sent == [RESET]) == (banner != BANNER)


def test_a_board_is_watched_closely_while_it_is_asked_and_its_name_is_asked_until_it_comes():
    script = Scripted()
    script.answers["$I"] = []
    script.run(1).next_reports = [report("Alarm")] * 60
    assert len(script.run(2).next_reports) == 10 and script.board.greeting.name is None
    script.run(15).answers["$I"] = [*LISTINGS["$I"], "ok"]
    assert script.run(3).board.greeting.name == "NULLWING0" and not script.board.busy


def test_a_board_that_lists_its_startup_lines_is_asked_its_settings_next():
    script = Scripted()
    assert not script.board.greeting.refused
    assert script.run(0.6).sent[:5] == [RESET, "$N", "$N", "$$", "$$"]
