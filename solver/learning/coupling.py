"""Each antenna's field: its own, and a little of each other's, times its chain's gain."""

import math

import numpy as np

from nullwing.config.arrays import Complexes, Floats
from nullwing.solver.model.accuracy import closeness
from nullwing.solver.model.array import IdealArray
from nullwing.solver.model.priors import IRREGULAR_COUPLING

MAX_PAIRS = 28  # all of 8 antennas'. The filter slows with each, so further ones count as scatter


class Coupling:
    """aₙ(u) = gainₙ·(bₙ(u) + Σₖ cₙₖ·bₖ(u)), for an ideal array's response b.

    The antennas are alike, so c is nearly a smooth function of the step from one to the other,
    delayed by its length. Six shapes span that, and each close pair has one more of its own.
    """

    def __init__(self, array: IdealArray, antennas_m: Floats, coupling: float) -> None:
        """`coupling` is the power to expect between two that are a wavelength apart."""
        self._array = array
        self.antennas_m = antennas_m
        layout = antennas_m / array.wavelength_m
        powers = coupling * closeness(layout)
        pairs = _of_closest_pairs(powers)
        shapes = np.sqrt(powers)[..., None] * np.concatenate([_smooth(layout), pairs], axis=2)
        self._shapes = shapes if coupling else shapes[..., :0]
        self.variances = np.full(2 * self._shapes.shape[2], 0.5)  # real parts, then imaginary
        self.left_out = IRREGULAR_COUPLING * float(powers[~pairs.any(axis=2)].sum()) / len(layout)

    def excitation(self, sizes: Complexes, log_gains: Complexes) -> Complexes:
        """(N, N), as `Knowledge` has it, for the (B,) shapes' sizes and (N,) logarithms of gains.

        Only the gains' ratios are measured, so the middle one is taken to be as budgeted.
        """
        count = len(log_gains)
        found = np.eye(count) + self._shapes @ sizes
        return np.asarray(found * np.exp(log_gains - sorted(log_gains.real)[count // 2]))

    def slopes(self, directions: Floats, turns: Floats) -> tuple[Complexes, Complexes]:
        """∂ln a, while c is small, for (M, 3) directions: by the pose, and by each shape's size.

        They are (M, N, 6) and (M, N, B). `turns` are the directions' own slopes, (M, 3, 6).
        """
        by_pose = 1j * math.tau / self._array.wavelength_m * (self.antennas_m @ turns[:, :2])
        paths = self._array.response(directions, self.antennas_m)
        by_size = (paths @ self._shapes).transpose(1, 0, 2) * paths.conj()[..., None]
        return np.asarray(by_pose), by_size


def _smooth(layout: Floats) -> Complexes:
    """(N, N, 6), for an (N, 2) layout in wavelengths. A step and its reverse couple alike."""
    places = layout @ [1, 1j]
    steps = places[:, None] - places
    lengths, twice = np.abs(steps), 2 * np.angle(steps)
    by_bearing = np.stack([np.ones_like(twice), np.cos(twice), np.sin(twice)], axis=2)
    by_length = np.log(np.maximum(lengths, 0.5))[..., None]
    shapes = np.concatenate([by_bearing, by_bearing * by_length], axis=2)
    shapes *= math.sqrt(1 - IRREGULAR_COUPLING) / np.linalg.norm(shapes, axis=2, keepdims=True)
    return np.asarray(shapes * np.exp(-1j * math.tau * lengths)[..., None])


def _of_closest_pairs(powers: Floats) -> Floats:
    """(N, N, P), for the P pairs between which the most of those (N, N) powers passes."""
    pairs = np.transpose(np.triu_indices(len(powers), 1))
    first, second = pairs[np.argsort(-powers[*pairs.T], kind="stable")[:MAX_PAIRS]].T
    shapes = np.zeros((*powers.shape, len(first)))
    shapes[first, second, np.arange(len(first))] = math.sqrt(IRREGULAR_COUPLING)
    return np.asarray(shapes + shapes.transpose(1, 0, 2))
