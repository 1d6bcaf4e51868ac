"""Carries a real flowgraph's samples over the true channel, to each receiver's input."""

import math
from random import Random

import numpy as np

from nullwing.config.arrays import Complexes
from nullwing.config.rig import BENCH, BOB
from nullwing.config.scenario import Scenario
from nullwing.sim.world import World

OCCUPIED = 0.75  # of the sampled band; a receiver's noise is stated for that much
OFFSET_SHARE = 0.02  # of the sample rate: how far off its carrier a receiver may be
_MOMENT_S = 1e-4


class Air:
    def __init__(self, scenario: Scenario, world: World, seed: int) -> None:
        radio = scenario.radio
        self._world = world
        self._rate_hz = radio.sample_rate_hz
        self._rng = np.random.default_rng(Random(f"{seed} air").getrandbits(64))
        # The flowgraph's own choice of amplitude for one square root of a watt.
        most_w = min(10 ** (scenario.full_power_dbw / 10), radio.max_antenna_power_w)
        self.scale = min(1.0, 0.25 / math.sqrt(most_w))
        self.names = [
            n for n in scenario.receivers.names if n != BENCH or scenario.calibration.probe_m
        ]
        self._offsets = {name: self._rng.uniform(-1, 1) * OFFSET_SHARE for name in self.names}
        self._turns = dict.fromkeys(self.names, 0.0)
        self._last: dict[str, Complexes] = {}
        self._steps = 0
        self._rate_sum = 0.0

    @property
    def true_rate(self) -> float | None:
        """Bob's less the best probe's, as a mean over the time that the signal was on."""
        return self._rate_sum / self._steps if self._steps else None

    def carry(self, samples: np.ndarray) -> dict[str, np.ndarray]:
        """Once a step, with the (M, antennas) samples since the last. Each result is in √W."""
        world, count = self._world, len(samples)
        ears, motion, antennas_m = (
            world.receivers.ears,
            world.vehicle.truth,
            world.stages.positions_m(),
        )
        flags = not world.stack.armed, not samples.any()
        gains = ears.gains(motion, antennas_m, *flags)
        moved_m = np.add(motion.position_m, np.multiply(motion.velocity_m_per_s, _MOMENT_S))
        later = ears.gains(motion._replace(position_m=tuple(moved_m)), antennas_m, *flags)
        if not flags[1]:
            self._score(gains)
        levels = np.sqrt(np.mean(np.abs(samples) ** 2, axis=0, keepdims=True)) if count else samples
        heard, share = {}, np.linspace(0, 1, count, endpoint=False, dtype=np.float32)
        for name in self.names:
            gain = gains.get(name, np.zeros(len(antennas_m), complex))
            # The common phase turns too fast to be sampled each step, so it goes as a frequency.
            doppler = np.angle(np.vdot(gain, later.get(name, gain))) / math.tau / _MOMENT_S
            now = gain * np.exp(-1j * np.angle(gain[0])) * world.radio.chains / self.scale
            before, self._last[name] = self._last.get(name, now), now
            before = before if before.any() and now.any() else now
            start, end = (samples @ np.column_stack([before, now]).astype(np.complex64)).T
            step = self._offsets[name] + doppler / self._rate_hz
            turns = self._turns[name] + step * np.arange(count)
            self._turns[name] = (self._turns[name] + step * count) % 1
            noise = self._rng.standard_normal(2 * count, np.float32).view(np.complex64)
            noise *= math.sqrt(
                (ears.noises_w[name] + ears.distortion_w(now, levels)) / OCCUPIED / 2
            )
            arriving = (start + share * (end - start)) * np.exp(1j * math.tau * turns)
            heard[name] = arriving.astype(np.complex64) + noise
        return heard

    def _score(self, gains: dict[str, Complexes]) -> None:
        weights, noises_w, rates = (
            self._world.radio.weights,
            self._world.receivers.ears.noises_w,
            {},
        )
        for name in gains.keys() - {BENCH} if weights[0].any() else ():
            signal_w, *masking_w = np.abs(weights @ gains[name]) ** 2
            masking_w.append(self._world.receivers.ears.distortion_w(gains[name], weights))
            rates[name] = math.log2(1 + signal_w / (sum(masking_w) + noises_w[name]))
        if len(rates) > 1:
            self._steps += 1
            self._rate_sum += max(rates.pop(BOB) - max(rates.values()), 0.0)
