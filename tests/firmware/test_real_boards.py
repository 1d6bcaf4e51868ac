"""Against real Grbl and grblHAL. docs/testing.md says how to set them up."""

import os
from contextlib import closing

import numpy as np
import pytest

from nullwing.config.layout import smallest_gap_m
from nullwing.drivers.clock import RealClock
from nullwing.drivers.links import open_link
from nullwing.drivers.stages import Failure
from tests.firmware.staged import Staged


@pytest.fixture(params=["grbl", "grblhal"])
def board(request):
    name = f"NULLWING_TEST_{request.param.upper()}"
    port = os.environ.get(name) or pytest.skip(f"set {name} to test against real firmware")
    with closing(open_link(RealClock(), port, 115_200)) as link:
        yield request.param, link


def test_it_homes_moves_parks_and_reports_its_reset(board):
    bench = Staged(*board, backlash_m=1e-4)
    for share in (0.4321, 0.8, 1.0):
        found_m = bench.go(bench.homes_m * share).stages.status.positions_m
        np.testing.assert_allclose(found_m, bench.homes_m * share, atol=3e-6, rtol=0)
    bench.link.write(b"\x18")
    bench.until(lambda: bench.stages.status.failed)


@pytest.mark.parametrize("order", [b"!", b"\x84"])
def test_a_hold_or_a_door_is_a_failure_within_a_second(board, order):
    bench = Staged(*board)
    bench.link.write(order)
    start_s = bench.clock.now_s()
    assert bench.until(lambda: bench.stages.status.failed).clock.now_s() - start_s < 1
    assert bench.stages.boards[0].failure[0] is Failure.STUCK


def test_a_corrupted_move_at_the_least_gap_is_stopped_in_time_and_mended(board):
    bench = Staged(*board)
    layout_m = bench.close_up()
    line = b"\nG94G53G1F7.21X-"
    for at, wrong in ((len(line) + 1, "1"), (len(line) - 2, "Y"), (len(line) - 3, "\n"), (8, "0")):
        assert not bench.shuffle_with(layout_m, at, ord(wrong)).stages.status.failed
    assert 0.005 < bench.least_m < smallest_gap_m(layout_m) - 1e-5
