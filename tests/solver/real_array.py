"""A second array model, with a pattern and coupling, and the same physics worked out by hand."""

import math
from dataclasses import dataclass, replace

import numpy as np

from nullwing.solver.model.array import IdealArray
from nullwing.solver.model.channel import LineOfSight
from nullwing.solver.model.real_antennas import CoupledArray, PatternedArray

BORESIGHT = np.array([0.36, 0.0, -0.48]) / 0.6  # down, and well to the right
IDEAL = LineOfSight.of


@dataclass(frozen=True)
class Patch:
    """g = peak·((1 + u·b)/2)²: strongest along the boresight b, and nothing behind."""

    peak: float = 2.0

    @property
    def curvature(self):
        return self.peak / 2

    def field(self, directions):
        boresight = BORESIGHT.astype(directions.dtype)
        lean = (1 + directions @ boresight) / 2
        return self.peak * lean**2, self.peak * lean[..., None] * boresight


def coupling(antennas):
    """Each antenna excites the others by about −12 dB, and has a gain and phase of its own."""
    rng = np.random.default_rng(7)
    matrix = 0.25 * np.exp(2j * np.pi * rng.random((antennas, antennas)))
    own = rng.uniform(0.6, 1.2, antennas) * np.exp(2j * np.pi * rng.random(antennas))
    np.fill_diagonal(matrix, own)
    return matrix


def real_channel(scenario, peak=2.0):
    coupled = CoupledArray(
        IdealArray(scenario.radio.wavelength_m), coupling(scenario.array.antennas)
    )
    return replace(IDEAL(scenario), array=PatternedArray(coupled, Patch(peak)))


def true_rates(scenario, pose, antennas_m, weights, ground_m):
    """At (M, 2) points, by each antenna's exact path. It shares only the pose's axes with us."""
    axes, channel = pose.axes(), scenario.channel
    antennas_at_m = pose.position_m + antennas_m @ axes[:2]
    rays_m = np.pad(ground_m, ((0, 0), (0, 1)))[:, None] - antennas_at_m
    distances_m = np.linalg.norm(rays_m, axis=2)
    gains = (1 + rays_m @ axes.T @ BORESIGHT / distances_m) ** 2 / 2
    paths = np.exp(-1j * math.tau * distances_m / scenario.radio.wavelength_m)
    paths *= 10 ** (channel.reference_gain_db / 20) * distances_m ** (
        -channel.path_loss_exponent / 2
    )
    powers_w = np.abs((gains * paths) @ (coupling(len(antennas_m)) @ weights.T)) ** 2
    return np.log2(
        1 + powers_w[:, 0] / (powers_w[:, 1:].sum(axis=1) + 10 ** (channel.noise_dbw / 10))
    )


def true_secrecy(scenario, pose, antennas_m, weights, points=21):
    """Over a grid of each region, which must be a square."""
    grid = np.stack(np.meshgrid(*[np.linspace(-0.5, 0.5, points)] * 2), axis=-1).reshape(-1, 2)
    ground_m = np.vstack(
        [scenario.bob.position_m, *(e.center_m + e.side_m * grid for e in scenario.eve)]
    )
    rates = true_rates(scenario, pose, antennas_m, weights, ground_m)
    return rates[0] - rates[1:].max()
