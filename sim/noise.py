"""Random processes."""

import math
from random import Random


class Wander:
    """Gaussian noise of deviation `sigma` that forgets its past in about `memory_s`."""

    def __init__(self, sigma: float, memory_s: float, rng: Random) -> None:
        self._sigma = sigma
        self._memory_s = memory_s
        self._rng = rng
        self.value = rng.gauss(0, sigma)

    def step(self, step_s: float) -> float:
        if self._sigma:
            kept = math.exp(-step_s / self._memory_s)
            fresh = self._rng.gauss(0, self._sigma * math.sqrt(1 - kept * kept))
            self.value = kept * self.value + fresh
        return self.value


class EstimateError:
    """A bias, a slow wander and a little white noise, which together have an rms of `sigma`."""

    def __init__(self, sigma: float, memory_s: float, rng: Random) -> None:
        self._bias = 0.8 * sigma * rng.choice((-1, 1))
        self._wander = Wander(0.6 * sigma, memory_s, rng)
        self._white = 0.1 * sigma
        self._rng = rng

    def step(self, step_s: float) -> float:
        return self._bias + self._wander.step(step_s) + self._rng.gauss(0, self._white)
