"""A trial that follows one that died: on the ground, and in mid-air."""

import pytest

from nullwing.controller.formats.restart_state import RestartState
from nullwing.controller.trial import trial
from nullwing.controller.trial.preflight import verdict
from tests.quick import MOVABLE, QuickTrial, Saved, reason

SET_MODE = 176
CALL = "nullwing: TAKE OVER NOW"
READY = "nullwing: ready for handover"


def left(orders_in_force=False, ending=False):
    return Saved(RestartState(routes_m=(), orders_in_force=orders_in_force, ending=ending))


def restarted(saved, **tables):
    """A new controller, under a vehicle that the last one has left hovering."""
    quick = QuickTrial(**tables)
    quick.world.pilot.step = lambda: None  # the test is the pilot
    quick.start(restart=(first := Saved())).reach("fly")
    return quick.start(restart=saved or Saved(first.states[-1]))


@pytest.mark.parametrize(
    ("saved", "forgotten"),
    [(Saved(), False), (left(), False), (left(True), True), (left(True, ending=True), False)],
)
def test_on_the_ground_only_orders_that_a_dead_run_left_in_force_mute_the_next(saved, forgotten):
    quick = QuickTrial().start(restart=saved).reach("preflight")
    assert ("orders-lost" in quick.log.events) == forgotten == bool(saved.states)
    assert forgotten == ("lost your orders" in quick.trial.muted_by)


@pytest.mark.parametrize(
    ("saved", "forgotten"), [(Saved(), True), (left(), False), (left(ending=True), True)]
)
def test_in_mid_air_so_does_not_knowing_what_the_last_run_was_told(saved, forgotten):
    quick = restarted(saved).reach("rejoin")
    assert (
        "orders-lost" in quick.log.events
    ) == forgotten and "check-failed" not in quick.log.events


def test_an_order_is_saved_even_before_preflight_has_passed():
    quick = QuickTrial().start(restart=(saved := Saved()))
    assert quick.order("mute").ok and [state.orders_in_force for state in saved.states] == [True]


def test_a_restart_that_could_not_be_saved_for_is_a_warning():
    def full(state):
        raise OSError("full")

    saved = Saved()
    saved.save = full
    quick = QuickTrial().start(restart=saved).reach("plan").run(0.1)
    assert quick.faults == {"notes-unsaved": "warn"}
    del saved.save
    quick.order("mute")
    assert quick.run(2.1).faults == {} and saved.states[-1].orders_in_force


def test_after_a_restart_nothing_moves_until_a_handover():
    quick = QuickTrial(array=MOVABLE)
    quick.world.pilot.step = lambda: None
    quick.start(restart=(first := Saved())).transmit()
    quick.start(restart=Saved(first.states[-1])).reach("await-handover", 5)
    quick.world.autopilot.orders.clear()
    assert not quick.run(1).orders("setpoint", SET_MODE) and "home-stages" not in quick.log.events
    quick.stack.set_mode("pilot")
    quick.run(0.3).stack.set_mode("companion")
    assert quick.reach("fly", 0.2).run(0.1).rig.stages.status.busy
    assert set(quick.world.autopilot.texts) == {CALL, READY} and not quick.trial.custody.calling


def test_after_a_restart_that_is_aborted_the_stages_park_only_on_the_ground(monkeypatch):
    monkeypatch.setattr(trial, "PARK_S", 6.0)
    quick = QuickTrial(array=MOVABLE)
    quick.world.pilot.step = lambda: None
    quick.start(restart=(first := Saved())).transmit()
    quick.start(restart=Saved(first.states[-1])).reach("plan", 5).order("abort")
    assert quick.state == "released" and quick.run(0.1).world.autopilot.texts[-1] == CALL
    quick.stack.set_mode("land")
    assert quick.run(0.1).world.autopilot.texts[-1].endswith("do not hand over")
    while quick.stack.armed:
        assert not quick.run(0.02).rig.stages.status.busy
    assert not quick.until(lambda: quick.trial.over).trial.antennas.left_out


def test_a_restarted_trial_ends_if_the_vehicle_lands_with_no_handover():
    quick = restarted(None).reach("await-handover", 5)
    quick.stack.set_mode("land")
    assert reason(quick.reach("done", 15)) == "disarmed"


def test_after_a_restart_px4_is_not_pulled_out_of_its_failsafe():
    quick = QuickTrial("px4", sim={"parameters": {"COM_OBL_RC_ACT": 5}}).reach("fly")
    quick.world.pilot.step = lambda: None
    quick.rig.clock.sleep_until(quick.now_s + 1.5)
    assert quick.start().reach("await-handover", 5).run(1).stack.mode == "hold"
    assert quick.trial.custody.calling


def test_after_a_restart_the_plan_is_checked_from_home_since_the_pilot_may_fly_anywhere():
    quick = restarted(None).reach("plan")
    quick.run(0.9).drop(33)
    quick.run(0.04).rig.autopilot.telemetry.position.value[:] = 7, -9, 5
    assert quick.reach("await-handover", 0.15).faults == {"nobody-holds": "warn"}


def test_a_start_in_mid_air_is_not_judged_by_the_checks_for_the_ground(monkeypatch):
    quick = QuickTrial().reach("fly")
    monkeypatch.setattr(verdict, "PATIENCE_S", 0)  # as if there were nothing more to wait for
    quick.start(restart=left())
    quick.rig.autopilot.telemetry.landed_state = 2  # it is known to be flying from the first
    assert "check-failed" not in quick.reach("rejoin", 0.2).log.events


def test_once_it_has_been_handed_over_again_its_landing_is_no_fault():
    quick = restarted(None).reach("await-handover", 5)
    quick.stack.set_mode("pilot")
    quick.run(0.3).stack.set_mode("companion")
    quick.reach("fly", 1).order("abort")
    assert "disarmed" not in quick.reach("done").log.events
