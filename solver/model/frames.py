"""The vehicle's pose, and the axes that it gives to anything fixed on the airframe."""

import math
from typing import NamedTuple

import numpy as np

from nullwing.compiler.kernels import helper
from nullwing.config.arrays import Floats


class Pose(NamedTuple):
    position_m: Floats  # (3,) east, north and up in the site frame
    attitude_rad: Floats  # (3,) roll, pitch and yaw, as MAVLink gives them

    @classmethod
    def level(cls, position_m: Floats, heading_deg: float) -> "Pose":
        """With no roll or pitch, and the nose `heading_deg` clockwise from north."""
        return cls(position_m, np.array([0.0, 0.0, math.radians(heading_deg)]))

    def shifted(self, by: Floats) -> "Pose":
        """With (6,) added: east, north and up in metres, then roll, pitch and yaw in radians."""
        return Pose(self.position_m + by[:3], self.attitude_rad + by[3:])

    def axes(self) -> Floats:
        """Right, forward and up, (3, 3), as rows of unit vectors in the site frame.

        Yaw turns the nose clockwise from north, pitch then raises it, and roll then lowers the
        right side.
        """
        return axes_of(self.attitude_rad)


@helper
def axes_of(attitude_rad: Floats) -> Floats:
    """`Pose.axes`, for (3,) roll, pitch and yaw."""
    roll, pitch, yaw = attitude_rad[0], attitude_rad[1], attitude_rad[2]
    cr, cp, cy = math.cos(roll), math.cos(pitch), math.cos(yaw)
    sr, sp, sy = math.sin(roll), math.sin(pitch), math.sin(yaw)
    right = cr * cy + sr * sp * sy, sr * sp * cy - cr * sy, -sr * cp
    up = sr * cy - cr * sp * sy, -sr * sy - cr * sp * cy, cr * cp
    return np.array((right, (cp * sy, cp * cy, sp), up))
