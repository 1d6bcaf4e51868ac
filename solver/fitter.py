"""Fits unrounded weights to one pose, within all the radio's power limits."""

import math
from dataclasses import dataclass, replace

import numpy as np

from nullwing.config.fields import Complexes, Floats
from nullwing.config.scenario import Scenario
from nullwing.solver.beamformer import Beamformer
from nullwing.solver.channel import LineOfSight, Pose, bob_site
from nullwing.solver.guarantee import CAUTION, Uncertainty
from nullwing.solver.newton import Receivers, expected_rates, newton_step
from nullwing.solver.sampling import eve_samples

MAX_POINTS = 300
CONVERGING_STEPS = 80


@dataclass(frozen=True)
class View:
    receivers: Receivers  # with steering vectors relative to Bob's
    to_bob: Complexes  # what reaches Bob from each command, at unit power


@dataclass(frozen=True)
class Fit:
    """Relative to Bob's steering vector, so that at the next pose he is still in phase."""

    weights: Complexes
    prices: Floats  # of the power limits; they sum to 1


class Fitter:
    def __init__(
        self, scenario: Scenario, uncertainty: Uncertainty | None, chains: Complexes | None = None
    ) -> None:
        self._channel, self._uncertainty = LineOfSight.of(scenario), uncertainty
        self._power_w = scenario.radio.max_power_w
        ideal = np.ones(scenario.array.antennas, complex)
        self.beamformer = Beamformer(scenario.radio, ideal if chains is None else chains)
        eves = eve_samples(scenario, scenario.lobe_width_m / 10, MAX_POINTS)
        self._sites = np.vstack([bob_site(scenario), *eves])

    def view(self, pose: Pose, antennas_m: Floats) -> View:
        channel, errors = self._channel, self._uncertainty
        seen = channel.sight(pose, self._sites)
        steering = channel.steering(seen.directions, antennas_m)
        scatter = np.zeros(len(steering))
        if errors is not None:
            aperture = channel.wavenumber**2 * antennas_m.var(axis=0).sum()
            scatter = CAUTION * (errors.direction_variance(seen) * aperture + errors.chain_variance)
        noise = seen.noise_w() / self._power_w
        to_bob = steering[0] * self.beamformer.chains / math.sqrt(self._power_w)
        return View(Receivers(steering * steering[0].conj(), noise, scatter), to_bob)

    def start(self, view: View, radiated: Complexes) -> Fit:
        count = len(self.beamformer.limits)
        return Fit(radiated / self.beamformer.chains * view.to_bob, np.full(count, 1 / count))

    def improve(self, view: View, fit: Fit, steps: int) -> Fit:
        """Newton steps under one priced sum of the limits, whose prices follow their usage."""
        beamformer, weights, prices = self.beamformer, fit.weights, fit.prices
        for _ in range(steps):
            scales = np.sqrt(prices @ beamformer.limits) / np.abs(view.to_bob)
            receivers = replace(view.receivers, steering=view.receivers.steering / scales)
            scaled = weights * scales
            weights = newton_step(receivers, scaled / np.linalg.norm(scaled)) / scales
            prices = np.maximum(prices * beamformer.usage(weights / view.to_bob), 1e-4)
            prices = prices / prices.sum()
        return Fit(weights, prices)

    def commands(self, view: View, fit: Fit) -> Complexes:
        return self.beamformer.at_full_power(fit.weights / view.to_bob)

    def converge(
        self, pose: Pose, antennas_m: Floats, radiated: Complexes
    ) -> tuple[Complexes, float]:
        """The weights that tracking would settle on, and the rate to expect of them."""
        view = self.view(pose, antennas_m)
        commands = self.commands(
            view, self.improve(view, self.start(view, radiated), CONVERGING_STEPS)
        )
        (rates,) = expected_rates(view.receivers, (commands * view.to_bob)[None], rescale=False)
        return commands * self.beamformer.chains, float(rates[0] - rates[1:].max()) / math.log(2)
