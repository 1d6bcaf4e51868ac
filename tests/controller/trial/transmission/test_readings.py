"""The alarm for a receiver whose power stays off its prediction."""

from functools import cache

import pytest

from nullwing.controller.trial.transmission.readings import ReadingWatch
from nullwing.solver.model.channel import LineOfSight
from nullwing.solver.model.frames import Pose
from nullwing.solver.planning.joint import Effort, find_plan
from tests.helpers import ORDINARY, low, tracked
from tests.quick import in_the_field

ROOF = {"name": "roof", "position_m": [25, 0], "height_m": 9}  # nearly level with the array
SCENARIO = low(receivers={"probe": [ROOF]}, channel={"noise_dbw": -130})
CHANNEL = LineOfSight.of(SCENARIO)


@cache
def beam():
    plan = find_plan(SCENARIO, CHANNEL, effort=Effort(0, 1))
    pose = Pose(plan.waypoint_m, plan.attitude_rad)
    return tracked(SCENARIO, CHANNEL, plan, pose, steps=3, accuracy=ORDINARY)


def watched(name, off_db, seconds=5):
    """It has read so far off the prediction, until the time 1 + `seconds`."""
    watch, scout = ReadingWatch(SCENARIO, CHANNEL), ReadingWatch(SCENARIO, CHANNEL)
    watch.note_beam(0.0, beam())
    scout.note_beam(0.0, beam())
    power_dbw = scout.compare(1.0, name, 0.0, 0.0) + off_db
    for tenth in range(10 * seconds + 1):
        watch.compare(1 + tenth / 10, name, power_dbw, 0.0)
    return watch


@pytest.mark.parametrize(
    ("name", "off_db", "words"),
    [
        ("bob", 0, None),
        ("bob", -20, "bob reads -"),
        ("bob", 20, "bob reads +"),
        ("roof", 0, None),
        ("roof", -20, None),
        ("roof", 20, "roof reads +"),
    ],
)
def test_only_a_receiver_far_off_the_axis_may_have_faded_and_none_may_read_high(
    name, off_db, words
):
    mismatch = watched(name, off_db).mismatch(6.0)
    assert mismatch.startswith(words) if words else mismatch is None


def test_a_mismatch_must_last_and_ends_with_the_readings_or_the_signal():
    assert watched("bob", 20, seconds=2).mismatch(3.0) is None
    watch = watched("bob", 20)
    assert watch.mismatch(10.0) is None
    watch.note_beam(6.0, None)
    assert watch.mismatch(6.0) is None


def test_nothing_is_predicted_for_a_stranger_or_just_after_the_signal_comes_on():
    watch = watched("bob", 0)
    assert watch.compare(6.0, "bench", 0.0, 0.0) is None
    watch.note_beam(6.0, None)
    assert watch.compare(7.0, "bob", 0.0, 0.0) is None
    watch.note_beam(7.0, None)
    watch.note_beam(7.02, beam())
    assert watch.compare(7.1, "bob", 0.0, 0.0) is None


def test_in_flight_a_probe_on_a_roof_raises_no_alarm():
    quick = in_the_field(receivers={"probe": [ROOF | {"height_m": 10}]}).transmit().run(5)
    judged = [r for r in quick.log.topics["/reading"] if r["predicted_dbw"] is not None]
    assert sum(reading["receiver"] == "roof" for reading in judged) > 35
    assert not {"reading-mismatch", "readings-unusable"} & set(quick.log.events)
