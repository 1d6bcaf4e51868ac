"""A map of the airframe's scatter towards Bob, over his direction from the array.

The airframe is rigid, so a direction that a gust brings back has the scatter that it had before.
His readings map it, by Gaussian process regression.
"""

from typing import NamedTuple, Self

import numpy as np

from nullwing.config.arrays import Complexes, Floats
from nullwing.solver.model import priors

KEPT = 300  # readings: half a minute's, and older ones count for little
NEAREST = 24  # of those speak for a direction; more predict no better


def _correlation(first: Floats, second: Floats) -> Floats:
    """Of the scatter, (A, B), between (A, 3) directions and (B, 3) others."""
    return np.asarray(np.exp((first @ second.T - 1) / priors.SCATTER_WIDTH_RAD**2))


def _lasting(waited_s: Floats) -> Floats:
    return np.asarray(np.exp(-np.abs(waited_s) / priors.SCATTER_S))


class Scatter(NamedTuple):
    """A patch of the map, as a sum of K bumps."""

    directions: Floats  # (K, 3)
    heights: Complexes  # (K, N)

    @classmethod
    def none(cls, antennas: int) -> Self:
        """Where nothing is known."""
        return cls(np.zeros((0, 3)), np.zeros((0, antennas), complex))

    def factors(self, direction: Floats) -> Complexes:
        """What it does to each antenna's field in a (3,) direction, (N,)."""
        return np.asarray(np.exp(_correlation(direction, self.directions) @ self.heights))


class ScatterMap(NamedTuple):
    """Each of R readings has a residual: what the array as learnt left unexplained of it."""

    times_s: Floats  # (R,)
    directions: Floats  # (R, 3)
    residuals: Complexes  # (R, N), of the logarithm of each antenna's field

    @classmethod
    def empty(cls, antennas: int) -> Self:
        """Before any reading."""
        return cls(np.zeros(0), *Scatter.none(antennas))

    def with_reading(self, time_s: float, direction: Floats, residual: Complexes) -> Self:
        """With one more row."""
        return type(self)(
            np.append(self.times_s, time_s)[-KEPT:],
            np.vstack([self.directions, direction])[-KEPT:],
            np.vstack([self.residuals, residual])[-KEPT:],
        )

    def near(self, time_s: float, direction: Floats) -> tuple[Scatter, float]:
        """The patch round a (3,) direction, and the share of its power that stays unknown."""
        lasting = _lasting(time_s - self.times_s)
        alike = lasting * _correlation(direction, self.directions)
        nearest = np.argsort(-alike, kind="stable")[:NEAREST]
        times_s = self.times_s[nearest]
        directions = self.directions[nearest]
        among = _lasting(times_s[:, None] - times_s) * _correlation(directions, directions)
        inverse = np.linalg.inv(among + priors.UNMAPPED * np.eye(len(among)))
        heights = lasting[nearest, None] * (inverse @ self.residuals[nearest])
        unknown = 1 - alike[nearest] @ inverse @ alike[nearest]
        return Scatter(directions, heights), float(unknown)
