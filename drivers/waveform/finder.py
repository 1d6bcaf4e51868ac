"""Finds where frames may begin, and the carrier's offset, from their chirps.

An offset moves an up chirp's correlation peak earlier, and a down chirp's later by as much. So the
mean of the two gives the time, and their difference the offset. The order is up, down, down, up,
and either pair is enough: each comes from an antenna of its own.
"""

from collections.abc import Iterator

import numpy as np
from scipy import fft

from nullwing.drivers.waveform.frame import CHIRP, FRAME, SWEEP, SYNC, UP_CHIRP, Array

MAX_OFFSET = 0.125  # cycles a sample
REACH = round(2 * MAX_OFFSET / SWEEP)  # the most by which the two peaks lie apart
MARGIN = 2 * REACH  # samples that are needed before the first start, and after the last frame
# A pair of correlations of noise has a mean of 2, and of a clean chirp each is `CHIRP`.
PEAK = 14.0
KEPT = 0.96  # of the running sums, from one frame to the next
_BLOCK = 8 * CHIRP
_FILTERS = fft.fft([UP_CHIRP, UP_CHIRP.conj()], _BLOCK).conj().astype(np.complex64)


class FrameFinder:
    def __init__(self) -> None:
        self._sums = np.zeros((2, FRAME))

    def candidates(self, samples: Array, frames: int) -> Iterator[tuple[int, float]]:
        """Each (start, offset in cycles a sample), the likeliest first. Some are not frames.

        They start within `frames` frames of `MARGIN`, and each call goes on from the last.
        """
        span = frames * FRAME
        up, down = _correlations(samples[: 2 * MARGIN + span + SYNC] - samples.mean())
        ups, downs = (
            up[: -3 * CHIRP] + up[3 * CHIRP :],
            down[CHIRP:-CHIRP] + down[2 * CHIRP :][: len(down) - 2 * CHIRP],
        )
        peaks = np.flatnonzero(ups[MARGIN : MARGIN + span] > PEAK) + MARGIN
        for at in peaks[np.argsort(-ups[peaks])][: 50 * frames]:
            if ups[at] == ups[at - REACH : at + REACH].max():
                near = downs[at - REACH : at + REACH + 1]
                if near.max() > PEAK:
                    yield _between(at, near)
        # Frames follow one another, so chirps that are too weak to see alone add up.
        folded = [each[MARGIN : MARGIN + span].reshape(frames, FRAME) for each in (ups, downs)]
        self._sums = KEPT**frames * self._sums + np.minimum(folded, PEAK).sum(axis=1)
        ups, downs = self._sums + (np.roll(self._sums, 1, 1) + np.roll(self._sums, -1, 1)) * 0.7
        strongest = np.argpartition(ups, -20)[-20:]
        nears = downs.take(strongest[:, None] + np.arange(-REACH, REACH + 1), mode="wrap")
        best = np.argmax(ups[strongest] + nears.max(axis=1))
        for frame in range(frames):
            yield _between(MARGIN + frame * FRAME + strongest[best], nears[best])


def _between(up_at: int, near_downs: Array) -> tuple[int, float]:
    apart = int(near_downs.argmax()) - REACH
    return int(up_at) + apart // 2, apart / 2 * SWEEP


def _correlations(samples: Array) -> Array:
    """(2, starts): with each chirp, squared, over the energy of the samples that it spans."""
    step, starts = _BLOCK - CHIRP, len(samples) - CHIRP + 1
    padded = np.pad(samples, (0, -starts % step + CHIRP))
    spectra = fft.fft(np.lib.stride_tricks.sliding_window_view(padded, _BLOCK)[::step])
    found = fft.ifft(spectra * _FILTERS[:, None], overwrite_x=True)[..., :step]
    running = np.zeros(len(samples) + 1)
    np.cumsum(samples.real**2 + samples.imag**2, dtype=float, out=running[1:])
    # Rounding errors in a silence are kept from looking like a signal.
    energies = running[CHIRP:] - running[:-CHIRP] + 1e-10 * running[-1] + 1e-30
    return np.asarray((np.abs(found) ** 2).reshape(2, -1)[:, :starts] / energies.astype(np.float32))
