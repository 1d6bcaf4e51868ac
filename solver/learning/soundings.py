"""A reading of each antenna's channel, and what a survey's readings say of each direction."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nullwing.config.arrays import Complexes, Floats
from nullwing.solver.model.accuracy import scatter_shape
from nullwing.solver.model.frames import Pose

NEAR = 0.15  # in direction cosines: the width over which readings speak for each other
ENOUGH = 8.0  # readings that near count for as much as what was believed without them
VISITED = 1.0  # so many, and the direction counts as measured


class Sounding(NamedTuple):
    time_s: float  # when its frames were sent
    receiver: int  # 0 is Bob
    pose: Pose  # as reported for then
    channel: Complexes  # (N,), over the calibration's chains, up to a common factor
    snr_per_w: float  # of the pilots, over the power that they were sent with
    noise: Floats  # (N,): the variance of each entry of `channel`, as a share of its power
    jumps: Floats  # (6,): the sum of the variances of all the estimate's jumps until then


@dataclass(frozen=True)
class Coverage:
    """For each of R readings of a survey, what a fit that had not seen it got wrong."""

    directions: Floats  # (R, 3)
    errors: Floats  # (R,): the variance for each antenna, as a share of its field's power
    levels: Floats  # (R,): the power that arrived, over what the config's link budget gives

    @cached_property
    def scatter(self) -> float:
        """The mean error, as it would be on the array's axis."""
        return float(np.mean(self._on_axis))

    @cached_property
    def _on_axis(self) -> Floats:
        return self.errors / scatter_shape(self.directions)

    def towards(
        self, directions: Floats, scatter: float, level: float
    ) -> tuple[Floats, Floats, Floats]:
        """For (A, 3) directions, each (A,): the error, the level, and how many readings were near.

        Far from any, the given `scatter` and `level` stand, unless the survey found worse.
        """
        nearness = np.exp((directions @ self.directions.T - 1) / NEAR**2)
        count = nearness.sum(axis=1)
        trust = count / (count + VISITED)
        usual = trust * self.scatter + (1 - trust) * max(scatter, self.scatter)
        errors = (
            (nearness @ self._on_axis + ENOUGH * usual)
            / (count + ENOUGH)
            * scatter_shape(directions)
        )
        return errors, (nearness @ self.levels + VISITED * level) / (count + VISITED), count
