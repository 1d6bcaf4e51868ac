"""The vehicle's pose, and the axes that it gives to anything fixed on the airframe."""

import math
from dataclasses import dataclass

import numpy as np

from nullwing.config.fields import Floats


@dataclass(frozen=True)
class Pose:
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
        roll, pitch, yaw = self.attitude_rad
        ahead = np.array([math.sin(yaw), math.cos(yaw), 0.0])
        abeam = np.array([ahead[1], -ahead[0], 0.0])
        up = np.array([0.0, 0.0, 1.0])
        belly = math.sin(pitch) * ahead - math.cos(pitch) * up
        forward = math.cos(pitch) * ahead + math.sin(pitch) * up
        right = math.cos(roll) * abeam + math.sin(roll) * belly
        return np.array([right, forward, math.sin(roll) * abeam - math.cos(roll) * belly])
