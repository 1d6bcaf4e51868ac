"""Fits unrounded weights to one pose, within all the radio's power limits."""

import math
from dataclasses import dataclass, replace

import numpy as np

from nullwing.config.fields import Complexes, Floats
from nullwing.config.scenario import Scenario
from nullwing.solver.model.array import phasors
from nullwing.solver.model.channel import LineOfSight, bob_site, with_bob_at
from nullwing.solver.model.frames import Pose
from nullwing.solver.model.knowledge import Knowledge
from nullwing.solver.model.sampling import anchor_of, anchor_sites, eve_samples
from nullwing.solver.tracking.beamformer import Beamformer
from nullwing.solver.tracking.newton import Audience, expected_rates, newton_step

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
        variance = np.einsum("ann->a", known.covariance).real[self._rows] / len(antennas_m)
        variance[0] = known.bobs_variance(seen.directions[0])
        gain = channel.array.mean_gain(seen.directions)[0]
        noise = seen.noise_w() * known.noise_scale[self._rows] / self._power_w
        noise[0] += known.distortion * np.mean(np.abs(fields[0]) ** 2)
        phases = phasors(np.angle(fields[0]))
        audience = Audience(fields * phases.conj(), noise, CAUTION * variance * gain, seen.masked)
        return View(audience, phases * self.beamformer.chains / math.sqrt(self._power_w))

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
        beamformer, weights, prices = self.beamformer, fit.weights, fit.prices
        for _ in range(steps):
            scales = np.sqrt(prices @ beamformer.limits) / np.abs(view.to_bob)
            audience = replace(view.audience, steering=view.audience.steering / scales)
            scaled = weights * scales
            weights = newton_step(audience, scaled / np.linalg.norm(scaled)) / scales
            prices = np.maximum(prices * beamformer.usage(weights / view.to_bob), 1e-4)
            prices = prices / prices.sum()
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
        (rates,) = expected_rates(view.audience, (commands * view.to_bob)[None], rescale=False)
        return commands * self.beamformer.chains, float(rates[0] - rates[1:].max()) / math.log(2)
