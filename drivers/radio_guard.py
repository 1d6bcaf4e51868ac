"""Keeps weights that are too strong, or not numbers, from any make of radio."""

import math

import numpy as np

from nullwing.config.fields import Complexes
from nullwing.config.scenario import Scenario
from nullwing.drivers.checks import Check
from nullwing.drivers.radios import Radio


class GuardedRadio:
    def __init__(self, scenario: Scenario, radio: Radio) -> None:
        self._radio, self._max_power_w = radio, scenario.radio.max_power_w
        # A radio's matrix cannot change shape, so noise that is off is sent as zeros.
        self._shape = scenario.array.antennas, 1 + scenario.radio.noise_streams

    @property
    def problem(self) -> str | None:
        return self._radio.problem

    def checks(self) -> list[Check]:
        return self._radio.checks()

    def poll(self, now_s: float) -> None:
        self._radio.poll(now_s)

    def send(self, weights: Complexes) -> bool:
        """Radiate (S, N) weights, scaled down if over the limit. Mutes, and says so, on NaN."""
        with np.errstate(over="ignore"):
            power_w = float(np.sum(np.abs(weights) ** 2))
        if not math.isfinite(power_w):
            self.mute()
            return False
        allowed_w = self._max_power_w * (1 - 1e-12)
        matrix = np.zeros(self._shape, complex)
        matrix[:, : len(weights)] = weights.T * math.sqrt(allowed_w / max(power_w, allowed_w))
        self._radio.set_weights(matrix)
        return True

    def mute(self) -> None:
        self._radio.set_weights(np.zeros(self._shape, complex))
