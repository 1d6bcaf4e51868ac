"""The simulated boards of one array, and where their antennas truly are."""

import math
from random import Random

import numpy as np

from nullwing.config.arrays import Floats
from nullwing.config.mounts import board_count
from nullwing.config.rig import AXIS_LETTERS
from nullwing.config.scenario import Scenario
from nullwing.sim.cable import Cable
from nullwing.sim.carriages import Carriages
from nullwing.sim.stage_board import SimBoard, ready_settings


class StageRig:
    """The carriages start parked, and the boards have just been switched on."""

    def __init__(self, scenario: Scenario, rng: Random) -> None:
        self._mounts = scenario.mounts
        stages = scenario.stages
        self._positions_m, _ = scenario.reach_m
        self._state: object = None  # in which those were measured
        self._letters = AXIS_LETTERS[stages.firmware]
        self._pull_off_m = stages.pull_off_m
        furthest_m = max((abs(m) for mount in self._mounts for m in mount.home_m), default=0.0)
        travel_mm = math.ceil(
            (furthest_m + max(scenario.array.size_m) / 2 + stages.pull_off_m) * 1000 + 1
        )
        steps_per_mm = max(800, math.ceil(17e-3 / stages.tolerance_m))
        hal, pull_off_mm = stages.firmware == "grblhal", stages.pull_off_m * 1000
        self.lost_m = 0.0  # by the first antenna's stage, along all its axes together
        self._motors_mm: list[list[float]] = []
        self.boards = []
        for index in range(board_count(self._mounts)):
            settings = ready_settings(hal, travel_mm, pull_off_mm, steps_per_mm)
            # No two boards keep pace: each has its own delay and its own acceleration.
            settings |= dict.fromkeys(range(120, 120 + len(self._letters)), rng.randint(60, 140))
            start_mm = [-pull_off_mm] * len(self._letters)
            error_mm = scenario.sim.errors.antenna_m * 1000
            carriages = Carriages(start_mm, error_mm, stages.backlash_m * 1000, rng)
            carriages.queued = 10 if hal else 5
            self.boards.append(SimBoard(hal, settings, carriages, Cable(rng.uniform(0, 0.02), rng)))
            self.boards[-1].name = f"NULLWING{index}"

    def step(self, now_s: float) -> None:
        for board in self.boards:
            board.cable.now_s = now_s
            board.step(now_s)

    def positions_m(self) -> Floats:
        state = self.lost_m, [board.carriages.state for board in self.boards]
        if self._mounts and state != self._state:
            self._state, self._positions_m = state, self._measured_m()
        return self._positions_m

    def _measured_m(self) -> Floats:
        positions_m = [list(mount.home_m) for mount in self._mounts]
        for at_m, mount in zip(positions_m, self._mounts, strict=True):
            for along, letter in enumerate(mount.axes):
                travel_m = self._pull_off_m + self._true_mm(mount.board, letter) / 1000
                at_m[along] += mount.direction[along] * travel_m
        found_m, first = np.array(positions_m), self._mounts[0].direction
        found_m[0] -= self.lost_m / math.hypot(*first) * np.array(first)
        return found_m

    def moved(self) -> list[bool]:
        """Which antennas' motors have turned since it was last asked."""
        now_mm = [
            [self.boards[m.board].carriages.motor_mm[self._letters.index(axis)] for axis in m.axes]
            for m in self._mounts
        ]
        before_mm = self._motors_mm or now_mm
        self._motors_mm = now_mm
        return [before != now for before, now in zip(before_mm, now_mm, strict=True)]

    def _true_mm(self, board: int, letter: str) -> float:
        return self.boards[board].carriages.true_mm(self._letters.index(letter))
