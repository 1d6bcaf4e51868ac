"""The line-of-sight channel from the array to the ground, for any position and attitude."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nullwing.config.fields import Complexes, Floats
from nullwing.config.problem import Listener
from nullwing.config.scenario import Scenario


def phasors(phases: NDArray[Any]) -> NDArray[Any]:
    """exp(j·phase), by way of sine and cosine, which numpy vectorises far better."""
    result = np.empty(phases.shape, np.result_type(phases.dtype, np.complex64))
    result.real, result.imag = np.cos(phases), np.sin(phases)
    return result


@dataclass(frozen=True)
class Pose:
    position_m: Floats  # east, north and up in the site frame
    attitude_rad: Floats  # roll, pitch and yaw, as MAVLink gives them

    @classmethod
    def level(cls, position_m: Floats, heading_deg: float) -> "Pose":
        return cls(position_m, np.array([0.0, 0.0, math.radians(heading_deg)]))

    def axes(self) -> Floats:
        """Right, forward and up, as rows of site-frame vectors."""
        roll, pitch, yaw = self.attitude_rad
        ahead = np.array([math.sin(yaw), math.cos(yaw), 0.0])
        abeam = np.array([ahead[1], -ahead[0], 0.0])
        up = np.array([0.0, 0.0, 1.0])
        belly = math.sin(pitch) * ahead - math.cos(pitch) * up
        forward = math.cos(pitch) * ahead + math.sin(pitch) * up
        right = math.cos(roll) * abeam + math.sin(roll) * belly
        return np.array([right, forward, math.sin(roll) * abeam - math.cos(roll) * belly])


@dataclass(frozen=True)
class Sight:
    """How M receivers look from the array."""

    directions: Floats  # (M, 2) direction cosines along the array's axes
    distances_m: Floats
    steepness: Floats  # the sine of the angle below the horizon
    sites: Floats

    def noise_w(self, further_m: Floats | float = 0.0) -> Floats:
        """Each one's noise, referred to the array: so it grows with the path loss."""
        distances_m = np.maximum(self.distances_m + further_m, 1e-3)
        return np.asarray(self.sites[:, 3] * distances_m ** self.sites[:, 4])


def sites_of(scenario: Scenario, listener: Listener, points_m: ArrayLike) -> Floats:
    """A receiver at each of (M, 2) points, as rows of x, y, z, noise at 1 m in W, and exponent."""
    noise_dbw, exponent = scenario.path_of(listener)
    noise_w = 10 ** ((noise_dbw - scenario.channel.reference_gain_db) / 10)
    points_m = np.reshape(points_m, (-1, 2))
    return np.hstack(
        [points_m, np.tile([listener.height_m, noise_w, exponent], (len(points_m), 1))]
    )


def bob_site(scenario: Scenario) -> Floats:
    return sites_of(scenario, scenario.bob, scenario.bob.position_m)


def eve_sites(scenario: Scenario, points_m: Sequence[Floats]) -> list[Floats]:
    return [sites_of(scenario, *pair) for pair in zip(scenario.eve, points_m, strict=True)]


@dataclass(frozen=True)
class LineOfSight:
    """A plane-wave channel, with each receiver's path loss moved into its noise.

    Weights have shape (S, N), in √W: row 0 carries the signal, and the others artificial noise.
    """

    wavelength_m: float
    mount_offset_m: Floats  # the array's centre and axes, in the airframe's right, forward and up
    mount_axes: Floats

    @classmethod
    def of(cls, scenario: Scenario) -> "LineOfSight":
        mount = Pose(np.array(scenario.array.offset_m), np.radians(scenario.array.rotation_deg))
        return cls(
            scenario.radio.wavelength_m,
            mount.position_m,
            mount.axes(),
        )

    def array_frame(self, pose: Pose) -> tuple[Floats, Floats]:
        """The array's centre, and its x, y and up axes as rows, in the site frame."""
        body = pose.axes()
        return pose.position_m + self.mount_offset_m @ body, self.mount_axes @ body

    def sight(self, pose: Pose, sites: Floats) -> Sight:
        centre_m, axes = self.array_frame(pose)
        rays_m = sites[:, :3] - centre_m
        distances_m = np.sqrt(np.einsum("mk,mk->m", rays_m, rays_m))
        rays = rays_m / distances_m[:, None]
        return Sight(rays @ axes[:2].T, distances_m, -rays[:, 2], sites)

    @property
    def wavenumber(self) -> float:
        return math.tau / self.wavelength_m

    def steering(self, directions: Floats, antennas_m: Floats) -> Complexes:
        """exp(+j·2π·u·e/λ), (M, N): an antenna displaced towards a receiver shortens its path."""
        return phasors(directions @ (self.wavenumber * antennas_m).T)

    def rates(self, seen: Sight, antennas_m: Floats, weights: Complexes) -> Floats:
        """log₂(1 + |a·w|² / (Σ|a·v|² + noise)) at each receiver, in bit/s/Hz."""
        powers_w = np.abs(self.steering(seen.directions, antennas_m) @ weights.T) ** 2
        masking_w = powers_w[:, 1:].sum(axis=1) + seen.noise_w()
        return np.asarray(np.log2(1 + powers_w[:, 0] / masking_w))
