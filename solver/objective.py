"""Every receiver's rate as a function of all the design variables, with analytic gradients.

A design is one flat vector, scaled so that each part is of order one:

- the waypoint's x and y, in altitudes;
- each antenna's x and y, in wavelengths;
- the weights as (re, im) pairs. Their overall scale is free, and always means full power. They are
  relative to Bob's steering vector, so that moving the vehicle or an antenna keeps him in phase.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nullwing.config.fields import Complexes, Floats
from nullwing.config.scenario import Scenario
from nullwing.solver.channel import LineOfSight, Pose, sight

Batch = NDArray[Any]  # single precision while climbing, double while polishing


class Objective:
    def __init__(self, scenario: Scenario) -> None:
        self.channel = LineOfSight.of(scenario)
        self.altitude_m = scenario.aav.altitude_m
        self.antennas = scenario.array.antennas
        self.streams = 2 if scenario.radio.artificial_noise else 1
        self.bob_m = np.array([scenario.bob.position_m])
        self.weights_start = 2 + 2 * self.antennas
        self._heading_deg = scenario.aav.heading_deg
        self._power_w = scenario.radio.max_power_w
        self._axes = Pose.level(np.zeros(3), self._heading_deg).array_axes()[:, :2]
        overhead_w = self.channel.noise_w(np.array([self.altitude_m]))[0]
        self.overhead_noise = float(overhead_w / self._power_w)

    def split(self, designs: Batch) -> tuple[Batch, Batch, Batch]:
        """Views of (B, D) designs: waypoints (B, 2), antennas (B, N, 2), weights (B, S, N)."""
        count = len(designs)
        complex_type = np.result_type(designs.dtype, np.complex64)
        antennas = designs[:, 2 : self.weights_start].reshape(count, self.antennas, 2)
        weights = designs[:, self.weights_start :].view(complex_type)
        return designs[:, :2], antennas, weights.reshape(count, self.streams, self.antennas)

    def join(self, waypoints: Batch, antennas: Batch, weights: Batch) -> Batch:
        count = len(waypoints)
        pairs = np.ascontiguousarray(weights).reshape(count, -1).view(waypoints.dtype)
        return np.concatenate([waypoints, antennas.reshape(count, -1), pairs], axis=1)

    def physical(self, design: Floats) -> tuple[Pose, Floats, Complexes]:
        """One design as a pose, antenna positions in metres and radio weights in √W."""
        (waypoint,), (antennas,), (weights,) = self.split(design[None])
        pose = Pose.level(np.append(waypoint, 1.0) * self.altitude_m, self._heading_deg)
        antennas_m = antennas * self.channel.wavelength_m
        to_bob = self.channel.steering(sight(pose, self.bob_m).directions, antennas_m)
        scale = math.sqrt(self._power_w) * (1 - 1e-12) / np.linalg.norm(weights)
        return pose, antennas_m, weights * to_bob.conj() * scale

    def steering(self, designs: Batch, eves_m: Floats) -> Batch:
        """Steering vectors relative to Bob's, (B, M, N)."""
        waypoints, antennas, _ = self.split(designs)
        directions = self._geometry(waypoints, eves_m)[2]
        return _phasors((directions[:, 1:] - directions[:, :1]) @ (math.tau * antennas).mT)

    def rates(self, designs: Batch, eves_m: Floats) -> tuple[Batch, Callable[[Batch], Batch]]:
        """Rates in nats, (B, 1 + M) with Bob first, and a function for their gradients.

        The function maps coefficients c, (B, 1 + M), to the gradient of Σ c·rate, (B, D). With one
        design, the identity matrix gives the whole Jacobian.
        """
        waypoints, antennas, weights = self.split(designs)
        rays, squared, directions = self._geometry(waypoints, eves_m)
        relative = directions - directions[:, :1]
        steering = _phasors(relative @ (math.tau * antennas).mT)
        fields = steering @ weights.mT
        powers = fields.real**2 + fields.imag**2
        exponent = self.channel.path_loss_exponent
        noise_per_power = self.overhead_noise * squared ** (exponent / 2)
        noise = noise_per_power * np.sum(designs[:, self.weights_start :] ** 2, axis=1)[:, None]
        masking = noise + powers[..., 1:].sum(axis=2)
        total = masking + powers[..., 0]

        def gradient(coefficients: Batch) -> Batch:
            by_signal = coefficients / total
            by_masking = by_signal - coefficients / masking
            by_power = np.stack([by_signal] + [by_masking] * (self.streams - 1), axis=2)
            by_field = 2 * by_power * fields
            conjugate = steering.conj()
            by_scale = 2 * np.sum(by_masking * noise_per_power, axis=1)
            by_weights = by_field.mT @ conjugate + by_scale[:, None, None] * weights
            by_turn = math.tau * (conjugate * (by_field @ weights.conj())).imag
            by_direction = by_turn @ antennas
            by_direction[:, 0] -= by_direction.sum(axis=1)
            outward = exponent * by_masking * noise - np.sum(by_direction * directions, axis=2)
            by_ray = by_direction @ self._axes.astype(designs.dtype) / np.sqrt(squared)[..., None]
            by_ray += (outward / squared)[..., None] * rays
            return self.join(-by_ray.sum(axis=1), by_turn.mT @ relative, by_weights)

        return np.log(total / masking), gradient

    def _geometry(self, waypoints: Batch, eves_m: Floats) -> tuple[Batch, Batch, Batch]:
        """Ground rays, squared distances and direction cosines to Bob and the Eves."""
        ground = (np.vstack([self.bob_m, eves_m]) / self.altitude_m).astype(waypoints.dtype)
        rays = ground - waypoints[:, None]
        squared = rays[..., 0] ** 2 + rays[..., 1] ** 2 + 1
        directions = rays @ self._axes.T.astype(waypoints.dtype) / np.sqrt(squared)[..., None]
        return rays, squared, directions


def _phasors(phases: Batch) -> Batch:
    """exp(j·phase), by way of sine and cosine, which numpy vectorises far better."""
    phasors = np.empty(phases.shape, np.result_type(phases.dtype, np.complex64))
    phasors.real, phasors.imag = np.cos(phases), np.sin(phases)
    return phasors
