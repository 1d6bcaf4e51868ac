"""Puts the guarantee's problem at one pose in the quadratic form that a Newton step can take."""

import math
from typing import NamedTuple

import numpy as np

from nullwing.compiler.fast_math import phasor, power_of
from nullwing.compiler.kernels import helper, kernel
from nullwing.config.arrays import Complexes, Complexes2, Floats, Floats1
from nullwing.config.scenario import Scenario
from nullwing.solver.bounds.eve_bound import even_masking, fading
from nullwing.solver.model.channel import LineOfSight, bob_site
from nullwing.solver.model.frames import Pose
from nullwing.solver.model.knowledge import Knowledge
from nullwing.solver.model.priors import BOB_CAUTION
from nullwing.solver.model.sampling import anchor_of, anchor_sites, eve_samples, surprisal
from nullwing.solver.tracking.audience import AIMED, COLUMNS, EVEN, FADE, NOISE, SPILL, Audience

MAX_POINTS = 300
STRENGTHS, GAIN_STEP = 4, 5.0  # of the direct ray: at most so many, about so far apart
# At the bound a known leak m and an error e add as (m + e)², and so m² counts for more beside a
# large e. This is the e² at which it counts one and a half times, and beyond which nearly twice.
LARGE_SPILL = 0.02


class View(NamedTuple):
    """The problem at one pose, with each antenna's phase counted from that at Bob."""

    audience: Audience
    to_bob: Complexes  # (N,): that phase, times the chain, over √(full power)
    even: Complexes  # (K, N): the streams of even noise, with a power of 1 in all


class Viewer:
    def __init__(self, scenario: Scenario, channel: LineOfSight, chains: Complexes) -> None:
        self._channel = channel
        self._power_w = scenario.radio.max_power_w
        self._chains = chains / math.sqrt(self._power_w)
        eves = np.vstack(eve_samples(scenario, scenario.lobe_width_m / 10, MAX_POINTS))
        self.sites = np.vstack([bob_site(scenario), eves])
        self._rows = anchor_of(scenario, anchor_sites(scenario), eves)
        self._surprisal = surprisal(scenario, eves)

    def view(self, pose: Pose, antennas_m: Floats, known: Knowledge, even_streams: int) -> View:
        """How Bob and the sampled Eves hear an (N, 2) layout in metres, from the reported pose."""
        rows = self._rows
        seen, fields = known.expected(self._channel, pose, antennas_m, self.sites)
        phases = np.exp(1j * np.angle(fields[0]))
        steering = fields * phases.conj()
        bob = steering[0].real
        even = _even_streams(bob, even_streams)
        leak = BOB_CAUTION * known.covariance[0].T * np.outer(bob, bob)
        noises = seen.noise_w() / known.gains[rows] / self._power_w
        noises[0] += known.accuracy.distortion * (bob @ bob) / len(bob)
        variances = np.einsum("ann->a", known.covariance).real[rows] / len(bob)
        unknowns = known.unknowns(self._channel, pose, antennas_m, seen, rows, self._surprisal)
        errors = variances, *unknowns, self._surprisal
        heard = _hearing(steering, even, leak, noises, seen.masked, *errors)
        return View(Audience(*heard, leak), phases * self._chains, even)


@kernel
def _even_streams(bob: Floats1, streams: int) -> Complexes:
    """Rows of a Fourier matrix, so that the antennas share them equally, less what Bob hears."""
    count = len(bob)
    even, power = np.empty((streams, count), np.cdouble), 0.0
    for k in range(streams):
        heard, gain = 0j, 0.0
        for n in range(count):
            even[k, n] = phasor((k + 1) * n / count)
            heard += even[k, n] * bob[n]
            gain += bob[n] ** 2
        for n in range(count):
            even[k, n] -= heard * (bob[n] / gain)
            power += power_of(even[k, n])
    for k, n in np.ndindex(even.shape):
        even[k, n] *= 1 / math.sqrt(power)
    return even


@kernel
def _hearing(
    steering: Complexes2,
    even: Complexes2,
    leak: Complexes2,
    noises: Floats1,
    masked: Floats1,
    variances: Floats1,
    least_gains: Floats1,
    strays: Floats1,
    beamed: Floats1,
    surprisal: float,
) -> tuple[Complexes, Floats]:
    """The audience's steering and hearing, so that each Eve's SINR comes near her bound.

    As in that bound, she is taken with each of several strengths of the direct ray.
    """
    (size, count), streams = steering.shape, len(even)
    kept, hearing = (
        np.empty((STRENGTHS * size, count), np.cdouble),
        np.zeros((STRENGTHS * size, COLUMNS)),
    )
    kept[0], hearing[0, NOISE], hearing[0, AIMED] = steering[0], noises[0], 1.0
    for k, n, j in np.ndindex(streams, count, count):
        hearing[0, EVEN] += (even[k, n].conjugate() * leak[n, j] * even[k, j]).real
    hearing[0, EVEN] *= (1 + (BOB_CAUTION - 1) / math.sqrt(max(streams, 1))) / BOB_CAUTION
    row = 1
    for m in range(1, size):
        even_gain = _gain(steering[m], even)
        stray, direct = strays[m], least_gains[m]
        for strength in range(STRENGTHS):
            variance = direct * variances[m] + stray
            spill = surprisal * (variance + beamed[m])
            weight = 1 + spill / (spill + LARGE_SPILL * direct)
            for n in range(count):
                kept[row, n] = steering[m, n] * math.sqrt(direct * weight)
            hearing[row, NOISE], hearing[row, SPILL] = noises[m], spill
            hearing[row, AIMED], hearing[row, FADE] = (
                masked[m] / weight,
                fading(variance, surprisal) * weight,
            )
            if streams:
                left = even_masking(direct * even_gain, variance, stray, streams, surprisal)
                hearing[row, EVEN] = masked[m] * left
            row += 1
            if direct >= 1:
                break
            direct = min(max(direct * GAIN_STEP, GAIN_STEP ** (strength + 2 - STRENGTHS)), 1.0)
    return kept[:row], hearing[:row]


@helper
def _gain(steering: Complexes, streams: Complexes) -> float:
    gain = 0.0
    for k in range(len(streams)):
        field = 0j
        for n in range(len(steering)):
            field += steering[n] * streams[k, n]
        gain += power_of(field)
    return gain
