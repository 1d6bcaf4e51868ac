"""How good a rig is taken to be before any receiver has measured it."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nullwing.config.arrays import Floats
from nullwing.solver.model.priors import (
    ELEMENT_EXPONENT,
    LEAST_COSINE,
    MAX_YAW_WANDER_DEG,
    WANDERING,
)

SOFTENING = 0.05  # in squared wavelengths; it keeps coupling finite where a search overlaps two


@dataclass(frozen=True)
class Accuracy:
    """Each is one standard deviation, or a power as a share of the direct ray's on the axis."""

    tilt_deg: float = 0.0
    yaw_deg: float = 0.0
    disturbed_deg: float = 0.0  # the part of yaw's that a disturbance adds, and may yet change
    position_m: float = 0.0
    height_m: float = 0.0
    chain_deg: float = 0.0  # what a calibration leaves, and the stages' own error
    cable_deg: float = 0.0  # added by each move of the stages
    slip_m: float = 0.0  # and by which it may leave an antenna off its place
    creep_m: float = 0.0  # of each antenna that stands, which no survey can rule out
    drift_deg_per_min: float = 0.0
    coupling: float = 0.0  # between two antennas a wavelength apart
    scatter: float = 0.0  # off the airframe
    ground: float = 0.0  # its mirror image
    clutter: float = 0.0  # off whatever stands on it
    distortion: float = 0.0
    gain_margin: float = 1.0  # the antennas' gain may be off by this factor, either way
    directional: bool = False  # the antennas fade off their axis, as all real ones do

    @cached_property
    def pose_variances(self) -> Floats:
        """(6,): of east, north and up in m², and of roll, pitch and yaw in rad²."""
        angles_rad = map(math.radians, (self.tilt_deg, self.tilt_deg, self.yaw_deg))
        return np.array([self.position_m, self.position_m, self.height_m, *angles_rad]) ** 2

    @cached_property
    def wander_variances(self) -> Floats:
        """(6,): the part of those that wanders. The rest is a bias."""
        found = WANDERING**2 * self.pose_variances
        usual = min(found[5], math.radians(MAX_YAW_WANDER_DEG) ** 2)
        found[5] = max(usual, math.radians(self.disturbed_deg) ** 2)
        return np.asarray(found)

    def least_gain(self, directions: Floats) -> Floats:
        """Of an antenna towards (..., 3) directions, as a share of that on its axis: (...)."""
        cosines = np.maximum(-directions[..., 2], LEAST_COSINE)
        return np.asarray(cosines ** (ELEMENT_EXPONENT * self.directional))


def closeness(layout: Floats) -> Floats:
    """(d² + `SOFTENING`)^−1.5 for each pair d apart, (N, N), of an (N, 2) layout in wavelengths.

    The power that couples between two is about so many times that at one wavelength.
    """
    squared = np.sum((layout[:, None] - layout) ** 2, axis=2) + SOFTENING
    return np.asarray((1 - np.eye(len(layout))) / squared**1.5)
