"""Bounds on a receiver's rate anywhere within a disc of ground. docs/solver.md has the proof."""

from dataclasses import dataclass, replace

import numpy as np

from nullwing.config.fields import Complexes, Floats
from nullwing.solver.model.array import ArrayModel, Variation
from nullwing.solver.model.channel import Sight


@dataclass(frozen=True)
class Envelope:
    """What each stream, and the receiver's noise, can be within each of M discs."""

    field: Variation
    least_noise_w: Floats  # (M,)
    most_noise_w: Floats
    masked: Floats  # (M,), as in `Sight`

    def rows(self, chosen: slice) -> "Envelope":
        """Of those discs alone."""
        field = replace(
            self.field, amplitude=self.field.amplitude[chosen], change=self.field.change[chosen]
        )
        return Envelope(
            field, self.least_noise_w[chosen], self.most_noise_w[chosen], self.masked[chosen]
        )


def envelope(
    array: ArrayModel, seen: Sight, radii_m: Floats, antennas_m: Floats, weights: Complexes
) -> Envelope:
    """For discs of (M,) radii round the sites in `seen`, an (N, 2) layout and (S, N) weights in √W.

    A disc of radius r at distance d lies within asin(r/d) of its centre's direction, and between
    d − r and d + r away. If the array is inside it, any direction may do: ‖Δu‖ ≤ 2.
    """
    sine = radii_m / seen.distances_m
    turns = np.where(sine < 1, np.arcsin(np.minimum(sine, 1)), 2.0)
    field = array.variation(seen.directions, turns, antennas_m, weights)
    return Envelope(field, seen.noise_w(-radii_m), seen.noise_w(radii_m), seen.masked)


def highest_rates(discs: Envelope, streams: int) -> Floats:
    """log₂(1 + (|f| + Δ)² / (Σ(|v| − Δ)₊² + least noise)), for the signal f and each noise v.

    No receiver in a disc gets more. The envelope's weights are C beams of `streams` rows each, and
    the result is (M, C), in bit/s/Hz.
    """
    return _rates(discs, discs.field.change, discs.least_noise_w, streams)


def lowest_rates(discs: Envelope, streams: int) -> Floats:
    """log₂(1 + (|f| − Δ)₊² / (Σ(|v| + Δ)² + most noise)), (M, C) in bit/s/Hz: none gets less."""
    return _rates(discs, -discs.field.change, discs.most_noise_w, streams)


def _rates(discs: Envelope, change: Floats, noise_w: Floats, streams: int) -> Floats:
    """With the signal raised by `change`, and every other stream lowered by it."""
    amplitude = discs.field.amplitude
    signal_w = np.maximum(amplitude + change, 0)[:, ::streams] ** 2
    lowered_w = np.maximum(amplitude - change, 0) ** 2 * discs.masked[:, None]
    masking_w = sum((lowered_w[:, s::streams] for s in range(1, streams)), noise_w[:, None])
    return np.asarray(np.log2(1 + signal_w / masking_w))
