"""Bounds on a receiver's rate anywhere within a disc of ground. docs/solver.md has the proof."""

import math

import numpy as np

from nullwing.compiler.kernels import helper, kernel
from nullwing.config.arrays import Complexes, Floats, Floats1, Floats2
from nullwing.solver.model.array import IdealArray, Variation
from nullwing.solver.model.channel import Sight, noise_at


def envelope(
    array: IdealArray, seen: Sight, radii_m: Floats, antennas_m: Floats, weights: Complexes
) -> Variation:
    """For discs of (M,) radii round the sites in `seen`, an (N, 2) layout and (S, N) weights in √W.

    A disc of radius r at distance d lies within asin(r/d) of its centre's direction. If the array
    is inside it, any direction may do: ‖Δu‖ ≤ 2.
    """
    return array.variation(seen.directions, _turns(radii_m, seen.distances_m), antennas_m, weights)


def highest_rates(field: Variation, seen: Sight, radii_m: Floats) -> Floats:
    """No receiver in each disc, none nearer than d − r, gets more: (M,) in bit/s/Hz."""
    sinrs = _highest_sinrs(field.amplitude, field.change, seen.sites, seen.distances_m - radii_m)
    return np.asarray(np.log2(1 + sinrs))


@helper
def edge_power_w(amplitude: float, change: float) -> float:
    """(|f| + Δ)₊²: the most that a stream can bring or, if its change is negative, the least."""
    return float(np.maximum(amplitude + change, 0.0) ** 2)


@kernel
def _turns(radii_m: Floats1, distances_m: Floats1) -> Floats:
    turns = np.empty(len(distances_m))
    for m in range(len(turns)):
        sine = radii_m[m] / distances_m[m]
        turns[m] = math.asin(sine) if sine < 1 else 2.0
    return turns


@kernel
def _highest_sinrs(
    amplitude: Floats2, change: Floats2, sites: Floats2, nearest_m: Floats1
) -> Floats:
    """The most signal, over the least of the artificial noise that masks it and the noise."""
    sinrs = np.empty(len(sites))
    for m in range(len(sites)):
        masking_w = noise_at(sites, m, nearest_m[m])
        for stream in range(1, amplitude.shape[1]):
            masking_w += sites[m, 5] * edge_power_w(amplitude[m, stream], -change[m, stream])
        sinrs[m] = edge_power_w(amplitude[m, 0], change[m, 0]) / masking_w
    return sinrs
