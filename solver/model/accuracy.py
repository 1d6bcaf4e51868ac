"""How good a rig is taken to be before any receiver has measured it."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nullwing.config.arrays import Floats
from nullwing.solver.model.array import Batch

# How long an error of east, north, up, roll, pitch and yaw takes to wander off.
MEMORY_S = np.array([60.0, 60.0, 60.0, 3.0, 3.0, 30.0])
POSITION_WANDERS, TILT_WANDERS, YAW_WANDERS = 0.9, 0.5, 0.6  # shares of their deviations
_WANDERING = np.array([POSITION_WANDERS] * 3 + [TILT_WANDERS] * 2 + [YAW_WANDERS]) ** 2
MAX_YAW_WANDER_DEG = 0.7  # the rest of a compass's error stays, for as long as the heading does
SOFTENING = 0.05  # in squared wavelengths; it keeps coupling finite where a search overlaps two


@dataclass(frozen=True)
class Accuracy:
    """Each is one standard deviation, or a power as a share of the direct signal's."""

    tilt_deg: float = 0.0
    yaw_deg: float = 0.0
    disturbed_deg: float = 0.0  # the part of yaw's that a disturbance adds, and may yet change
    position_m: float = 0.0
    height_m: float = 0.0
    chain_deg: float = 0.0  # what a calibration leaves, and the stages' own error
    cable_deg: float = 0.0  # added by each move of the stages
    drift_deg_per_min: float = 0.0
    coupling: float = 0.0  # between two antennas a wavelength apart
    scatter: float = 0.0  # off the airframe
    distortion: float = 0.0
    gain_margin: float = 1.0  # the antennas' gain may be off by this factor, either way

    @cached_property
    def pose_variances(self) -> Floats:
        """(6,): of east, north and up in m², and of roll, pitch and yaw in rad²."""
        angles_rad = map(math.radians, (self.tilt_deg, self.tilt_deg, self.yaw_deg))
        return np.array([self.position_m, self.position_m, self.height_m, *angles_rad]) ** 2

    @cached_property
    def wander_variances(self) -> Floats:
        """(6,): the part of those that wanders. The rest is a bias."""
        found = _WANDERING * self.pose_variances
        usual = min(found[5], math.radians(MAX_YAW_WANDER_DEG) ** 2)
        found[5] = max(usual, math.radians(self.disturbed_deg) ** 2)
        return np.asarray(found)


def closeness(layouts: Batch) -> tuple[Batch, Batch]:
    """c = (d² + `SOFTENING`)^−1.5 for each pair d wavelengths apart, and its gradient.

    The power that couples between two is about c times that at one wavelength. Layouts are
    (..., N, 2), in wavelengths. c is (..., N, N), and ∂(Σc)/∂layouts is (..., N, 2).
    """
    apart = layouts[..., :, None, :] - layouts[..., None, :, :]
    squared = apart[..., 0] ** 2 + apart[..., 1] ** 2 + SOFTENING
    found = (1 - np.eye(layouts.shape[-2], dtype=layouts.dtype)) / (squared * np.sqrt(squared))
    return found, -6 * np.sum((found / squared)[..., None] * apart, axis=-2)


def scatter_shape(directions: Floats) -> Floats:
    """How much more scatter counts off the array's axis, (...) for (..., 3) directions.

    An antenna's own field fades towards its horizon, and what the airframe scatters does not.
    """
    return np.asarray(1 / np.maximum(directions[..., 2] ** 2, 1 / 16))
