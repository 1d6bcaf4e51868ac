"""Plans that are made for the guarantee that an ordinary rig can expect."""

from dataclasses import replace

import numpy as np
import pytest

from nullwing.config.load import parse_scenario
from nullwing.solver.bounds.guarantee import Guarantor
from nullwing.solver.model.channel import LineOfSight
from nullwing.solver.model.frames import Pose
from nullwing.solver.model.knowledge import Basis
from nullwing.solver.model.sampling import fine_samples
from nullwing.solver.model.uncertainty import Uncertainty
from nullwing.solver.planning.joint import Effort, find_plan
from nullwing.solver.tracking.fitter import Fitter
from nullwing.solver.tracking.tracker import Tracker
from tests.harness.scenarios import ideal
from tests.helpers import ORDINARY, paper
from tests.solver import plain

CHANNEL = LineOfSight.of(paper())
QUICK = Effort(1, 2)
OVER_BOB = {"x_range_m": [0, 0], "y_range_m": [0, 0]}


def outlook(east_m, aav, noise_streams=1, **tables):
    """For one region, so far east of Bob."""
    found = paper(aav=aav, **tables).model_dump(exclude_unset=True)
    scenario = parse_scenario(found | {"eve": [{"center_m": [east_m, 0], "side_m": 5}]}, "test")
    return Uncertainty(scenario, ORDINARY, Basis.MEASURED, noise_streams)


def on_the_horizon(noise_streams, **tables):
    loud = {"radio": {"max_power_dbw": 15}}  # so that her own noise is no help
    return outlook(150, OVER_BOB | {"altitude_m": 15}, noise_streams, **loud | tables)


def planned(errors):
    return find_plan(errors.scenario, CHANNEL, uncertainty=errors, effort=QUICK)


def placed(plan):
    return Pose(plan.waypoint_m, plan.attitude_rad), plan.antenna_positions_m


def guarantee(errors, plan):
    """Once tracking has settled."""
    known = errors.foreseen(CHANNEL, *placed(plan))
    weights = Fitter(errors.scenario, CHANNEL).converge(*placed(plan), plan.weights, known)
    return Guarantor(errors.scenario, CHANNEL).rates(*placed(plan), weights[None], known)[0].secrecy


def off_axis_deg(scenario, plan):
    seen = CHANNEL.sight(placed(plan)[0], np.vstack(fine_samples(scenario)))
    return np.degrees(np.arccos(-seen.directions[:, 2].max()))


@pytest.mark.parametrize("basis", Basis)
def test_on_the_papers_site_it_guarantees_more_than_a_plan_without_errors(basis):
    errors = Uncertainty(paper(), ORDINARY, basis)
    robust = find_plan(*ideal(paper()), uncertainty=errors)
    gain = guarantee(errors, robust) - guarantee(errors, find_plan(*ideal(paper())))
    assert gain > (-0.01 if basis is Basis.ASSUMED else 0.1)  # unlearnt chains spoil any layout


def test_it_climbs_to_keep_a_region_in_the_cone():
    errors = outlook(90, OVER_BOB | {"altitude_m": ..., "altitude_range_m": [15, 120]})
    nominal = find_plan(*ideal(errors.scenario), effort=QUICK)
    robust = planned(errors)
    assert off_axis_deg(errors.scenario, nominal) > 80
    assert off_axis_deg(errors.scenario, robust) < 65
    assert guarantee(errors, robust) > guarantee(errors, nominal) + 3


def test_at_a_fixed_height_it_moves_towards_a_far_region():
    errors = outlook(70, {"altitude_m": 25})
    nominal = find_plan(*ideal(errors.scenario), effort=QUICK)
    robust = planned(errors)
    assert robust.waypoint_m[0] > nominal.waypoint_m[0] + 4
    assert guarantee(errors, robust) > guarantee(errors, nominal)


def test_an_eve_on_the_horizon_is_masked_by_even_noise():
    one, three = on_the_horizon(1), on_the_horizon(3)
    plan = planned(three)
    powers_w = np.linalg.svd(plan.weights[1:], compute_uv=False) ** 2
    assert powers_w.sum() > 0.1 * three.scenario.radio.max_power_w
    assert powers_w.min() > 0.5 * powers_w.max()
    assert guarantee(three, plan) > guarantee(one, planned(one)) + 1


def test_tracking_brings_up_even_noise_and_a_signal_that_had_died_away():
    errors = on_the_horizon(3)
    plan = planned(errors)
    known = errors.foreseen(CHANNEL, *placed(plan))
    tracker = Tracker(errors.scenario, CHANNEL)
    for faint in ([1, 1e-9, 0, 0], [1e-9, 1, 1, 1]):
        beam = tracker.start(replace(plan, weights=plan.weights * np.c_[faint]), known)
        assert beam.rates.secrecy < guarantee(errors, plan) - 1
        for _ in range(50):
            beam = tracker.refit(beam, *placed(plan), known)
        assert beam.rates.secrecy > guarantee(errors, plan) - 0.3


@pytest.mark.parametrize(("antennas", "streams"), [(4, 1), (4, 2), (6, 3), (4, 7), (2, 3)])
def test_it_keeps_to_the_radios_streams_and_its_power(antennas, streams):
    errors = on_the_horizon(streams, array={"antennas": antennas}, radio={"max_power_dbw": 0})
    plan = planned(errors)
    known = errors.foreseen(CHANNEL, *placed(plan))
    tracker = Tracker(errors.scenario, CHANNEL)
    beam = tracker.refit(tracker.start(plan, known), *placed(plan), known)
    for weights in (plan.weights, beam.weights):
        assert weights.shape == (1 + streams, antennas)
        assert plain.power(weights) <= errors.scenario.radio.max_power_w
    assert beam.rates.secrecy > 0


def test_it_sends_no_noise_if_the_config_allows_none():
    errors = outlook(50, {}, 3, radio={"artificial_noise": False})
    assert len(planned(errors).weights) == 1
