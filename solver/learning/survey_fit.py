"""Fits the array to a survey's readings, and measures the fit's error on those it has not seen."""

from collections.abc import Sequence

import numpy as np

from nullwing.config.fields import Floats
from nullwing.solver.learning.array_filter import (
    BIAS,
    DRIFT,
    SHAPE,
    ArrayFilter,
    level_of,
    log_ratios,
)
from nullwing.solver.learning.soundings import Coverage, Sounding
from nullwing.solver.model.frames import Pose

MIN_READINGS, MAX_READINGS = 40, 600
BLOCK_S = 3.0  # readings are withheld in blocks, since neighbours share their scatter
WILD = 30.0  # times the median error


class NoFitError(Exception):
    """The survey's readings are too few, or make no sense together."""


def fit_survey(before: ArrayFilter, soundings: Sequence[Sounding]) -> ArrayFilter:
    """The filter after Bob's readings, with their `coverage`. Raises `NoFitError`.

    A first pass finds any error that is far larger than was assumed, and the rest allow for it.
    """
    soundings = sorted(soundings, key=lambda sounding: sounding.time_s)
    soundings = soundings[:: -(-len(soundings) // MAX_READINGS) or 1]
    first, taken = _run(before, soundings)
    _require(len(taken), len(soundings))
    start = before.copy()
    for name in (BIAS, SHAPE):
        moved = (first.belief[name] - before.belief[name]) ** 2
        usual = before.belief.covariance.diagonal()[before.belief.at[name]]
        start.belief.widen(name, moved * (moved > 4 * usual))
    start.unrest = first.unrest
    odd = [int(sounding.time_s / BLOCK_S) % 2 for sounding in soundings]
    rows = np.vstack([_withheld(start, soundings, [n == fold for n in odd]) for fold in (0, 1)])
    sane = rows[:, 3] <= WILD * np.median(rows[:, 3])
    coverage = Coverage(rows[sane, :3], rows[sane, 3], rows[sane, 4])
    start.scatter = coverage.scatter
    found, taken = _run(start, soundings)
    _require(min(len(taken), int(sane.sum())), len(soundings))
    found.coverage, found.spoilt, found.changes = coverage, False, before.changes
    return found


def _require(usable: int, heard: int) -> None:
    if usable < max(MIN_READINGS, heard / 2):
        raise NoFitError(f"only {usable} of Bob's {heard} readings could be used")


def _run(start: ArrayFilter, soundings: Sequence[Sounding]) -> tuple[ArrayFilter, list[Sounding]]:
    learnt = start.copy()
    return learnt, [sounding for sounding in soundings if learnt.hear(sounding)]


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
        shift = correction - learnt.correction
        pose = Pose(sounding.pose.position_m + shift[:3], sounding.pose.attitude_rad + shift[3:])
        seen, (fields,), (slopes,) = learnt.slopes(pose, learnt.sites[:1])
        fields = fields * np.exp(1j * learnt.belief[DRIFT] * (sounding.time_s - learnt.time_s))
        by_tilt = slopes[:, learnt.belief.at[BIAS]][:, 3:5]
        by_tilt, miss = by_tilt - by_tilt.mean(axis=0), log_ratios(sounding.channel, fields)
        by_tilt, miss = np.vstack([by_tilt.real, by_tilt.imag]), np.append(miss.real, miss.imag)
        turn, _, rank, _ = np.linalg.lstsq(by_tilt, miss, rcond=0.05)
        error = 2 * np.sum((miss - by_tilt @ turn) ** 2) / max(2 * count - 2 - rank, 1)
        rows.append([*seen.directions[0], error, level_of(sounding, seen, fields)])
    return np.reshape(rows, (-1, 5))
