"""Every receiver's rate as a function of all the design variables, with analytic gradients.

A design is one flat vector of D numbers, scaled so that each part is of order one:

- the waypoint's x, y and z, in units of its least height above the receivers;
- each antenna's x and y, in wavelengths;
- the weights as (re, im) pairs. Their overall scale is free, and always means full power. Each
  one's phase counts from its antenna's path to Bob, so that moving the vehicle or an antenna keeps
  him in phase.

Designs come in batches: in single precision while climbing, and in double while polishing.
docs/solver.md derives the gradient, in the steps that are numbered here.
"""

import math
from collections.abc import Callable

import numpy as np

from nullwing.config.arrays import Complexes, Floats
from nullwing.config.scenario import Scenario
from nullwing.solver.model.accuracy import closeness
from nullwing.solver.model.array import Batch
from nullwing.solver.model.channel import LineOfSight, bob_site
from nullwing.solver.model.frames import Pose
from nullwing.solver.model.plan import Plan
from nullwing.solver.model.uncertainty import Uncertainty


class Objective:
    def __init__(
        self,
        scenario: Scenario,
        channel: LineOfSight,
        attitude_rad: Floats,
        uncertainty: Uncertainty | None = None,
    ) -> None:
        """With `uncertainty`, rates are those to expect once errors have filled in the nulls."""
        self.channel, self.wavelength_m = channel, channel.array.wavelength_m
        self._attitude_rad, self.uncertainty = attitude_rad, uncertainty
        self.distortion = uncertainty.accuracy.distortion if uncertainty else 0.0
        self.unit_m = scenario.drop_m
        self.antennas = scenario.array.antennas
        self.streams = scenario.radio.streams
        self.bob = bob_site(scenario)
        self.weights_start = 3 + 2 * self.antennas
        self._power_w = scenario.radio.max_power_w
        self._offset_m, self.axes = channel.array_frame(Pose(np.zeros(3), attitude_rad))
        self._overhead = Pose(np.append(self.bob[0, :2], scenario.altitudes_m[0]), attitude_rad)

    def split(self, designs: Batch) -> tuple[Batch, Batch, Batch]:
        """Views of (B, D) designs: waypoints (B, 3), antennas (B, N, 2), weights (B, S, N)."""
        count = len(designs)
        complex_type = np.complex64 if designs.itemsize == 4 else np.complex128
        antennas = designs[:, 3 : self.weights_start].reshape(count, self.antennas, 2)
        weights = designs[:, self.weights_start :].view(complex_type)
        return designs[:, :3], antennas, weights.reshape(count, self.streams, self.antennas)

    def join(self, waypoints: Batch, antennas: Batch, weights: Batch) -> Batch:
        """New (B, D) designs, from parts such as `split` gives."""
        count = len(waypoints)
        pairs = np.ascontiguousarray(weights).reshape(count, -1).view(waypoints.dtype)
        return np.concatenate([waypoints, antennas.reshape(count, -1), pairs], axis=1)

    def physical(self, design: Floats) -> tuple[Pose, Floats, Complexes]:
        """A (D,) design as a pose, an (N, 2) layout in metres and (S, N) weights in √W."""
        (waypoint,), (antennas,), (weights,) = self.split(design[None])
        pose = Pose(waypoint * self.unit_m, self._attitude_rad)
        antennas_m = antennas * self.wavelength_m
        scale = math.sqrt(self._power_w) * (1 - 1e-12) / np.linalg.norm(weights)
        return pose, antennas_m, weights * self._paths_to_bob(pose, antennas_m).conj() * scale

    def design_of(self, plan: Plan) -> Floats:
        """The (D,) design that is nearest to `plan`, as a start for another."""
        antennas_m, pose = plan.antenna_positions_m, Pose(plan.waypoint_m, plan.attitude_rad)
        weights = plan.weights * self._paths_to_bob(pose, antennas_m)
        (design,) = self.join(
            plan.waypoint_m[None] / self.unit_m,
            antennas_m[None] / self.wavelength_m,
            weights[None] / np.linalg.norm(weights),
        )
        return np.asarray(design)

    def steering(self, designs: Batch, eves: Floats) -> Batch:
        """The field that each of a design's weights gives Bob and (M, 6) sites, (B, 1 + M, N)."""
        waypoints, antennas, _ = self.split(designs)
        return self.channel.array.steered(self._geometry(waypoints, eves)[2], antennas)[0]

    def rates(self, designs: Batch, eves: Floats) -> tuple[Batch, Callable[[Batch], Batch]]:
        """ln(total/masking) in nats, (B, 1 + M), at Bob and (M, 6) sites; and their gradients.

        The masking is all that a receiver hears but the signal. The function that is returned maps
        coefficients c, (B, 1 + M), to the gradient of Σ c·rate, (B, D). With one design, the
        identity matrix gives the whole Jacobian.
        """
        waypoints, antennas, weights = self.split(designs)
        distortion = self.distortion
        rays, squared, directions = self._geometry(waypoints, eves)
        steering, pullback = self.channel.array.steered(directions, antennas)
        fields = steering @ weights.mT
        powers = fields.real**2 + fields.imag**2
        at_unit, exponent, masked, fixed, per_aperture, per_closeness = self.terms(eves)[3:].astype(
            designs.dtype
        )
        noise_per_power = at_unit * np.exp(exponent / 2 * np.log(squared))
        shares = np.sum(weights.real**2 + weights.imag**2, axis=2)
        noise = noise_per_power * shares.sum(axis=1, keepdims=True)
        # Scatter counts only where it hurts: as noise at Bob, and as signal at an eavesdropper.
        gain, gain_slope = self.channel.array.mean_gain(directions)
        centred = antennas - antennas.mean(axis=1, keepdims=True)
        variance = fixed + per_aperture * np.mean(centred**2, axis=1).sum(axis=1, keepdims=True)
        if coupled := per_closeness.any():
            close, close_slope = closeness(antennas)
            variance += per_closeness * close.sum(axis=(1, 2))[:, None]
        scatter = variance * gain
        signal_share, noise_share = shares[:, :1], shares[:, 1:].sum(axis=1, keepdims=True)
        masking = noise + masked * powers[..., 1:].sum(axis=2)
        masking[:, :1] += scatter[:, :1] * noise_share + distortion * (signal_share + noise_share)
        total = masking + powers[..., 0]
        total[:, 1:] += scatter[:, 1:] * signal_share

        def gradient(coefficients: Batch) -> Batch:
            """Each `by_x` is the derivative of Σ c·rate by x."""
            # 1. The powers, and their fields.
            by_signal = coefficients / total
            by_masking = by_signal - coefficients / masking
            by_power = np.stack([by_signal] + [by_masking * masked] * (self.streams - 1), axis=2)
            by_field = 2 * by_power * fields
            # 2. The weights: through the fields, and through each stream's share of the power.
            by_scale = np.sum(by_masking * noise_per_power, axis=1) + by_masking[:, 0] * distortion
            by_signal_share = by_scale + np.sum(by_signal[:, 1:] * scatter[:, 1:], axis=1)
            by_noise_share = by_scale + by_masking[:, 0] * scatter[:, 0]
            by_share = np.stack([by_signal_share] + [by_noise_share] * (self.streams - 1), axis=1)
            by_weights = by_field.mT @ steering.conj() + 2 * by_share[..., None] * weights
            # 3. The antennas: through the array's response, the aperture and the coupling.
            by_direction, by_antennas = pullback(weights, by_field)
            by_scatter = by_signal * signal_share
            by_scatter[:, :1] = by_masking[:, :1] * noise_share
            by_variance = by_scatter * gain
            by_aperture = by_variance @ per_aperture
            by_antennas += by_aperture[:, None, None] * centred * (2 / self.antennas)
            if coupled:
                by_antennas += (by_variance @ per_closeness)[:, None, None] * close_slope
            # 4. The waypoint: through each ray's direction, and through its path loss.
            if gain_slope.any():
                by_direction += (by_scatter * variance)[..., None] * gain_slope
            outward = exponent * by_masking * noise - np.sum(by_direction * directions, axis=2)
            by_ray = by_direction @ self.axes.astype(designs.dtype) / np.sqrt(squared)[..., None]
            by_ray += (outward / squared)[..., None] * rays
            return self.join(-by_ray.sum(axis=1), by_antennas, by_weights)

        return np.log(total / masking), gradient

    def terms(self, eves: Floats) -> Floats:
        """(9, 1 + M): what no design changes, of Bob and (M, 6) sites.

        The rows are the place along the array's three axes, the noise at unit distance, the path
        loss's exponent and the masking; and the errors' variance: a fixed part, one per squared
        wavelength of aperture, and coupling's. Those change little with the waypoint, so they are
        taken from straight above Bob.
        """
        sites = np.vstack([self.bob, eves])
        terms = np.zeros((9, len(sites)))
        terms[:3], terms[3:6] = self.axes @ self._places(eves).T, sites[:, 3:].T
        terms[3] *= self.unit_m ** terms[4] / self._power_w
        if self.uncertainty is not None:
            spread = self.uncertainty.spread(self.channel.sight(self._overhead, sites))
            terms[6:] = (
                spread.fixed,
                math.tau**2 * spread.direction,
                spread.coupling / self.antennas,
            )
            terms[6:] *= self.uncertainty.caution
        return terms

    def _paths_to_bob(self, pose: Pose, antennas_m: Floats) -> Complexes:
        seen = self.channel.sight(pose, self.bob)
        return self.channel.array.response(seen.directions, antennas_m).paths

    def _places(self, eves: Floats) -> Floats:
        return (np.vstack([self.bob, eves])[:, :3] - self._offset_m) / self.unit_m

    def _geometry(self, waypoints: Batch, eves: Floats) -> tuple[Batch, Batch, Batch]:
        """Rays, squared distances and directions to Bob and the Eves."""
        rays = self._places(eves).astype(waypoints.dtype) - waypoints[:, None]
        squared = np.einsum("bmk,bmk->bm", rays, rays)
        along = rays.reshape(-1, 3) @ self.axes.T.astype(waypoints.dtype)
        return rays, squared, along.reshape(rays.shape) / np.sqrt(squared)[..., None]
