import math

import numpy as np
import pytest

from nullwing.config.rig import FlightConfig
from nullwing.controller.trial.vehicle.guidance import Guidance

ORIGIN = np.zeros(3)


def heading_for(*corners_m, heading_deg=0.0, from_deg=0.0):
    guidance = Guidance(FlightConfig(), ORIGIN, from_deg)
    guidance.go([np.array(corner_m, float) for corner_m in corners_m], heading_deg)
    return guidance


def followed(guidance):
    """Each setpoint and heading, with a vehicle that keeps up."""
    track = [(*guidance.point_m, guidance.heading_deg)]
    while not guidance.arrived:
        guidance.step(0.02, guidance.point_m)
        track.append((*guidance.point_m, guidance.heading_deg))
        assert len(track) < 3000 and not guidance.ignored
    return np.array(track)


@pytest.mark.parametrize(("corner_m", "top_m_per_s"), [((30, 40, 0), 5), ((0, 0, -20), 2)])
def test_the_setpoint_glides_within_the_limits_and_stops_at_the_corner(corner_m, top_m_per_s):
    track_m = followed(heading_for(corner_m))[:, :3]
    speeds = np.linalg.norm(np.diff(track_m, axis=0), axis=1) / 0.02
    assert speeds.max() == pytest.approx(top_m_per_s) and speeds[-1] < 0.1
    assert np.diff(speeds, prepend=0).max() <= 0.02 + 1e-9
    assert speeds.sum() * 0.02 == pytest.approx(math.hypot(*corner_m))


def test_a_slope_is_flown_no_faster_than_the_climb_allows():
    guidance = Guidance(FlightConfig(), np.array([0, 0, 50.0]), 0.0)
    guidance.go([np.array([30, 0, 90.0])], 0.0)
    assert np.diff(followed(guidance)[:, 2]).max() / 0.02 == pytest.approx(2)


def test_no_corner_is_cut():
    track_m = followed(heading_for((0, 0, 12), (20, 0, 12)))
    assert np.all((track_m[:, 0] == 0) | (track_m[:, 2] == 12))
    guidance = heading_for((0, 0, 4), (20, 0, 4))
    for _ in range(300):
        guidance.step(0.02, ORIGIN)
    assert guidance.point_m.tolist() == [0, 0, 4] and guidance.goal_m.tolist() == [20, 0, 4]


@pytest.mark.parametrize(
    ("start", "goal", "turn"), [(170, -160, 30), (-170, 160, -30), (0, 60, 60)]
)
def test_the_nose_turns_the_short_way_at_30_degrees_a_second(start, goal, turn):
    headings = followed(heading_for(ORIGIN, heading_deg=goal, from_deg=start))[:, 3]
    steps = np.diff(np.unwrap(headings, period=360))
    assert steps.sum() == pytest.approx(turn) and np.abs(steps).max() == pytest.approx(0.6)


def test_the_setpoint_waits_for_a_vehicle_that_does_not_follow():
    guidance, track_m = heading_for((200, 0, 0), heading_deg=90.0), []
    for step in range(3000):
        guidance.step(0.02, ORIGIN)
        track_m.append(guidance.point_m[0])
        assert guidance.ignored == (step > 400) or step == 400
    assert 10.5 < guidance.point_m[0] < 15 and np.diff(track_m, 2).min() > -3.01 * 0.02**2


def test_creeping_nearer_is_no_progress_and_hovering_at_the_goal_needs_none():
    guidance, vehicle_m = heading_for((200, 0, 0)), ORIGIN.copy()
    for _ in range(420):
        vehicle_m[0] += 0.001
        guidance.step(0.02, vehicle_m)
    assert guidance.ignored
    guidance.go([vehicle_m + 0.5], 0.0)
    for _ in range(500):
        guidance.step(0.02, vehicle_m)
    assert not guidance.ignored


def test_progress_counts_afresh_on_each_leg():
    assert len(followed(heading_for((0, 0, 2), (90, 0, 2)))) * 0.02 > 20  # and was never ignored


def test_a_gentler_speed_holds_for_one_way_only():
    guidance = Guidance(FlightConfig(), ORIGIN, 0.0)
    for east_m, limit, top_m_per_s in ((40, [1.5], 1.5), (0, [], 5)):
        guidance.go([np.array([east_m, 0, 0.0])], 0.0, *limit)
        assert np.abs(np.diff(followed(guidance)[:, 0])).max() == pytest.approx(0.02 * top_m_per_s)


def test_a_way_that_ends_where_it_starts_is_still_flown():
    assert followed(heading_for((3, 0, 0), ORIGIN))[:, 0].max() == 3
