"""The guarantee in flight in the field world, judged by the simulator's true channel."""

import json

import pytest

from nullwing.config.load import with_changes
from nullwing.controller.ground.operator.view import line
from nullwing.controller.onboard.operator.status import status_message
from nullwing.sim.receivers import Ears
from tests.quick import in_the_field, reason

PROBE = {"probe": [{"name": "near", "position_m": [12, 9]}, {"name": "far", "position_m": [0, 9]}]}


def claimed(quick):
    return quick.trial.transmission.guaranteed_rate


def shown(quick):
    return line(status_message(quick.now_s, quick.trial, quick.rig, quick.reporter))


def hears(quick, name, sinr_db):
    reading = {"format": 2, "receiver": name, "locked": True, "power_db": 0, "noise_db": 0}
    message = reading | {"sinr_db": sinr_db, "sent_s": [round(quick.now_s - 0.1, 3)]}
    quick.world.receivers.cable.send(json.dumps(message).encode())
    return claimed(quick.run(0.02))


@pytest.mark.parametrize(
    ("readings", "survey", "least", "words"),
    [
        ("none", False, 0.1, "resting on assumption"),
        ("power", True, 0.1, "resting on assumption"),
        ("channel", False, 5, "resting partly on assumption"),
        ("channel", True, 7, "resting on measurement"),
    ],
)
def test_it_holds_and_says_what_it_rests_on(readings, survey, least, words):
    quick = in_the_field(survey, sim={"readings": readings}).transmit()
    assert quick.share_held(5) >= 0.99 and claimed(quick) > least and words in shown(quick)
    assert ("survey-skipped" in quick.log.events) == (readings == "power")
    assert not set(quick.faults) - {"reading-mismatch"}


@pytest.mark.parametrize("firmware", ["ardupilot", "px4"])
@pytest.mark.parametrize("fault", ["yaw-reset", "compass-disturbance"])
def test_it_falls_at_once_when_the_heading_goes_wrong(firmware, fault):
    quick = in_the_field(firmware=firmware).transmit().run(1)
    before = claimed(quick)
    quick.strike(fault, 99)
    assert quick.share_held(0.3) == 1 and quick.trial.learner.jumps[5] > 0
    assert claimed(quick) < before or fault == "compass-disturbance"  # which sets in slowly
    assert "estimate-jump" in quick.faults and quick.share_held(6) >= 0.99


@pytest.mark.parametrize("fault", ["barometer-drift", "site-height", "stage-slip"])
def test_a_survey_takes_in_what_was_wrong_before_it(fault):
    quick = in_the_field(True, aav={"altitude_m": 30}, fence={"ceiling_m": 60})
    quick.strike(fault, 999)
    assert quick.until(lambda: quick.on_air, 200).share_held(4) >= 0.99 and claimed(quick) > 2.5


@pytest.mark.parametrize("fault", ["readings-lost", "readings-late"])
def test_without_fresh_readings_it_falls_and_warns_and_then_recovers(fault):
    quick = in_the_field().transmit().run(2)
    before = claimed(quick)
    quick.strike(fault, 3)
    assert quick.share_held(2.9) >= 0.99 and claimed(quick) < before - 0.15
    assert "readings-unusable" in quick.faults
    assert quick.share_held(4) >= 0.99 and claimed(quick) > before - 1 and quick.faults == {}


def test_wild_readings_are_left_out_with_a_warning():
    quick = in_the_field().transmit().run(2)
    before = quick.true_rate
    quick.strike("readings-wild", 4)
    assert quick.share_held(4) >= 0.99 and "are left out" in quick.log.text_of("readings-unusable")
    assert quick.run(1).true_rate > before - 0.7


@pytest.mark.parametrize(
    ("name", "sinr_db", "falls"), [("bob", 18, True), ("near", 15, True), ("far", 30, False)]
)
def test_a_reading_that_contradicts_it_lowers_it_in_the_same_step(name, sinr_db, falls):
    quick = in_the_field(receivers=PROBE).transmit().run(2)
    before = claimed(quick)
    assert (hears(quick, name, sinr_db) < before - 2) == falls
    assert ("claim-contradicted" in quick.run(0.02).faults) == falls
    assert claimed(quick.run(13)) > before - 1.2 and quick.faults == {}


def test_distortion_far_above_what_was_assumed_is_measured():
    quick = in_the_field(sim={"field": {"distortion_db": -18}}).transmit().run(0.2)
    assert quick.share_held(4) >= 0.99 and claimed(quick) > 2


def test_a_shut_gate_sends_pilots_so_that_it_can_open_and_a_mute_sends_nothing():
    quick = in_the_field(safety={"min_rate": 5}).reach("transmit").run(0.1)
    assert quick.world.radio.pilots_w and not quick.world.radio.weights.any()
    quick.transmit().order("mute")
    assert not quick.run(0.1).world.radio.pilots_w


def test_a_filter_that_hangs_mutes_and_then_ends_the_trial():
    quick = in_the_field().transmit()
    hung = type("Job", (), {"wait": lambda *_: None, "ready": lambda _: False})
    quick.rig.learner.submit = lambda work: hung()
    assert 0.3 < quick.time_until(lambda: not quick.on_air) < 0.6
    assert reason(quick.reach("return")) == "solver-stall"


@pytest.mark.parametrize(("sinr_db", "min_rate"), [(0, 0.1), (18, 7)])
def test_a_gate_that_one_reading_has_shut_opens_again(sinr_db, min_rate):
    quick = in_the_field(safety={"min_rate": min_rate}).transmit().run(2)
    assert hears(quick, "bob", sinr_db) == 0 and quick.time_until(lambda: quick.on_air, 15) > 0.2


@pytest.mark.parametrize("when", ["from the start", "later"])
def test_a_misplaced_probe_does_not_spoil_what_bob_has_taught(when):
    teaching = [probe | {"teach": True} for probe in PROBE["probe"]]
    quick = in_the_field(receivers={"probe": teaching})
    if when == "later":
        quick.transmit().run(2)
    moved = [PROBE["probe"][0], {"name": "far", "position_m": [8, 9]}]
    quick.world.receivers.ears = Ears(
        with_changes(quick.scenario, "", receivers={"probe": moved}),
        quick.world.antennas,
        quick.world.rays,
    )
    assert quick.transmit().share_held(4) >= 0.99 and quick.true_rate > 7
    assert claimed(quick) > (6 if when == "from the start" else 0.1)


def test_an_eve_who_is_moved_keeps_her_antennas():
    quick = in_the_field(safety={"gate": False})  # little can be guaranteed against her
    eves = [eve.model_copy(update={"antennas": 2, "gain_db": 3}) for eve in quick.scenario.eve]
    quick.scenario = quick.scenario.model_copy(update={"eve": tuple(eves)})
    quick.start().order("eves", eve=[{"center_m": [9, 9], "side_m": 1, "gain_db": 1}])
    (eve,) = quick.until(lambda: quick.trial.current.covered).trial.current.scenario.eve
    assert (eve.antennas, eve.gain_db) == (2, 1)


def test_a_probe_that_hears_as_well_as_bob_shuts_the_gate_for_good():
    quick = in_the_field(receivers=PROBE)
    beside_bob = [{"name": "near", "position_m": [0, 0]}, PROBE["probe"][1]]
    truly = with_changes(quick.scenario, "", receivers={"probe": beside_bob})
    quick.world.receivers.ears = Ears(truly, quick.world.antennas, quick.world.rays)
    quick.reach("transmit").run(1.5)
    assert not any(quick.run(0.1).on_air for _ in range(200))
    assert "claim-contradicted" in quick.faults


def test_a_roof_near_the_horizon_holds_and_is_never_called_measured():
    quick = in_the_field(True, aav={"x_range_m": [0, 0], "y_range_m": [0, 0]})
    roof = quick.scenario.eve[0].model_copy(update={"height_m": 10.0})
    quick.scenario = quick.scenario.model_copy(update={"eve": (roof, quick.scenario.eve[1])})
    assert quick.start().transmit().share_held(5) >= 0.99
    assert claimed(quick) > 1 and "resting partly on assumption" in shown(quick)


def test_bob_straight_below_does_not_lead_the_height_astray():
    quick = in_the_field(flight={"duration_s": 60}).transmit()
    before_m = quick.trial.learner.filter.correction[2]
    assert abs(quick.run(15).trial.learner.filter.correction[2] - before_m) < 0.5
