"""A Bob who walks."""

import json
import math

import numpy as np
import pytest

from nullwing.controller.trial.learning.whereabouts import Whereabouts
from nullwing.drivers.reported_place import ReportedPlace
from tests.quick import SECURE, QuickTrial, in_the_field, reason

HIGH = {
    "array": {"mode": "fmm"},
    "aav": {"altitude_m": 30, "x_range_m": [-5, 5], "y_range_m": [-5, 5]},
    "fence": {"ceiling_m": 40},
    "flight": {"climb_m_per_s": 5},
    "radio": {"max_power_dbw": -12},
}


def claimed(quick):
    return quick.trial.transmission.guaranteed_rate


@pytest.mark.parametrize(
    ("orders", "walking"),
    [
        ([(0, 4)], False),
        ([(0, 4), (4, 8)], True),
        ([(0, 4), (4, 8), (8, 8)], False),
        ([(0, 4), (4, 40)], False),
        ([(0, 4), (16, 8)], False),
        ([(0, 4), (0, 5)], False),
    ],
)
def test_orders_tell_of_a_walk_only_if_they_come_often_and_at_a_walkers_speed(orders, walking):
    where = Whereabouts()
    fixes = [where.told(time_s, (x_m, 0), 0.4) for time_s, x_m in orders]
    assert (fixes[-1].walking, where.on_the_move(orders[-1][0])) == (walking, walking)
    assert fixes[-1].error_m == pytest.approx(0.5 if walking else 0.4)
    assert where.take(orders[-1][0] + 14) == fixes and where.take(orders[-1][0] + 14) == []
    lapsed = where.take(orders[-1][0] + 16)
    assert [(fix.walking, fix.position_m[0]) for fix in lapsed] == [(False, 8)] * walking


def test_a_reported_fix_counts_once_is_dated_by_its_age_and_never_lapses():
    where = Whereabouts()
    for tenth in range(20):
        where.reported(
            5 + tenth / 10, ReportedPlace((tenth // 10 * 5, 0), 2.0, 0.2 + tenth % 10 / 10)
        )
    assert [fix.time_s for fix in where.take(7)] == pytest.approx([4.75, 5.75])
    assert not where.on_the_move(7) and where.take(99) == []
    where.reported(8, ReportedPlace((7, 0), 2.0, 0))
    assert where.on_the_move(8) and not where.on_the_move(22)


@pytest.mark.parametrize("readings", ["channel", "power"])
def test_the_weights_follow_him_round_a_corner_and_the_guarantee_holds(readings):
    sim = {"bob_path_m": [(-3, -3), (0, -6)], "readings": readings}
    quick = QuickTrial(sim=sim, **HIGH).transmit()
    assert quick.share_held(8) >= 0.99 and quick.reporter.steps_sent > 395
    assert quick.world.bob.position_m[1] < -5 and quick.true_rate > 6
    assert quick.log.topics["/bob"][-1]["position_m"] == pytest.approx(
        quick.world.bob.position_m, abs=1
    )


def test_the_age_and_the_error_of_his_place_lower_the_guarantee():
    quick = QuickTrial(sim={"readings": "none"}, flight={"follow_bob": False}, **SECURE).transmit()

    def after(error_m, wait_s=0.3):
        for _ in range(4):
            reading = {"receiver": "bob", "position_m": [0, 0], "position_error_m": error_m}
            quick.world.receivers.cable.send(json.dumps(reading).encode())
            quick.run(0.3)
        return quick.run(wait_s - 0.3).trial.transmission._beam.rates.bob

    fresh = after(0.02)
    assert after(0.02, 2) < fresh - 0.25 and after(1.5) < fresh - 0.25
    assert not quick.run(8).on_air


def test_orders_every_four_seconds_keep_the_signal_on():
    quick = QuickTrial(**HIGH).transmit()
    for step in range(1, 4):
        held = []
        for tenth in range(1, 41):
            walked = {"position_m": (0, -2.0 * (step - 1 + tenth / 40))}
            quick.world.move_bob(quick.world.bob.model_copy(update=walked))
            held.append(quick.share_held(0.1))
        quick.order("bob", bob={"position_m": [0, -2.0 * step]})
        assert sum(held) >= 0.99 * 40
    assert quick.reporter.steps_sent > 0.9 * 600 and quick.true_rate > 6


def test_a_leap_shuts_the_gate_until_the_weights_have_found_him():
    quick = QuickTrial(**SECURE).transmit()
    quick.order("bob", bob={"position_m": [-0.5, 0]})
    assert quick.on_air
    quick.run(0.1).order("bob", bob={"position_m": [-3, -1]})
    assert not quick.on_air and not quick.run(0.16).on_air and quick.run(0.1).on_air


def test_nothing_goes_out_on_what_was_known_before_the_operator_moved_him():
    quick = QuickTrial(**SECURE).transmit()
    quick.strike("solver-stall", 0.06)
    quick.run(0.02).order("bob", bob={"position_m": [12, 9]})
    assert not any(quick.run(0.02).on_air for _ in range(50))


@pytest.mark.parametrize(
    ("keys", "by_order", "follows"),
    [
        ({}, True, True),
        ({"follow_bob": False}, True, False),
        ({}, False, False),
        ({"follow_bob": True}, False, True),
    ],
)
def test_the_vehicle_follows_him_where_that_pays_and_only_if_asked(keys, by_order, follows):
    tables = SECURE | {"aav": {"altitude_m": 10, "x_range_m": [-11, 6], "y_range_m": [-9, 5]}}
    quick = QuickTrial(flight=keys | {"duration_s": 999}, sim={"readings": "none"}, **tables)
    quick.transmit().run(4 if by_order else 16)
    if by_order:
        quick.order("bob", bob={"position_m": [-14, -12]})
    for _ in range(12):
        reading = {"receiver": "bob", "position_m": [-14, -12], "position_error_m": 0.1}
        quick.world.receivers.cable.send(json.dumps(reading).encode() * (not by_order))
        quick.run(0.3)
    away_m = np.hypot(*quick.trial.current.plan.waypoint_m[:2] - [-14, -12])
    assert (away_m < 9, "replan" in quick.log.events) == (follows, follows)


def walking_away(firmware="ardupilot", **sim):
    tables = HIGH | {"aav": {"altitude_m": 30, "x_range_m": [-12, 5], "y_range_m": [-12, 5]}}
    return QuickTrial(firmware, sim={"bob_path_m": [(-8, -8)], **sim}, **tables).transmit()


@pytest.mark.parametrize("firmware", ["ardupilot", "px4"])
def test_the_vehicle_drifts_after_him_with_the_signal_on_and_the_antennas_still(firmware):
    quick = walking_away(firmware)
    antennas_m = quick.world.stages.positions_m()
    assert quick.share_held(18) >= 0.99 and quick.reporter.steps_sent > 890
    assert math.dist(quick.world.vehicle.truth.position_m[:2], (-8, -8)) < 5
    assert (quick.world.stages.positions_m() == antennas_m).all()
    assert quick.log.events.count("fly") == 1 and "needs no mute" in quick.log.text_of("replan")


def test_a_drift_is_muted_if_the_vehicle_strays():
    quick = walking_away()
    flight = quick.trial.flight
    assert quick.until(lambda: flight.drifting).on_air
    flight.guidance.point_m = flight.guidance.point_m + np.array([0, 0, 6.0])
    assert not quick.run(0.04).on_air


def test_it_does_not_drift_through_the_autopilots_fence():
    quick = walking_away(launch_m=[4, 4], parameters={"FENCE_RADIUS": 10})
    assert reason(quick.run(14)) is None and quick.on_air
    assert math.dist(quick.trial.current.plan.waypoint_m[:2], (4, 4)) < 10


def test_a_survey_needs_him_to_stand_still_and_takes_his_gps_in_its_stride():
    quick = in_the_field(True, sim={"bob_path_m": [(0, 0)]}).transmit()
    assert (
        "survey-fitted" in quick.log.events and quick.share_held(3) >= 0.99 and claimed(quick) > 4
    )
    quick = in_the_field(True).reach("settle")
    quick.order("bob", bob={"position_m": [-1, -1]})
    quick.run(1).order("bob", bob={"position_m": [1, 0]})
    assert "Bob is walking" in quick.reach("transmit").log.text_of("survey-skipped")
