"""What preflight has proved is proved again when its inputs change."""

import pytest

from nullwing.controller.trial.recheck import Recheck
from tests.drivers.mavlink.test_places import item
from tests.helpers import Bench, both, low
from tests.quick import QuickTrial, reason


@both
@pytest.mark.parametrize(("state", "mode"), [("plan", "boot"), ("transmit", "return")])
def test_a_failsafe_that_is_switched_off_ends_the_trial(firmware, state, mode):
    quick = QuickTrial(firmware).reach(state)
    quick.strike("parameter-change")
    assert reason(quick.run(0.4)) == "preflight-failed" and not quick.on_air
    assert " is 4: set it to" in quick.log.text_of("check-failed") and quick.stack.mode == mode
    assert quick.log.events.count("check-failed") == 1


def test_an_offer_is_withdrawn_when_a_check_lapses():
    quick = QuickTrial(takeoff=False).reach("await-handover")
    quick.rig.autopilot.telemetry.fence_off = True
    assert "turned its fence off" in quick.run(0.1).log.text_of("check-failed")
    assert quick.world.autopilot.texts[-1].endswith("do not hand over")


@both
def test_with_home_raised_it_holds_and_calls_the_pilot_instead_of_climbing(firmware):
    quick = QuickTrial(firmware).transmit()
    quick.strike("home-moved")
    assert quick.run(0.5).stack.mode == "hold" and "nobody-holds" in quick.faults
    assert "climb too near fence.ceiling_m" in quick.log.text_of("check-failed")


def test_a_rally_point_that_is_uploaded_in_flight_is_checked():
    quick = QuickTrial(sim={"parameters": {"RALLY_INCL_HOME": 0}}).transmit()
    quick.world.autopilot.store.items[2] = [item(5100, 0, 40, 0, 5, 3)]
    assert "rally point 1" in quick.reach("mute", 6).log.text_of("check-failed")


def test_a_harmless_change_is_nothing():
    quick = QuickTrial().transmit()
    quick.world.autopilot.set_parameter("RTL_ALT", 600)
    assert quick.run(0.3).on_air and not quick.faults


def test_the_route_is_checked_from_home_wherever_the_vehicle_is_and_not_across_a_reboot():
    quick = QuickTrial(takeoff=False).reach("await-handover")
    quick.drop(33)
    quick.run(0.04).rig.autopilot.telemetry.position.value[:] = 7, -9, 5
    quick.world.autopilot.set_parameter("RTL_ALT", 600)
    assert "check-failed" not in quick.run(0.1).log.events
    quick.rig.autopilot.telemetry.home_m = None
    assert quick.trial._recheck.failures(quick.trial.current.planned) == []


def test_a_radio_that_comes_back_unlike_the_config_is_reported_once_and_not_for_its_link():
    bench = Bench(low())
    recheck, radio = Recheck(bench.autopilot), bench.rig.radio

    def failures():
        radio.poll(bench.run(0.1).now_s)
        return recheck.radio_failures(bench.scenario, radio)

    assert failures() == [] and radio.report and not radio.confirmed
    bench.world.radio._config = bench.scenario.radio.model_copy(update={"wavelength_m": 0.05})
    bench.strike("radio-restart")
    (failed,) = (check for _ in range(10) for check in failures())
    assert "--frequency-hz" in failed.text


def test_a_lapsed_check_is_given_once():
    autopilot = QuickTrial().reach("plan").rig.autopilot
    recheck, autopilot.telemetry.fence_off = Recheck(autopilot), True
    assert [len(recheck.failures({})) for _ in range(2)] == [1, 0]


def test_nothing_is_checked_again_once_the_trial_is_ending():
    quick = QuickTrial(flight={"duration_s": 0.1}).reach("return")
    quick.strike("parameter-change")
    assert "check-failed" not in quick.run(0.4).log.events
