import pytest

from tests.drivers.mavlink.scripted import (
    ready,
)
from tests.helpers import both


@both
def test_rates_that_someone_resets_are_back_before_the_pose_is_stale(firmware):
    bench, ages_s = ready(firmware), []
    streams = bench.autopilot.session.streams
    assert streams.slowed_s < 0
    bench.strike("stream-rates")
    for _ in range(850):
        ages_s.append(bench.run(0.02).autopilot.telemetry.pose_age_s(bench.now_s))
    assert 0.1 < max(ages_s) < 0.15 and bench.now_s - streams.slowed_s < 2
    assert all(
        hz > 0.8 * s.wanted_hz for s, hz in streams.achieved_hz(bench.now_s).items() if s.needed_hz
    )


@pytest.mark.parametrize(
    "fault", ["packet-loss", "autopilot-silence", "link-lag", "frames-reordered"]
)
def test_a_poor_link_is_not_blamed_on_a_ground_station_nor_flooded_with_requests(fault):
    bench = ready()
    bench.world.autopilot.orders.clear()
    bench.strike(fault, 10)
    assert bench.run(12).autopilot.session.streams.slowed_s < 0 and len(bench.orders(511)) < 130


def test_a_slow_stream_whose_request_was_lost_is_asked_for_again():
    bench = ready()
    del bench.world.autopilot._intervals_s[245]
    rates_hz = {
        s.name: hz
        for s, hz in bench.run(8).autopilot.session.streams.achieved_hz(bench.now_s).items()
    }
    assert rates_hz["EXTENDED_SYS_STATE"] == 5
