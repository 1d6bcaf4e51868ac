"""Bob's place and pace, as part of the filter's belief, once anything says where he is.

His pace wanders, so doubt of his place grows with the age of the last word of it. Readings of his
channel narrow it again, since they show his direction.
"""

import math
from dataclasses import dataclass

import numpy as np

from nullwing.config.arrays import Floats
from nullwing.solver.learning.belief import Belief, outlyingness
from nullwing.solver.model.priors import (
    FIX_LASTING_SHARE,
    FIX_S,
    FIX_TIMING_S,
    PACE_M_PER_S,
    PACE_S,
)

PLACE, PACE, FIX_ERROR = "place", "pace", "fix error"  # each has east and north
LONGEST_STEP_S = 0.5


@dataclass(frozen=True)
class Fix:
    """A word of where Bob was."""

    time_s: float
    position_m: Floats  # (2,)
    error_m: float  # one deviation, along each axis
    walking: bool  # else he stays there


@dataclass(frozen=True)
class Walk:
    """How his part of a belief changes with time."""

    walking: bool
    error_m: float  # of the last fix

    def advance(self, belief: Belief, step_s: float) -> None:
        """Moves him on by so long."""
        count = min(math.ceil(step_s / LONGEST_STEP_S), 40) if self.walking else 0
        for part_s in [step_s / max(count, 1)] * count:
            belief.add(belief.at[PLACE], PACE, part_s / 2)
            belief.fade(PACE, math.exp(-part_s / PACE_S), PACE_M_PER_S**2)
            belief.add(belief.at[PLACE], PACE, part_s / 2)
        belief.fade(FIX_ERROR, math.exp(-step_s / FIX_S), FIX_LASTING_SHARE * self.error_m**2)


def take_fix(belief: Belief, before: Walk | None, fix: Fix, now_s: float) -> Walk:
    """Changes a belief whose time is `now_s`, which may be a little before or after the fix's."""
    lasting = FIX_LASTING_SHARE * fix.error_m**2
    if before is None:
        belief.extend(dict.fromkeys((PLACE, PACE, FIX_ERROR), 2))
    if not fix.walking:
        belief.fade(PLACE, 0.0, fix.error_m**2)
        belief[PLACE][:] = fix.position_m
        return stand(belief, fix.error_m)
    if before is None or not before.walking:
        belief.fade(PACE, 0.0, 1.0)
        belief.fade(FIX_ERROR, 0.0, lasting)
        belief.widen(PLACE, 1e4)
        belief[PLACE][:] = fix.position_m
    else:
        belief.widen(FIX_ERROR, max(lasting - FIX_LASTING_SHARE * before.error_m**2, 0))
    later_s, slopes = fix.time_s - now_s, np.zeros((2, len(belief.mean)))
    for name, slope in ((PLACE, 1.0), (PACE, later_s), (FIX_ERROR, 1.0)):
        slopes[:, belief.at[name]] = slope * np.eye(2)
    variance = fix.error_m**2 - lasting + FIX_TIMING_S**2 * belief[PACE] @ belief[PACE] + 1e-4
    variance += 2 * PACE_M_PER_S**2 / PACE_S * abs(later_s) ** 3 / 3
    miss_m = fix.position_m - slopes @ belief.mean
    shared, inverse = belief.weigh(slopes, variance * np.eye(2))
    if outlyingness(miss_m, inverse) > 1:  # he has leapt, or else his GPS has
        for name in (PLACE, FIX_ERROR):
            belief.widen(name, float(miss_m @ miss_m))
        shared, inverse = belief.weigh(slopes, variance * np.eye(2))
    belief.update(shared, inverse, miss_m)
    return Walk(True, fix.error_m)


def stand(belief: Belief, error_m: float) -> Walk:
    """From now on he stays wherever he is."""
    belief.fade(PACE, 0.0, 0.0)
    return Walk(False, error_m)
