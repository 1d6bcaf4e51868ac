"""Cuts the waveform's band out of a capture, which may be faster, and tuned to one side.

Each stretch is transformed whole. Frames are measured one by one, so stretches need not join up.
A tuning is the band's centre less the capture's, in cycles per sample of the waveform.
"""

import math
from functools import cache

import numpy as np
from scipy import fft

from nullwing.modem.finder import MARGIN, MAX_OFFSET, SURE_PEAK, clearest_chirps
from nullwing.modem.frame import FRAME, OCCUPANCY, SYNC, Array

MOST_FACTOR = 100  # of the capture's rate over the waveform's
SAME_RATE = 2e-5  # a smaller difference passes for an error of the clock
FADED = 0.04  # of the band, at each edge, since a sharp edge would ring through the symbols
SEARCHED = FRAME + SYNC + 2 * MARGIN  # samples that must hold a frame's chirps
TRIED_TUNINGS = 3  # the SDR's mirror image of the frames has chirps too


class Spectrum:
    def __init__(self, captured: Array, factor: float, length: int) -> None:
        """`factor` is the capture's rate over the waveform's. Zeros make up the `length`."""
        self._captured = np.pad(captured - captured.mean(), (0, length - len(captured)))
        self._size = _size_for(length, factor)
        self._band_size = round(self._size / factor)
        self._bins: Array | None = None
        self.factor = self._size / self._band_size  # as it came out, within a few ppm
        self.end = len(captured) / self.factor  # in the band's samples

    def band(self, tuning: float) -> tuple[Array, float]:
        """Samples at the waveform's rate, and the tuning that they really have."""
        size = self._band_size
        if size == self._size and not tuning:
            return self._captured, 0.0
        if self._bins is None:
            self._bins = fft.fft(self._captured, self._size)
        first = round(tuning * size) - size // 2
        bins = self._bins.take(np.arange(first, first + size), mode="wrap")
        if size < self._size:
            edge = round(FADED * size)
            fading = np.sin(np.linspace(0, math.pi / 2, edge, dtype=np.float32)) ** 2
            bins[:edge] *= fading
            bins[-edge:] *= fading[::-1]
        return fft.ifft(fft.ifftshift(bins)) / np.float32(self.factor), round(tuning * size) / size


def tunings_of(factor: float) -> Array:
    """Between them, these reach every carrier that lies inside the capture."""
    steps = math.ceil((factor / 2 - MAX_OFFSET) / (2 * MAX_OFFSET))
    return 2 * MAX_OFFSET * np.arange(-steps, steps + 1)


def is_inside(tuning: float, factor: float) -> bool:
    """Whether the capture holds every subcarrier."""
    return abs(tuning) + OCCUPANCY / 2 <= factor / 2 + 0.01


def likely_tunings(captured: Array, factor: float) -> list[float]:
    """Where the end of a capture has chirps, the clearest first."""
    piece = captured[-math.ceil(SEARCHED * factor) :]
    spectrum = Spectrum(piece, factor, len(piece))
    found = []
    for tried in tunings_of(factor) if len(piece) > 2 * SYNC * factor else ():
        samples, tuning = spectrum.band(tried)
        chirps, _ = clearest_chirps(samples)
        found.append((chirps.peak, tuning + chirps.offset))
    tunings: list[float] = []
    for peak, tuning in sorted(found, reverse=True):
        if peak > SURE_PEAK and all(abs(tuning - other) > MAX_OFFSET / 4 for other in tunings):
            tunings.append(tuning)
    return tunings[:TRIED_TUNINGS]


@cache
def _size_for(count: int, factor: float) -> int:
    """One that transforms quickly, and if possible, one whose band does too."""
    sizes = [fft.next_fast_len(count)]
    while sizes[-1] < 1.05 * count:
        sizes.append(fft.next_fast_len(sizes[-1] + 1))

    def cost(size: int) -> tuple[bool, float]:
        band_size = round(size / factor)
        return fft.next_fast_len(band_size) != band_size, round(abs(size / factor - band_size), 1)

    return min(sizes, key=cost)
