import ast

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nullwing.drivers.stages import Failure
from nullwing.drivers.stages.grbl.replies import Banner, Garbled, Parser, PositionReport, Response
from nullwing.sim.faults import Injection
from tests.helpers import Bench, low

both = pytest.mark.parametrize("firmware", ["grbl", "grblhal"])
LAYOUT_M = np.array([[-0.01, -0.012], [0.0111113, -0.009], [-0.008, 0.013], [0.015, 0.0075]])
EXACT = {"errors": {"antenna_m": 0.0}}


def homed(firmware="grbl", faults=(), **stages):
    bench = Bench(low(stages={"firmware": firmware, **stages}, sim=EXACT), faults=faults)
    bench.until(lambda: not bench.stages.status.busy)
    for board in bench.stages.boards:
        board.home()
    bench.until(lambda: bench.stages.status.still)
    return bench


def go(bench, layout_m):
    bench.stages.move(layout_m)
    bench.until(lambda: bench.stages.status.still or bench.stages.status.failed)


@given(st.lists(st.binary(max_size=700), max_size=5))
def test_the_parser_survives_garbage_and_then_reads_on(chunks):
    parser = Parser()
    for chunk in chunks:
        parser.feed(chunk)
    events = parser.feed(b"\r\n<Hold:0|MPos:-7.208,-6.000,-1.000|FS:0,0>\r\nok\r\n")
    assert events[-2:] == [PositionReport("Hold:0", (-7.208, -6.0, -1.0)), Response("ok")]


def test_an_endless_line_is_not_kept():
    parser = Parser()
    assert parser.feed(b"x" * 10_000) == [Garbled()]
    assert parser.feed(b"ok\n") == [Response("ok")]


@pytest.mark.parametrize(
    ("name", "banner"), [("grbl-1.1h", ("grbl", "1.1h")), ("grblhal-8-axis", ("grblhal", "1.1f"))]
)
def test_every_line_from_a_real_board_is_understood(reference, name, banner):
    lines = (reference / f"captures/{name}.txt").read_text().splitlines()
    replies = [ast.literal_eval(line[11:]) for line in lines if line[9:11] == "< "]
    events = Parser().feed(b"".join(replies))
    assert Garbled() not in events
    assert Banner(*banner) in events
    assert sum(isinstance(e, PositionReport) for e in events) == sum(
        r.startswith(b"<") for r in replies
    )


@both
def test_arrival_is_by_read_back_and_rounded_to_steps(firmware):
    bench = homed(firmware)
    assert all(check.passed for check in bench.stages.checks())
    go(bench, LAYOUT_M)
    np.testing.assert_allclose(bench.world.stages.positions_m(), LAYOUT_M, atol=2.1e-6, rtol=0)
    np.testing.assert_allclose(
        bench.stages.status.positions_m, bench.world.stages.positions_m(), atol=6e-7
    )
    assert bench.stages.status.positions_m[1, 0] == pytest.approx(0.011111, abs=1e-9)


def test_axes_directions_and_offsets_come_from_the_config():
    mount = {"board": 0, "axes": "ZX", "direction": [-1, 1], "home_m": [-0.025, 0.03]}
    bench = Bench(low(array={"antennas": 1}, stages={"antenna": [mount]}))
    bench.until(lambda: not bench.stages.status.busy)
    bench.stages.boards[0].home()
    bench.until(lambda: bench.stages.status.still)
    go(bench, np.array([[0.005, 0.01]]))
    np.testing.assert_allclose(bench.world.stages.boards[0].carriages.motor_mm, [-21, -1, -31])


def test_backlash_is_taken_up_from_either_side():
    bench = homed(backlash_m=2e-4)
    for layout_m in (LAYOUT_M * 0.8, LAYOUT_M, LAYOUT_M * [0.9, 1.1]):
        go(bench, layout_m)
        np.testing.assert_allclose(bench.world.stages.positions_m(), layout_m, atol=2.1e-6, rtol=0)


@both
def test_noise_from_the_very_start_slows_it_but_misleads_nothing(firmware):
    bench = homed(firmware, faults=(Injection("stage-noise", 0, 4, from_start=True),))
    for board in bench.world.stages.boards:
        board.cable.noisy = True
    bench.world.faults.step = lambda *_: bench.world.faults.active.add("stage-noise") or []
    go(bench, LAYOUT_M)
    assert not bench.stages.status.failed
    np.testing.assert_allclose(bench.stages.status.positions_m, LAYOUT_M, atol=2.1e-6, rtol=0)


@both
def test_a_lost_or_rejected_move_is_sent_again(firmware):
    bench = homed(firmware)
    link, spoilt = bench.world.stages.boards[0].cable, [b"", b"\nG1 Q5\n"]
    write = link.write
    link.write = lambda data: write(spoilt.pop() if b"G1" in data and spoilt else data)
    go(bench, LAYOUT_M)
    assert not spoilt and not bench.stages.status.failed


@both
@pytest.mark.parametrize(
    ("mishap", "failure"), [("hard_limit", Failure.ALARM), ("power_cycle", Failure.RESET)]
)
def test_after_a_failure_a_board_is_neither_unlocked_nor_homed(firmware, mishap, failure):
    bench = homed(firmware)
    bench.stages.move(LAYOUT_M)
    bench.run(0.3)
    board = bench.world.stages.boards[0]
    getattr(board, mishap)()
    stopped_mm = list(board.carriages.motor_mm)
    bench.run(0.2)
    assert bench.stages.boards[0].failure[0] is failure
    bench.stages.boards[0].home()
    bench.stages.move(LAYOUT_M / 2)
    bench.run(5)
    assert board.carriages.motor_mm == stopped_mm


@both
@pytest.mark.parametrize("left_doing", [b"$X\n$H\nG1 X-30 F300\n", b"$H\nG1 X5 F300\n"])
def test_a_board_left_moving_or_locked_is_greeted_without_losing_steps(firmware, left_doing):
    bench = Bench(low(stages={"firmware": firmware}))
    board = bench.world.stages.boards[0]
    board.cable.write(left_doing)
    for _ in range(100):
        bench.rig.next_step_s()
    board.cable.read()
    said, send = [], board.cable.send
    board.cable.send = lambda data: said.append(data) or send(data)
    bench.until(lambda: bench.stages.status.greeted)
    assert b"ALARM:3" not in b"".join(said)
    assert not board.carriages.blocks


def test_grblhal_with_hard_limits_and_backlash_parks():
    bench = Bench(low(stages={"firmware": "grblhal", "backlash_m": 2e-5}, sim=EXACT))
    bench.world.stages.boards[0].settings |= {21: 1} | dict.fromkeys(range(130, 138), 45)
    bench.until(lambda: not bench.stages.status.busy).stages.home(0)
    homes_m = bench.until(lambda: bench.stages.status.still).stages.status.positions_m
    go(bench, LAYOUT_M)
    go(bench, homes_m)
    assert not bench.stages.status.failed
    np.testing.assert_allclose(bench.world.stages.positions_m(), homes_m, atol=2.1e-5, rtol=0)


@both
@pytest.mark.parametrize("mishap", ["stage-hold", "stage-door", "stage-sleep"])
@pytest.mark.parametrize("moving", [False, True])
def test_a_board_that_will_not_move_has_failed_within_a_second(firmware, mishap, moving):
    bench = homed(firmware)
    if moving:
        bench.stages.move(LAYOUT_M)
    bench.run(0.3).strike(mishap)
    assert bench.time_until(lambda: bench.stages.status.failed) < 0.7
    assert {board.failure[0] for board in bench.stages.boards if board.failure} == {Failure.STUCK}
