"""The stages' driver on a real board, in real time."""

import numpy as np

from nullwing.config.layout import smallest_gap_m
from nullwing.drivers.clock import RealClock
from nullwing.drivers.stages.grbl.stages import GrblStages
from nullwing.sim.world import World
from nullwing.solver.motion.routes import route_from_home
from tests.helpers import low

ANTENNAS = {"antennas": 2, "side_m": 0.01}


class Staged:
    """Two antennas. Board 0 is real; with Grbl, the other antenna's is simulated."""

    def __init__(self, firmware, link, backlash_m=0.0):
        self.scenario = low(array=ANTENNAS, stages={"firmware": firmware, "backlash_m": backlash_m})
        self.clock, self.link, self.least_m = RealClock(), link, np.inf
        self.simulated = World(self.scenario, 0).stages
        self.homes_m = np.array([mount.home_m for mount in self.scenario.mounts])
        cables = [board.cable for board in self.simulated.boards[1:]]
        self.stages = stages = GrblStages(self.scenario, [self.link, *cables])
        self.until(lambda: not stages.status.busy)
        assert all(check.passed for check in stages.checks())
        for index in range(len(stages.boards)):
            stages.home(index)
        self.until(lambda: stages.status.still)

    def until(self, condition):
        deadline_s = self.clock.now_s() + 60
        while True:
            self.clock.sleep_until(self.clock.now_s() + 0.02)
            self.simulated.step(now_s := self.clock.now_s())
            self.stages.poll(now_s)
            self._measure()
            if condition():
                return self
            assert now_s < deadline_s, "it never happened"

    def _measure(self):
        """A stray is furthest out when it has stopped, so the reports show its worst."""
        board, layout_m = self.stages.boards[0], self.stages.status.positions_m
        if layout_m is not None and board.port.reports:
            carried_m = self.stages._antennas_m(0, board.axes.read(board.port.reports[-1]))
            layout_m = np.vstack([carried_m, layout_m[len(carried_m) :]])
            self.least_m = min(self.least_m, smallest_gap_m(layout_m))

    def go(self, layout_m):
        self.stages.move(layout_m)
        return self.until(lambda: self.stages.status.still or self.stages.status.failed)

    def close_up(self):
        """Antenna 0 comes to stand at the least gap that a plan can have, left of the other."""
        gap_m = 0.005 + self.scenario.stages.clearance_m
        layout_m = np.array([[-0.003, -0.003], [gap_m - 0.003, -0.003]])
        for layout_m in route_from_home(self.scenario, layout_m, False).layouts_m[1:]:  # noqa: B020
            self.go(layout_m)
        return layout_m

    def shuffle_with(self, layout_m, at, wrong):
        """A short way off and back, with that byte of the second line, `spoiled`, replaced."""
        self.go(layout_m - [[1.2e-5, 8e-6], [0, 0]])
        write = self.link.write

        def spoil(data):
            if b"G1F" in data:
                del self.link.write
                self.spoiled = data
                data = data[: at % len(data)] + bytes([wrong]) + data[at % len(data) + 1 :]
            write(data)

        self.link.write = spoil
        return self.go(layout_m)
