"""From a frame's samples to its grid of cells, with its delay and carrier offset taken out."""

import math
from enum import Enum, auto

import numpy as np
from scipy import fft

from nullwing.drivers.waveform.frame import (
    ALWAYS_TEST,
    FFT_SIZE,
    IS_HEADER,
    OCCUPANCY,
    OPEN,
    PREFIX,
    SUBCARRIERS,
    SYMBOL,
    SYMBOLS,
    SYNC,
    WEIGHTED,
    Array,
    open_cells,
)

EARLY = 6  # samples: each symbol is read this much early, so paths from −6 to +10 do no harm
# The receiver's grid has the open columns first, so that each kind is a slice.
CARRIERS = SUBCARRIERS[np.r_[OPEN, WEIGHTED]]
OPEN_PART, WEIGHTED_PART = np.s_[..., : len(OPEN)], np.s_[..., len(OPEN) :]
_DELAYS = np.arange(-4.5, 4.6, 0.5)
_NEAREST = np.s_[7:12]
_TEST_GROUPS = np.array([ALWAYS_TEST, ~ALWAYS_TEST], np.complex64)
_DRIFTS = 2 * SYMBOLS
_UNDELAY = np.exp(2j * np.pi * np.outer(CARRIERS, _DELAYS) / FFT_SIZE).astype(np.complex64)


def unit_phasors(angles_rad: Array) -> Array:
    """exp(j·angle), several times faster, for angles that single precision can hold."""
    angles_rad = angles_rad.astype(np.float32, copy=False)
    return np.asarray(np.cos(angles_rad) + np.complex64(1j) * np.sin(angles_rad))


def cells_at(samples: Array, start: float, offset: float) -> tuple[Array, Array]:
    """The (symbols, `CARRIERS`) cells, and what a constant input would add to them.

    A cell's square is the power that samples would have if every cell were as strong.
    """
    first = round(start) + SYNC + PREFIX - EARLY
    body = samples[first : first + SYMBOLS * SYMBOL]
    windows = (body - body.sum() / len(body)).reshape(SYMBOLS, SYMBOL)[:, :FFT_SIZE]
    by_symbol = np.exp(-2j * np.pi * offset * SYMBOL * np.arange(SYMBOLS))[:, None]
    within = np.exp(-2j * np.pi * offset * np.arange(FFT_SIZE)).astype(np.complex64)
    late = np.exp(2j * np.pi * CARRIERS * (EARLY + start - round(start)) / FFT_SIZE)
    turn = (by_symbol * math.sqrt(OCCUPANCY / FFT_SIZE)).astype(np.complex64) * late.astype("F")
    spectra = fft.fft(windows * within, overwrite_x=True)
    return spectra.take(CARRIERS, axis=1) * turn, fft.fft(within)[CARRIERS] * turn


class Hint(Enum):
    """Why a frame is looked for at some place."""

    CHIRPS = auto()
    NEIGHBOUR = auto()  # less proof is asked, or only the luckier of weak frames would count
    FOLLOWS = auto()  # the last frame, so it must be right there, and about as clear


class FineSearch:
    """Tries nearby delays and offsets, on each group of cells that shares a phase."""

    def __init__(self, antennas: int) -> None:
        cells = open_cells(antennas)
        own = (cells.antenna == np.arange(antennas)[:, None, None]) & ~IS_HEADER
        self._pilots = (own * cells.value.conj()).astype(np.complex64)
        # Noise scores 1 for each group. It passes these about once in 10⁷ tries, and once in 1000.
        groups = antennas + 2
        self._sure, self._likely = groups + 18 + 4 * groups**0.5, groups + 12 + 2.5 * groups**0.5
        self._last_score = 0.0

    def refine(self, cells: Array, test_cells: Array, hint: Hint) -> tuple[float, float] | None:
        """What to add to the start and to the offset, or None if no frame is there."""
        tried = _NEAREST if hint is Hint.FOLLOWS else slice(None)
        matched, undelay = cells[WEIGHTED_PART] * test_cells.conj(), _UNDELAY[:, tried]
        scores = _scores(cells[OPEN_PART] * self._pilots, undelay[: len(OPEN)])
        scores += _scores(matched * _TEST_GROUPS, undelay[len(OPEN) :])
        drift, delay = divmod(int(scores.argmax()), scores.shape[1])
        least = {
            Hint.CHIRPS: self._sure,
            Hint.NEIGHBOUR: self._likely,
            Hint.FOLLOWS: max(3 * self._sure, self._last_score / 2),
        }
        if scores[drift, delay] < least[hint] or delay in (0, scores.shape[1] - 1):
            return None
        self._last_score = float(scores[drift, delay])
        across = scores[:, delay].take([drift - 1, drift, drift + 1], mode="wrap")
        later = _DELAYS[tried][delay] + 0.5 * _vertex(scores[drift, delay - 1 : delay + 2])
        return float(later), math.remainder((drift + _vertex(across)) / _DRIFTS, 1) / SYMBOL


def _scores(groups: Array, undelay: Array) -> Array:
    """(drifts, delays): the sum over the groups of |Σ cells|² / Σ|cells|²."""
    flat = groups.reshape(len(groups), -1)
    sums = (groups.reshape(-1, len(undelay)) @ undelay).reshape(len(groups), SYMBOLS, -1)
    powers = np.abs(fft.fft(sums, _DRIFTS, axis=1)).reshape(len(groups), -1) ** 2
    return np.asarray((1 / (np.vecdot(flat, flat).real + 1e-30)) @ powers).reshape(_DRIFTS, -1)


def _vertex(three: Array) -> float:
    """Where a peak lies, in steps from the middle of three of its values."""
    before, middle, after = (math.log(value + 1e-30) for value in three.tolist())
    return min(max((before - after) / (2 * (before + after - 2 * middle) - 1e-12), -1.0), 1.0)
