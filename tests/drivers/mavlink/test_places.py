import math

import numpy as np
import pytest
from pymavlink.dialects.v20 import ardupilotmega as mavlink

from tests.drivers.mavlink.scripted import (
    ready,
)
from tests.helpers import Bench, both, degrees, low


def item(command, size, east_m, north_m, up_m=0.0, frame=0):
    return frame, command, size, *(round(angle * 1e7) for angle in degrees(east_m, north_m)), up_m


def square(command, east_m, north_m, half_m):
    corners = (-1, -1), (1, -1), (1, 1), (-1, 1)
    return [item(command, 4, east_m + x * half_m, north_m + y * half_m) for x, y in corners]


def read(bench, fence=(), rally=()):
    stored, before = bench.autopilot.session.stored, bench.autopilot.session.stored.places
    bench.world.autopilot.store.items = {1: list(fence), 2: list(rally)}
    return bench.until(lambda: stored.places is not before, 40).autopilot.session.stored.places


@both
@pytest.mark.parametrize("fault", [None, "packet-loss", "frames-repeated", "frames-reordered"])
def test_polygons_circles_and_rally_points_are_read_on_any_link(firmware, fault):
    bench = ready(firmware)
    if fault:
        bench.strike(fault)
    fence = [
        item(5000, 0, 1, 1),
        *square(5001, 0, 0, 50),
        item(5004, 3, 9, 0),
        *square(5002, -9, 5, 1),
    ]
    rally = [item(5100, 0, 20, -5, 12, frame=3), item(5100, 0, 0, 7, 530)]
    places = read(bench, [*fence, item(5003, 80, 0, 0)], rally)
    bounds_m = [shape.bounds for shape in (*places.keep_in, *places.keep_out)]
    wanted_m = [(-50, -50, 50, 50), (-80, -80, 80, 80), (6, -3, 12, 3), (-10, 4, -8, 6)]
    np.testing.assert_allclose(bounds_m, wanted_m, atol=0.03)
    home_m = np.array([0, 0, 2.0])
    np.testing.assert_allclose(
        [r.at_m(home_m) for r in places.rally], [(20, -5, 14), (0, 7, 30)], atol=0.03
    )


@pytest.mark.parametrize(
    "fence",
    [
        square(5001, 0, 0, 9)[:3],
        [item(5001, 2, 0, 0)] * 2,
        [item(5004, math.nan, 0, 0)],
        [item(5001, math.inf, 0, 0)],
    ],
)
def test_a_fence_that_makes_no_sense_is_not_taken_for_none(fence):
    bench = Bench(low())
    bench.world.autopilot.store.items[1] = fence
    assert bench.run(2).autopilot.session.stored.places is None


def test_they_are_read_again_every_five_seconds_and_are_new_only_when_they_differ():
    bench = ready()
    before, start_s = bench.autopilot.session.stored.places, bench.now_s
    assert bench.run(6).autopilot.session.stored.places is before
    assert read(bench, rally=[item(5100, 0, 1, 1)]).rally and bench.now_s - start_s < 11.5


@pytest.mark.parametrize(
    ("result", "to", "empty"), [(3, 191, True), (14, 191, False), (3, 190, False)]
)
def test_an_autopilot_without_them_has_none_but_a_refusal_says_nothing(result, to, empty):
    bench = Bench(low())
    refusal = mavlink.MAVLink_mission_ack_message
    bench.world.autopilot.store.answer = lambda m: refusal(1, to, result, m.mission_type)
    assert (bench.run(2).autopilot.session.stored.places is not None) == empty
