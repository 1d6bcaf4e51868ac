"""The loop feeds the trial its signals, and makes a bug end safely."""

import gc
from types import SimpleNamespace
from unittest.mock import patch

import pytest

from nullwing.controller.onboard.loop import NEW_OBJECTS, Loop
from nullwing.controller.trial.plans import planning_jobs
from nullwing.controller.trial.states import State
from tests.helpers import both
from tests.quick import QuickTrial, brief_search


def loop_of(quick):
    quick.said = []
    systemd = SimpleNamespace(
        alive=lambda _, status: quick.said.append(status), stopping=lambda: quick.said.append("end")
    )
    return Loop(quick.trial, quick.rig, quick.reporter, systemd)


def crash(quick, *parts):
    """The next step raises, and so does each of these (object, method) from then on."""
    for owner, name in ((quick.trial, "step"), *parts):
        setattr(owner, name, lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        loop_of(quick).run()
    quick.rig.next_step_s()


def test_a_signal_ends_it_and_each_step_is_logged_and_reported():
    quick = QuickTrial()
    loop, steps = loop_of(quick), quick.log.topics["/input"]
    quick.world.on_step = lambda _: quick.now_s == 1.04 and loop.interrupt()
    with patch.object(planning_jobs, "find_plan", brief_search):
        loop.run()
    assert [step["step"] for step in steps] == list(range(52))
    assert steps[-1]["values"] == {"interrupts": 1}
    assert len(quick.said) == 53 and quick.said[-2:] == ["Complete", "end"]
    statuses = quick.operator.telemetry
    assert [status["time_s"] for status in statuses] == [0.02, 0.22, 0.42, 0.62, 0.82, 1.02, 1.04]
    assert statuses[-1]["state"] == "done"
    assert {output["busy_s"] for output in quick.log.topics["/output"]} == {0}


@both
def test_a_bug_in_the_air_mutes_at_once_and_hands_the_vehicle_back(firmware):
    quick, steps = QuickTrial(firmware).transmit(), []
    quick.world.on_step = lambda _: steps.append(
        (quick.world.radio.weights.any(), quick.stack.mode)
    )
    crash(quick)
    on_air, modes = zip(*steps, strict=True)
    assert on_air[:2] == (True, False) and modes.index("return") < 20 and modes[-1] == "return"
    assert len(steps) < 70  # it waits for one report of home
    assert "ZeroDivisionError" in quick.log.text_of("crash") and quick.said[-1] == "end"
    assert len(quick.log.topics["/input"]) == len(on_air) - 1


def test_no_broken_part_keeps_the_vehicle_from_being_handed_back():
    quick = QuickTrial().reach("fly")
    crash(quick, (quick.reporter, "event"), (quick.trial, "safe_mode"), (quick.rig.radio, "mute"))
    assert quick.stack.mode == "return"


def test_a_bug_during_the_take_off_lands():
    quick = QuickTrial().reach("take-off").run(1)
    crash(quick)
    assert quick.stack.mode == "land"


@both
def test_after_a_bug_a_launch_that_cannot_be_called_off_does_not_arm(firmware):
    quick = QuickTrial(firmware).reach("take-off")
    crash(quick, (quick.trial.flight, "hand_back"))
    assert not quick.orders(400)


def test_after_a_bug_a_take_off_that_cannot_be_called_off_climbs_no_further():
    quick = QuickTrial("px4").reach("take-off")
    quick.until(lambda: quick.trial.custody.holder.guided, 10).run(0.5)
    guidance = quick.trial.flight.guidance
    height_m = guidance.point_m[2]
    crash(quick, (quick.trial.flight, "hand_back"))
    assert guidance.point_m[2] == height_m and not guidance.arrived


@pytest.mark.parametrize(("state", "warned"), [("plan", False), ("await-handover", True)])
def test_a_bug_before_flight_commands_nothing_and_withdraws_any_offer(state, warned):
    quick = QuickTrial(takeoff=False).reach(state)
    crash(quick)
    assert not quick.orders(176, 400)
    assert any("do not hand over" in text for text in quick.world.autopilot.texts) == warned


def test_the_last_word_to_the_radio_is_a_mute_even_if_the_trial_forgot():
    quick = QuickTrial().transmit()
    quick.trial.state = State.DONE
    loop_of(quick).run()
    quick.rig.next_step_s()
    assert not quick.world.radio.weights.any()


@pytest.mark.parametrize("broken", [False, True])
def test_if_the_vehicle_cannot_be_handed_back_the_pilot_is_called_until_they_take_it(broken):
    quick, shown = QuickTrial().reach("fly"), []
    quick.stack.set_mode, start_s, quick.reporter._show = lambda _: False, quick.now_s, shown.append
    quick.world.on_step = lambda _: (
        quick.now_s > start_s + 12 and vars(quick.stack).pop("set_mode", 0)
    )
    crash(quick, *[(quick.trial.flight, "step")] * broken)
    assert quick.stack.mode in ("pilot", "land") and 12 < quick.now_s - start_s < 17
    assert "TAKE OVER NOW" in shown[-1]


def test_a_bug_after_a_restart_in_mid_air_goes_on_calling():
    quick = QuickTrial().reach("fly").start().reach("rejoin")
    crash(quick)
    assert quick.stack.mode == "pilot" and not quick.orders(176)[1:]


def test_after_a_bug_on_a_silent_link_the_pilot_is_called_without_waiting_for_a_return():
    quick, calls_s = QuickTrial().transmit(), []
    quick.strike("autopilot-silence", 7)
    start_s, tell = quick.now_s, quick.rig.autopilot.tell_pilot
    quick.rig.autopilot.tell_pilot = lambda *a, **k: calls_s.append(quick.now_s) or tell(*a, **k)
    crash(quick)
    assert calls_s and calls_s[0] - start_s < 2.3


def test_the_last_call_ends_even_if_the_bug_is_in_what_should_end_it():
    quick, shown = QuickTrial().reach("plan"), []
    start_s, quick.reporter._show = quick.now_s, shown.append
    quick.trial.custody.must_stay = lambda _: quick.now_s < start_s + 20
    with patch("nullwing.controller.onboard.loop.CALL_S", 12.0):
        crash(quick)
    assert quick.now_s - start_s == pytest.approx(12, abs=0.2)
    assert not any("TAKE OVER" in line for line in shown)  # it is on the ground


def test_collections_of_garbage_are_kept_brief_only_while_it_runs(request):
    quick, during, usual = QuickTrial(), set(), gc.get_threshold()
    request.addfinalizer(lambda: gc.set_threshold(*usual))
    gc.set_threshold(50_000)
    loop = loop_of(quick)

    def on_step(_):
        during.add((gc.get_threshold()[0], gc.get_freeze_count() > 1000))
        loop.interrupt()

    quick.world.on_step = on_step
    loop.run()
    assert during == {(NEW_OBJECTS, True)}
    assert (gc.get_threshold()[0], gc.get_freeze_count()) == (50_000, 0)
