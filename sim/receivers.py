"""Simulated receivers: at Bob, at each probe, and on the bench.

They make up readings from the true channel, without samples. Their errors are those that
`nullwing receive` shows on samples, which a test compares.
"""

import json
import math
from collections.abc import Sequence
from random import Random

import numpy as np

from nullwing.config.arrays import Complexes, Floats
from nullwing.config.rig import BENCH, BOB
from nullwing.config.scenario import Scenario
from nullwing.sim.antennas import TrueAntennas
from nullwing.sim.cable import Cable
from nullwing.sim.channel import TrueChannel
from nullwing.sim.radio import PILOT_SHARE, SimRadio
from nullwing.sim.vehicle import Motion

READING_S = 0.1
FRAME_SAMPLES, TEST_CELLS, PILOT_CELLS = 11_264, 4608, 1536
CEILING_DB, FLOOR_DB = 57.0, -40.0  # of the SINR that it reads
POOLED_READINGS, POOLED_TO = 16, 0.023  # a weak signal is averaged until it is known to 0.1 dB
LOCK_DB, HEADER_DB = -20.0, 0.0  # the pilots' SNR at which it finds frames, and reads their times
_BITS = {"qpsk": 2, "16qam": 4, "64qam": 6, "256qam": 8}


class Ears:
    """Where the receivers are, and what reaches each from each antenna."""

    def __init__(self, scenario: Scenario, antennas: TrueAntennas | None) -> None:
        probes = scenario.receivers.probe
        others = [(p, np.array([p.position_m])) for p in probes]
        self._channel = TrueChannel(scenario, antennas, others)
        self.distortion_w, self.move_bob = self._channel.distortion_w, self._channel.move_bob
        self._names, self._bench_m = [BOB, *(p.name for p in probes)], scenario.calibration.probe_m
        self.noises_w = dict(zip(self._names, self._channel.noises_w.tolist(), strict=True))
        self.noises_w[BENCH] = 10 ** (scenario.channel.noise_dbw / 10)

    def gains(
        self, motion: Motion, antennas_m: Floats, on_bench: bool, silent: bool
    ) -> dict[str, Complexes]:
        """While the radio is `silent` all are zero, so that no layout is solved in vain."""
        names = self._names + [BENCH] * (on_bench and self._bench_m is not None)
        if silent:
            return dict.fromkeys(names, np.zeros(len(antennas_m), complex))
        gains = dict(zip(self._names, self._channel.gains(motion, antennas_m), strict=True))
        if BENCH in names:
            gains[BENCH] = self._channel.bench_gains(antennas_m, np.array(self._bench_m))
        return gains


class SimReceivers:
    def __init__(
        self, scenario: Scenario, antennas: TrueAntennas | None, rng: Random, frame_rng: Random
    ) -> None:
        self.cable, self.ears = Cable(0.0, rng), Ears(scenario, antennas)
        self.bobs_place: dict[str, object] = {}  # what his readings say of it
        self.wild = False  # one reading in three then has another channel altogether
        self._rng, self._due_s = rng, math.inf if scenario.sim.readings == "none" else 0.0
        self._deviation = math.sqrt(10 ** (-scenario.sim.reading_snr_db / 10) / 2)
        self._frames = (
            FrameErrors(scenario, frame_rng) if scenario.sim.readings == "channel" else None
        )

    def due(self, now_s: float) -> bool:
        return now_s >= self._due_s - 1e-9

    def report(
        self, now_s: float, motion: Motion, antennas_m: Floats, radio: SimRadio, on_bench: bool
    ) -> None:
        self._due_s, weights = now_s + READING_S, radio.weights
        silent = not (radio.pilots_w or weights.any())
        for name, gain in self.ears.gains(motion, antennas_m, on_bench, silent).items():
            # The power's error is set against what the antennas would bring with unrelated phases.
            singly, beamed = weights * gain, weights @ gain
            typical = math.sqrt(np.vdot(singly, singly).real)
            error = typical * complex(*(self._rng.gauss(0, self._deviation) for _ in range(2)))
            power_w, noise_w = (
                abs(math.sqrt(np.vdot(beamed, beamed).real) + error) ** 2,
                self.ears.noises_w[name],
            )
            pilots = gain * radio.chains * math.sqrt(radio.pilots_w)
            if self.wild and self._rng.random() < 1 / 3:
                pilots *= np.exp([1j * self._rng.uniform(0, math.tau) for _ in pilots])
            reading: dict[str, object] = {"format": 1, "receiver": name}
            if self._frames is not None:
                powers_w = [
                    *(np.abs(beamed) ** 2).tolist(),
                    float(self.ears.distortion_w(gain, weights)),
                ]
                heard = self._frames.reading(powers_w, pilots, noise_w, radio.sent_s)
                reading |= {"format": 2, **heard}
            elif radio.pilots_w:  # a meter cannot leave the pilots out
                power_w += PILOT_SHARE * (np.mean(np.abs(pilots) ** 2) - power_w)
            reading["power_dbw"] = _db(power_w + noise_w)
            reading |= self.bobs_place if name == BOB else {}
            self.cable.send(json.dumps(reading).encode())


class FrameErrors:
    def __init__(self, scenario: Scenario, rng: Random) -> None:
        self._rng = np.random.default_rng(rng.getrandbits(64))
        self._frames = min(
            max(int(READING_S * scenario.radio.sample_rate_hz / FRAME_SAMPLES), 1), 16
        )
        self._bits = _BITS[scenario.radio.modulation]

    def reading(
        self, powers_w: Sequence[float], pilots: Complexes, noise_w: float, sent_s: float | None
    ) -> dict[str, object]:
        """From what arrives: the signal's power, then each that masks it; and the pilots."""
        rng, pilot_w = self._rng, float(np.vdot(pilots, pilots).real) / len(pilots)
        levels = {"power_db": _db(sum(powers_w) + noise_w), "noise_db": _db(noise_w)}
        if pilot_w < noise_w * 10 ** (LOCK_DB / 10):
            return {"locked": False, **levels}
        dated = sent_s is not None and pilot_w >= noise_w * 10 ** (HEADER_DB / 10)
        cells = self._frames * PILOT_CELLS / (1 if dated else 2) / len(pilots)
        noise_w += pilot_w * 10 ** (-CEILING_DB / 10)
        errors = rng.normal(0, math.sqrt(noise_w / cells / 2), (len(pilots), 2))
        channel = (pilots + errors @ [1, 1j]) * np.exp(-1j * np.angle(pilots[0]))
        reading = {
            "locked": True,
            **levels,
            "channel": [[float(f"{part:.5g}") for part in (h.real, h.imag)] for h in channel],
            "sent_s": [round(sent_s, 3)] if dated and sent_s is not None else [],
        }
        if not powers_w[0]:
            return reading
        sinr, cells = float(powers_w[0] / (sum(powers_w[1:]) + noise_w)), self._frames * TEST_CELLS
        deviation = math.sqrt((2 * sinr + sinr**2) / cells + 18 * self._frames / cells**2)
        pooled = min(math.ceil((deviation / sinr / POOLED_TO) ** 2), POOLED_READINGS)
        measured = max(rng.normal(sinr, deviation / math.sqrt(pooled)), 10 ** (FLOOR_DB / 10))
        bits = cells * self._bits
        wrong = int(rng.binomial(bits, bit_error_rate(self._bits, sinr)))
        return reading | {"sinr_db": _db(measured), "bits": bits, "bit_errors": wrong}


def bit_error_rate(bits: int, sinr: float) -> float:
    """Of Gray-coded square QAM in Gaussian noise, exactly, as Cho and Yoon give it (2002)."""
    levels, total = 2 ** (bits // 2), 0.0
    reach = math.sqrt(1.5 * sinr / (levels**2 - 1))
    for half in (2**k for k in range(bits // 2)):
        for step in range(levels - levels // (2 * half)):
            weight = (-1) ** (step * half // levels) * (half - int(step * half / levels + 0.5))
            total += weight * math.erfc((2 * step + 1) * reach)
    return min(max(float(total / levels / (bits // 2)), 0.0), 0.5)


def _db(power: float) -> float:
    return round(10 * math.log10(power), 3)
