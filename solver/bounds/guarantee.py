"""A lower bound on the secrecy rate at one pose, allowing for what the controller cannot see."""

import math
from dataclasses import dataclass

import numpy as np

from nullwing.config.arrays import (
    Complexes,
    Complexes2,
    Complexes3,
    Floats,
    Floats1,
    Floats2,
    Indices1,
)
from nullwing.config.fast_math import power_of
from nullwing.config.kernels import kernel, lengthy
from nullwing.config.scenario import Scenario
from nullwing.solver.bounds.envelope import edge_sinr, envelope
from nullwing.solver.model.channel import LineOfSight, bob_site, eve_sites, noise_at, with_bob_at
from nullwing.solver.model.frames import Pose
from nullwing.solver.model.knowledge import Knowledge, sources_of
from nullwing.solver.model.sampling import anchor_of, anchor_sites, eve_cells

# By how many deviations amplitudes are moved the wrong way. Bob's errors and an Eve's are seldom at
# their worst together, so it is the middle one for both, or the most for one and the least for the
# other, whichever costs more.
SIGMAS = 1.0, 2.0, 2.6
MAX_CELLS = 1000


@dataclass(frozen=True)
class RateBounds:
    bob: float  # he gets at least this, in bit/s/Hz
    eve: float  # none of them gets more

    @property
    def secrecy(self) -> float:
        """max(0, bob − eve), in bit/s/Hz."""
        return max(0.0, self.bob - self.eve)


class Guarantor:
    """Covers the regions once with small cells, so that each bound takes the same work."""

    def __init__(self, scenario: Scenario, channel: LineOfSight) -> None:
        self._channel = channel
        covers = eve_cells(scenario, scenario.lobe_width_m / 30, MAX_CELLS)
        eves = np.vstack(eve_sites(scenario, [c[:, :2] for c in covers]))
        self._sites = np.vstack([bob_site(scenario), eves])
        self._radii_m = np.append(0.0, np.linalg.norm(np.vstack(covers)[:, 2:], axis=1))
        self._rows = anchor_of(scenario, anchor_sites(scenario), eves)

    def rates(
        self, pose: Pose, antennas_m: Floats, candidates: Complexes, known: Knowledge
    ) -> list[RateBounds]:
        """The bounds for each of (C, S, N) sets of weights in √W, on an (N, 2) layout in metres.

        In each cell, a stream's amplitude |f| is moved the wrong way by as much as it can change
        there, and by `SIGMAS` times the rms of its error δf = Σₙ aₙ·wₙ·εₙ. Only the half of
        δf's power that is in phase with f can lower it.
        """
        _, streams, antennas = candidates.shape
        array, weights = self._channel.array, candidates.reshape(-1, antennas)
        seen = self._channel.sight(known.corrected(pose), with_bob_at(self._sites, known.bob_m))
        sources_m = sources_of(antennas_m, known.ring_m)
        cells = envelope(array, seen, self._radii_m, sources_m, weights @ known.excitation.T)
        fields = known.fields(array, seen.directions, antennas_m)
        fields[0] *= known.bob.factors
        forgotten = known.bob.forgotten(seen.directions[0])
        errors = _errors(fields, weights, known.covariance, self._rows, forgotten, streams)
        cells.amplitude[0], unaligned_w = _at_bob(fields, weights, streams)
        # Distortion masks the Eves too, but no proof leans on that.
        bounds = _bounds(
            *(cells.amplitude, cells.change, errors, streams),
            *(seen.sites, seen.distances_m - self._radii_m, known.noise_scale[self._rows]),
            known.distortion * unaligned_w,
        )
        return [_together(bob, eve) for bob, eve in bounds.tolist()]


@kernel
@lengthy
def _errors(
    fields: Complexes2,
    weights: Complexes2,
    covariance: Complexes3,
    rows: Indices1,
    forgotten: float,
    streams: int,
) -> Floats:
    """The rms of each stream's error in each cell, (M, C·S), so far as it can do harm."""
    count = weights.shape[1]
    errors, terms = np.empty((len(fields), len(weights))), np.empty(count, np.cdouble)
    for m in range(len(fields)):
        row = rows[m]
        for w in range(len(weights)):
            variance = 0.0
            for n in range(count):
                terms[n], earlier = fields[m, n] * weights[w, n], 0j
                for k in range(n):
                    earlier += terms[k] * covariance[row, k, n]
                variance += 2 * (earlier * terms[n].conjugate()).real
                variance += power_of(terms[n]) * (covariance[row, n, n].real + forgotten * (m == 0))
            lowered = (w % streams > 0) == (m > 0)
            errors[m, w] = math.sqrt(np.maximum(variance, 0.0) / (1 + lowered))
    return errors


@kernel
def _at_bob(fields: Complexes2, weights: Complexes2, streams: int) -> tuple[Floats, float]:
    """Each stream's amplitude, and the most power that any beam's antennas bring him singly."""
    amplitudes, most_w, power_w = np.empty(len(weights)), 0.0, 0.0
    for w in range(len(weights)):
        field, power_w = 0j, power_w if w % streams else 0.0
        for n in range(weights.shape[1]):
            field += fields[0, n] * weights[w, n]
            power_w += power_of(fields[0, n] * weights[w, n])
        amplitudes[w], most_w = abs(field), np.maximum(most_w, power_w)
    return amplitudes, most_w


@kernel
def _bounds(
    amplitude: Floats2,
    change: Floats2,
    errors: Floats2,
    streams: int,
    sites: Floats2,
    nearest_m: Floats1,
    noise_scales: Floats1,
    distortion_w: float,
) -> Floats:
    """(C, 2, 3), in bit/s/Hz: Bob's least rate and any Eve's most, at each of the `SIGMAS`."""
    bounds = np.zeros((amplitude.shape[1] // streams, 2, len(SIGMAS)))
    amplitudes, changes = np.empty(streams), np.empty(streams)
    for m in range(len(sites)):
        side, sign = (1, 1.0) if m else (0, -1.0)
        noise_w = noise_scales[m] * noise_at(sites, m, nearest_m[m]) + (0.0 if m else distortion_w)
        for beam in range(len(bounds)):
            for level in range(len(SIGMAS)):
                for s in range(streams):
                    w = beam * streams + s
                    amplitudes[s] = amplitude[m, w]
                    changes[s] = sign * (change[m, w] + SIGMAS[level] * errors[m, w])
                sinr = edge_sinr(amplitudes, changes, sites[m, 5], noise_w)
                bounds[beam, side, level] = np.maximum(bounds[beam, side, level], sinr)
    for index in np.ndindex(bounds.shape):
        bounds[index] = np.log2(1 + bounds[index])
    return bounds


def _together(bob: list[float], eve: list[float]) -> RateBounds:
    """From each side's bounds at the three `SIGMAS`. Neither is given above its middle one."""
    for_bob = RateBounds(min(bob[1], bob[2] + eve[1] - eve[0]), eve[1])
    for_eve = RateBounds(bob[1], max(eve[1], eve[2] + bob[1] - bob[0]))
    return min(for_bob, for_eve, key=lambda rates: rates.bob - rates.eve)
