"""Keeps the beam true as the vehicle leans and drifts."""

import math
from dataclasses import dataclass

import numpy as np

from nullwing.config.fields import Complexes, Floats
from nullwing.config.scenario import Scenario
from nullwing.solver.channel import LineOfSight, Pose, sight
from nullwing.solver.guarantee import Guarantor, Rates, Uncertainty
from nullwing.solver.newton import Receivers, newton_step
from nullwing.solver.plan import Plan
from nullwing.solver.regions import region_of, spread_samples

NEWTON_STEPS = 2
MAX_POINTS = 300


@dataclass(frozen=True)
class Beam:
    weights: Complexes  # for the radio, (S, N)
    rates: Rates
    warm_start: Complexes  # at unit power, relative to Bob's steering vector


class Tracker:
    """Holds no state between steps, so that a refit can run on any thread."""

    def __init__(self, scenario: Scenario) -> None:
        self._channel, self._uncertainty = LineOfSight.of(scenario), Uncertainty(scenario)
        self._guarantor = Guarantor(scenario)
        self._power_w = scenario.radio.max_power_w
        regions = [region_of(eve) for eve in scenario.eve]
        eves_m = spread_samples(regions, scenario.lobe_width_m / 10, MAX_POINTS)
        self._ground_m = np.vstack([scenario.bob.position_m, *eves_m])

    def start(self, plan: Plan) -> Beam:
        """The plan's own beam, level at its waypoint."""
        pose = Pose.level(plan.waypoint_m, plan.heading_deg)
        antennas_m = plan.antenna_positions_m
        to_bob = self._channel.steering(sight(pose, self._ground_m[:1]).directions, antennas_m)
        rates = self._guarantor.rates(pose, antennas_m, plan.weights)
        return Beam(plan.weights, rates, plan.weights * to_bob / np.linalg.norm(plan.weights))

    def refit(self, previous: Beam, pose: Pose, antennas_m: Floats) -> Beam:
        seen = sight(pose, self._ground_m)
        steering = self._channel.steering(seen.directions, antennas_m)
        aperture = self._channel.wavenumber**2 * antennas_m.var(axis=0).sum()
        scatter = self._uncertainty.direction_variance(seen) * aperture
        receivers = Receivers(
            steering * steering[0].conj(),
            self._channel.noise_w(seen.distances_m) / self._power_w,
            scatter + self._uncertainty.chain_variance,
        )
        relative = previous.warm_start
        for _ in range(NEWTON_STEPS):
            relative = newton_step(receivers, relative)
        weights = relative * steering[0].conj() * math.sqrt(self._power_w)
        return Beam(weights, self._guarantor.rates(pose, antennas_m, weights), relative)

    def hold(self, previous: Beam, pose: Pose, antennas_m: Floats) -> Beam:
        """The same weights, with their guarantee at this pose."""
        rates = self._guarantor.rates(pose, antennas_m, previous.weights)
        return Beam(previous.weights, rates, previous.warm_start)
