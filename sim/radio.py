"""The simulated transmitter: the flowgraph's weight input and watchdog, then imperfect chains."""

import math
from random import Random

import numpy as np

from nullwing.config.fields import Complexes
from nullwing.config.scenario import Scenario
from nullwing.sim.cable import Cable

WATCHDOG_S = 0.15
RAW_GAIN = math.log(10) / 20  # a deviation of 1 dB


class SimRadio:
    def __init__(self, scenario: Scenario, cable: Cable, rng: Random, raw: bool) -> None:
        """A `raw` radio's chains have arbitrary offsets, as before any calibration."""
        self.cable, self._config = cable, scenario.radio
        antennas, self._streams = scenario.array.antennas, 1 + scenario.radio.noise_streams
        entry = np.dtype([("tag", "u1"), ("value", ">c16")])
        row = np.dtype([("tag", "u1"), ("count", ">u4"), ("entries", entry, self._streams)])
        self._layout = np.dtype([("tag", "u1"), ("count", ">u4"), ("rows", row, antennas)])
        self._muted = np.zeros((self._streams, antennas), complex)
        self.weights: Complexes = self._muted  # as radiated: (signal or noise, antenna)
        sigma_rad = math.radians(scenario.sim.errors.chain_phase_deg)
        self.chains = np.exp(1j * np.array([rng.gauss(0, sigma_rad) for _ in range(antennas)]))
        if raw:
            logs = [complex(rng.gauss(0, RAW_GAIN), rng.uniform(0, math.tau)) for _ in self.chains]
            self.chains *= np.exp(logs) / np.sqrt(np.mean(np.abs(np.exp(logs)) ** 2))
        self._heard_s = -math.inf
        self._mute_frame: bytes | None = None  # most frames are this one, which need not be read

    def step(self, now_s: float) -> None:
        for frame in self.cable.take():
            asked = self._muted if frame == self._mute_frame else self._decode(frame)
            if asked is not None:
                self._heard_s, self.weights = now_s, self._muted
                if asked is not self._muted and asked.any():
                    self.weights = self.radiated(asked)
                else:
                    self._mute_frame = frame
        if now_s - self._heard_s > WATCHDOG_S:
            self.weights = self._muted

    def radiated(self, weights: Complexes) -> Complexes:
        """Rounded to the beamformer's steps, counted down from full power, with chain errors."""
        config = self._config
        phases, gains = np.angle(weights), np.abs(weights) / math.sqrt(config.max_power_w)
        if config.phase_bits:
            step_rad = math.tau / 2**config.phase_bits
            phases = np.round(phases / step_rad) * step_rad
        if config.gain_step_db:
            steps = np.round(20 * np.log10(np.maximum(gains, 1e-30)) / config.gain_step_db)
            gains = np.where(gains > 0, 10 ** (steps * config.gain_step_db / 20), 0)
        return np.asarray(gains * math.sqrt(config.max_power_w) * np.exp(1j * phases) * self.chains)

    def _decode(self, frame: bytes) -> Complexes | None:
        if len(frame) != self._layout.itemsize:
            return None
        matrix = np.frombuffer(frame, self._layout)[0]
        rows, entries = matrix["rows"], matrix["rows"]["entries"]
        vectors = matrix["tag"] == 8 and matrix["count"] == len(rows) and (rows["tag"] == 8).all()
        if not (vectors and (rows["count"] == self._streams).all() and (entries["tag"] == 5).all()):
            return None
        weights = np.array(entries["value"].T, complex)
        return weights if np.isfinite(weights).all() else self._muted
