"""Fits unrounded weights to one pose, within all the radio's power limits."""

import math
from dataclasses import dataclass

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
from nullwing.config.kernels import kernel
from nullwing.config.scenario import Scenario
from nullwing.solver.model.array import phasors
from nullwing.solver.model.channel import LineOfSight, bob_site, with_bob_at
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


@dataclass(frozen=True)
class View:
    """The problem at one pose, with each antenna's phase counted from that at Bob."""

    audience: Audience
    to_bob: Complexes  # (N,): that phase, times the chain, over √(full power)


@dataclass(frozen=True)
class Fit:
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
        channel = self._channel
        seen = channel.sight(known.corrected(pose), with_bob_at(self._sites, known.bob_m))
        fields = known.fields(channel.array, seen.directions, antennas_m)
        fields[0] *= known.bob.factors
        hearing = _hearing(
            *(seen.sites, seen.noise_w(), known.noise_scale, known.covariance, self._rows),
            *(known.bob.forgotten(seen.directions[0]), self._power_w),
        )
        hearing[:, 1] *= channel.array.mean_gain(seen.directions)[0]
        steering, phases, bobs_gain = _from_bobs_phases(fields)
        hearing[0, 0] += known.distortion * bobs_gain
        return View(Audience(steering, hearing), phases * self._chains)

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
        limits, weights, prices = self.beamformer.limits, fit.weights, fit.prices
        for _ in range(steps):
            steering, scaled, scales = _priced(
                view.audience.steering, weights, view.to_bob, prices, limits
            )
            scaled = newton_step(Audience(steering, view.audience.hearing), scaled)
            weights, prices = _repriced(scaled, scales, view.to_bob, prices, limits)
        return Fit(weights, prices)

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
def _hearing(
    sites: Floats2,
    noises_w: Floats1,
    noise_scales: Floats1,
    covariance: Complexes3,
    rows: Indices1,
    forgotten: float,
    power_w: float,
) -> Floats:
    """As `Audience` has it, but for the antennas' gain and the distortion."""
    hearing, count = np.empty((len(sites), 3)), covariance.shape[1]
    for m in range(len(sites)):
        variance = 0.0 if m else forgotten
        for n in range(count):
            variance += covariance[rows[m], n, n].real / count
        hearing[m, 0] = noises_w[m] * noise_scales[rows[m]] / power_w
        hearing[m, 1], hearing[m, 2] = CAUTION * variance, sites[m, 5]
    return hearing


@kernel
def _from_bobs_phases(fields: Complexes2) -> tuple[Complexes, Complexes, float]:
    """The (1 + M, N) fields with Bob's phases taken out, those phases, and his mean |field|²."""
    count = fields.shape[1]
    steering, phases, gain = np.empty(fields.shape, np.cdouble), np.ones(count, np.cdouble), 0.0
    for n in range(count):
        gain += power_of(fields[0, n]) / count
        if fields[0, n] != 0:
            phases[n] = fields[0, n] * (1 / abs(fields[0, n]))
        for m in range(len(fields)):
            steering[m, n] = fields[m, n] * phases[n].conjugate()
    return steering, phases, gain


@kernel
def _priced(
    steering: Complexes2, weights: Complexes2, to_bob: Complexes1, prices: Floats1, limits: Floats2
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


@kernel
def _repriced(
    scaled: Complexes2, scales: Floats1, to_bob: Complexes1, prices: Floats1, limits: Floats2
) -> tuple[Complexes, Floats]:
    """The weights without those scales, and the new prices."""
    weights, commands = np.empty(scaled.shape, np.cdouble), np.empty(scaled.shape, np.cdouble)
    for s, n in np.ndindex(scaled.shape):
        weights[s, n] = scaled[s, n] * (1 / scales[n])
        commands[s, n] = weights[s, n] * (1 / abs(to_bob[n]))
    new, total = np.empty(len(prices)), 0.0
    for row in range(len(limits)):
        new[row] = np.maximum(prices[row] * share_used(commands, limits[row]), 1e-4)
        total += new[row]
    for row in range(len(limits)):
        new[row] /= total
    return weights, new


@kernel
def _ratios(steering: Complexes2, hearing: Floats2, candidates: Complexes3) -> Floats:
    return ratios_of(steering, hearing, candidates, False)
