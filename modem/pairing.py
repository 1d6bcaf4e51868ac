"""Tells when an I or a Q has been lost, so that each is paired with the wrong one.

Part of the signal then moves to its mirror frequency, and the rest would still lock.
"""

import math
from collections.abc import Callable

import numpy as np

from nullwing.modem.demodulator import HeardFrame
from nullwing.modem.finder import MARGIN, SURE_PEAK, Chirps, clearest_chirps
from nullwing.modem.frame import FRAME, SYNC, Array
from nullwing.modem.tuner import SEARCHED, Spectrum

LAST_FRAMES = 3  # of a stretch
FALLEN = 0.7  # of an SINR; near the capture's centre, a slip leaves less
SILENT_STRETCHES = 10  # between tries, while there is no frame


class Pairing:
    def __init__(self, factor: float, frames: int) -> None:
        """`factor` is the capture's rate over the waveform's. A stretch starts `frames` frames."""
        self._factor = factor
        self._last_frames = min(frames, LAST_FRAMES)
        self._first_start = MARGIN + (frames - self._last_frames) * FRAME
        self._usual_sinr: float | None = None  # until a frame has been heard
        self._silent = 0  # stretches in a row

    def has_slipped(
        self,
        captured: Array,
        tuning: float,
        heard: list[HeardFrame],
        frames_in: Callable[[Array], list[HeardFrame]],
    ) -> bool:
        """By the end of a stretch. `frames_in` finds the frames in other samples."""
        self._silent = 0 if heard else self._silent + 1
        may_be_swapped = not heard and self._usual_sinr is None
        if self._chirps_show_it(captured, tuning, may_be_swapped):
            return True
        if may_be_swapped or self._silent % SILENT_STRETCHES > 1:
            return False
        # Where the headers are too weak to read, so may the chirps be. A fall is then looked into.
        sinr = self._last_sinr(heard)
        has_fallen = self._usual_sinr is None or sinr <= FALLEN * self._usual_sinr
        if has_fallen and not any(frame.header for frame in heard):
            other_sinr = self._last_sinr(frames_in(paired_again(captured)))
            if FALLEN * other_sinr > sinr:
                return True
        if heard:
            self._usual_sinr = float(np.mean([frame.signal / frame.rest for frame in heard]))
        return False

    def _last_sinr(self, frames: list[HeardFrame]) -> float:
        sinrs = (frame.signal / frame.rest for frame in frames if frame.start > self._first_start)
        return max(sum(sinrs) / self._last_frames, 0)

    def _chirps_show_it(self, captured: Array, tuning: float, may_be_swapped: bool) -> bool:
        def chirps_in(samples: Array) -> tuple[Chirps, float]:
            return clearest_chirps(Spectrum(samples, self._factor, len(samples)).band(tuning)[0])

        # Half of the chirps, cut off by the piece's end, would pass for the other half mirrored.
        edge = round((SYNC // 2 + MARGIN) * self._factor)
        piece = captured[-math.ceil(SEARCHED * self._factor) - 2 * edge :]
        if len(piece) < 2 * SYNC * self._factor + 2 * edge:
            return False
        chirps, strength = chirps_in(paired_again(piece[edge:-edge]))
        if chirps.peak < SURE_PEAK:
            return False
        if strength < (1.1 + 4 / math.sqrt(chirps.peak)) * chirps_in(piece[1:])[1]:
            return False
        # Swapped I and Q are no slip, but look nearly the same.
        return not may_be_swapped or strength > chirps_in(piece[1:].conj())[1]


def paired_again(captured: Array) -> Array:
    return captured.view(np.float32)[1:-1].view(np.complex64)
