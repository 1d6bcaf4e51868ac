"""A cheap SDR, and what an ideal receiver would read from its samples."""

import math
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
from scipy.signal import resample, resample_poly

from nullwing.modem.frame import FRAME
from nullwing.modem.receiver import MAX_FRAMES, FrameReceiver
from tests.harness.impairments import OCCUPIED, Case, retimed

RATE_HZ, CARRIER_HZ = 1.25e6, 5.8e9  # as in examples/n310.toml


@dataclass(frozen=True)
class Sdr:
    """Places in the capture are counted in frames from its start."""

    rate_hz: float = 2.5e6
    crystal_ppm: float = 0.0  # it moves the carrier and the sample clock alike
    aside_hz: float = 0.0  # the carrier, less the frequency that it is tuned to
    drift_hz_per_s: float = 0.0
    rms_steps: float | None = None  # of I or Q, in 8 bits; None for no rounding
    dc: float = 0.0  # over the rms
    image_db: float = -math.inf
    spur: tuple = (0.0, -math.inf)  # Hz from the carrier, and dB over all else
    slip: float | None = None  # the place at which one I or Q is lost
    gain_steps: tuple = ()  # (place, dB)
    losses: tuple = ()  # (place, samples)
    bursts: tuple = ()  # (place, seconds, dB over all else)
    ripple: tuple = (0.0, 0.0)  # of the gain: Hz, and its depth as a share of the amplitude
    filtered: bool = False  # its program removes DC, tunes to the carrier and resamples

    @property
    def offset_hz(self):
        return self.aside_hz + CARRIER_HZ * self.crystal_ppm * 1e-6

    def captured(self, case):
        """The case's own noise is kept inside its band, so its SINR is the same in the capture."""
        rng = np.random.default_rng(case.seed)
        samples = case.received()
        whole = np.pad(samples, (0, -len(samples) % 10_000))  # so that round rates come out exactly
        samples = resample(whole, round(len(whole) * self.rate_hz / RATE_HZ))
        samples = samples[: round(len(samples) - 40 * self.rate_hz / RATE_HZ)]
        if self.crystal_ppm:
            samples = retimed(samples, 0, self.crystal_ppm)
        times_s = np.arange(len(samples)) / self.rate_hz
        cycles = times_s * (self.offset_hz + self.drift_hz_per_s * times_s / 2)
        rms = np.sqrt(np.mean(np.abs(samples[len(samples) // 3 : -len(samples) // 3]) ** 2))
        samples = samples * np.exp(2j * np.pi * cycles) / rms
        spur_hz, spur_db = self.spur
        samples += 10 ** (spur_db / 20) * np.exp(2j * np.pi * (cycles + spur_hz * times_s))
        for place, seconds, over_db in self.bursts:
            hit = samples[self._at(place) :][: round(seconds * self.rate_hz)]
            hit += rng.normal(0, 10 ** (over_db / 20) / 2**0.5, (len(hit), 2)) @ [1, 1j]
        image = 10 ** (self.image_db / 20) * np.exp(2j * np.pi * rng.random())
        samples = samples + image * samples.conj() + self.dc
        ripple_hz, depth = self.ripple
        samples *= 1 + depth * np.sin(2 * np.pi * ripple_hz * times_s)
        for place, step_db in self.gain_steps:
            samples[self._at(place) :] *= 10 ** (step_db / 20)
        for place, count in sorted(self.losses, reverse=True):
            samples = np.r_[samples[: self._at(place)], samples[self._at(place) + count :]]
        parts = samples.astype(np.complex64).view(np.float32)
        if self.slip is not None:
            parts = np.delete(parts, 2 * self._at(self.slip))[:-1]
        if self.rms_steps is not None:
            parts = (np.clip(np.floor(parts * self.rms_steps * 2**0.5), -128, 127) + 0.5) / 128
        samples = parts.astype(np.float32).view(np.complex64)
        return self._filtered(samples) if self.filtered else samples

    def readings(self, case, most_frames=MAX_FRAMES):
        rate_hz = RATE_HZ if self.filtered else self.rate_hz
        receiver = FrameReceiver(case.antennas, case.bits, 0, RATE_HZ, rate_hz, 0, most_frames)
        return [*receiver.feed(self.captured(case)), *receiver.finish()]

    def _filtered(self, samples):
        cycles = self.offset_hz / self.rate_hz * np.arange(len(samples))
        tuned = (samples - samples.mean()) * np.exp(-2j * np.pi * cycles)
        ratio = Fraction(RATE_HZ) / Fraction(self.rate_hz)
        return resample_poly(tuned, *ratio.as_integer_ratio(), window=("kaiser", 8)).astype("F")

    def _at(self, place):
        return round(place * FRAME * self.rate_hz / RATE_HZ)


def clean_case(sinr_db, pilot_snr_db=None, frames=30, **keys):
    return Case(sinr_db, pilot_snr_db, frames=frames, offset=0, clock_ppm=0, **keys)


def draw(seed):
    """A link, and an SDR with every fault at random."""
    rng = np.random.default_rng([26, seed])
    sinr_db = rng.uniform(-10, 35)
    jammed = sinr_db < 20 and rng.random() < 0.6
    pilot_snr_db = rng.uniform(max(sinr_db, 0) + 6, 45) if jammed else None
    antennas = int(rng.choice([2, 4, 4, 8, 16]))
    case = clean_case(sinr_db, pilot_snr_db, frames=24, antennas=antennas, seed=seed)

    def some(*kinds):
        return tuple(
            (rng.uniform(1, 24), *(kind() for kind in kinds)) for _ in range(rng.integers(4))
        )

    sdr = Sdr(
        rate_hz=rng.choice([2.048e6, 2.44e6, 2.5e6, 4e6]),
        crystal_ppm=rng.uniform(-85, 85),
        drift_hz_per_s=rng.uniform(-500, 500),
        rms_steps=2 ** rng.uniform(1, 5),
        dc=rng.uniform(0, 0.5),
        image_db=rng.uniform(-50, -20),
        gain_steps=some(lambda: rng.uniform(-6, 6)),
        losses=some(lambda: round(2 ** rng.uniform(0, 16))),
        bursts=some(lambda: 10 ** rng.uniform(-4.3, -1.8), lambda: rng.uniform(-15, 25)),
    )
    room_hz = sdr.rate_hz / 2 - 0.39 * RATE_HZ
    aside_hz = rng.uniform(-room_hz, room_hz) - sdr.offset_hz
    ripple = 10 ** rng.uniform(2, 5), 10 ** rng.uniform(-2.5, -0.5) * (rng.random() < 0.25)
    return case, replace(sdr, aside_hz=aside_hz, ripple=ripple, filtered=rng.random() < 0.25)


def ideal_range_db(case, sdr):
    """The SINR that its samples hold, rounding included, at its lowest and its highest gain."""
    if sdr.rms_steps is None:
        return case.sinr_db, case.sinr_db
    signal = abs(case.channel @ case.weights[:, 0]) ** 2
    samples = replace(case).received()
    power = np.mean(np.abs(samples[len(samples) // 3 : -len(samples) // 3]) ** 2)
    rounding = power / sdr.rms_steps**2 / 12 * OCCUPIED * RATE_HZ / sdr.rate_hz
    gains_db = np.cumsum([0, *(step_db for _, step_db in sorted(sdr.gain_steps))])
    rests = signal / 10 ** (case.sinr_db / 10) + rounding / 10 ** (gains_db / 10)
    return 10 * math.log10(signal / rests.max()), 10 * math.log10(signal / rests.min())


def misses_db(seed):
    """How far each reading lies from the ideal one, or None if it is unsound or has no lock.

    A weak signal's reading scatters in any receiver, so twice its stated error is allowed for.
    """
    case, sdr = draw(seed)
    low_db, high_db = ideal_range_db(case, sdr)
    for found in sdr.readings(case):
        if found.unsound or not found.frames:
            yield None
        else:
            outside_db = max(low_db - found.sinr_db, found.sinr_db - high_db, 0)
            yield max(outside_db - 2 * found.sinr_error_db * (found.sinr_error_db > 0.15), 0)
