"""However the trial ends, somebody has the vehicle, or is being called to it."""

import pytest

from nullwing.controller.trial.vehicle.custody import CALLING
from nullwing.controller.trial.vehicle.holder import Holder
from tests.helpers import both
from tests.quick import MOVABLE, QuickTrial, reason


def unheeded(quick):
    quick.world.pilot.step, quick.shown = lambda: None, []
    quick.reporter._show = quick.shown.append
    return quick


@both
def test_after_a_lasting_silence_the_pilot_is_called_until_it_is_seen_to_be_held(firmware):
    quick = unheeded(QuickTrial(firmware).reach("fly"))
    quick.strike("autopilot-silence", 17)
    assert quick.reach("released", 6).trial.custody.holder is Holder.NOBODY
    assert quick.log.text_of("released").endswith("the pilot is being called")
    quick.stop_signals = 2
    assert quick.run(11).state == "released" and "TAKE OVER NOW" in quick.shown[-1]
    assert quick.faults["nobody-holds"] == "warn" and len(quick.world.autopilot.texts) == 6
    assert quick.run(3).trial.over == (firmware == "px4")  # whose failsafe has brought it down
    quick.stack.set_mode("pilot")
    assert quick.run(0.3).trial.over and "recovered" not in quick.log.events[:-2]


def test_a_dead_link_ends_the_trial_if_it_was_last_seen_coming_down():
    quick = QuickTrial(flight={"duration_s": 0.1}).reach("return").run(0.2)
    quick.strike("link-cut")
    assert quick.time_until(lambda: quick.trial.over) == pytest.approx(10, abs=0.15)


@both
def test_a_second_signal_skips_only_the_parking_although_the_first_request_is_lost(firmware):
    for signals in (1, 2):
        quick = QuickTrial(firmware, array=MOVABLE, stages={"speed_m_per_s": 0.02}).transmit()
        quick.strike("link-cut", 0.1)
        quick.stop_signals = 1
        quick.run(0.02).stop_signals = signals
        quick.until(lambda quick=quick: quick.trial.over)
        assert quick.stack.mode == "return" and not quick.stack.offboard_losses
        assert quick.trial.antennas.left_out == (signals == 2)


@pytest.mark.parametrize("signals", [0, 2])
def test_a_return_that_ceased_to_land_while_the_link_was_cut_is_found_out(signals):
    quick = unheeded(QuickTrial("px4").reach("fly"))
    quick.strike("link-cut", 7)
    quick.run(1).world.autopilot.set_parameter("RTL_LAND_DELAY", -1)
    quick.stop_signals = signals
    assert not any(quick.run(0.02).trial.over for _ in range(600)) and quick.stack.mode == "return"
    assert quick.trial.custody.calling


def test_signals_do_not_end_a_return_that_is_refused_even_past_its_deadline():
    quick = unheeded(QuickTrial().reach("fly"))
    quick.stack.set_mode, quick.stop_signals = lambda _: False, 3
    quick.run(0.1).trial._entered_s -= 1800
    assert quick.run(3).state == "land" and not quick.trial.over
    assert not quick.run(2).trial.over and "TAKE OVER" in quick.world.autopilot.texts[-1]


def test_an_abort_on_the_ground_stays_until_the_pilot_has_been_warned():
    quick = QuickTrial(takeoff=False).reach("await-handover").run(0.1)
    quick.stop_signals = 2
    assert quick.reach("done", 0.1).time_until(lambda: quick.trial.over) == pytest.approx(
        4.5, abs=0.05
    )


@both
def test_a_failsafe_is_reported_as_one_and_what_caused_it_has_not_passed(firmware):
    quick = QuickTrial(firmware).transmit()
    quick.strike("gps-loss")
    assert reason(quick.reach("released", 10)) == "autopilot-failsafe"
    assert "recovered" not in quick.run(3).log.events


def test_a_ground_stations_target_stands_and_after_the_full_time_is_no_abort():
    for duration_s, ended_by in ((100, "foreign-target"), (0.3, None)):
        quick = QuickTrial(flight={"duration_s": duration_s}).transmit()
        quick.stack.set_mode = lambda _: False
        quick.run(0.6).strike("foreign-target")
        target_m = quick.run(0.02).stack.target_m
        assert reason(quick.reach("released", 0.3)) == ended_by and not quick.on_air
        assert quick.run(1).stack.target_m == target_m


@both
def test_a_calm_handover_is_no_fault(firmware):
    quick = QuickTrial(firmware, takeoff=False).reach("fly")
    assert quick.log.events[-2:] == ["await-handover", "fly"] and not quick.faults


@pytest.mark.parametrize(
    ("firmware", "name", "value"),
    [("ardupilot", "RTL_ALT_FINAL", 500), ("px4", "RTL_LAND_DELAY", -1), ("px4", "RTL_TYPE", 2)],
)
@pytest.mark.parametrize(
    ("state", "after_s", "mode"),
    [("transmit", 0.3, "hold"), ("return", 0.02, "hold"), ("return", 1.3, "return")],
)
def test_a_return_that_would_not_land_is_not_asked_for_or_relied_on(
    firmware, name, value, state, after_s, mode
):
    quick = QuickTrial(firmware, flight={"duration_s": 1}).reach(state).run(after_s)
    quick.world.autopilot.set_parameter(name, value)
    assert quick.run(0.4).stack.mode == mode and quick.trial.custody.calling


def test_a_ground_stations_target_during_the_take_off_stands():
    quick = QuickTrial().reach("take-off")
    quick.until(lambda: quick.stack.taking_off).run(0.7).stack.set_target((-8, -2, 4), None)
    assert reason(quick.reach("released", 0.3)) == "foreign-target" and not quick.orders("setpoint")


def test_the_operator_is_told_who_has_it_and_only_in_a_call_to_take_over():
    quick, said = QuickTrial(), []
    quick.reporter.progress = lambda _, text: said.append(text)
    assert quick.transmit() and CALLING not in said
    quick.strike("autopilot-silence")
    assert quick.reach("released").log.text_of("released").endswith(Holder.NOBODY.value)
    assert CALLING in said and quick.log.text_of("transmit") == "Transmitting"


def test_a_signal_ends_the_return_once_the_autopilot_has_it_and_without_waiting_for_the_landing():
    quick = QuickTrial(aav={"x_range_m": [-2, -2], "y_range_m": [0, 0]}).reach("settle")
    quick.world.autopilot.cable.latency_s, quick.stop_signals = 0.1, 1
    assert quick.reach("land").trial.custody.holder is Holder.RETURNING
    assert quick.stack.mode == "return" and not quick.stack.landing
