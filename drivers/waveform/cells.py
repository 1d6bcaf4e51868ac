"""From a frame's samples to its grid of cells, with its delay and carrier offset taken out."""

import math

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
_DELAYS = np.arange(-5, 5.1, 0.5)
_DRIFTS = 2 * SYMBOLS
_UNDELAY = np.exp(2j * np.pi * np.outer(SUBCARRIERS, _DELAYS) / FFT_SIZE).astype(np.complex64)


def unit_phasors(angles_rad: Array) -> Array:
    """exp(j·angle), several times faster, for angles that single precision can hold."""
    angles_rad = angles_rad.astype(np.float32, copy=False)
    return np.asarray(np.cos(angles_rad) + np.complex64(1j) * np.sin(angles_rad))


def cells_at(samples: Array, start: float, offset: float) -> tuple[Array, Array]:
    """The (symbols, subcarriers) cells, and what a constant input would add to them.

    A cell's square is the power that samples would have if every cell were as strong.
    """
    first = round(start) + SYNC + PREFIX - EARLY
    windows = samples[first : first + SYMBOLS * SYMBOL].reshape(SYMBOLS, SYMBOL)[:, :FFT_SIZE]
    by_symbol = np.exp(-2j * np.pi * offset * SYMBOL * np.arange(SYMBOLS))[:, None]
    within = np.exp(-2j * np.pi * offset * np.arange(FFT_SIZE)).astype(np.complex64)
    late = np.exp(2j * np.pi * SUBCARRIERS * (EARLY + start - round(start)) / FFT_SIZE)
    turn = (by_symbol * math.sqrt(OCCUPANCY / FFT_SIZE)).astype(np.complex64) * late.astype("F")
    spectra = fft.fft((windows - windows.mean()) * within)
    return spectra[:, SUBCARRIERS] * turn, fft.fft(within)[SUBCARRIERS] * turn


class FineSearch:
    """Tries delays and offsets near the chirps', on each group of cells that shares a phase."""

    def __init__(self, antennas: int) -> None:
        cells = open_cells(antennas)
        own = (cells.antenna == np.arange(antennas)[:, None, None]) & ~IS_HEADER
        self._pilots = (own * cells.value.conj()).astype(np.complex64)
        # Noise scores 1 for each group. It passes these about once in 10⁷ tries, and once in 1000.
        groups = antennas + 2
        self._thresholds = groups + 18 + 4 * groups**0.5, groups + 12 + 2.5 * groups**0.5

    def refine(self, cells: Array, test_cells: Array, expected: bool) -> tuple[float, float] | None:
        """What to add to the start and to the offset, or None if no frame is there."""
        matched = cells[:, WEIGHTED] * test_cells.conj()
        groups = (
            (cells[:, OPEN] * self._pilots, _UNDELAY[OPEN]),
            (np.array([matched * ALWAYS_TEST, matched * ~ALWAYS_TEST]), _UNDELAY[WEIGHTED]),
        )
        scores = np.zeros((_DRIFTS, len(_DELAYS)), np.float32)
        for group, undelay in groups:
            energies = np.sum(np.abs(group) ** 2, axis=(1, 2), keepdims=True) + 1e-30
            scores += np.sum(np.abs(fft.fft(group @ undelay, _DRIFTS, axis=1)) ** 2 / energies, 0)
        drift, delay = np.unravel_index(scores[:, 1:-1].argmax(), (_DRIFTS, len(_DELAYS) - 2))
        if scores[drift, delay + 1] < self._thresholds[expected]:
            return None
        turns = (
            drift + _vertex(scores[:, delay + 1].take(drift + np.r_[-1:2], mode="wrap"))
        ) / _DRIFTS
        later = _DELAYS[delay + 1] + 0.5 * _vertex(scores[drift, delay : delay + 3])
        return float(later), math.remainder(turns, 1) / SYMBOL


def _vertex(three: Array) -> float:
    """Where a peak lies, in steps from the middle of three of its values."""
    before, middle, after = np.log(three.astype(float) + 1e-30)
    return float(np.clip((before - after) / (2 * (before + after - 2 * middle) - 1e-12), -1, 1))
