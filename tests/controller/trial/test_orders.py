import pytest

from tests.quick import QuickTrial

EVES = {"eve": [{"center_m": [11.0, -2.0], "side_m": 1.0}]}


def test_a_mute_holds_until_a_resume_and_a_note_changes_nothing():
    quick = QuickTrial()
    assert quick.order("mute").ok and quick.order("note", text="windy").text == "Noted"
    assert quick.trial.muted_by == "the operator" and quick.log.text_of("note") == "windy"
    assert quick.order("resume").ok and quick.trial.muted_by == "not yet in place"
    assert [e for e in quick.log.events if "operator" in e] == ["operator-mute", "operator-resume"]


@pytest.mark.parametrize(("command", "arguments"), [("resume", {}), ("eves", EVES)])
def test_once_the_trial_is_ending_nothing_can_bring_the_signal_back(command, arguments):
    quick = QuickTrial()
    assert quick.order("abort").text == "Aborting" and quick.state == "done"
    assert not quick.order(command, **arguments).ok and quick.order("mute").ok
    assert quick.order("abort").text == "The trial is already ending"


def test_an_abort_after_the_full_time_is_no_fault():
    quick = QuickTrial(flight={"duration_s": 0.1}).reach("return")
    assert quick.order("abort").ok and quick.faults == {} and not quick.order("resume").ok


def test_new_places_are_news_once_and_the_old_ones_are_covered_still():
    quick = QuickTrial().reach("take-off")
    bob = quick.scenario.bob.model_dump()
    texts = [
        quick.order("bob", bob=bob | {"position_m": at_m}).text for at_m in ([1, 0], [1, 0], [0, 0])
    ]
    assert texts == [
        "Bob at (1.0, 0.0): muted until a new plan is in place",
        "Bob at (1.0, 0.0): as before; muted until a new plan is in place",
        "Bob at (0.0, 0.0): the plan in use covers that",
    ]
    assert quick.order("eves", **EVES).text.startswith("1 Eve region(s): muted")
