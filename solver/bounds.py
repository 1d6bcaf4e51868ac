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
    least_noise_w: Floats
    most_noise_w: Floats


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
        least_noise_w=seen.noise_w(-radii_m),
        most_noise_w=seen.noise_w(radii_m),
    )


def highest_rates(field: Envelope, streams: int) -> Floats:
    """No receiver in a patch gets more, (M, C), from each of C beams of `streams` streams."""
    return _rates(field.amplitude, field.change, field.least_noise_w, streams)


def lowest_rates(field: Envelope, streams: int) -> Floats:
    return _rates(field.amplitude, -field.change, field.most_noise_w, streams)


def _rates(amplitude: Floats, change: Floats, noise_w: Floats, streams: int) -> Floats:
    """With the signal raised by `change`, and every other stream lowered by it."""
    signal_w = np.maximum(amplitude + change, 0)[:, ::streams] ** 2
    lowered_w = np.maximum(amplitude - change, 0) ** 2
    masking_w = sum((lowered_w[:, s::streams] for s in range(1, streams)), noise_w[:, None])
    return np.asarray(np.log2(1 + signal_w / masking_w))
