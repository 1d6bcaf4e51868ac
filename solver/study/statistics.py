"""95% confidence intervals."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import stats


@dataclass(frozen=True)
class Estimate:
    value: float
    low: float  # not a number, if there are too few samples to tell
    high: float


def mean_of(samples: Sequence[float]) -> Estimate:
    """mean ± t₀.₉₇₅·s/√n, by Student's t, in the samples' unit."""
    mean, count = float(np.mean(samples)), len(samples)
    if count < 2:
        return Estimate(mean, math.nan, math.nan)
    half = float(stats.t.ppf(0.975, count - 1) * np.std(samples, ddof=1) / math.sqrt(count))
    return Estimate(mean, mean - half, mean + half)


def share_of(outcomes: Sequence[bool]) -> Estimate:
    """The share that is true, from 0 to 1, by Wilson's score, which stays sound at both ends."""
    test = stats.binomtest(sum(outcomes), len(outcomes))
    interval = test.proportion_ci(method="wilson")
    return Estimate(float(test.statistic), float(interval.low), float(interval.high))
