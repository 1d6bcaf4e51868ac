"""Proves, by branch and bound, how much an eavesdropper can get anywhere in a region."""

from dataclasses import dataclass

import numpy as np

from nullwing.config.fields import Complexes, Floats
from nullwing.solver.bounds import envelope, highest_rates
from nullwing.solver.channel import LineOfSight, Pose
from nullwing.solver.regions import Region

TOLERANCE = 0.004  # bit/s/Hz between the bound and the worst point found
MAX_OPEN_CELLS = 50_000  # past this the bound is returned as it stands: valid, but looser
_QUADRANTS = np.array([[-1.0, -1.0], [1.0, -1.0], [-1.0, 1.0], [1.0, 1.0]])


@dataclass(frozen=True)
class Leak:
    bound: float  # no point of the region gets a higher rate
    found: float  # the rate at `worst_m`
    worst_m: Floats


def worst_leak(
    channel: LineOfSight, region: Region, pose: Pose, antennas_m: Floats, weights: Complexes
) -> Leak:
    centres_m, half_m = region.cover(max(region.size_m / 12, 1e-6))
    bound, found, worst_m = 0.0, -1.0, centres_m[0]
    while len(centres_m):
        radius_m = float(np.linalg.norm(half_m))
        inside_m = region.nearest(centres_m)
        rates = channel.rates(channel.sight(pose, inside_m), antennas_m, weights)
        if rates.max() > found:
            found, worst_m = float(rates.max()), inside_m[rates.argmax()]
        centres_m = centres_m[np.linalg.norm(inside_m - centres_m, axis=1) <= radius_m + 1e-9]
        radii_m = np.full(len(centres_m), radius_m)
        field = envelope(channel, channel.sight(pose, centres_m), radii_m, antennas_m, weights)
        highest = highest_rates(field, len(weights))[:, 0]
        still_open = highest > found + TOLERANCE
        if still_open.sum() > MAX_OPEN_CELLS or radius_m < 1e-7:
            still_open[:] = False
        bound = max(bound, float(highest[~still_open].max(initial=0.0)))
        half_m = half_m / 2
        centres_m = (centres_m[still_open, None] + _QUADRANTS * half_m).reshape(-1, 2)
    return Leak(max(bound, found), found, worst_m)
