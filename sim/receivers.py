"""Simulated power meters: at Bob, at each probe, and on the bench."""

import json
import math
from random import Random

import numpy as np

from nullwing.config.fields import Complexes, Floats
from nullwing.config.rig import BENCH, BOB
from nullwing.config.scenario import Scenario
from nullwing.sim.cable import Cable
from nullwing.sim.channel import TrueChannel
from nullwing.sim.vehicle import Motion

READING_S = 0.1


class SimReceivers:
    def __init__(self, scenario: Scenario, rng: Random) -> None:
        self.cable = Cable(0.0, rng)
        self._rng, self._due_s, probes = rng, 0.0, scenario.receivers.probe
        self._channel = TrueChannel(scenario, [(p, np.array([p.position_m])) for p in probes])
        self._names = [BOB, *(probe.name for probe in probes)]
        self._bench_m = scenario.calibration.probe_m
        self._noises_w = dict(zip(self._names, self._channel.noises_w, strict=True))
        self._noises_w[BENCH] = 10 ** (scenario.channel.noise_dbw / 10)
        self._deviation = math.sqrt(10 ** (-scenario.sim.reading_snr_db / 10) / 2)

    def due(self, now_s: float) -> bool:
        return now_s >= self._due_s - 1e-9

    def report(
        self, now_s: float, motion: Motion, antennas_m: Floats, weights: Complexes, on_bench: bool
    ) -> None:
        self.cable.now_s, self._due_s = now_s, now_s + READING_S
        gains = dict(zip(self._names, self._channel.gains(motion, antennas_m), strict=True))
        if on_bench and self._bench_m is not None:
            gains[BENCH] = self._channel.bench_gains(antennas_m, np.array(self._bench_m))
        for name, gain in gains.items():
            # The meter's noise is set against what the antennas would bring with unrelated phases.
            typical = math.sqrt(np.sum(np.abs(weights * gain) ** 2))
            error = typical * complex(*(self._rng.gauss(0, self._deviation) for _ in range(2)))
            power_w = abs(np.linalg.norm(weights @ gain) + error) ** 2 + self._noises_w[name]
            reading = {
                "format": 1,
                "receiver": name,
                "power_dbw": round(10 * math.log10(power_w), 3),
            }
            self.cable.send(json.dumps(reading).encode())
