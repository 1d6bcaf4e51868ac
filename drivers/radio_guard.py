"""Keeps unsound weights from any make of radio, and says whether sound ones reach the air."""

import math
from collections.abc import Iterator

import numpy as np

from nullwing.config.arrays import Complexes
from nullwing.config.problem import MAX_NOISE_STREAMS
from nullwing.config.scenario import Scenario
from nullwing.drivers.radios import Radio, RadioReport

CONFIRM_S = 0.3
MUTE_WITHIN_S = 0.23  # of the last good pose or weights; with a step to notice, a quarter second
WATCHDOG_S = 0.15
CLIPS = 5  # between two reports; Gaussian samples clip now and then, whatever the headroom


class GuardedRadio:
    def __init__(self, scenario: Scenario, radio: Radio) -> None:
        self._radio = radio
        self._config = scenario.radio
        self._antennas = scenario.array.antennas
        self._now_s = 0.0
        self._taken_s = -math.inf  # when the last weights that it confirms were sent
        self._last: RadioReport | None = None
        self._ran_dry = False
        self._clipped = False
        self.on_air_s = 0.0  # for how long the radio says that it has sent our signal

    @property
    def problem(self) -> str | None:
        return self._radio.problem

    @property
    def report(self) -> RadioReport | None:
        return self._radio.report

    @property
    def run(self) -> str:
        """It changes if the radio restarts."""
        return self.report.run if self.report else ""

    @property
    def noise_streams(self) -> int:
        """As many as the config states, or else as the radio says that it has."""
        reported = self.report.noise_streams if self.report else 1
        return self._config.noise_streams or min(max(reported, 1), MAX_NOISE_STREAMS)

    @property
    def confirmed(self) -> bool:
        """Whether it takes our weights."""
        return self._now_s - self._taken_s <= CONFIRM_S

    @property
    def latency_s(self) -> float:
        """From a step until its weights are on the air."""
        return max(self._config.latency_s, self.report.latency_s if self.report else 0.0)

    @property
    def time_to_mute_s(self) -> float:
        """How long weights may go on being used, given that a mute is as slow as they are."""
        return MUTE_WITHIN_S - self.latency_s

    def adopt(self, scenario: Scenario) -> None:
        """A leg may have its own limit on the power."""
        self._config = scenario.radio

    def poll(self, now_s: float) -> None:
        self._now_s = now_s
        self._radio.poll(now_s)
        last = self._last
        new = self._last = self.report
        self._ran_dry = False
        self._clipped = False
        if new is not None and new.taken_s is not None and new.taken_s <= now_s:
            self._taken_s = new.taken_s
        if last is not None and new is not None and last.run == new.run:
            self.on_air_s += new.on_air_s - last.on_air_s
            self._ran_dry = new.dry > last.dry
            self._clipped = new.clipped - last.clipped >= CLIPS

    def evidence(self) -> Iterator[tuple[str, str]]:
        if self.problem is not None:
            yield "radio-unplug", self.problem
        elif self.report is not None and not self.confirmed:
            yield "radio-silence", ""
        if self._ran_dry:
            yield "radio-dry", "lower the sample rate, or raise the flowgraph's --lead-s"
        if self._clipped:
            yield "radio-clipping", "lower the flowgraph's --scale"

    def send(self, weights: Complexes) -> bool:
        """Radiate (S, N) weights, scaled down if over the limit.

        It mutes, and says so, on NaN, or if the radio has no room for all of the noise.
        """
        power_w = float(np.vdot(weights, weights).real)
        if not math.isfinite(power_w) or len(weights) > 1 + self.noise_streams:
            self.mute()
            return False
        allowed_w = self._config.max_power_w * (1 - 1e-12)
        matrix = self._zeros()
        matrix[:, : len(weights)] = weights.T * math.sqrt(allowed_w / max(power_w, allowed_w))
        self._set(matrix, 0.0)
        return True

    def send_pilots(self) -> float:
        """With no payload, at the power in W that it returns. A radio that has no pilots mutes."""
        pilots_w = min(self._config.max_power_w, self._antennas * self._config.max_antenna_power_w)
        self._set(self._zeros(), pilots_w)
        return pilots_w

    def mute(self) -> None:
        self._set(self._zeros(), 0.0)

    def _zeros(self) -> Complexes:
        """A radio's matrix cannot change shape, so noise that is off is sent as zeros."""
        return np.zeros((self._antennas, 1 + self.noise_streams), complex)

    def _set(self, matrix: Complexes, pilots_w: float) -> None:
        self._radio.set_weights(matrix, pilots_w, min(WATCHDOG_S, self.time_to_mute_s))
