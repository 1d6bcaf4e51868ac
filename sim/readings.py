"""What a receiver makes of some frames, without their samples.

The sums and their errors are those that `nullwing receive` shows on samples, which tests compare.
"""

import math
from collections import deque
from collections.abc import Sequence
from itertools import compress
from random import Random
from typing import NamedTuple

import numpy as np

from nullwing.config.arrays import Complexes, Floats

TEST_CELLS, PILOT_CELLS = 4608, 1536  # in a frame
FITTED_TERMS = 18  # of each frame's gain
CEILING_DB, FLOOR_DB = 57.0, -40.0  # of the SINR that it reads
POOLED_READINGS, POOLED_TO = 16, 0.023  # a weak signal is averaged until it is known to 0.1 dB
AGREEING_DEVIATIONS = 4.0
LOCK_DB, HEADER_DB = -20.0, 0.0  # the pilots' SNR at which it finds frames, and reads their times
_BITS = {"qpsk": 2, "16qam": 4, "64qam": 6, "256qam": 8}


class ArrivingFrames(NamedTuple):
    """At one receiver, in each of the F frames' times that a reading spans."""

    signal_w: Floats  # (F,)
    masking_w: Floats  # (F,) artificial noise, which spares the pilots
    noise_w: Floats  # (F,) the receiver's own, and the chains' distortion
    pilots: Complexes  # (F, N), zero where no whole frame was sent
    sent_s: Sequence[float | None]


class FrameReader:
    """One for each receiver, since a weak signal's reading draws on its earlier ones."""

    def __init__(self, modulation: str, rng: Random) -> None:
        self._bits = _BITS[modulation]
        self._rng = np.random.default_rng(rng.getrandbits(64))
        self._earlier: deque[Floats] = deque(maxlen=POOLED_READINGS - 1)

    def reading(self, arrivals: ArrivingFrames) -> dict[str, object]:
        signal_w, masking_w, noise_w, pilots, sent_s = arrivals
        pilots_w = (pilots.real**2 + pilots.imag**2).sum(axis=1) / pilots.shape[1]
        power_w = signal_w + masking_w + noise_w
        found = pilots_w >= noise_w * 10 ** (LOCK_DB / 10)
        dated = pilots_w >= noise_w * 10 ** (HEADER_DB / 10)
        # Without its header, a frame of pilots alone passes for one whose signal is unheard.
        tested = found & ((signal_w > 0) | ~dated)
        if not tested.any():
            self._earlier.clear()
        if not found.any():
            level_db = decibels(power_w.mean())
            return {"locked": False, "power_db": level_db, "noise_db": level_db}
        own_noise_w = noise_w + pilots_w * 10 ** (-CEILING_DB / 10)
        cells = PILOT_CELLS * (found.sum() + dated.sum()) / 2 / pilots.shape[1]
        times_s = {round(time_s, 3) for time_s in compress(sent_s, dated) if time_s is not None}
        reading: dict[str, object] = {
            "locked": True,
            "power_db": decibels(power_w[found].mean()),
            "noise_db": decibels(noise_w[found].mean()),
            "channel": self._channel(pilots[found], own_noise_w[found].mean() / cells),
            "sent_s": sorted(times_s),
        }
        if tested.any():
            reading |= self._signal(signal_w[tested], (masking_w + own_noise_w)[tested])
        return reading

    def _channel(self, pilots: Complexes, variance_w: float) -> list[list[float]]:
        """Each frame has a phase of its own. The first strong antenna's is made 0."""
        common_rad = np.angle(pilots @ pilots[len(pilots) // 2].conj())
        errors = self._rng.normal(0, math.sqrt(variance_w / 2), 2 * pilots.shape[1])
        channel = np.exp(-1j * common_rad) @ pilots / len(pilots) + errors.view(complex)
        sizes = np.abs(channel)
        channel *= np.exp(-1j * np.angle(channel[np.argmax(sizes >= sizes.max() / 2)]))
        return [[float(f"{part:.5g}") for part in (h.real, h.imag)] for h in channel.tolist()]

    def _signal(self, signal_w: Floats, rest_w: Floats) -> dict[str, object]:
        own = np.array([signal_w.sum(), rest_w.sum(), len(signal_w)])
        own[0] += own[1] * self._rng.normal(0, _deviation(own[0] / own[1], own[2]))
        pooled = self._pooled(own)
        self._earlier.appendleft(own)
        sinrs, frames = np.unique(signal_w / rest_w, return_counts=True)
        rates = [bit_error_rate(self._bits, sinr) for sinr in sinrs.tolist()]
        bits = len(signal_w) * TEST_CELLS * self._bits
        wrong = int(self._rng.binomial(bits, frames @ rates / len(signal_w)))
        return {"sinr_db": decibels(_sinr(pooled)), "bits": bits, "bit_errors": wrong}

    def _pooled(self, sums: Floats) -> Floats:
        """`sums` are of the signal, the rest and the frames."""
        for earlier in self._earlier:
            if _deviation(_sinr(sums), sums[2]) <= POOLED_TO * _sinr(sums):
                break
            joint = _sinr(sums + earlier)
            apart = math.hypot(_deviation(joint, sums[2]), _deviation(joint, earlier[2]))
            if abs(_sinr(earlier) - _sinr(sums)) > AGREEING_DEVIATIONS * apart:
                break
            sums = sums + earlier
        return sums


def _sinr(sums: Floats) -> float:
    return float(max(sums[0] / sums[1], 10 ** (FLOOR_DB / 10)))


def _deviation(sinr: float, frames: float) -> float:
    return math.sqrt((2 * sinr + sinr**2 + FITTED_TERMS / TEST_CELLS) / (frames * TEST_CELLS))


def decibels(power: float) -> float:
    return round(10 * math.log10(power), 3)


def bit_error_rate(bits: int, sinr: float) -> float:
    """Of Gray-coded square QAM in Gaussian noise, exactly, as Cho and Yoon give it (2002)."""
    levels, total = 2 ** (bits // 2), 0.0
    reach = math.sqrt(1.5 * sinr / (levels**2 - 1))
    for half in (2**k for k in range(bits // 2)):
        for step in range(levels - levels // (2 * half)):
            weight = (-1) ** (step * half // levels) * (half - int(step * half / levels + 0.5))
            total += weight * math.erfc((2 * step + 1) * reach)
    return min(max(float(total / levels / (bits // 2)), 0.0), 0.5)
