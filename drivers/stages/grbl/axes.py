"""Judges a board's reports against where its axes should be, to within their steps."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from nullwing.drivers.stages.grbl.replies import PositionReport

Place = Mapping[int, float]  # machine positions in mm, by axis number


@dataclass(frozen=True)
class Axes:
    step_mm: Mapping[int, float]  # for each in use; each antenna's are next to each other
    acceleration_mm_per_s2: float  # the lowest
    per_antenna: int = 2  # or 1, on rails

    @property
    def stray_mm(self) -> float:
        """How far off its line an antenna must be for it to be more than rounding."""
        return 3 * max(self.step_mm.values()) + 1e-3

    def read(self, report: PositionReport) -> Place | None:
        if report.machine_mm is None or len(report.machine_mm) <= max(self.step_mm):
            return None
        return {axis: report.machine_mm[axis] for axis in self.step_mm}

    def near(self, found_mm: Place, wanted_mm: Place) -> bool:
        """Within the rounding to a step, and to the report's three decimals."""
        return all(
            abs(found_mm[axis] - wanted_mm[axis]) <= step_mm / 2 + 6e-4
            for axis, step_mm in self.step_mm.items()
        )

    def stands_at(self, report: PositionReport, wanted_mm: Place) -> bool:
        found_mm = self.read(report)
        return report.state == "Idle" and found_mm is not None and self.near(found_mm, wanted_mm)

    def off_line(self, found_mm: Place, start_mm: Place, end_mm: Place) -> bool:
        """Whether any antenna is off its own segment."""
        numbers = list(self.step_mm)
        for first in range(0, len(numbers), self.per_antenna):
            own = numbers[first : first + self.per_antenna]
            span = complex(*(end_mm[axis] - start_mm[axis] for axis in own))
            gone = complex(*(found_mm[axis] - start_mm[axis] for axis in own))
            share = min(max((gone / span).real, 0), 1) if span else 0
            if abs(gone - share * span) > self.stray_mm:
                return True
        return False


def distance_mm(one_mm: Place, other_mm: Place) -> float:
    return math.hypot(*(one_mm[axis] - other_mm[axis] for axis in one_mm))
