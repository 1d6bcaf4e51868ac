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
from nullwing.solver.channel import LineOfSight, Pose, phasors
from nullwing.solver.guarantee import CAUTION, Uncertainty
from nullwing.solver.plan import Plan

Batch = NDArray[Any]  # single precision while climbing, double while polishing


class Objective:
    def __init__(
        self, scenario: Scenario, attitude_rad: Floats, uncertainty: Uncertainty | None = None
    ) -> None:
        """With `uncertainty`, rates are those to expect once errors have filled in the nulls."""
        self.channel = LineOfSight.of(scenario)
        self._attitude_rad, self.uncertainty = attitude_rad, uncertainty
        self.altitude_m = scenario.aav.altitude_m
        self.antennas = scenario.array.antennas
        self.streams = 2 if scenario.radio.artificial_noise else 1
        self.bob_m = np.array([scenario.bob.position_m])
        self.weights_start = 2 + 2 * self.antennas
        self._power_w = scenario.radio.max_power_w
        offset_m, axes = self.channel.array_frame(Pose(np.zeros(3), attitude_rad))
        self._offset_m, self._axes, self._axes_up = offset_m, axes[:2, :2], axes[:2, 2]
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
        pose = Pose(np.append(waypoint, 1.0) * self.altitude_m, self._attitude_rad)
        antennas_m = antennas * self.channel.wavelength_m
        to_bob = self.channel.steering(self.channel.sight(pose, self.bob_m).directions, antennas_m)
        scale = math.sqrt(self._power_w) * (1 - 1e-12) / np.linalg.norm(weights)
        return pose, antennas_m, weights * to_bob.conj() * scale

    def design_of(self, plan: Plan) -> Floats:
        """The nearest thing to `plan`, as a start for another."""
        antennas_m = plan.antenna_positions_m
        seen = self.channel.sight(Pose(plan.waypoint_m, plan.attitude_rad), self.bob_m)
        weights = plan.weights * self.channel.steering(seen.directions, antennas_m)
        (design,) = self.join(
            plan.waypoint_m[None, :2] / self.altitude_m,
            antennas_m[None] / self.channel.wavelength_m,
            weights[None] / np.linalg.norm(weights),
        )
        return np.asarray(design)

    def steering(self, designs: Batch, eves_m: Floats) -> Batch:
        """Steering vectors relative to Bob's, (B, M, N)."""
        waypoints, antennas, _ = self.split(designs)
        directions = self._geometry(waypoints, eves_m)[2]
        return phasors((directions[:, 1:] - directions[:, :1]) @ (math.tau * antennas).mT)

    def rates(self, designs: Batch, eves_m: Floats) -> tuple[Batch, Callable[[Batch], Batch]]:
        """Rates in nats, (B, 1 + M) with Bob first, and a function for their gradients.

        The function maps coefficients c, (B, 1 + M), to the gradient of Σ c·rate, (B, D). With one
        design, the identity matrix gives the whole Jacobian.
        """
        waypoints, antennas, weights = self.split(designs)
        rays, squared, directions = self._geometry(waypoints, eves_m)
        relative = directions - directions[:, :1]
        steering = phasors(relative @ (math.tau * antennas).mT)
        fields = steering @ weights.mT
        powers = fields.real**2 + fields.imag**2
        exponent = self.channel.path_loss_exponent
        noise_per_power = self.overhead_noise * squared ** (exponent / 2)
        shares = np.sum(weights.real**2 + weights.imag**2, axis=2)
        noise = noise_per_power * shares.sum(axis=1, keepdims=True)
        # Scatter counts only where it hurts: as noise at Bob, and as signal at an eavesdropper.
        fixed, per_aperture = self._scatter(eves_m, designs.dtype)
        centred = antennas - antennas.mean(axis=1, keepdims=True)
        scatter = fixed + per_aperture * np.mean(centred**2, axis=1).sum(axis=1, keepdims=True)
        signal_share, noise_share = shares[:, :1], shares[:, 1:].sum(axis=1, keepdims=True)
        masking = noise + powers[..., 1:].sum(axis=2)
        masking[:, :1] += scatter[:, :1] * noise_share
        total = masking + powers[..., 0]
        total[:, 1:] += scatter[:, 1:] * signal_share

        def gradient(coefficients: Batch) -> Batch:
            by_signal = coefficients / total
            by_masking = by_signal - coefficients / masking
            by_power = np.stack([by_signal] + [by_masking] * (self.streams - 1), axis=2)
            by_field = 2 * by_power * fields
            conjugate = steering.conj()
            by_scale = np.sum(by_masking * noise_per_power, axis=1)
            by_signal_share = by_scale + np.sum(by_signal[:, 1:] * scatter[:, 1:], axis=1)
            by_noise_share = by_scale + by_masking[:, 0] * scatter[:, 0]
            by_share = np.stack([by_signal_share] + [by_noise_share] * (self.streams - 1), axis=1)
            by_weights = by_field.mT @ conjugate + 2 * by_share[..., None] * weights
            by_aperture = (by_signal[:, 1:] * signal_share) @ per_aperture[1:]
            by_aperture += by_masking[:, 0] * noise_share[:, 0] * per_aperture[0]
            by_turn = math.tau * (conjugate * (by_field @ weights.conj())).imag
            by_direction = by_turn @ antennas
            by_direction[:, 0] -= by_direction.sum(axis=1)
            outward = exponent * by_masking * noise - np.sum(by_direction * directions, axis=2)
            by_ray = by_direction @ self._axes.astype(designs.dtype) / np.sqrt(squared)[..., None]
            by_ray += (outward / squared)[..., None] * rays
            by_antennas = by_turn.mT @ relative
            by_antennas += by_aperture[:, None, None] * centred * (2 / self.antennas)
            return self.join(-by_ray.sum(axis=1), by_antennas, by_weights)

        return np.log(total / masking), gradient

    def _scatter(self, eves_m: Floats, kind: np.dtype[Any]) -> tuple[float, Batch]:
        """A fixed part, and one for each receiver per squared wavelength of aperture.

        It changes little with the waypoint, so it is taken from straight above Bob.
        """
        if self.uncertainty is None:
            return 0.0, np.zeros(len(eves_m) + 1, kind)
        overhead = Pose(np.append(self.bob_m, self.altitude_m), self._attitude_rad)
        seen = self.channel.sight(overhead, np.vstack([self.bob_m, eves_m]))
        per_aperture = math.tau**2 * self.uncertainty.direction_variance(seen)
        return CAUTION * self.uncertainty.chain_variance, (CAUTION * per_aperture).astype(kind)

    def _geometry(self, waypoints: Batch, eves_m: Floats) -> tuple[Batch, Batch, Batch]:
        """Ground rays, squared distances and direction cosines to Bob and the Eves."""
        kind, drop = waypoints.dtype, float(1 + self._offset_m[2] / self.altitude_m)
        ground = (np.vstack([self.bob_m, eves_m]) - self._offset_m[:2]) / self.altitude_m
        rays = ground.astype(kind) - waypoints[:, None]
        squared = rays[..., 0] ** 2 + rays[..., 1] ** 2 + drop**2
        along = rays @ self._axes.T.astype(kind) - (drop * self._axes_up).astype(kind)
        return rays, squared, along / np.sqrt(squared)[..., None]
