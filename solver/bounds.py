"""Bounds on a receiver's rate anywhere within a patch of ground. docs/solver.md has the proof."""

from dataclasses import dataclass

import numpy as np

from nullwing.config.fields import Complexes, Floats
from nullwing.solver.channel import LineOfSight, Sight


@dataclass(frozen=True)
class Envelope:
    """What each of S streams can do within each of M patches."""

    amplitude: Floats  # (M, S) at the patch's centre
    slope: Floats  # (M, S) its steepest change per unit of direction cosine
    change: Floats  # (M, S) the most it can differ elsewhere in the patch
    nearest_m: Floats
    furthest_m: Floats


def envelope(
    channel: LineOfSight, seen: Sight, radii_m: Floats, antennas_m: Floats, weights: Complexes
) -> Envelope:
    """Taylor-expand every stream's field about the centre of discs of `radii_m`."""
    steering = channel.steering(seen.directions, antennas_m)
    magnitudes = np.abs(weights)
    # The phase reference is free, and each stream's centroid gives the smallest derivatives.
    centroids_m = magnitudes @ antennas_m / (magnitudes.sum(axis=1, keepdims=True) + 1e-300)
    levers = channel.wavenumber * (antennas_m - centroids_m[:, None])
    along_x, along_y = (steering @ (weights * levers[..., axis]).T for axis in range(2))
    # The largest singular value of the 2 × 2 real Jacobian, in closed form.
    slope = (np.abs(along_x + 1j * along_y) + np.abs(along_x - 1j * along_y)) / 2
    curvature = np.sum(magnitudes * np.sum(levers**2, axis=2), axis=1)
    sine = radii_m / seen.distances_m
    turn = np.where(sine < 1, np.arcsin(np.minimum(sine, 1)), 2.0)[:, None]
    return Envelope(
        amplitude=np.abs(steering @ weights.T),
        slope=slope,
        change=slope * turn + curvature * turn**2 / 2,
        nearest_m=np.maximum(seen.distances_m - radii_m, 1e-3),
        furthest_m=seen.distances_m + radii_m,
    )


def highest_rates(channel: LineOfSight, field: Envelope, margin: Floats | float = 0.0) -> Floats:
    """No receiver in a patch gets more, even if each amplitude is off by a further `margin`."""
    change = field.change + margin
    signal_w = (field.amplitude[:, 0] + change[:, 0]) ** 2
    masking_w = np.sum(np.maximum(field.amplitude - change, 0)[:, 1:] ** 2, axis=1)
    return np.asarray(np.log2(1 + signal_w / (masking_w + channel.noise_w(field.nearest_m))))


def lowest_rates(channel: LineOfSight, field: Envelope, margin: Floats | float = 0.0) -> Floats:
    """No receiver in a patch gets less, even if each amplitude is off by a further `margin`."""
    change = field.change + margin
    signal_w = np.maximum(field.amplitude[:, 0] - change[:, 0], 0) ** 2
    masking_w = np.sum((field.amplitude + change)[:, 1:] ** 2, axis=1)
    return np.asarray(np.log2(1 + signal_w / (masking_w + channel.noise_w(field.furthest_m))))
