"""What the radio's chains and cables truly do to each antenna's weight."""

import math
from random import Random

import numpy as np

from nullwing.config.arrays import Complexes
from nullwing.config.sim import FieldConfig

NEPER_PER_DB = math.log(10) / 20


class WanderingChains:
    """Each method returns the (N,) factors by which the chains have just changed."""

    def __init__(self, config: FieldConfig, antennas: int, rng: Random) -> None:
        self._config = config
        self._rng = rng
        self._cables_rad = np.zeros(antennas)
        self._rates = self._drawn(math.radians(config.drift_deg_per_min) / 60)

    def start(self) -> Complexes:
        return np.exp(self._drawn(self._config.chain_gain_db * NEPER_PER_DB) + 0j)

    def step(self, step_s: float, moved: list[bool]) -> Complexes:
        """A cable lies afresh whenever its stage has `moved`."""
        before_rad = self._cables_rad
        if any(moved):
            fresh_rad = self._drawn(math.radians(self._config.cable_deg))
            self._cables_rad = np.where(moved, fresh_rad, before_rad)
        return np.asarray(np.exp(1j * (self._cables_rad - before_rad + self._rates * step_s)))

    def _drawn(self, sigma: float) -> np.ndarray:
        return np.array([self._rng.gauss(0, sigma) for _ in self._cables_rad])
