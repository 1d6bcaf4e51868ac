"""Proves, by branch and bound, how much an eavesdropper can get anywhere in a region."""

from dataclasses import dataclass

import numpy as np

from nullwing.config.arrays import Complexes, Floats
from nullwing.config.problem import Eve
from nullwing.config.scenario import Scenario
from nullwing.solver.bounds.envelope import envelope, highest_rates
from nullwing.solver.model.channel import LineOfSight, bob_site, sites_of
from nullwing.solver.model.frames import Pose
from nullwing.solver.model.regions import QUADRANTS, region_of

TOLERANCE = 0.004  # bit/s/Hz between the bound and the worst point found
MAX_OPEN_CELLS = 50_000  # past this the bound is returned as it stands: valid, but looser


@dataclass(frozen=True)
class Leak:
    bound: float  # no point of the region gets a higher rate
    found: float  # the rate at `worst_m`
    worst_m: Floats


def worst_leak(
    scenario: Scenario,
    channel: LineOfSight,
    eve: Eve,
    pose: Pose,
    antennas_m: Floats,
    weights: Complexes,
) -> Leak:
    """The most that `eve` can get anywhere in her region, in bit/s/Hz, by branch and bound.

    The layout is (N, 2) in metres, and the weights (S, N) in √W. A cell is split in four while its
    `highest_rates` is over `TOLERANCE` above the best rate found at a point of the region.
    """
    region = region_of(eve)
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
        seen = channel.sight(pose, sites_of(scenario, eve, centres_m))
        cells = envelope(channel.array, seen, radii_m, antennas_m, weights)
        highest = highest_rates(cells, seen, radii_m)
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
        """max(0, Bob's rate − the highest of the Eves'), in bit/s/Hz."""
        return max(0.0, self.bob_rate - max(self.eve_rates))


def certify(
    scenario: Scenario, channel: LineOfSight, pose: Pose, antennas_m: Floats, weights: Complexes
) -> Evaluation:
    """Bob's rate and each region's `worst_leak`, for (N, 2) metres and (S, N) weights in √W."""
    (bob_rate,) = channel.rates(channel.sight(pose, bob_site(scenario)), antennas_m, weights)
    leaks = [worst_leak(scenario, channel, eve, pose, antennas_m, weights) for eve in scenario.eve]
    worst_m = np.array([leak.worst_m for leak in leaks])
    return Evaluation(float(bob_rate), tuple(leak.bound for leak in leaks), worst_m)
