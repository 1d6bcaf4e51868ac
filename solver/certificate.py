"""Proves, by branch and bound, how much an eavesdropper can get anywhere in a region."""

from dataclasses import dataclass

import numpy as np

from nullwing.config.fields import Complexes, Floats
from nullwing.config.problem import Eve
from nullwing.config.scenario import Scenario
from nullwing.solver.bounds import envelope, highest_rates
from nullwing.solver.channel import LineOfSight, Pose, bob_site, sites_of
from nullwing.solver.regions import QUADRANTS, region_of

TOLERANCE = 0.004  # bit/s/Hz between the bound and the worst point found
MAX_OPEN_CELLS = 50_000  # past this the bound is returned as it stands: valid, but looser


@dataclass(frozen=True)
class Leak:
    bound: float  # no point of the region gets a higher rate
    found: float  # the rate at `worst_m`
    worst_m: Floats


def worst_leak(
    scenario: Scenario, eve: Eve, pose: Pose, antennas_m: Floats, weights: Complexes
) -> Leak:
    channel, region = LineOfSight.of(scenario), region_of(eve)
    centres_m, half_m = region.cover(max(region.size_m / 12, 1e-6))
    bound, found, worst_m = 0.0, -1.0, centres_m[0]
    while len(centres_m):
        radius_m = float(np.linalg.norm(half_m))
        inside_m = region.nearest(centres_m)
        rates = channel.rates(
            channel.sight(pose, sites_of(scenario, eve, inside_m)), antennas_m, weights
        )
        if rates.max() > found:
            found, worst_m = float(rates.max()), inside_m[rates.argmax()]
        centres_m = centres_m[np.linalg.norm(inside_m - centres_m, axis=1) <= radius_m + 1e-9]
        radii_m = np.full(len(centres_m), radius_m)
        field = envelope(
            channel,
            channel.sight(pose, sites_of(scenario, eve, centres_m)),
            radii_m,
            antennas_m,
            weights,
        )
        highest = highest_rates(field, len(weights))[:, 0]
        still_open = highest > found + TOLERANCE
        if still_open.sum() > MAX_OPEN_CELLS or radius_m < 1e-7:
            still_open[:] = False
        bound = max(bound, float(highest[~still_open].max(initial=0.0)))
        half_m = half_m / 2
        centres_m = (centres_m[still_open, None] + QUADRANTS * half_m).reshape(-1, 2)
    return Leak(max(bound, found), found, worst_m)


@dataclass(frozen=True)
class Evaluation:
    """One beam at one pose. Rates are in bit/s/Hz."""

    bob_rate: float
    eve_rates: tuple[float, ...]  # for each region, a proven upper bound
    worst_positions_m: Floats  # for each region, where that bound is all but reached

    @property
    def secrecy_rate(self) -> float:
        return max(0.0, self.bob_rate - max(self.eve_rates))


def certify(scenario: Scenario, pose: Pose, antennas_m: Floats, weights: Complexes) -> Evaluation:
    channel = LineOfSight.of(scenario)
    (bob_rate,) = channel.rates(channel.sight(pose, bob_site(scenario)), antennas_m, weights)
    leaks = [worst_leak(scenario, eve, pose, antennas_m, weights) for eve in scenario.eve]
    worst_m = np.array([leak.worst_m for leak in leaks])
    return Evaluation(float(bob_rate), tuple(leak.bound for leak in leaks), worst_m)
