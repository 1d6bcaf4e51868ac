from dataclasses import asdict
from types import SimpleNamespace

import numpy as np
import pytest

from nullwing.controller.trial.learning.assumptions import (
    JumpCount,
    accuracy_of,
    basis_of,
    has_pilots,
)
from nullwing.drivers.mavlink.estimate import EstimateSigns
from nullwing.drivers.mavlink.telemetry import Telemetry
from nullwing.solver.model.accuracy import Accuracy
from nullwing.solver.model.knowledge import Basis
from tests.helpers import GOOD, ORDINARY, both, low
from tests.quick import QuickTrial

AIDED = {"rtk": True, "heading_gap_rad": 0.0}


@both
def test_the_ideal_worlds_devices_show_that_they_are_good_and_the_fields_do_not(firmware):
    good, plain = (
        QuickTrial(firmware, sim={"world": world}, array={"mode": "fmm"})
        .reach("home-stages")
        .trial.learner.accuracy
        for world in ("ideal", "field")
    )
    assert asdict(good) == pytest.approx(asdict(GOOD), abs=0.01)
    assert asdict(plain) == pytest.approx(asdict(ORDINARY), rel=0.25) and plain.yaw_deg >= 4


@pytest.mark.parametrize(
    ("errors", "signs", "home_m", "key", "expected"),
    [
        ({"yaw_deg": 1}, {}, 0, "yaw_deg", 1),
        ({"yaw_deg": 1}, {"compass_misfit": 0.25}, 0, "yaw_deg", 10),
        ({}, {"compass_misfit": 0.25}, 0, "disturbed_deg", 9.17),
        ({}, {"compass_misfit": 0.25, **AIDED}, 0, "yaw_deg", 0.5),
        ({"yaw_deg": 1}, {"compass_misfit": 0.05}, 0, "yaw_deg", 1),
        ({}, {"rtk": True}, 0, "tilt_deg", 1),
        ({}, {}, 0, "height_m", 2),
        ({}, AIDED | {"heading_gap_rad": -0.1}, 0, "yaw_deg", 2.86),
        ({}, {"deviations": np.radians([0, 0, 0, 0, 2, 6])}, 0, "yaw_deg", 9),
        ({}, {"deviations": np.radians([0, 0, 0, 0, 2, 6])}, 0, "tilt_deg", 3),
        ({}, {"heading_gap_rad": 0.0}, 0, "tilt_deg", 1),
        ({}, {"gps_accuracy_m": (0.3, 0.3)}, 0, "position_m", 1.5),
        ({"position_m": 0.1}, {"gps_accuracy_m": (3, 5)}, 0, "position_m", 3),
        ({}, {"gps_accuracy_m": (3, 5)}, 0, "height_m", 5),
        ({}, {"deviations": np.array([4, 0, 0, 0, 0, 0])}, 0, "position_m", 4),
        ({}, AIDED | {"height_gap_m": -3}, 0, "height_m", 1.5),
        ({}, AIDED, -15, "height_m", 7.5),
        ({"distortion_db": -40}, {}, 0, "distortion", 1e-4),
    ],
)
def test_a_stated_error_replaces_the_default_and_evidence_of_worse_replaces_both(
    errors, signs, home_m, key, expected
):
    telemetry = Telemetry(home_m=np.array([0, 0, home_m]), estimate=EstimateSigns(**signs))
    telemetry.armed, telemetry.landed_state = True, 2
    found = accuracy_of(low(errors=errors), telemetry, None, None)
    assert getattr(found, key) == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize(
    "signs", [{"deviations": np.radians([0, 0, 0, 1, 1, 10])}, {"compass_misfit": 0.5625}]
)
def test_a_doubt_of_its_heading_on_the_ground_bears_on_a_calibration_but_not_on_a_plan(signs):
    telemetry = Telemetry(estimate=EstimateSigns(**signs))
    found = [accuracy_of(low(), telemetry, None, None, flying).yaw_deg for flying in (True, False)]
    assert found == pytest.approx([4, 15])


def test_a_launch_from_a_stated_height_is_no_error():
    telemetry = Telemetry(home_m=np.array([0, 0, 15]), estimate=EstimateSigns(**AIDED))
    assert accuracy_of(low(flight={"launch_height_m": 15}), telemetry, None, None).height_m == 0.2


def test_jumps_count_from_the_first_hover_and_a_worse_accuracy_counts_once():
    count = JumpCount()
    assert not count.note_jumps(1, np.ones(6), counting=False)
    assert count.last_s < 0
    assert count.note_jumps(2, np.full(6, 3.0), counting=True)
    assert (count.total == 2).all()
    lasts_s = []
    for time_s, height_m in enumerate([1, 1.1, 3, 1, 3], start=3):
        count.note_accuracy(time_s, Accuracy(height_m=height_m))
        lasts_s.append(count.last_s)
    assert lasts_s == [2, 2, 5, 5, 5]
    assert count.total[2] == 10


def test_the_same_jumps_are_no_news():
    count, jumps = JumpCount(), np.ones(6)
    assert [count.note_jumps(time_s, jumps, counting=True) for time_s in (1, 2)] == [True, False]
    assert count.last_s == 1


def test_the_more_cluttered_the_site_the_more_is_taken_to_reflect_and_by_default_it_is_a_field():
    def clutter(**keys):
        return accuracy_of(low(surroundings=keys), Telemetry(), None, None).clutter

    assert 0 < clutter(clutter="open") < clutter(clutter="field") < clutter(clutter="built-up")
    assert clutter() == clutter(clutter="field")


@pytest.mark.parametrize(("good_s", "counted"), [(6, 0), (30, 4), (60, 8)])
def test_an_accuracy_that_has_been_better_for_a_while_counts_again_when_it_worsens(good_s, counted):
    count = JumpCount()
    for time_s, height_m in ((100, 3), (100 + good_s, 1), (100 + good_s, 3)):
        count.note_accuracy(time_s, Accuracy(height_m=height_m))
    assert count.total[2] == pytest.approx(counted)


def test_a_calibrations_residual_counts_and_a_fixed_array_has_no_cables_to_bend():
    scenario = low(array={"mode": "fpa"}, errors={"chain_phase_deg": 3, "antenna_m": 0})
    found = accuracy_of(scenario, Telemetry(), None, SimpleNamespace(residual_deg=4))
    assert (found.chain_deg, found.cable_deg, found.creep_m) == (5, 0, 0)


@pytest.mark.parametrize(("stated", "each_m"), [({}, 0.25e-3), ({"creep_m": 0}, 0)])
def test_the_antennas_share_the_creep_of_any_one(stated, each_m):
    scenario = low(array={"mode": "fmm", "antennas": 4}, errors=stated)
    assert accuracy_of(scenario, Telemetry(), None, None).creep_m == pytest.approx(each_m)


def test_only_a_radio_that_says_so_is_taken_to_send_pilots():
    radios = None, SimpleNamespace(pilot_share=0), SimpleNamespace(pilot_share=0.1)
    assert [has_pilots(radio) for radio in radios] == [False, False, True]


@pytest.mark.parametrize("survey", [False, True])
def test_the_guarantee_rests_on_measurement_only_as_far_as_bob_is_heard_and_a_survey_flown(survey):
    found = [basis_of(low(flight={"survey": survey}), hears_bob) for hears_bob in (False, True)]
    assert found == [Basis.ASSUMED, Basis.MEASURED if survey else Basis.PARTLY]
