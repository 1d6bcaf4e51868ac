"""The weights that the radio can produce: steps of phase and gain, within its power limits."""

import math
from collections.abc import Callable

import numpy as np

from nullwing.config.fields import Complexes, Floats
from nullwing.config.problem import Radio

DITHERS = 32
NUDGES = 2
HEADROOM = 1 - 1e-9
Score = Callable[[Complexes], Floats]  # of (C, S, N) commands; higher is better


class Beamformer:
    """A command is what we send. Each chain multiplies it by its own gain and phase."""

    def __init__(self, radio: Radio, chains: Complexes) -> None:
        self.chains = chains
        self._full = math.sqrt(radio.max_power_w)
        # Steps of the complex logarithm: the real part is gain and the imaginary part phase.
        self._gain_step = radio.gain_step_db * math.log(10) / 20
        self._phase_step = math.tau / 2**radio.phase_bits if radio.phase_bits else 0.0
        # Each row is a limit on the antennas' powers, and holds both as commanded and as radiated.
        gains = np.abs(chains) ** 2
        totals = np.array([np.ones(len(chains)), gains]) / radio.max_power_w
        singles = np.diag(np.maximum(gains, 1)) / radio.max_antenna_power_w
        self.limits = np.vstack([totals, singles[singles.any(axis=1)]])

    def usage(self, commands: Complexes) -> Floats:
        """The share of each limit that (..., S, N) commands use."""
        return np.asarray(np.sum(commands.real**2 + commands.imag**2, axis=-2) @ self.limits.T)

    def at_full_power(self, commands: Complexes) -> Complexes:
        return commands * math.sqrt(HEADROOM**2 / self.usage(commands).max())

    def plain(self, commands: Complexes) -> Complexes:
        """Each weight at its nearest step, with the whole turned down until the limits hold."""
        turns = np.exp(-self._gain_step * np.linspace(0, 1, 17))[:, None, None]
        candidates = self._rounded(turns * self.at_full_power(commands))
        return np.asarray(candidates[self._allowed(candidates).argmax()])

    def best(self, commands: Complexes, score: Score) -> Complexes:
        """Never worse than `plain`, and usually far better.

        A stream's overall phase is free and its overall gain nearly so, and each choice of them
        rounds differently. So every stream picks its luckiest, and then single weights are nudged.
        """
        if not (self._gain_step or self._phase_step):
            return commands
        spread = np.arange(DITHERS) / DITHERS
        gains = self._gain_step * (0.2 - 0.7 * (spread * 13 % 1))
        dithers = np.exp(gains + 1j * self._phase_step * spread)[:, None]
        plain, chosen = self.plain(commands), commands
        for stream in reversed(range(len(commands))):  # the signal, last, takes what power is left
            candidates = np.repeat(chosen[None], DITHERS, axis=0)
            candidates[:, stream] = self._rounded(dithers * commands[stream])
            if stream:
                chosen = candidates[score(candidates).argmax()]
        chosen = self._pick(np.concatenate([plain[None], candidates]), score)
        steps = np.array([1, -1]) * np.array([[self._gain_step], [1j * self._phase_step]])
        nudges = np.exp(steps.reshape(-1, 1, 1) * np.eye(commands.size)).reshape(
            -1, *commands.shape
        )
        for _ in range(NUDGES):
            chosen = self._pick(np.concatenate([chosen[None], chosen * nudges]), score)
        return chosen

    def _pick(self, candidates: Complexes, score: Score) -> Complexes:
        scores = np.where(self._allowed(candidates), score(candidates), -np.inf)
        return np.asarray(candidates[scores.argmax()])

    def _allowed(self, candidates: Complexes) -> np.ndarray:
        return np.asarray(self.usage(candidates).max(axis=1) <= HEADROOM)

    def _rounded(self, commands: Complexes) -> Complexes:
        logs = np.log(commands / self._full + 1e-150)
        for part, step in ((logs.real, self._gain_step), (logs.imag, self._phase_step)):
            if step:
                part[...] = np.round(part / step) * step
        return np.asarray(np.where(commands == 0, 0, self._full * np.exp(logs)))
