"""Fits the array to a survey's readings, and measures the fit's error on those it has not seen."""

import math
from collections.abc import Sequence

import numpy as np

from nullwing.config.arrays import Floats
from nullwing.solver.learning.array_filter import ArrayFilter
from nullwing.solver.learning.array_state import BIAS, DRIFT, SHAPE
from nullwing.solver.learning.soundings import Coverage, Sounding
from nullwing.solver.learning.surprise import level_of, log_ratios

MIN_READINGS, MAX_READINGS = 40, 600
BLOCK_S = 3.0  # readings are withheld in blocks, since neighbours share their scatter
ROUGHNESSES = 0.0, 0.03, 0.15  # the scatter to expect, if it is more than was assumed
MAX_CHANGES = 2
CREDIBLE = np.array([50, 50, 50, *np.radians([10, 10, 60])])  # as a correction of the pose
WILD = 30.0  # times the median error


class NoFitError(Exception):
    """The survey's readings are too few, or make no sense together."""

    def __init__(self, text: str, scatter: float = 0.0) -> None:
        """`scatter` is as much as they suggest all the same."""
        super().__init__(text, scatter)
        self.text, self.scatter = text, scatter


def fit_survey(before: ArrayFilter, soundings: Sequence[Sounding]) -> ArrayFilter:
    """The filter after Bob's readings, with their `coverage`. Raises `NoFitError`.

    If the array proves far rougher than was assumed, it tries again, expecting that.
    """
    soundings = sorted(filter(before.faces, soundings), key=lambda sounding: sounding.time_s)
    if len(soundings) < MIN_READINGS:
        raise NoFitError(f"{len(soundings)} readings came from Bob, and it needs {MIN_READINGS}")
    soundings = soundings[:: math.ceil(len(soundings) / MAX_READINGS)]
    for roughness in ROUGHNESSES:
        start = before.copy()
        start.scatter = max(start.scatter, roughness)
        start.belief.widen(
            SHAPE,
            roughness * 2 * start.shape_variances / (start.shape_variances.max(initial=0) + 1e-12),
        )
        if (found := _fitted(start, soundings)) is not None:
            return found
    raise NoFitError(
        "Bob's readings fit no array; check his position, and look for reflections", ROUGHNESSES[-1]
    )


def _fitted(start: ArrayFilter, soundings: Sequence[Sounding]) -> ArrayFilter | None:
    """A first pass finds any error far beyond what was assumed, and the rest allow for it."""
    if (first := _run(start, soundings)) is None:
        return None
    for name in (BIAS, SHAPE):
        moved = (first.belief[name] - start.belief[name]) ** 2
        usual = start.belief.covariance.diagonal()[start.belief.at[name]]
        start.belief.widen(name, moved * (moved > 4 * usual))
    start.unrest = first.unrest
    odd = [int(sounding.time_s / BLOCK_S) % 2 for sounding in soundings]
    rows = np.vstack([_withheld(start, soundings, [n == fold for n in odd]) for fold in (0, 1)])
    sane = rows[:, 3] <= WILD * np.median(rows[:, 3])
    coverage = Coverage(rows[sane, :3], rows[sane, 3], rows[sane, 4])
    start.scatter = coverage.scatter
    if not start.scatter < ROUGHNESSES[-1] or (found := _run(start, soundings)) is None:
        return None
    found.coverage, found.spoilt = coverage, found.changes > start.changes
    return found


def _run(start: ArrayFilter, soundings: Sequence[Sounding]) -> ArrayFilter | None:
    """None if it loses its way."""
    learnt = start.copy()
    taken = sum(learnt.hear(sounding) for sounding in soundings)
    steady = taken >= len(soundings) / 2 and learnt.changes - start.changes <= MAX_CHANGES
    return learnt if steady and np.all(np.abs(learnt.correction) < CREDIBLE) else None


def _withheld(start: ArrayFilter, soundings: Sequence[Sounding], hidden: Sequence[bool]) -> Floats:
    """A row of direction, error and level for each `hidden` one, by a fit to the others.

    The pose's error at that moment is not known, so only what no turn explains is counted, and
    scaled up to the whole.
    """
    learnt, waiting = start.copy(), []
    for sounding, hide in zip(soundings, hidden, strict=True):
        if hide:
            waiting.append((sounding, learnt.correction))
        else:
            learnt.hear(sounding)
    rows, count = [], learnt.antennas
    for sounding, correction in waiting:
        pose = sounding.pose.shifted(correction - learnt.correction)
        seen, (fields,) = learnt.expected(pose, learnt.sites[:1])
        (slopes,) = learnt.slopes(pose, learnt.sites[:1])
        fields = fields * np.exp(1j * learnt.belief[DRIFT] * (sounding.time_s - learnt.time_s))
        by_tilt = slopes[:, learnt.belief.at[BIAS]][:, 3:5]
        by_tilt, miss = by_tilt - by_tilt.mean(axis=0), log_ratios(sounding.channel, fields)
        by_tilt, miss = np.vstack([by_tilt.real, by_tilt.imag]), np.append(miss.real, miss.imag)
        turn, _, rank, _ = np.linalg.lstsq(by_tilt, miss, rcond=0.05)
        error = 2 * np.sum((miss - by_tilt @ turn) ** 2) / max(2 * count - 2 - rank, 1)
        rows.append([*seen.directions[0], error, level_of(sounding, seen, fields)])
    return np.reshape(rows, (-1, 5))
