import pytest

from nullwing.controller.trial.orders import Orders
from nullwing.controller.trial.states import State
from tests.quick import QuickTrial

EVES = {"eve": [{"center_m": [11.0, -2.0], "side_m": 1.0}]}


def test_a_mute_holds_until_a_resume_and_a_note_changes_nothing():
    quick = QuickTrial()
    assert quick.order("mute").ok and quick.order("note", text="windy").ok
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
    usual = {"eve": [eve.model_dump() for eve in quick.scenario.eve]}
    replies = [quick.order("eves", **eves) for eves in (EVES, EVES, usual)]
    assert [reply.text for reply in replies if reply.ok] == [
        "1 Eve region(s): muted until a new plan is in place",
        "1 Eve region(s): still muted until a new plan is in place",
        "2 Eve region(s): the plan in use covers that",
    ]
    assert not quick.trial.current.places.ordered
    assert quick.order("bob", bob={"position_m": [1, 0]}).text.endswith("the weights follow him")
    assert quick.trial.current.places.ordered
    assert "muted until" in quick.order("bob", bob={"position_m": [1, 0], "height_m": 1}).text


def given_orders(quick, *commands):
    orders = Orders(quick.operator, quick.trial.current, quick.trial.learner, quick.reporter)
    for command in commands:
        quick.operator.orders.append((lambda _: True, command))
        orders.step(0.0, State.FLY)
    return orders


@pytest.mark.parametrize(
    ("commands", "keep_muted", "in_force"),
    [
        ([], False, False),
        ([{"command": "mute"}], True, True),
        ([{"command": "eves", **EVES}], False, True),
        ([{"command": "mute"}, {"command": "abort"}, {"command": "resume"}], True, True),
    ],
)
def test_what_a_restart_must_be_told_of(commands, keep_muted, in_force):
    orders = given_orders(QuickTrial(), *commands)
    assert (orders.keep_muted, orders.in_force) == (keep_muted, in_force)


def test_orders_that_a_restart_has_lost_mute_until_a_resume():
    quick = QuickTrial()
    orders = given_orders(quick)
    orders.forget(0.0), orders.forget(0.0)
    assert orders.keep_muted and quick.log.events.count("orders-lost") == 1
    quick.operator.orders.append((lambda _: True, {"command": "resume"}))
    orders.step(0.0, State.FLY)
    assert not orders.keep_muted


def test_the_outcome_and_its_cause_are_told_in_words():
    assert QuickTrial().trial.outcome is None
    whole = QuickTrial(flight={"duration_s": 1}).reach("return")
    assert whole.trial.outcome == ("complete", "The signal was on for 1 s, and muted for 0 s")
    muted = QuickTrial(flight={"duration_s": 2}).transmit()
    muted.order("mute")
    assert muted.reach("return").trial.outcome == (
        "incomplete",
        "The signal was on for 0 s, and muted for 2 s",
    )
    stopped = QuickTrial()
    stopped.order("abort")
    assert stopped.trial.outcome == ("aborted", "The operator stopped the trial")
    kind, cause = QuickTrial(safety={"min_satellites": 50}).reach("done", 90).trial.outcome
    assert kind == "aborted" and "A preflight check failed. " in cause and "satellites" in cause
