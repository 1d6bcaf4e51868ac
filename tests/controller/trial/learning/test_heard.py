"""What the filter is told of a reading, and whose readings it is told of."""

import math
from types import SimpleNamespace

import numpy as np
import pytest

from nullwing.controller.trial.learning.heard import Heard, SentStep, sounding_of, teachers
from nullwing.drivers.receivers import Reception
from nullwing.solver.model.frames import Pose
from tests.helpers import low
from tests.quick import QuickTrial

RECEPTION = Reception(locked=True, power_db=0, noise_db=-20, channel=[(1, 0), (0, 2)])


def step(time_s, east_m=0.0, attitude_deg=(0, 0, 0), jumps=0.0, pilots_w=1.0):
    pose = Pose(np.array([east_m, 0, 10.0]), np.radians(attitude_deg))
    return SentStep(time_s, pose, np.full(6, jumps), pilots_w, None)


def sounding(*steps, reception=RECEPTION, calibration=None):
    return sounding_of(Heard(9.0, reception, steps), 0, calibration)


def test_a_reading_is_put_at_the_mean_time_and_pose_of_its_frames():
    found = sounding(
        step(5.0, 0, (0, 3, 10)),
        step(5.02, 1, (1, 3, 11)),
        step(5.1, 5, (5, 0, 15), pilots_w=4),
    )
    assert found.time_s == pytest.approx(5.04)
    assert found.pose.position_m == pytest.approx([2, 0, 10])
    assert np.degrees(found.pose.attitude_rad) == pytest.approx([2, 2, 12])
    assert found.pilots_w == pytest.approx(2)
    assert found.floor == pytest.approx(0.01)


@pytest.mark.parametrize(
    ("yaws_deg", "mean_deg"), [((179, -177), 181), ((-179, 177), 179), ((359, 3), 1), ((-1, 3), 1)]
)
def test_the_mean_yaw_goes_the_short_way_round(yaws_deg, mean_deg):
    found = sounding(*(step(5.0, attitude_deg=(0, 0, yaw_deg)) for yaw_deg in yaws_deg))
    off_deg = math.degrees(found.pose.attitude_rad[2]) - mean_deg
    assert math.remainder(off_deg, 360) == pytest.approx(0, abs=1e-9)


def test_one_that_spans_a_jump_of_the_estimate_is_dropped():
    assert sounding(step(5.0), step(5.02), step(5.04, jumps=1)) is None
    assert sounding(step(5.0), step(5.02, jumps=1), step(5.04, jumps=1)) is None
    assert sounding(step(5.02, jumps=1), step(5.04, jumps=1)).jumps.tolist() == [1] * 6


@pytest.mark.parametrize(
    "unfit", [{"channel": None}, {"clipping": True}, {"channel": ((1, 0), (0, 0))}], ids=str
)
def test_one_without_a_sound_channel_is_dropped(unfit):
    assert sounding(step(5.0), reception=RECEPTION.model_copy(update=unfit)) is None


def test_one_of_no_frames_of_ours_is_dropped():
    assert sounding() is None


def test_the_calibrations_chains_are_taken_out():
    calibration = SimpleNamespace(chains=np.array([1, 2j]))
    assert sounding(step(5.0), calibration=calibration).channel == pytest.approx([1, 1])


def test_bob_teaches_first_and_then_the_probes_that_are_told_to():
    probes = [{"name": f"p{n}", "position_m": [n, 9], "teach": n % 2 == 1} for n in range(5)]
    sites = teachers(low(receivers={"probe": probes}))
    assert [*sites] == ["bob", "p1", "p3"]
    assert sites["p3"][0, :2].tolist() == [3, 9]


def test_in_flight_a_probe_that_only_measures_leaves_the_filter_as_it_would_be():
    def learnt(teach, heard=True):
        probe = {"name": "near", "position_m": [12, 9]} | teach
        quick = QuickTrial(receivers={"probe": [probe]})
        learner = quick.trial.learner
        hear = learner.hear
        if not heard:
            learner.hear = lambda name, reading: name == "bob" and hear(name, reading)
        quick.transmit().run(0.6)
        assert any(each["receiver"] == "near" for each in quick.log.topics["/reception"])
        return learner.filter.correction.tolist()

    assert learnt({}) == learnt({}, heard=False)
    assert learnt({"teach": True}) != learnt({"teach": True}, heard=False)
