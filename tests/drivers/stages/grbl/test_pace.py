"""The spacing holds under any one corrupted byte, in either direction."""

from itertools import pairwise

import numpy as np
import pytest
import shapely
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from nullwing.config.layout import smallest_gap_m
from nullwing.drivers.stages.grbl.axes import Axes
from nullwing.drivers.stages.grbl.pace import Hop, Pace, tolerance_needed_m
from nullwing.drivers.stages.grbl.stages import GrblStages
from nullwing.drivers.stages.grbl.travel import move_line
from nullwing.sim.gcode import GcodeError, parse
from nullwing.solver.motion.routes import route_from_home
from tests.helpers import Bench, low

MEANINGFUL = b"\n\x18\x84\x85 !$(-.0123456789;=?ACFGHIJNSXYZ"


class Pair(Bench):
    """Two antennas, homed, that are to stand side by side at the least gap that a plan can have."""

    def __init__(self, firmware, gap_m=None):
        super().__init__(low(array={"antennas": 2, "side_m": 0.03}, stages={"firmware": firmware}))
        gap_m = gap_m or 0.005 + self.scenario.stages.clearance_m
        self.layout_m = np.array([[-0.004, -0.012], [gap_m - 0.004, -0.012]])
        self.stages = GrblStages(self.scenario, [board.cable for board in self.world.stages.boards])
        self.least_m = np.inf
        self.until(lambda: not self.stages.status.busy)
        for board in self.stages.boards:
            board.home()
        self.until(lambda: self.stages.status.still)

    def step(self):
        self.world.stages.step(now_s := self.now_s + 0.02)
        self.world.now_s = now_s
        self.stages.poll(now_s)
        self.least_m = min(self.least_m, smallest_gap_m(self.world.stages.positions_m()))

    def there_and_back(self):
        route_m = route_from_home(self.scenario, self.layout_m, True).layouts_m
        for layout_m in [*route_m[1:], *route_m[-2::-1]]:
            self.stages.move(layout_m)
            if self.until(
                lambda: self.stages.status.still or self.stages.status.failed
            ).stages.status.failed:
                break
        return self.run(0.5)

    def corrupt(self, way, wanted, nth, at, spoil):
        """One byte of the `nth` message that is `wanted`, on the first board's wire."""
        link, seen = self.world.stages.boards[0].cable, []
        carry = getattr(link, way)

        def spoilt(data):
            seen.extend([data] * (wanted in data))
            if wanted in data and len(seen) == nth + 1:
                n = at % len(data)
                data = data[:n] + bytes([spoil(data[n])]) + data[n + 1 :]
            return carry(data)

        setattr(link, way, spoilt)
        return self


@settings(max_examples=40, phases=[Phase.generate])
@given(
    st.sampled_from(["grbl", "grblhal"]),
    st.sampled_from([("write", b"G1")] * 4 + [("write", b"?"), ("send", b"<")]),
    st.integers(0, 7),
    st.integers(0, 60),
    st.sampled_from([1 << n for n in range(8)]).map(lambda bit: bit.__xor__)
    | st.sampled_from(MEANINGFUL).map(lambda byte: lambda _: byte),
)
def test_any_one_corrupted_byte_leaves_the_spacing(firmware, message, nth, at, spoil):
    assert Pair(firmware).corrupt(*message, nth, at, spoil).there_and_back().least_m >= 0.005


@pytest.mark.parametrize("firmware", ["grbl", "grblhal"])
def test_a_stage_sent_at_its_neighbour_6_mm_away_is_stopped_and_then_arrives(firmware):
    bench, spoilt = Pair(firmware, gap_m=0.006), []
    link = bench.world.stages.boards[0].cable
    write = link.write

    def further(data):
        if b"G1" in data and not spoilt and bench.least_m < 0.0071:
            spoilt.append(data := data.replace(b"X-1", b"X-3"))
        write(data)

    link.write = further
    assert bench.there_and_back().least_m > 0.005 and b"X-3" in spoilt[0]
    assert not bench.stages.status.failed


def test_only_the_tight_part_of_a_move_is_slow():
    bench, feeds = Pair("grbl"), []
    link = bench.world.stages.boards[0].cable
    write = link.write
    link.write = lambda data: feeds.extend(data.split(b"F")[1:]) or write(data)
    start_s = bench.now_s
    speeds = [float(feed.split(b"X")[0]) / 60 for feed in bench.there_and_back() and feeds]
    assert min(speeds) == pytest.approx(0.12, abs=0.005) and max(speeds) > 5
    assert bench.now_s - start_s < 16 and all(a != b for a, b in pairwise(feeds))


@given(st.floats(0.1, 1000), st.floats(-1500, -0.5), st.floats(-1500, -0.5))
def test_no_one_byte_changes_both_the_speed_and_the_target_of_a_line(speed, x_mm, y_mm):
    line = move_line(Hop({0: x_mm, 1: y_mm}, speed))
    sound = parse(line, 3)
    for at in range(len(line)):
        for wrong in ("", *"-.0123456789FGNXYZ"):
            try:
                found = parse(line[:at] + wrong + line[at + 1 :], 3)
            except GcodeError:
                continue
            faster = found.feed is None or found.feed > sound.feed or found.codes & {0, 93}
            assert 20 not in found.codes and not (
                faster and not found.axes.items() >= sound.axes.items()
            )


@pytest.mark.parametrize(
    ("start_mm", "target_mm", "step_mm", "hop"),
    [
        (6, 26, 0.002, (8, 3.585)),  # where it may go at 10.6 mm/s
        (5.74, 25.74, 0.05, (6.042, 0.12)),  # never less than twice a stray
    ],
)
def test_a_hop_ends_before_the_speed_allowed_has_changed_threefold(
    start_mm, target_mm, step_mm, hop
):
    axes, other = Axes({0: 0.001, 1: step_mm}, 200.0), shapely.points([[0, 0]])
    pace = Pace(low(), axes, other, lambda at_mm: np.array([[at_mm[0], at_mm[1]]]) / 1000)
    found = pace.hop({0: start_mm, 1: 0.0}, {0: target_mm, 1: 0.0})
    assert (found.end_mm[0], found.speed_mm_per_s) == pytest.approx(hop, rel=0.003)


def test_the_coarsest_step_must_be_under_a_seventeenth_of_the_tolerance():
    assert tolerance_needed_m(Axes({0: 0.0005, 1: 0.001}, 200.0)) == pytest.approx(
        16.2e-6, rel=0.01
    )
