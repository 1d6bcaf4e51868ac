"""What must hold for the signal to go out, judged by the simulated radio."""

from types import SimpleNamespace
from unittest.mock import patch

import numpy as np
import pytest

from nullwing.controller.trial.learning.learner import Learner
from nullwing.controller.trial.reporter import Reporter
from nullwing.controller.trial.transmission.beam import BeamControl, predicted_pose
from nullwing.controller.trial.transmission.transmission import Transmission
from nullwing.drivers.mavlink.estimate import Sample
from nullwing.drivers.mavlink.telemetry import Telemetry
from nullwing.drivers.receivers import Reading, Reception
from nullwing.solver.model.channel import LineOfSight
from tests.drivers.receivers.test_zeromq import parsed
from tests.helpers import Bench, ListedLog, known_at
from tests.quick import brief_search, quick

STATED = {"tilt_deg": 0.15, "yaw_deg": 0.5, "position_m": 0.2}
PROBE = {"name": "near", "position_m": [12, 9]}


class Sending(Bench):
    """At the plan's own pose, which the test can change."""

    def __init__(self, tracking=True, **tables):
        tables["safety"] = {"gate": tracking} | tables.get("safety", {})
        super().__init__(scenario := quick(errors=STATED, **tables))
        channel, self.log = LineOfSight.of(scenario), ListedLog()
        self.plan = plan = brief_search(scenario, channel, attitude_rad=None, uncertainty=None)
        self.beam = BeamControl(channel, self.rig.tracker)
        self.learner = Learner(scenario, channel, None, self.rig.radio, self.rig.learner)
        self.transmission = Transmission(
            scenario,
            channel,
            None,
            self.learner,
            self.beam,
            self.rig.radio,
            Reporter(self.log, len),
        )
        self.transmission.adopt(scenario, plan, tracking)
        position, attitude = (
            Sample(0, v.copy(), np.zeros(3)) for v in (plan.waypoint_m, plan.attitude_rad)
        )
        self.telemetry, self.antennas_m = (
            Telemetry(position=position, attitude=attitude),
            plan.antenna_positions_m,
        )
        self.flags = {"due": True, "steady": True, "trusted": True}
        self.more = {"surveying": False}

    def step(self):
        now_s, (due, steady, trusted) = self.rig.next_step_s(), self.flags.values()
        self.learner.watch(now_s, self.telemetry, stages_moving=False, hovered=True)
        self.transmission.sample(now_s, [], checking=now_s < 0.1)
        doubts = set() if trusted else {"gps-loss"}
        self.transmission.step(
            now_s,
            self.telemetry,
            self.antennas_m,
            due=due,
            steady=steady,
            doubts=doubts,
            **self.more,
        )

    def found(self, settled=True, grounded=False):
        return dict(self.transmission.evidence(self.now_s, settled, grounded))

    def hears(self, *readings):
        self.transmission.sample(self.now_s, list(readings), checking=False)
        return self

    def frames_at(self, name, sinr_db):
        """A reading of those of a tenth of a second ago."""
        keys = {"locked": True, "power_db": 0, "noise_db": 0}
        reception = Reception(sinr_db=sinr_db, sent_s=[round(self.now_s - 0.1, 3)], **keys)
        return self.hears(Reading(name, None, reception))

    @property
    def on_air(self):
        """The radio has each step's weights by the next."""
        return bool(self.world.radio.weights.any())


def test_the_pose_is_carried_forward_at_its_rates():
    position, attitude = (
        Sample(1.0, np.ones(3), np.array([2, 0, -4.0])),
        Sample(0.5, np.zeros(3), np.ones(3)),
    )
    pose = predicted_pose(Telemetry(position=position, attitude=attitude), 1.5)
    assert (pose.position_m.tolist(), pose.attitude_rad.tolist()) == ([2, 1, -1], [1, 1, 1])


@pytest.mark.parametrize("flag", ["due", "steady", "trusted"])
def test_each_condition_mutes_at_once_and_the_gate_must_open_again_after_a_pause(flag):
    bench = Sending()
    assert bench.time_until(lambda: bench.on_air) == pytest.approx(0.22)
    assert bench.log.topics["/beam"][-1]["transmitting"] and bench.found() == {}
    bench.flags[flag] = False
    assert not bench.run(0.04).on_air and bench.transmission.on_air is None
    assert not bench.log.topics["/beam"][-1]["transmitting"] and bench.run(0.5).found() == {}
    bench.flags[flag] = True
    assert bench.time_until(lambda: bench.on_air) == pytest.approx(
        0.04 if flag == "trusted" else 0.22
    )


def test_nothing_goes_out_from_antennas_whose_places_are_unknown():
    bench = Sending()
    bench.antennas_m = None
    assert not bench.run(0.5).on_air


def test_weights_that_the_radio_refuses_do_not_count_as_sent():
    bench = Sending().run(0.3)
    beam = bench.transmission.on_air
    bench.beam.step = lambda *_: beam._replace(weights=beam.weights * np.nan)
    assert not bench.run(0.04).on_air and bench.transmission.on_air is None


@pytest.mark.parametrize(
    ("tables", "latency_s"),
    [({}, 0.02), ({"radio": {"latency_s": 0.08}}, 0.08), ({"sim": {"radio_latency_s": 0.1}}, 0.1)],
    ids=["usual", "configured", "reported"],
)
def test_the_beam_is_for_the_moment_that_it_will_be_on_the_air(tables, latency_s):
    bench = Sending(**tables)
    bench.telemetry.position.rate[0] = 0.1
    beam = bench.run(0.3).transmission.on_air
    assert beam.pose.position_m[0] - bench.plan.waypoint_m[0] == pytest.approx(
        0.03 + latency_s / 10
    )


@pytest.mark.parametrize("tracking", [True, False])
def test_the_gate_shuts_on_a_poor_guarantee_except_for_the_baseline(tracking):
    bench = Sending(tracking).run(0.3)
    before = bench.world.radio.weights
    bench.antennas_m = bench.antennas_m * 0  # all in one place, so that no beam can be formed
    bench.telemetry.position.value[:] = 12, 9, 5  # over an Eve
    assert bench.run(0.04).on_air != tracking and bench.beam.rates.secrecy == 0
    assert tracking or (bench.world.radio.weights == before).all()


def test_a_signal_that_is_due_and_does_not_go_out_is_starved_and_then_a_fault():
    bench = Sending().run(0.5)
    starved = bench.transmission.starved
    assert not starved(bench.now_s + 2.9)
    bench.flags["steady"] = False
    assert bench.time_until(lambda: starved(bench.now_s)) == pytest.approx(3, abs=0.03)
    assert bench.run(26.9).found() == {}
    assert bench.run(0.2).found(settled=False) == {"timeout": "the vehicle does not settle"}
    assert "see safety.min_rate" in bench.found()["timeout"]
    bench.flags["due"] = False
    assert bench.run(0.02).found() == {} and not starved(99)


def test_a_late_refit_is_bridged_for_two_steps_and_is_then_a_stall():
    bench = Sending().run(0.5)
    bench.strike("solver-stall", 0.5)
    assert bench.time_until(lambda: bench.transmission.on_air is None) == pytest.approx(0.06)
    assert bench.time_until(bench.found) == pytest.approx(0.1, abs=0.021)
    assert bench.found() == {"solver-stall": ""}
    assert bench.time_until(lambda: not bench.found()) < 0.4
    assert bench.time_until(lambda: bench.on_air) == pytest.approx(0.2)


def test_a_stall_is_no_fault_while_no_signal_is_due():
    bench = Sending()
    assert bench.run(0.1).transmission.starved(9)
    bench.flags["due"] = False
    assert dict(bench.run(0.02).transmission.evidence(9, True, False)) == {}


def test_a_new_plan_takes_the_old_beam_off_the_air_at_once():
    bench = Sending().run(0.5)
    bench.strike("solver-stall", 0.3)
    bench.run(0.02).transmission.adopt(bench.scenario, bench.plan, tracking=True)
    assert not bench.run(0.04).on_air and bench.transmission.guaranteed_rate == 0
    assert bench.time_until(lambda: bench.on_air) == pytest.approx(0.48)


def test_readings_that_stay_off_the_prediction_are_a_fault_until_a_new_plan():
    bench = Sending().run(1)
    for _ in range(35):
        bench.run(0.1).transmission.sample(bench.now_s, [Reading("bob", 0.0)], checking=False)
    assert bench.found()["reading-mismatch"].startswith("bob reads +")
    bench.transmission.adopt(bench.scenario, bench.plan, tracking=True)
    assert bench.found() == {}


@pytest.mark.parametrize("tracking", [True, False])
def test_the_weights_follow_a_tilt_except_for_the_baseline(tracking):
    bench = Sending(tracking).run(0.5)
    before = bench.transmission.on_air.weights
    for _ in range(10):
        bench.telemetry.attitude.value[0] += 0.005
        beam = bench.run(0.02).transmission.on_air
    assert np.array_equal(beam.weights, before) != tracking
    assert bench.transmission.guaranteed_rate == beam.rates.secrecy > 0


class SlowWorker:
    """Its jobs finish only if they are waited for, and only while it is `awake`."""

    def __init__(self):
        self.awake, self.jobs = True, []

    def submit(self, work):
        job = SimpleNamespace(get=work, done=not self.jobs)
        job.wait, job.ready = lambda _: setattr(job, "done", self.awake), lambda: job.done
        self.jobs.append(job)
        return job


@pytest.mark.parametrize("since", ["a pause", "a new plan"])
def test_a_step_waits_for_its_refit_and_no_beam_from_before_stands_in_for_a_late_one(since):
    bench, worker = Sending(tracking=False), SlowWorker()
    control = BeamControl(LineOfSight.of(bench.scenario), worker)
    known = known_at(bench.scenario, LineOfSight.of(bench.scenario), bench.plan)
    inputs = predicted_pose(bench.telemetry, 0), bench.antennas_m, known, lambda rates: rates
    control.adopt(bench.scenario, bench.plan, None, False)
    assert control.step(0.02, *inputs) is not None
    worker.awake, worker.jobs = False, [] if since == "a new plan" else worker.jobs[:1]
    control.rest(0.03) if since == "a pause" else control.adopt(
        bench.scenario, bench.plan, None, False
    )
    assert not any(control.step(now_s, *inputs) for now_s in (0.04, 0.06))
    assert len(worker.jobs) == 2  # a late refit is not asked for again


def restarted():
    bench = Sending().run(0.5)
    bench.strike("radio-restart")
    return bench.run(0.3)


def test_unknown_chains_are_a_fault_on_the_ground_or_once_a_signal_is_due():
    bench = restarted()
    assert bench.found() == {"radio-restart": "sending pilots for Bob to measure"}
    bench.flags["due"] = False
    assert bench.run(0.02).found() == {}
    assert bench.found(grounded=True) == {"radio-restart": "calibrate again"}


def test_on_unknown_chains_only_pilots_go_out_and_in_any_other_doubt_not_even_those():
    bench = restarted()
    assert bench.world.radio.pilots_w and not bench.on_air
    bench.flags["trusted"] = False
    assert not bench.run(0.04).world.radio.pilots_w


def test_behind_a_shut_gate_pilots_go_out_only_if_bob_is_heard():
    bench = Sending(safety={"min_rate": 30}).run(0.5)
    assert not bench.world.radio.pilots_w
    assert bench.frames_at("bob", None).run(0.04).world.radio.pilots_w and not bench.on_air


def test_a_survey_sends_only_pilots_even_on_the_move_and_the_gate_must_then_open_again():
    bench = Sending().run(0.5).frames_at("bob", None)
    bench.flags["steady"], bench.more["surveying"] = False, True
    assert bench.run(0.4).world.radio.pilots_w and not bench.on_air and bench.found() == {}
    bench.flags["steady"], bench.more["surveying"] = True, False
    assert bench.time_until(lambda: bench.on_air) > 0.21


def test_while_what_is_known_is_out_of_date_the_gate_shuts():
    bench = Sending().run(0.5)
    with patch.object(bench.learner, "step", return_value=None):
        assert not bench.run(0.04).on_air
    assert bench.time_until(lambda: bench.on_air) == pytest.approx(0.22)


def test_a_new_plan_brings_its_own_power_and_places():
    bench = Sending().run(0.5)
    other = quick(errors=STATED, radio={"max_power_dbw": -40}, receivers={"probe": [PROBE]})
    bench.transmission.adopt(other, bench.plan, tracking=True)
    assert bench.rig.radio.send_pilots() == pytest.approx(1e-4)
    assert bench.frames_at("bob", 20).log.topics["/reception"][-1]["predicted_sinr_db"] is None
    with patch.object(bench.learner, "adopt") as adopt:
        bench.transmission.adopt(other, bench.plan, tracking=True)
    adopt.assert_called_once_with(other)


@pytest.mark.parametrize("news", ["none", "a new plan", "a restart"])
def test_a_reading_of_frames_from_before_a_change_contradicts_nothing(news):
    bench = Sending().run(0.5)
    if news == "a restart":
        bench.strike("radio-restart")
        bench.until(lambda: not bench.learner.chains_known)
    elif news == "a new plan":
        bench.transmission.adopt(bench.scenario, bench.plan, tracking=True)
    assert ("claim-contradicted" in bench.frames_at("bob", -10).found()) == (news == "none")


def test_a_probe_that_hears_as_well_as_bob_keeps_the_gate_shut_through_a_new_plan():
    bench = Sending(receivers={"probe": [PROBE]}).run(0.5)
    assert bench.on_air
    assert not bench.frames_at("bob", 35).frames_at("near", 35).run(0.04).on_air
    bench.transmission.adopt(bench.scenario, bench.plan, tracking=True)
    for _ in range(10):
        assert not bench.run(0.1).frames_at("bob", None).frames_at("near", None).on_air
    assert bench.world.radio.pilots_w
    assert "near" in bench.found()["claim-contradicted"]


def test_the_guarantee_that_is_stated_is_the_one_that_a_reading_has_lowered():
    bench = Sending(receivers={"probe": [PROBE]}).run(0.5)
    beam = bench.frames_at("near", 10 * np.log10(2**4 - 1)).run(0.02).transmission.on_air
    assert 0 < bench.transmission.guaranteed_rate == pytest.approx(beam.rates.bob - 4, abs=0.1)
    assert bench.transmission.guaranteed_rate < beam.rates.secrecy - 0.5


def test_a_contradicted_claim_is_a_fault_only_while_a_signal_is_due():
    bench = Sending().run(0.5)
    for _ in range(3):
        bench.frames_at("bob", -10).run(0.02)
    assert "claim-contradicted" in bench.found()
    bench.flags["due"] = False
    assert "claim-contradicted" not in bench.run(0.02).found()


def test_the_learner_is_told_for_how_long_frames_have_been_on_the_air_and_is_heard():
    bench = Sending().run(0.5)
    bench.learner.evidence = lambda sending_s: [("readings-unusable", sending_s)]
    assert bench.found() == {"readings-unusable": pytest.approx(0.32)}


def test_a_new_leg_is_not_starved_by_the_last_ones_wait():
    bench = Sending(safety={"min_rate": 30}).run(0.5)
    bench.transmission.begin_leg()
    assert not bench.transmission.starved(99)


def test_bobs_reported_place_and_the_radios_word_are_logged():
    bench = Sending().run(0.5)
    place = parsed({"receiver": "bob", "position_m": [1, 2]})[0]
    assert bench.hears(place).log.topics["/bob"] and bench.log.topics["/radio"]


def test_a_power_reading_is_logged_before_the_radio_has_spoken():
    assert Sending().hears(Reading("bob", -70.0)).log.topics["/reading"]
