"""The line-of-sight channel from the array to the ground, for any position and attitude.

A receiver is given as a site: a row of its x, y and z in metres, its noise referred to 1 m from
the array in watts, its path-loss exponent, and 1 if artificial noise masks it or 0 if it can cancel
that.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from nullwing.config.fields import Complexes, Floats
from nullwing.config.problem import Listener
from nullwing.config.scenario import Scenario
from nullwing.solver.model.array import ArrayModel, IdealArray
from nullwing.solver.model.frames import Pose


@dataclass(frozen=True)
class Sight:
    """How M receivers look from the array."""

    directions: Floats  # (M, 3) unit vectors, along the array's x, y and up
    distances_m: Floats  # (M,)
    steepness: Floats  # (M,) the sine of the angle below the horizon
    sites: Floats  # (M, 6)

    @property
    def masked(self) -> Floats:
        """(M,): the share of the artificial noise that each must put up with."""
        return self.sites[:, 5]

    def noise_w(self, further_m: Floats | float = 0.0) -> Floats:
        """Each one's noise with its path loss undone, σ²·(d + `further_m`)^α / g₀, (M,) in W."""
        distances_m = np.maximum(self.distances_m + further_m, 1e-3)
        return np.asarray(self.sites[:, 3] * distances_m ** self.sites[:, 4])


def sites_of(scenario: Scenario, listener: Listener, points_m: ArrayLike) -> Floats:
    """(M, 6) sites, for a receiver like `listener` at each of (M, 2) points on the ground."""
    noise_dbw, exponent = scenario.path_of(listener)
    noise_w = 10 ** ((noise_dbw - scenario.channel.reference_gain_db) / 10)
    points_m = np.reshape(points_m, (-1, 2))
    rest = listener.height_m, noise_w, exponent, listener.masked
    return np.hstack([points_m, np.tile(rest, (len(points_m), 1))])


def bob_site(scenario: Scenario) -> Floats:
    """Bob's site, (1, 6)."""
    return sites_of(scenario, scenario.bob, scenario.bob.position_m)


def with_bob_at(sites: Floats, position_m: Floats | None) -> Floats:
    """(M, 6) sites of which the first is Bob's, with him moved to a (2,) point, if one is given."""
    if position_m is not None:
        sites = sites.copy()
        sites[0, :2] = position_m
    return sites


def eve_sites(scenario: Scenario, points_m: Sequence[Floats]) -> list[Floats]:
    """For each region, (M, 6) sites of its Eve, from its (M, 2) points in metres."""
    return [sites_of(scenario, *pair) for pair in zip(scenario.eve, points_m, strict=True)]


@dataclass(frozen=True)
class LineOfSight:
    """An array on its mount. The search, the tracker, the bounds and the pictures are handed one.

    Weights have shape (S, N), in √W: row 0 carries the signal, and the others artificial noise.
    """

    array: ArrayModel
    mount_offset_m: Floats  # the array's centre and axes, in the airframe's right, forward and up
    mount_axes: Floats

    @classmethod
    def of(cls, scenario: Scenario) -> "LineOfSight":
        """The scenario's channel. This is where its array model is chosen."""
        mount = Pose(np.array(scenario.array.offset_m), np.radians(scenario.array.rotation_deg))
        return cls(IdealArray(scenario.radio.wavelength_m), mount.position_m, mount.axes())

    def array_frame(self, pose: Pose) -> tuple[Floats, Floats]:
        """In the site frame, the array's (3,) centre in metres, and its x, y and up as rows."""
        body = pose.axes()
        return pose.position_m + self.mount_offset_m @ body, self.mount_axes @ body

    def sight(self, pose: Pose, sites: Floats) -> Sight:
        """The direction and distance from the array's centre to each of (M, 6) sites."""
        centre_m, axes = self.array_frame(pose)
        rays_m = sites[:, :3] - centre_m
        distances_m = np.sqrt(np.einsum("mk,mk->m", rays_m, rays_m))
        rays = rays_m / distances_m[:, None]
        return Sight(rays @ axes.T, distances_m, -rays[:, 2], sites)

    def direction_slopes(self, pose: Pose, seen: Sight) -> Floats:
        """How each direction turns with east, north, up, roll, pitch and yaw: (M, 3, 6).

        A shift δ turns a ray r by −(δ − r·(r·δ))/d, and a rotation about the axis ω by r × ω.
        """
        body, yaw = pose.axes(), pose.attitude_rad[2]
        axes, rays = self.mount_axes @ body, seen.directions
        shifts = (rays[:, :, None] * (rays @ axes)[:, None] - axes) / seen.distances_m[
            :, None, None
        ]
        x, y, z = axes @ np.array([body[1], [np.cos(yaw), -np.sin(yaw), 0], [0, 0, -1]]).T
        crossing = np.array([[0 * x, -z, y], [z, 0 * x, -x], [-y, x, 0 * x]])
        return np.concatenate([shifts, (rays @ crossing.reshape(3, 9)).reshape(-1, 3, 3)], axis=2)

    def powers_w(self, seen: Sight, antennas_m: Floats, weights: Complexes) -> Floats:
        """|a·w|² of each stream at each receiver, (M, S) in W, before the path loss."""
        fields = self.array.response(seen.directions, antennas_m).fields
        return np.asarray(np.abs(fields @ weights.T) ** 2)

    def rates(self, seen: Sight, antennas_m: Floats, weights: Complexes) -> Floats:
        """log₂(1 + |a·w|² / (Σ|a·v|² + noise)) at each receiver, (M,) in bit/s/Hz.

        Here w is the signal's row of the weights, and each v a row of artificial noise.
        """
        powers_w = self.powers_w(seen, antennas_m, weights)
        masking_w = seen.masked * powers_w[:, 1:].sum(axis=1) + seen.noise_w()
        return np.asarray(np.log2(1 + powers_w[:, 0] / masking_w))
