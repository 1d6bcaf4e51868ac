"""Fits unrounded weights to one pose, within all the radio's power limits."""

import math
from typing import NamedTuple

import numpy as np

from nullwing.config.arrays import (
    Complexes,
    Complexes1,
    Complexes2,
    Complexes3,
    Floats,
    Floats1,
    Floats2,
    Indices1,
)
from nullwing.config.fast_math import power_of
from nullwing.config.kernels import helper, kernel, lengthy
from nullwing.config.scenario import Scenario
from nullwing.solver.model.array import phasors
from nullwing.solver.model.channel import LineOfSight, bob_site, noise_at
from nullwing.solver.model.frames import Pose
from nullwing.solver.model.knowledge import Knowledge
from nullwing.solver.model.sampling import anchor_of, anchor_sites, eve_samples
from nullwing.solver.tracking.audience import Audience, ratios_of
from nullwing.solver.tracking.beamformer import Beamformer, share_used
from nullwing.solver.tracking.newton import newton_step

# Weights are fitted to this many times the errors' variance: 1 would give the best mean rate, and
# this, the square of the guarantee's two deviations, gives about the best bound for little less.
CAUTION = 4.0
MAX_POINTS = 300
CONVERGING_STEPS = 80


class View(NamedTuple):
    """The problem at one pose, with each antenna's phase counted from that at Bob."""

    audience: Audience
    to_bob: Complexes  # (N,): that phase, times the chain, over √(full power)


class Fit(NamedTuple):
    """Weights in a `View`'s terms, so that at the next pose Bob is still in phase."""

    weights: Complexes  # (S, N)
    prices: Floats  # how hard each power limit binds; they sum to 1


class Fitter:
    def __init__(
        self, scenario: Scenario, channel: LineOfSight, chains: Complexes | None = None
    ) -> None:
        self._channel, self._power_w = channel, scenario.radio.max_power_w
        ideal = np.ones(scenario.array.antennas, complex)
        self.beamformer = Beamformer(scenario.radio, ideal if chains is None else chains)
        self._chains = self.beamformer.chains / math.sqrt(self._power_w)
        eves = np.vstack(eve_samples(scenario, scenario.lobe_width_m / 10, MAX_POINTS))
        self._sites = np.vstack([bob_site(scenario), eves])
        self._rows = anchor_of(scenario, anchor_sites(scenario), eves)

    def view(self, pose: Pose, antennas_m: Floats, known: Knowledge) -> View:
        """How Bob and the sampled Eves hear an (N, 2) layout in metres, from the reported `pose`.

        Errors scatter the share CAUTION·mean|δaₙ|² of a stream's power to each.
        """
        seen, fields = known.expected(self._channel, pose, antennas_m, self._sites)
        steering, hearing, to_bob = _view(
            *(fields, seen.sites, seen.distances_m, self._rows),
            *(self._channel.array.mean_gain(seen.directions)[0], self._chains, self._power_w),
            *(known.covariance, known.noise_scale, known.distortion),
            known.bob.forgotten(seen.directions[0]),
        )
        return View(Audience(steering, hearing), to_bob)

    def start(self, pose: Pose, antennas_m: Floats, radiated: Complexes) -> Fit:
        """A fit of (S, N) weights in √W, which were made for the array model at that pose."""
        seen, count = self._channel.sight(pose, self._sites[:1]), len(self.beamformer.limits)
        phases = phasors(np.angle(self._channel.array.response(seen.directions, antennas_m).fields))
        return Fit(radiated * phases / math.sqrt(self._power_w), np.full(count, 1 / count))

    def improve(self, view: View, fit: Fit, steps: int) -> Fit:
        """The fit after so many Newton steps.

        A step handles one power limit, so the total and per-antenna limits are summed with factors
        called prices. After each step, a price is multiplied by the share of its limit in use,
        so that the limit that is most overdrawn counts for more in the next.
        """
        return Fit(*_improved(*view.audience, view.to_bob, *fit, self.beamformer.limits, steps))

    def commands(self, view: View, fit: Fit) -> Complexes:
        """For the radio, (S, N) in √W, before rounding: weights/`to_bob`, at full power."""
        return self.beamformer.at_full_power(fit.weights / view.to_bob)

    def converge(
        self,
        pose: Pose,
        antennas_m: Floats,
        radiated: Complexes,
        known: Knowledge,
        made_for: Pose | None = None,
    ) -> tuple[Complexes, float]:
        """The (S, N) weights in √W that tracking would settle on from `radiated`, and their rate.

        That is the secrecy rate to expect over the samples, in bit/s/Hz, for the (N, 2) layout.
        """
        view, fit = (
            self.view(pose, antennas_m, known),
            self.start(made_for or pose, antennas_m, radiated),
        )
        commands = self.commands(view, self.improve(view, fit, CONVERGING_STEPS))
        (ratios,) = _ratios(*view.audience, (commands * view.to_bob)[None])
        return commands * self.beamformer.chains, math.log2(ratios[0] / ratios[1:].max())


@kernel
def _view(
    fields: Complexes2,
    sites: Floats2,
    distances_m: Floats1,
    rows: Indices1,
    mean_gains: Floats1,
    chains: Complexes1,
    power_w: float,
    covariance: Complexes3,
    noise_scales: Floats1,
    distortion: float,
    forgotten: float,
) -> tuple[Complexes, Floats, Complexes]:
    """The two parts of the `Audience`, and `to_bob`. One mean gain may stand for all."""
    size, count = fields.shape
    steering, hearing = np.empty((size, count), np.cdouble), np.empty((size, 3))
    for m in range(size):
        variance = 0.0 if m else forgotten
        for n in range(count):
            variance += covariance[rows[m], n, n].real / count
        hearing[m, 0] = noise_at(sites, m, distances_m[m]) * noise_scales[rows[m]] / power_w
        hearing[m, 1] = CAUTION * variance * mean_gains[m if len(mean_gains) > 1 else 0]
        hearing[m, 2] = sites[m, 5]
    to_bob = np.empty(count, np.cdouble)
    for n in range(count):
        hearing[0, 0] += distortion * power_of(fields[0, n]) / count
        phase = fields[0, n] * (1 / abs(fields[0, n])) if fields[0, n] != 0 else 1 + 0j
        to_bob[n] = phase * chains[n]
        for m in range(size):
            steering[m, n] = fields[m, n] * phase.conjugate()
    return steering, hearing, to_bob


@kernel
@lengthy
def _improved(
    steering: Complexes2,
    hearing: Floats2,
    to_bob: Complexes1,
    weights: Complexes2,
    prices: Floats1,
    limits: Floats2,
    steps: int,
) -> tuple[Complexes, Floats]:
    for _ in range(steps):
        heard, scaled, scales = _priced(steering, weights, to_bob, prices, limits)
        scaled = newton_step(heard, hearing, scaled)
        new_weights, new_prices = _repriced(scaled, scales, to_bob, prices, limits)
        if math.isfinite(new_prices.sum()):  # or one bad view would spoil every later warm start
            weights, prices = new_weights, new_prices
    return weights, prices


@helper
def _priced(
    steering: Complexes, weights: Complexes, to_bob: Complexes, prices: Floats, limits: Floats
) -> tuple[Complexes, Complexes, Floats]:
    """With each antenna scaled so that the priced limit is a norm of 1; and those (N,) scales."""
    heard, scaled = np.empty(steering.shape, np.cdouble), np.empty(weights.shape, np.cdouble)
    scales, power = np.zeros(len(to_bob)), 0.0
    for n in range(len(scales)):
        for row in range(len(limits)):
            scales[n] += prices[row] * limits[row, n]
        scales[n] = math.sqrt(scales[n] / power_of(to_bob[n]))
        for m in range(len(steering)):
            heard[m, n] = steering[m, n] * (1 / scales[n])
        for s in range(len(weights)):
            power += power_of(weights[s, n] * scales[n])
    for s, n in np.ndindex(weights.shape):
        scaled[s, n] = weights[s, n] * (scales[n] / math.sqrt(power))
    return heard, scaled, scales


@helper
def _repriced(
    scaled: Complexes, scales: Floats, to_bob: Complexes, prices: Floats, limits: Floats
) -> tuple[Complexes, Floats]:
    """The weights without those scales, and the new prices."""
    weights, commands = np.empty(scaled.shape, np.cdouble), np.empty(scaled.shape, np.cdouble)
    for s, n in np.ndindex(scaled.shape):
        weights[s, n] = scaled[s, n] * (1 / scales[n])
        commands[s, n] = weights[s, n] * (1 / abs(to_bob[n]))
    new, total = np.empty(len(prices)), 0.0
    for row in range(len(limits)):
        new[row] = np.maximum(prices[row] * share_used(commands, limits, row), 1e-4)
        total += new[row]
    for row in range(len(limits)):
        new[row] /= total
    return weights, new


@kernel
def _ratios(steering: Complexes2, hearing: Floats2, candidates: Complexes3) -> Floats:
    return ratios_of(steering, hearing, candidates, False)
