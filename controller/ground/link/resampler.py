"""Brings a capture to the waveform's sample rate, which many SDRs do not offer."""

from fractions import Fraction

import numpy as np
from scipy.signal import firwin, upfirdn

from nullwing.drivers.waveform.frame import Array

MAX_FACTOR = 2000
HALF_TAPS = 20  # at the lower rate; flat to 0.44 of it, and 70 dB down from 0.56


class Resampler:
    def __init__(self, from_hz: float, to_hz: float) -> None:
        """Raises `ValueError`. What the ratio leaves over passes for an error of the clock."""
        ratio = Fraction(to_hz / from_hz).limit_denominator(MAX_FACTOR)
        if not 0.01 <= ratio <= 1 or abs(ratio * from_hz / to_hz - 1) > 5e-6:
            raise ValueError
        self._up, self._down = ratio.numerator, ratio.denominator
        taps = firwin(2 * HALF_TAPS * self._down + 1, 1 / self._down, window=("kaiser", 7.0))
        self._taps = (taps * self._up).astype(np.float32)
        self._kept = self._down * -(
            -2 * HALF_TAPS // self._up
        )  # whole cycles, that span the filter
        self._waiting: Array = np.zeros(self._kept, np.complex64)

    def resample(self, samples: Array) -> Array:
        joined = np.concatenate([self._waiting, samples])
        usable = len(joined) - len(joined) % self._down
        self._waiting = joined[usable - self._kept :]
        first, last = (count // self._down * self._up for count in (self._kept, usable))
        parts = joined[:usable].view(np.float32).reshape(-1, 2).T
        real, imaginary = upfirdn(self._taps, parts, self._up, self._down)[:, first:last]
        return np.asarray(real + 1j * imaginary, np.complex64)
