"""Finds where frames may begin, and the carrier's offset, from their chirps.

An offset moves an up chirp's correlation peak earlier, and a down chirp's later by as much. So the
mean of the two gives the time, and their difference the offset. The order is up, down, down, up,
and either pair is enough: each comes from an antenna of its own.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft

from nullwing.modem.frame import CHIRP, FRAME, SWEEP, UP_CHIRP, Array

MAX_OFFSET = 0.125  # cycles a sample
REACH = round(2 * MAX_OFFSET / SWEEP)  # the most by which the two peaks lie apart
MARGIN = 2 * REACH  # samples that are needed before the first start, and after the last frame
# A pair of correlations of noise has a mean of 2, and of a clean chirp each is `CHIRP`.
PEAK = 14.0
SURE_PEAK = 2 * PEAK  # noise passes it about once in 10¹¹ samples
MOST_PEAKS = 400  # that are looked at
KEPT = 0.96  # of the running sums, from one frame to the next
TONE = 30.0  # times the mean of a spectrum, which noise and frames seldom reach
_BLOCK = 8 * CHIRP
_GRAIN = 16  # samples whose energy is summed as one
_FILTERS = fft.fft([UP_CHIRP, UP_CHIRP.conj()], _BLOCK).conj().astype(np.complex64)


class Chirps(NamedTuple):
    start: int
    offset: float  # cycles a sample
    peak: float  # the weaker of the up and the down chirps'


class FrameFinder:
    def __init__(self) -> None:
        self._sums = np.zeros((2, FRAME))

    def search(self, samples: Array, frames: int) -> tuple[list[Chirps], list[Chirps]]:
        """The chirps that can be seen alone, and a guess for each of `frames` frames.

        Frames follow one another, so chirps that are too weak to see alone add up. The guesses
        begin at `MARGIN`, and each call goes on from the last.
        """
        pairs = _pairs(np.divide(*_correlations(samples)))
        folded = pairs[:, MARGIN : MARGIN + frames * FRAME].reshape(2, frames, FRAME)
        self._sums = KEPT**frames * self._sums + np.minimum(folded, PEAK).sum(axis=1)
        ups, downs = self._sums + (np.roll(self._sums, 1, 1) + np.roll(self._sums, -1, 1)) * 0.7
        strongest = np.argpartition(ups, -20)[-20:]
        nears = downs.take(strongest[:, None] + np.arange(-REACH, REACH + 1), mode="wrap")
        best = np.argmax(ups[strongest] + nears.max(axis=1))
        firsts = MARGIN + strongest[best] + FRAME * np.arange(frames)
        return _seen(pairs), [_between(at, nears[best], 0.0) for at in firsts]


def clearest_chirps(samples: Array) -> tuple[Chirps, float]:
    """And their strength, which unlike their peak owes nothing to what else is in the samples."""
    powers, energies = _correlations(samples)
    for chirps in _seen(_pairs(powers / energies)):
        near = _pairs(powers)[:, max(chirps.start - REACH, 0) : chirps.start + REACH]
        return chirps, float(near.max(axis=1).min())
    return Chirps(0, 0.0, 0.0), 0.0


def _seen(pairs: Array) -> list[Chirps]:
    ups, downs = pairs
    middle = ups[REACH:-REACH]
    is_top = (middle > PEAK) & (middle >= ups[REACH - 1 : -REACH - 1])
    peaks = np.flatnonzero(is_top & (middle >= ups[REACH + 1 : 1 - REACH])) + REACH
    found = []
    for at in peaks[np.argsort(-ups[peaks])][:MOST_PEAKS]:
        near = np.s_[at - REACH : at + REACH + 1]
        if ups[at] == ups[near].max() and downs[near].max() > PEAK:
            found.append(_between(at, downs[near], ups[at]))
    return sorted(found, key=lambda chirps: -chirps.peak)


def _between(up_at: int, near_downs: Array, up_peak: float) -> Chirps:
    apart = int(near_downs.argmax()) - REACH
    peak = min(float(up_peak), float(near_downs.max()))
    return Chirps(int(up_at) + apart // 2, apart / 2 * SWEEP, peak)


def _pairs(correlations: Array) -> Array:
    """(2, starts): the correlations of a frame's two up chirps, and of its two down chirps."""
    up, down = correlations
    ups = up[: -3 * CHIRP] + up[3 * CHIRP :]
    return np.array([ups, down[CHIRP : -2 * CHIRP] + down[2 * CHIRP : -CHIRP]])


def _correlations(samples: Array) -> tuple[Array, Array]:
    """(2, starts): with each chirp, squared. And the energy of the samples that each spans."""
    step, starts = _BLOCK - CHIRP, len(samples) - CHIRP + 1
    padded = np.pad(samples, (0, -starts % step + CHIRP))
    blocks = np.lib.stride_tricks.sliding_window_view(padded, _BLOCK)[::step]
    spectra = fft.fft(blocks)
    if _take_out_tones(spectra):
        blocks = fft.ifft(spectra)
    found = fft.ifft(spectra * _FILTERS[:, None], overwrite_x=True)[..., :step]
    parts = blocks.view(np.float32).reshape(len(blocks), -1, 2 * _GRAIN)
    grains = np.einsum("bgp,bgp->bg", parts, parts)
    running = np.cumsum(grains, axis=1, dtype=float)
    # Whole grains that cover the chirp, wherever in the first one it starts.
    energies = running[:, CHIRP // _GRAIN :] - (running - grains)[:, : step // _GRAIN]
    # Rounding errors in a silence are kept from looking like a signal.
    energies = energies * CHIRP / (CHIRP + _GRAIN) + 1e-10 * running[:, -1].sum() + 1e-30
    powers = np.abs(found).reshape(2, -1)[:, :starts] ** 2
    return powers, energies.astype(np.float32).repeat(_GRAIN)[:starts]


def _take_out_tones(spectra: Array) -> bool:
    """Whether there were any. Their energy would hide the chirps."""
    powers = np.abs(spectra) ** 2
    found = False
    while (tones := powers > TONE * powers.mean(axis=1, keepdims=True)).any():
        spectra[tones] = powers[tones] = 0
        found = True
    return found
