"""A lower bound on the secrecy rate at one pose, allowing for what the controller cannot see."""

import math
from typing import NamedTuple

import numpy as np

from nullwing.compiler.fast_math import power_of
from nullwing.compiler.kernels import helper, kernel, lengthy, unchecked
from nullwing.config.arrays import (
    Complexes,
    Complexes2,
    Complexes3,
    Floats,
    Floats1,
    Floats2,
    Indices1,
)
from nullwing.config.scenario import Scenario
from nullwing.solver.bounds.envelope import edge_power_w, envelope
from nullwing.solver.bounds.eve_bound import highest_sinr
from nullwing.solver.model.channel import LineOfSight, bob_site, eve_sites
from nullwing.solver.model.frames import Pose
from nullwing.solver.model.knowledge import Knowledge
from nullwing.solver.model.priors import BOB_RISK
from nullwing.solver.model.sampling import anchor_of, anchor_sites, eve_cells, surprisal

MAX_CELLS = 1000
GAIN_STEP = 2.5  # between the strengths of the direct ray that are tried
BOB_SURPRISAL = -math.log(BOB_RISK)


class RateBounds(NamedTuple):
    bob: float  # he gets at least this, in bit/s/Hz
    eve: float  # none of them gets more
    region: int = 0  # where that bound is reached

    @property
    def secrecy(self) -> float:
        """max(0, bob − eve), in bit/s/Hz."""
        return max(0.0, self.bob - self.eve)


class Guarantor:
    """Covers the regions once with small cells, so that each bound takes about the same work."""

    def __init__(self, scenario: Scenario, channel: LineOfSight) -> None:
        self._channel = channel
        covers = eve_cells(scenario, scenario.lobe_width_m / 30, MAX_CELLS)
        eves = np.vstack(eve_sites(scenario, [c[:, :2] for c in covers]))
        self._sites = np.vstack([bob_site(scenario), eves])
        self._radii_m = np.append(0.0, np.linalg.norm(np.vstack(covers)[:, 2:], axis=1))
        self._rows = anchor_of(scenario, anchor_sites(scenario), eves)
        self._regions = np.append(0, np.repeat(np.arange(len(covers)), [*map(len, covers)]))
        self._surprisal = surprisal(scenario, eves)

    def rates(
        self, pose: Pose, antennas_m: Floats, candidates: Complexes, known: Knowledge
    ) -> list[RateBounds]:
        """The bounds for each of (C, S, N) sets of weights in √W, on an (N, 2) layout in metres.

        In each cell, each stream's amplitude is first moved the wrong way by as much as it can
        change there.
        """
        _, streams, antennas = candidates.shape
        rows, weights = self._rows, candidates.reshape(-1, antennas)
        seen, fields = known.expected(self._channel, pose, antennas_m, self._sites)
        excited = weights @ known.excitation.T
        cells = envelope(
            self._channel.array, seen, self._radii_m, antennas_m + known.slips_m, excited
        )
        nearest = seen._replace(distances_m=seen.distances_m - self._radii_m)
        unknowns = known.unknowns(self._channel, pose, antennas_m, seen, rows, self._surprisal)
        sinrs, worst = _sinrs(
            *(fields, weights, streams, cells.amplitude, cells.change),
            *(nearest.noise_w() / known.gains[rows], seen.masked, *unknowns),
            *(rows, known.covariance, known.accuracy.distortion, self._surprisal),
        )
        return [
            RateBounds(bob, eve, int(self._regions[cell]))
            for (bob, eve), cell in zip(np.log2(1 + sinrs).tolist(), worst, strict=True)
        ]


@kernel
@lengthy
def _sinrs(
    fields: Complexes2,
    weights: Complexes2,
    streams: int,
    amplitude: Floats2,
    change: Floats2,
    noises_w: Floats1,
    masked: Floats1,
    least_gains: Floats1,
    strays: Floats1,
    beamed: Floats1,
    rows: Indices1,
    covariance: Complexes3,
    distortion: float,
    surprisal: float,
) -> tuple[Floats, np.ndarray]:
    """(C, 2): Bob's least SINR and any Eve's most. And the (C,) cells where she has it."""
    count = len(weights) // streams
    sinrs, worst = np.zeros((count, 2)), np.zeros(count, np.int64)
    along, variances_w = np.empty(weights.shape[1], np.cdouble), np.zeros(max(streams - 1, 1))
    for c in range(count):
        first = c * streams
        beam = weights[first : first + streams].copy()
        sinrs[c, 0] = _least_at_bob(fields[0], beam, covariance[0], noises_w[0], distortion)
        signal_w, powers_w = _power_w(beam[0]), _independent_powers_w(beam[1:])
        for m in range(1, len(fields)):
            signal = amplitude[m, first] + change[m, first]
            signal_error_w = _error_w(fields[m], beam[0], covariance[rows[m]])
            masking_w = 0.0
            for s in range(first + 1, first + streams):
                masking_w += edge_power_w(amplitude[m, s], -change[m, s])
            _as_one_stream(fields[m], beam[1:], along)
            masking_error_w = _error_w(fields[m], along, covariance[rows[m]])
            # The direct ray may have any strength. A weak one is soon cancelled by the stray
            # field, and a strong one stands clear of her own noise.
            stray, direct = strays[m], least_gains[m]
            for k in range(len(powers_w)):
                variances_w[k] = masked[m] * stray * powers_w[k]
            while True:
                variances_w[0] = masked[m] * (direct * masking_error_w + stray * _power_w(along))
                sinr = highest_sinr(
                    math.sqrt(direct) * signal,
                    direct * signal_error_w + (stray + beamed[m]) * signal_w,
                    masked[m] * direct * masking_w,
                    variances_w,
                    noises_w[m],
                    surprisal,
                    sinrs[c, 1],
                )
                if sinr > sinrs[c, 1] or math.isnan(sinr):
                    sinrs[c, 1], worst[c] = sinr, m
                if not direct < 1:
                    break
                direct = min(direct * GAIN_STEP, 1.0)
    return sinrs, worst


@helper
def _least_at_bob(
    fields: Complexes, beam: Complexes, covariance: Complexes, noise_w: float, distortion: float
) -> float:
    """His signal is lowered, and the noise that leaks to him raised, by √Λ times their errors.

    Only the half of an error's power that is in phase with the signal can lower it. Distortion
    masks the Eves too, but no bound leans on that.
    """
    signal = leak_w = leak_error_w = squares_w2 = singly_w = 0.0
    for s in range(len(beam)):
        field = 0j
        for n in range(len(fields)):
            field += fields[n] * beam[s, n]
            singly_w += power_of(fields[n] * beam[s, n])
        error_w = _error_w(fields, beam[s], covariance)
        if s:
            leak_w += power_of(field)
            leak_error_w += error_w
            squares_w2 += error_w**2
        else:
            signal = abs(field) - math.sqrt(BOB_SURPRISAL * error_w / 2)
    leak_error_w += (BOB_SURPRISAL - 1) * math.sqrt(squares_w2)  # streams seldom peak together
    leak_w = edge_power_w(math.sqrt(leak_w), math.sqrt(leak_error_w))
    return edge_power_w(signal, 0.0) / (leak_w + distortion * singly_w + noise_w)


@helper
@unchecked
def _error_w(fields: Complexes, weights: Complexes, covariance: Complexes) -> float:
    """The variance of one stream's field: Σₙₖ aₙ·wₙ·E[εₙ·conj(εₖ)]·conj(aₖ·wₖ)."""
    count = len(fields)
    assert len(weights) == count and covariance.shape == (count, count)
    variance_w = 0.0
    for n in range(count):
        term, others = fields[n] * weights[n], 0j
        for k in range(n):
            others += covariance[n, k] * (fields[k] * weights[k]).conjugate()
        variance_w += 2 * (term * others).real + power_of(term) * covariance[n, n].real
    return float(np.maximum(variance_w, 0.0))


@helper
@unchecked
def _as_one_stream(fields: Complexes, noises: Complexes, along: Complexes) -> None:
    """Fills in the (N,) mixture of the noise's streams that brings her all that is known of it.

    Streams can be mixed by any unitary matrix with no change in any rate.
    """
    assert noises.shape[1] == len(fields) == len(along)
    along[:], known_w = 0, 1e-300
    for s in range(len(noises)):
        field = 0j
        for n in range(len(fields)):
            field += fields[n] * noises[s, n]
        known_w += power_of(field)
        for n in range(len(fields)):
            along[n] += field.conjugate() * noises[s, n]
    for n in range(len(fields)):
        along[n] *= 1 / math.sqrt(known_w)


@helper
def _independent_powers_w(noises: Complexes) -> Floats:
    """Of the noise as orthogonal streams, strongest first. Two that are alike are but one."""
    if len(noises) < 2 or not math.isfinite(_power_w(noises.ravel())):
        return np.zeros(len(noises))
    powers_w = np.linalg.eigvalsh(noises @ np.conj(noises).T).astype(np.float64)
    return np.maximum(powers_w[::-1], 0.0)


@helper
def _power_w(weights: Complexes) -> float:
    power_w = 0.0
    for weight in weights:
        power_w += power_of(weight)
    return power_w
