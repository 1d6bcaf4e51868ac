import pytest

from nullwing.config.load import parse_scenario
from nullwing.controller.formats.operator_messages import Request
from nullwing.controller.formats.operator_orders import order_of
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


def test_a_region_that_is_sent_with_no_height_keeps_her_own_or_takes_the_nearest_ones():
    roof = {"name": "roof", "center_m": [12, 9], "side_m": 1, "height_m": 3, "noise_dbw": -140}
    lawn = {"center_m": [-10, 11], "side_m": 1, "height_m": 1.5}
    quick = QuickTrial()
    quick.scenario = parse_scenario(
        quick.scenario.model_dump(exclude_unset=True) | {"eve": [roof, lawn]}, "test"
    )
    sent = [
        {"name": "roof", "center_m": [-9, 11], "side_m": 1},
        {"polygon_m": [[-12, 9], [-11, 9], [-11, 10]]},
        {"center_m": [11, 9], "side_m": 1},
        {"center_m": [11, 7], "side_m": 1, "height_m": 0},
    ]
    order = order_of(Request(format=1, id="1", command="eves", eve=sent), quick.scenario)
    reply = quick.start().order(**order.model_dump(exclude_unset=True))
    assert "4 Eve region(s), 0 to 3 m up" in reply.text
    eves = quick.until(lambda: quick.trial.current.covered).trial.current.scenario.eve
    assert [eve.height_m for eve in eves] == [3, 1.5, 3, 0]
    assert {eve.noise_dbw for eve in eves} == {-140}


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
