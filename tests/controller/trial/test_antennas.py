from types import SimpleNamespace

import numpy as np
import pytest

from nullwing.controller.trial.antennas import Antennas
from nullwing.solver.motion.moves import Route
from tests.helpers import Bench
from tests.quick import quick


class Staged(Bench):
    """Two antennas on two boards, and a disk that can be slow or full."""

    def __init__(self):
        super().__init__(quick(array={"mode": "fmm", "antennas": 2}, stages={"firmware": "grbl"}))
        self.homes_m = np.array([mount.home_m for mount in self.scenario.mounts])
        self.parking, self.may_move, self.disk_ready, self.visited = (
            self.rig.parking,
            True,
            True,
            [],
        )
        self.antennas = Antennas(self.stages, self.parking, self)
        self.until(lambda: not self.stages.status.busy)

    def submit(self, work):
        return SimpleNamespace(ready=lambda: self.disk_ready, get=work)

    def step(self):
        self.stages.poll(self.rig.next_step_s())
        status = self.stages.status
        if status.still and self.visited[-1:] != [share := self.share(status.positions_m)]:
            self.visited.append(share)
        self.antennas.step(self.may_move)

    def share(self, layout_m):
        return round(float(layout_m[0, 0] / self.homes_m[0, 0]), 2)

    def route(self, *shares):
        return Route((0, 1), tuple(self.homes_m * share for share in (1, *shares)))

    def rest(self):
        return self.until(lambda: self.antennas.idle(self.may_move), 20).run(0.04)

    def homed(self):
        self.antennas.home([[0, 1]])
        return self.rest()

    def stands_still(self, seconds=0.5):
        before_m = self.world.stages.positions_m()
        return all(
            (self.run(0.1).world.stages.positions_m() == before_m).all()
            for _ in range(round(10 * seconds))
        )


def test_each_group_homes_only_when_the_one_before_has():
    bench, homing = Staged(), []
    assert bench.antennas.idle(may_move=True) and not bench.antennas.in_place
    assert bench.run(0.1).parking.parked
    bench.antennas.home([[1], [0]])
    while not bench.antennas.idle(may_move=True):
        homing.append(tuple(board.busy for board in bench.run(0.02).stages.status.boards))
    assert [busy for busy in dict.fromkeys(homing) if any(busy)] == [(False, True), (True, False)]
    assert bench.antennas.in_place and not bench.rest().antennas.left_out


def test_a_copy_of_the_route_that_they_are_on_moves_nothing():
    bench = Staged().homed()
    bench.antennas.follow(bench.route(0.9, 0.8))
    saved_m = bench.rest().antennas.routes_m
    bench.antennas.follow(bench.route(0.9, 0.8))
    assert bench.stands_still() and bench.antennas.routes_m == saved_m


def test_a_route_is_walked_a_wave_at_a_time_and_retraced_before_another():
    bench = Staged().homed()
    bench.antennas.follow(bench.route(0.9, 0.8))
    assert not bench.antennas.in_place and bench.rest().antennas.left_out
    bench.antennas.follow(bench.route(0.7))
    saved = [[bench.share(np.array(m)) for m in route] for route in bench.antennas.routes_m]
    assert saved == [[1, 0.9, 0.8], [1, 0.7]]
    bench.rest().antennas.park()
    assert bench.rest().visited == [1, 0.9, 0.8, 0.9, 1, 0.7, 1] and not bench.antennas.left_out


def test_a_route_that_is_asked_for_while_homing_waits_for_it():
    bench = Staged().homed()
    bench.antennas.home([[], [0], [1]])  # nothing is busy after the first group
    assert not bench.antennas.in_place
    bench.antennas.follow(bench.route(0.9))
    np.testing.assert_allclose(
        bench.rest().stages.status.positions_m, 0.9 * bench.homes_m, atol=1e-5
    )


@pytest.mark.parametrize(("leaving", "way"), [(1, [1, 0.9, 1]), (0.9, [1, 0.9, 0.8, 0.9, 1])])
def test_parking_in_mid_route_goes_no_further_and_retraces_every_wave(leaving, way):
    bench = Staged().homed()
    bench.antennas.follow(bench.route(0.9, 0.8, 0.7))
    bench.until(lambda: bench.visited[-1] == leaving and bench.stages.status.busy).antennas.park()
    assert bench.rest().visited == way


@pytest.mark.parametrize("homed", [False, True])
def test_nothing_starts_until_it_may_and_the_disk_says_unparked(homed):
    bench = Staged().homed() if homed else Staged()
    bench.may_move = bench.disk_ready = False
    bench.antennas.follow(bench.route(0.9)) if homed else bench.antennas.home([[0, 1]])
    assert bench.stands_still() and not bench.antennas.idle(may_move=False)
    bench.disk_ready = True
    assert bench.stands_still() and bench.antennas.idle(may_move=False)
    bench.may_move = True
    assert not bench.stands_still() and not bench.parking.parked


def test_no_move_starts_while_the_disk_is_being_told_that_they_are_parked():
    bench = Staged()
    bench.antennas.home([[0, 1]])
    bench.until(lambda: bench.stages.status.busy).disk_ready = False
    bench.until(lambda: bench.antennas.in_place).antennas.follow(bench.route(0.9))
    assert bench.stands_still()


def test_a_record_that_cannot_be_written_keeps_the_stages_still_and_says_why():
    def full(parked):
        raise OSError(28, "No space left on device", "parked.json")

    bench = Staged()
    bench.parking.set_parked = full
    bench.antennas.home([[0, 1]])
    assert bench.stands_still()
    assert bench.antennas.record_error == "parked.json: No space left on device"


@pytest.mark.parametrize("doing", ["homing", "moving", "nothing"])
def test_after_one_board_fails_no_other_starts_and_the_positions_count_as_unknown(doing):
    bench = Staged().homed()
    bench.world.stages.boards[0].power_cycle()
    bench.until(lambda: bench.stages.status.failed)
    if doing == "homing":
        bench.antennas.home([[1]])
    elif doing == "moving":
        bench.antennas.follow(bench.route(0.9))
    assert bench.stands_still() and bench.antennas.idle(may_move=True) and bench.antennas.left_out


def test_nobody_waits_for_a_board_that_is_unplugged():
    bench = Staged().homed()
    bench.antennas.follow(bench.route(0.9))
    bench.strike("stage-unplug")
    assert bench.run(0.1).antennas.idle(may_move=True) and not bench.antennas.in_place


def test_a_restart_carries_on_only_from_a_layout_that_the_last_run_saved():
    bench = Staged().homed()
    bench.antennas.follow(bench.route(0.9, 0.8))
    routes_m = bench.rest().antennas.routes_m
    bench.antennas = Antennas(bench.stages, bench.parking, bench)
    bench.antennas.recall(bench.scenario.mounts, ())
    assert not bench.antennas.resume()
    bench.antennas.recall(bench.scenario.mounts, routes_m)
    assert bench.antennas.resume()
    bench.antennas.park()
    assert bench.run(0.2).antennas.resume()  # asking again changes nothing
    assert bench.rest().visited == [1, 0.9, 0.8, 0.9, 1] and not bench.antennas.left_out


def test_a_restart_with_no_saved_route_carries_on_from_home():
    bench = Staged().homed()
    antennas = Antennas(bench.stages, bench.parking, bench)
    antennas.recall(bench.scenario.mounts, ())
    assert antennas.resume()


def test_stages_that_were_never_homed_are_not_recorded_as_parked():
    bench = Staged().homed()
    bench.parking.parked = False
    bench.antennas = Antennas(bench.stages, bench.parking, bench)
    assert bench.run(0.2).antennas.left_out


def test_a_fixed_array_is_always_in_place():
    rig = Bench(quick()).rig
    antennas = Antennas(rig.stages, rig.parking, rig.disk)
    antennas.recall((), ())
    antennas.follow(Route((0,), (np.zeros((1, 2)), np.ones((1, 2)))))
    assert antennas.resume() and antennas.in_place


def test_a_shortcut_is_taken_only_from_its_start_and_the_way_home_is_then_the_routes_own():
    bench = Staged().homed()
    direct = Route((0, 1), bench.route(0.8, 0.6).layouts_m[1:])
    bench.antennas.follow(bench.route(0.9, 0.8))
    bench.run(0.1).antennas.follow(second := bench.route(0.7, 0.6), direct)  # while under way
    assert [len(route_m) for route_m in bench.antennas.routes_m] == [4, 3]
    bench.rest().antennas.follow(second, direct)
    bench.rest().antennas.follow(bench.route(0.5), direct)
    bench.rest().antennas.park()
    assert bench.rest().visited == [1, 0.9, 0.8, 0.6, 0.7, 1, 0.5, 1]
