from contextlib import ExitStack

import pytest

from nullwing.controller.onboard.rig.spare_time import SpareTime
from nullwing.controller.onboard.rig.wiring import real_time_rig
from nullwing.controller.onboard.workers import InlineWorker
from nullwing.drivers.clock import VirtualClock
from tests.helpers import low
from tests.quick import in_the_field


@pytest.mark.parametrize(("used_s", "at_once"), [(0.001, True), (0.006, False)])
def test_a_job_waits_for_the_end_of_a_step_that_is_running_late(used_s, at_once):
    clock, done = VirtualClock(), []
    spare = SpareTime(clock, InlineWorker())
    spare.sleep_until(1.0)
    clock.sleep_until(1.0 + used_s)
    job = spare.submit(lambda: done.append(clock.now_s()) or "result")
    job.wait(1.0)
    assert job.ready() == at_once
    spare.sleep_until(1.02), spare.sleep_until(1.04)
    assert job.ready() and job.get() == "result" and done == [1.0 + used_s]


def test_a_real_rig_starts_the_learning_that_it_has_put_off(monkeypatch, tmp_path):
    monkeypatch.setattr("nullwing.controller.onboard.rig.spare_time.BEHIND_S", -1)
    links = {name: {"link": "sim"} for name in ("autopilot", "radio")}
    scenario = low(array={"mode": "fpa"}, operator={"link": "off"}, **links)
    with ExitStack() as cleanup:
        rig = real_time_rig(scenario, tmp_path / "rig.toml", tmp_path, 0, cleanup, False, True)
        job = rig.learner.submit(lambda: "learnt")
        job.wait(30)
        assert not job.ready()
        rig.next_step_s()
        job.wait(30)
        assert job.ready() and job.get() == "learnt"


def test_the_guarantee_holds_when_all_learning_is_put_off(monkeypatch):
    monkeypatch.setattr("nullwing.controller.onboard.rig.spare_time.BEHIND_S", -1)
    quick = in_the_field()
    spare = SpareTime(quick.connections.clock, InlineWorker())
    quick.start(clock=spare, learner=spare).transmit().run(3)
    before = quick.reporter.steps_sent
    assert quick.share_held(5) >= 0.99 and quick.reporter.steps_sent == before + 250
    assert quick.trial.transmission.on_air.known.basis == "partly-measured"
