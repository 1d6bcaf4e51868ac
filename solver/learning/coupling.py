"""Each antenna's field: its own, and a little of each near neighbour's, times its chain's gain."""

import math

import numpy as np

from nullwing.config.arrays import Complexes, Floats
from nullwing.solver.model.accuracy import closeness
from nullwing.solver.model.array import IdealArray

NEIGHBOURS = 5
MAX_COUPLED = 16  # antennas. With more, the filter would be too slow, so coupling counts as scatter


class Coupling:
    """aₙ(u) = gainₙ·(bₙ(u) + Σₖ cₙₖ·bₖ(u)), over K neighbours, for an ideal array's response b."""

    def __init__(self, array: IdealArray, antennas_m: Floats, coupling: float) -> None:
        """`coupling` is the power to expect between two that are a wavelength apart."""
        count = len(antennas_m)
        self._array = array
        self.antennas_m = antennas_m
        powers = coupling * closeness(antennas_m / array.wavelength_m)
        kept = min(NEIGHBOURS, count - 1) if coupling and count <= MAX_COUPLED else 0
        self._neighbours = np.argsort(-powers, axis=1)[:, :kept]
        near = np.take_along_axis(powers, self._neighbours, axis=1)
        self.variances = np.tile(near.ravel() / 2, 2)  # of the real and imaginary parts of each c
        self.left_out = float(powers.sum() - near.sum()) / count

    def excitation(self, couplings: Complexes, log_gains: Complexes) -> Complexes:
        """(N, N), as `Knowledge` has it, for (N·K,) c and the (N,) logarithms of the gains.

        Only the gains' ratios are measured, so the middle one is taken to be as budgeted.
        """
        count = len(log_gains)
        found = np.eye(count, dtype=complex)
        found[self._neighbours, np.arange(count)[:, None]] = couplings.reshape(count, -1)
        return np.asarray(found * np.exp(log_gains - sorted(log_gains.real)[count // 2]))

    def slopes(self, directions: Floats, turns: Floats) -> tuple[Complexes, Complexes]:
        """∂ln a, while c is small, for (M, 3) directions: by the pose, and by each c.

        They are (M, N, 6) and (M, N, N·K). `turns` are the directions' own slopes, (M, 3, 6).
        """
        count = len(self.antennas_m)
        by_pose = 1j * math.tau / self._array.wavelength_m * (self.antennas_m @ turns[:, :2])
        paths = self._array.response(directions, self.antennas_m)
        relative = paths[:, self._neighbours] * paths.conj()[..., None]
        by_coupling = np.eye(count)[..., None] * relative[:, None]
        return np.asarray(by_pose), by_coupling.reshape(len(paths), count, -1)
