"""All the Grbl boards together, in the array's frame."""

from collections.abc import Iterator, Sequence

import numpy as np

from nullwing.config.fields import Floats
from nullwing.config.layout import antenna_bounds_m
from nullwing.config.rig import AXIS_LETTERS
from nullwing.config.scenario import Scenario
from nullwing.drivers.checks import Check
from nullwing.drivers.clock import Clock
from nullwing.drivers.links import Link, open_link
from nullwing.drivers.stages import StagesStatus
from nullwing.drivers.stages.grbl.board import Axes, Board
from nullwing.drivers.stages.grbl.settings import setting_faults


class GrblStages:
    @staticmethod
    def connect(clock: Clock, address: str, scenario: Scenario) -> Link:
        return open_link(clock, address, scenario.stages.baud)

    def __init__(self, scenario: Scenario, links: Sequence[Link]) -> None:
        self._config, mounts = scenario.stages, scenario.mounts
        self._low_m, self._high_m = antenna_bounds_m(scenario.array, scenario.radio.wavelength_m)
        # For each board: its axis numbers, and the (antenna, x or y) that each one moves.
        self._wiring: list[dict[int, tuple[int, int]]] = [{} for _ in links]
        for antenna, mount in enumerate(mounts):
            for coordinate, letter in enumerate(mount.axes):
                axis = AXIS_LETTERS["grblhal"].index(letter)
                self._wiring[mount.board][axis] = antenna, coordinate
        self._directions = np.array([mount.direction for mount in mounts], float).reshape(-1, 2)
        homes_m = np.array([mount.home_m for mount in mounts]).reshape(-1, 2)
        self._switches_m = homes_m + self._directions * self._config.pull_off_m
        self.boards = [
            Board(link, self._config, tuple(wiring))
            for link, wiring in zip(links, self._wiring, strict=True)
        ]
        self.status = self._status()

    def poll(self, now_s: float) -> None:
        for board in self.boards:
            board.poll(now_s)
        self.status = self._status()

    def home(self, board: int) -> None:
        self.boards[board].home()
        self.status = self._status()

    def move(self, layout_m: Floats) -> None:
        for index, board in enumerate(self.boards):
            board.move(self._machine_mm(index, layout_m))
        self.status = self._status()

    def resume_at(self, layout_m: Floats) -> bool:
        found = all(b.reports(self._machine_mm(n, layout_m)) for n, b in enumerate(self.boards))
        for board in self.boards if found else ():
            board.arrive()
        self.status = self._status()
        return found

    def checks(self) -> list[Check]:
        checks, found = [], f"{self._config.firmware}, settings safe"
        for index, board in enumerate(self.boards):
            name, problem = f"stage board {index}", board.link.problem
            if board.settings is None or problem:
                fault = f"{problem or 'no answer'}: check its power, stages.ports and baud"
                checks.append(Check(name, False, fault, may_clear=True))
            else:
                checks.append(Check.of(name, found, self._setting_faults(index)))
        return checks

    def _status(self) -> StagesStatus:
        return StagesStatus(tuple(board.status() for board in self.boards), self._positions_m())

    def _positions_m(self) -> Floats | None:
        positions_m = self._low_m.copy()
        for board, wiring in zip(self.boards, self._wiring, strict=True):
            if board.position_mm is None:
                return None
            for axis, at in wiring.items():
                travel_m = self._directions[at] * board.position_mm[axis] / 1000
                positions_m[at] = self._switches_m[at] + travel_m
        return positions_m

    def _setting_faults(self, index: int) -> Iterator[str]:
        board = self.boards[index]
        assert board.settings is not None
        if stored := [
            -1 - number for number, line in board.settings.items() if number < 0 and line
        ]:
            yield f"a startup line could move it: send {' and '.join(f'$N{n}=' for n in stored)}"
            return
        assert board.banner is not None
        if (firmware := board.banner.firmware) != self._config.firmware:
            yield f'it runs {firmware}: set stages.firmware = "{firmware}"'
            return
        if board.banner.version < "1.1":
            yield f"it runs Grbl {board.banner.version}: flash 1.1"
        low_mm, high_mm = (
            self._machine_mm(index, self._low_m),
            self._machine_mm(index, self._high_m),
        )
        travel_mm = {axis: -min(low_mm[axis], high_mm[axis]) for axis in low_mm}
        yield from setting_faults(board.settings, self._config, travel_mm)

    def _machine_mm(self, index: int, layout_m: Floats) -> Axes:
        machine_mm = (layout_m - self._switches_m) * self._directions * 1000
        return {axis: float(machine_mm[at]) for axis, at in self._wiring[index].items()}
