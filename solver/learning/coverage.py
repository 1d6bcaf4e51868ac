"""What a survey's readings say of each direction."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from nullwing.config.arrays import Floats
from nullwing.solver.model.accuracy import Accuracy
from nullwing.solver.model.priors import MEASURABLE_DEG, UNVISITED_S, VISITED_DEG


def measurable(directions: Floats) -> Floats:
    """Whether each of (A, 3) directions is near enough to the array's axis, (A,)."""
    return np.asarray(-directions[:, 2] >= math.cos(math.radians(MEASURABLE_DEG)))


@dataclass(frozen=True)
class Coverage:
    """Each of R readings has a row: its direction, its seconds, its error and two levels.

    The error is what the array as learnt leaves out, as a share of the field's power. The levels
    are the pilots' SNR over what the link budget gives, and the same for their power in any unit.
    """

    rows: Floats = field(default_factory=lambda: np.zeros((0, 7)))

    def with_reading(
        self, direction: Floats, span_s: float, error: float, *levels: float
    ) -> "Coverage":
        """With one more row."""
        return Coverage(np.vstack([self.rows, [*direction, span_s, error, *levels]]))

    def outdated(self) -> "Coverage":
        """Once the heading or the array has changed, no row speaks for its direction any more."""
        return Coverage(self.rows * [1, 1, 1, 0, 1, 1, 1])

    @property
    def directions(self) -> Floats:
        """(R, 3), in the array's frame."""
        return self.rows[:, :3]

    @property
    def errors(self) -> Floats:
        """(R,)."""
        return self.rows[:, 4]

    @cached_property
    def stray(self) -> float:
        """The mean power of those errors, over the direct ray's where that is strongest."""
        return float(np.mean(self.errors * self._gains)) if len(self.rows) else 0.0

    def towards(self, directions: Floats, accuracy: Accuracy) -> tuple[Floats, Floats]:
        """For (A, 3) directions, each (A,): whether it was visited; and the antennas' gain there,
        as a multiple of `Accuracy.least_gain`."""
        near = directions @ self.directions.T >= math.cos(math.radians(VISITED_DEG))
        spans_s = near * self.rows[:, 3] * measurable(self.directions)
        logs = np.log(self._gains / accuracy.least_gain(self.directions))
        seconds = spans_s.sum(axis=1)
        visited = (seconds >= UNVISITED_S) & measurable(directions)
        return visited, np.exp(spans_s @ logs / (seconds + UNVISITED_S))

    @cached_property
    def _gains(self) -> Floats:
        """Each level over the strongest, but for the peaks that reflections give.

        Distortion flatters the SNR of a weak one, and a receiver's AGC its power. The lower counts.
        """
        levels = self.rows[:, 5:]
        strongest = np.quantile(levels, 0.9, axis=0) if len(levels) else 1.0
        return np.asarray(np.min(levels / strongest, axis=1, initial=1.0))
