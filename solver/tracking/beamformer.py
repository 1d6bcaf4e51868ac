"""The weights that the radio can produce: steps of phase and gain, within its power limits."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from nullwing.config.fields import Complexes, Floats
from nullwing.config.problem import RadioConfig
from nullwing.solver.model.array import phasors

DITHERS = 32
HEADROOM = 1 - 1e-9
Scorer = Callable[[Complexes], Floats]  # of (C, S, N) commands; higher is better


class Beamformer:
    """A command is what we send. Each chain multiplies it by its own gain and phase."""

    def __init__(self, radio: RadioConfig, chains: Complexes) -> None:
        self.chains = chains
        self._full = math.sqrt(radio.full_power_w)
        # Steps of the complex logarithm: the real part is gain and the imaginary part phase.
        self._gain_step = radio.gain_step_db * math.log(10) / 20
        self._phase_step = math.tau / 2**radio.phase_bits if radio.phase_bits else 0.0
        spread = np.arange(DITHERS)[:, None, None] / DITHERS
        gain_dithers = self._gain_step * (0.2 - 0.7 * (spread * 13 % 1))
        self._dithers = np.exp(gain_dithers + 1j * self._phase_step * spread)
        self._turns_down = np.exp(-self._gain_step * np.linspace(0, 0.5, 9))[:, None, None]
        # Each row is a limit on the antennas' powers, and holds both as commanded and as radiated.
        gains = np.abs(chains) ** 2
        totals = np.array([np.ones(len(chains)), gains]) / radio.max_power_w
        singles = np.diag(np.maximum(gains, 1)) / radio.max_antenna_power_w
        self.limits = np.vstack([totals, singles[singles.any(axis=1)]])

    def usage(self, commands: Complexes) -> Floats:
        """Σₛ|c|²·limitsᵀ, (..., L): the share of each limit that (..., S, N) commands in √W use."""
        return np.asarray(np.sum(commands.real**2 + commands.imag**2, axis=-2) @ self.limits.T)

    def at_full_power(self, commands: Complexes) -> Complexes:
        """(S, N) commands, scaled together until the tightest limit is just met, in √W."""
        return commands * math.sqrt(HEADROOM**2 / self.usage(commands).max())

    def plain(self, commands: Complexes) -> Complexes:
        """(S, N) commands in √W at their nearest steps, turned down until the limits hold."""
        candidates = self._rounded(self._turns_down * self.at_full_power(commands))
        return np.asarray(candidates[self._allowed(candidates).argmax()])

    def best(self, commands: Complexes, score: Scorer) -> Complexes:
        """(S, N) commands in √W, on the radio's steps, that `score` no worse than `plain` ones.

        A stream's overall phase is free and its overall gain nearly so, and each choice of them
        rounds differently. So every stream picks its luckiest, and then one weight is nudged.
        """
        if not (self._gain_step or self._phase_step):
            return commands
        rounded, chosen = self._rounded(self._dithers * commands), commands
        for stream in reversed(range(len(commands))):  # the signal, last, takes what power is left
            candidates = np.repeat(chosen[None], DITHERS, axis=0)
            candidates[:, stream] = rounded[:, stream]
            if stream:
                chosen = candidates[score(candidates).argmax()]
        chosen = self._pick(np.concatenate([self.plain(commands)[None], candidates]), score)
        return self._pick(
            chosen * _nudges(commands.shape, self._gain_step, self._phase_step), score
        )

    def _pick(self, candidates: Complexes, score: Scorer) -> Complexes:
        scores = np.where(self._allowed(candidates), score(candidates), -np.inf)
        return np.asarray(candidates[scores.argmax()])

    def _allowed(self, candidates: Complexes) -> np.ndarray:
        return np.asarray(self.usage(candidates).max(axis=1) <= HEADROOM)

    def _rounded(self, commands: Complexes) -> Complexes:
        gains, phases = np.abs(commands), np.angle(commands)
        if self._gain_step:
            steps = np.rint(np.log(gains / self._full + 1e-150) / self._gain_step)
            gains = self._full * np.exp(steps * self._gain_step) * (gains > 0)
        if self._phase_step:
            phases = np.rint(phases / self._phase_step) * self._phase_step
        return np.asarray(gains * phasors(phases))


@cache
def _nudges(shape: tuple[int, ...], gain_step: float, phase_step: float) -> Complexes:
    """Factors that change nothing, or one weight by one step."""
    steps = np.array([gain_step, -gain_step, 1j * phase_step, -1j * phase_step])
    singles = (steps[:, None, None] * np.eye(math.prod(shape))).reshape(-1, *shape)
    return np.asarray(np.exp(np.concatenate([np.zeros((1, *shape)), singles])))
