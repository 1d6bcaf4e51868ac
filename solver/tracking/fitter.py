"""Fits unrounded weights to one pose, within all the radio's power limits."""

import math
from dataclasses import dataclass, replace

import numpy as np

from nullwing.config.fields import Complexes, Floats
from nullwing.config.scenario import Scenario
from nullwing.solver.model.channel import LineOfSight, bob_site
from nullwing.solver.model.frames import Pose
from nullwing.solver.model.sampling import eve_samples
from nullwing.solver.model.uncertainty import CAUTION, Uncertainty
from nullwing.solver.tracking.beamformer import Beamformer
from nullwing.solver.tracking.newton import Audience, expected_rates, newton_step

MAX_POINTS = 300
CONVERGING_STEPS = 80


@dataclass(frozen=True)
class View:
    """The problem at one pose, with each antenna's phase counted from its path to Bob."""

    audience: Audience
    to_bob: Complexes  # (N,): that path, times the chain, over √(full power)


@dataclass(frozen=True)
class Fit:
    """Weights in a `View`'s terms, so that at the next pose Bob is still in phase."""

    weights: Complexes  # (S, N)
    prices: Floats  # how hard each power limit binds; they sum to 1


class Fitter:
    def __init__(
        self,
        scenario: Scenario,
        channel: LineOfSight,
        uncertainty: Uncertainty | None,
        chains: Complexes | None = None,
    ) -> None:
        self._channel, self._uncertainty = channel, uncertainty
        self._power_w = scenario.radio.max_power_w
        ideal = np.ones(scenario.array.antennas, complex)
        self.beamformer = Beamformer(scenario.radio, ideal if chains is None else chains)
        eves = eve_samples(scenario, scenario.lobe_width_m / 10, MAX_POINTS)
        self._sites = np.vstack([bob_site(scenario), *eves])

    def view(self, pose: Pose, antennas_m: Floats) -> View:
        """How Bob and the sampled Eves hear an (N, 2) layout in metres, from `pose`.

        Errors scatter the share CAUTION·(σ²pose + σ²phase)·mean|aₙ|² of a stream's power to each.
        """
        channel, errors = self._channel, self._uncertainty
        seen = channel.sight(pose, self._sites)
        response = channel.array.response(seen.directions, antennas_m)
        scatter = np.zeros(len(self._sites))
        if errors is not None:
            variance = errors.pose_variance(seen, antennas_m) + errors.chain_variance
            scatter = CAUTION * variance * channel.array.mean_gain(seen.directions)[0]
        noise = seen.noise_w() / self._power_w
        to_bob = response.paths[0] * self.beamformer.chains / math.sqrt(self._power_w)
        return View(Audience(response.fields * response.paths[0].conj(), noise, scatter), to_bob)

    def start(self, view: View, radiated: Complexes) -> Fit:
        """A fit of (S, N) weights as radiated, in √W: weights/chains·`to_bob`."""
        count = len(self.beamformer.limits)
        return Fit(radiated / self.beamformer.chains * view.to_bob, np.full(count, 1 / count))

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
        self, pose: Pose, antennas_m: Floats, radiated: Complexes
    ) -> tuple[Complexes, float]:
        """The (S, N) weights in √W that tracking would settle on from `radiated`, and their rate.

        That is the secrecy rate to expect over the samples, in bit/s/Hz, for the (N, 2) layout.
        """
        view = self.view(pose, antennas_m)
        commands = self.commands(
            view, self.improve(view, self.start(view, radiated), CONVERGING_STEPS)
        )
        (rates,) = expected_rates(view.audience, (commands * view.to_bob)[None], rescale=False)
        return commands * self.beamformer.chains, float(rates[0] - rates[1:].max()) / math.log(2)
