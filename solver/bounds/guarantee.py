"""A lower bound on the secrecy rate at one pose, allowing for what the controller cannot see."""

import math
from typing import NamedTuple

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
from nullwing.config.kernels import helper, kernel, lengthy, unchecked
from nullwing.config.scenario import Scenario
from nullwing.solver.bounds.envelope import edge_power_w, envelope
from nullwing.solver.model.channel import LineOfSight, bob_site, eve_sites, noise_at
from nullwing.solver.model.frames import Pose
from nullwing.solver.model.knowledge import Knowledge, sources_of
from nullwing.solver.model.sampling import anchor_of, anchor_sites, eve_cells

# By how many deviations amplitudes are moved the wrong way. Bob's errors and an Eve's are seldom at
# their worst together, so it is the middle one for both, or the most for one and the least for the
# other, whichever costs more.
SIGMAS = 1.0, 2.0, 2.6
MAX_CELLS = 1000


class RateBounds(NamedTuple):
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
        channel, weights = self._channel, candidates.reshape(-1, antennas)
        seen, fields = known.expected(channel, pose, antennas_m, self._sites)
        sources = sources_of(antennas_m, known.ring_m), weights @ known.excitation.T
        cells = envelope(channel.array, seen, self._radii_m, *sources)
        bounds = _bounds(
            *(fields, weights, streams, cells.amplitude, cells.change),
            *(seen.sites, seen.distances_m, self._radii_m, self._rows),
            *(known.covariance, known.noise_scale, known.distortion),
            known.bob.forgotten(seen.directions[0]),
        )
        return [_together(bob, eve) for bob, eve in bounds.tolist()]


@kernel
@lengthy
def _bounds(
    fields: Complexes2,
    weights: Complexes2,
    streams: int,
    amplitude: Floats2,
    change: Floats2,
    sites: Floats2,
    distances_m: Floats1,
    radii_m: Floats1,
    rows: Indices1,
    covariance: Complexes3,
    noise_scales: Floats1,
    distortion: float,
    forgotten: float,
) -> Floats:
    """(C, 2, 3), in bit/s/Hz: Bob's least rate and any Eve's most, at each of the `SIGMAS`."""
    # For each of the C·S streams and M cells: its amplitude, its change, and its error.
    cells, noises_w = np.empty((3, len(weights), len(sites))), np.empty((2, len(sites)))
    variances = _variances(fields, weights, covariance, rows)
    for m in range(len(sites)):
        noises_w[0, m] = noise_scales[rows[m]] * noise_at(sites, m, distances_m[m] - radii_m[m])
        noises_w[1, m] = sites[m, 5]
    most_w = beams_w = 0.0
    for w in range(len(weights)):
        field, singly_w = 0j, 0.0
        for n in range(weights.shape[1]):
            field += fields[0, n] * weights[w, n]
            singly_w += power_of(fields[0, n] * weights[w, n])
        beams_w = singly_w + (beams_w if w % streams else 0.0)
        most_w = np.maximum(most_w, beams_w)
        variances[w, 0] += forgotten * singly_w
        is_noise = w % streams > 0
        for m in range(len(sites)):
            harmful = variances[w, m] * (0.5 if is_noise == (m > 0) else 1.0)
            cells[0, w, m], cells[1, w, m] = amplitude[m, w], change[m, w]
            cells[2, w, m] = math.sqrt(np.maximum(harmful, 0.0))
        cells[0, w, 0] = abs(field)
    noises_w[0, 0] += distortion * most_w  # it masks the Eves too, but no proof leans on that
    bounds = np.empty((len(weights) // streams, 2, len(SIGMAS)))
    for beam, level in np.ndindex(len(bounds), len(SIGMAS)):
        bob, eve = _edge_sinrs(cells, noises_w, beam * streams, streams, SIGMAS[level])
        bounds[beam, 0, level], bounds[beam, 1, level] = np.log2(1 + bob), np.log2(1 + eve)
    return bounds


@helper
@unchecked
def _variances(
    fields: Complexes, weights: Complexes, covariance: Complexes, rows: np.ndarray
) -> Floats:
    """Of each stream's error in each cell, (C·S, M): Σₙₖ aₙ·wₙ·E[εₙ·conj(εₖ)]·conj(aₖ·wₖ)."""
    (size, count), anchors = fields.shape, len(covariance)
    assert covariance.shape == (anchors, count, count) and weights.shape[1] == count
    assert len(rows) == size and rows.min() >= 0 and rows.max() < anchors
    # Both factors of the sum are Hermitian, so each is held in N² real numbers.
    forms = np.empty((anchors, len(weights), count**2))
    for row, w in np.ndindex(anchors, len(weights)):
        for n in range(count):
            for k in range(n + 1):
                form = weights[w, n] * covariance[row, n, k] * weights[w, k].conjugate()
                forms[row, w, k * count + n] = -2 * form.imag
                forms[row, w, n * count + k] = 2 * form.real if k < n else form.real
    variances, pairs = np.empty((len(weights), size)), np.empty(count**2)
    for m in range(size):
        for n in range(count):
            for k in range(n + 1):
                pair = fields[m, n] * fields[m, k].conjugate()
                pairs[k * count + n] = pair.imag
                pairs[n * count + k] = pair.real
        row = rows[m]
        for w in range(len(weights)):
            variance = 0.0
            for i in range(len(pairs)):
                variance += forms[row, w, i] * pairs[i]
            variances[w, m] = variance
    return variances


@helper
@unchecked
def _edge_sinrs(
    cells: Floats, noises_w: Floats, first: int, streams: int, sigmas: float
) -> tuple[float, float]:
    """Bob's least and any Eve's most, for the beam whose signal is that stream."""
    size = cells.shape[2]
    assert len(cells) == 3 and first + streams <= cells.shape[1] and noises_w.shape == (2, size)
    sinrs = np.zeros(size)
    for w in range(first + streams - 1, first - 1, -1):  # the signal comes last
        for m in range(size):
            favoured = (cells[1, w, m] + sigmas * cells[2, w, m]) * (1.0 if m else -1.0)
            if w > first:
                sinrs[m] += noises_w[1, m] * edge_power_w(cells[0, w, m], -favoured)
            else:
                sinrs[m] = edge_power_w(cells[0, w, m], favoured) / (sinrs[m] + noises_w[0, m])
    most = 0.0
    for m in range(1, size):
        most = np.maximum(most, sinrs[m])
    return sinrs[0], most


def _together(bob: list[float], eve: list[float]) -> RateBounds:
    """From each side's bounds at the three `SIGMAS`. Neither is given above its middle one."""
    for_bob = RateBounds(min(bob[1], bob[2] + eve[1] - eve[0]), eve[1])
    for_eve = RateBounds(bob[1], max(eve[1], eve[2] + bob[1] - bob[0]))
    return min(for_bob, for_eve, key=lambda rates: rates.bob - rates.eve)
