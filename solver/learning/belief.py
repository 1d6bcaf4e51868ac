"""A Gaussian belief about named blocks of numbers, and the steps of a Kalman filter on it."""

import copy
from collections.abc import Hashable, Mapping
from typing import Self

import numpy as np

from nullwing.config.fields import Complexes, Floats


class Belief:
    """A block of complex numbers holds all their real parts, and then all their imaginary ones."""

    def __init__(self, variances: Mapping[Hashable, Floats]) -> None:
        """Each block starts at zero, with those variances."""
        ends = np.cumsum([len(block) for block in variances.values()]).tolist()
        self.at = dict(zip(variances, map(slice, [0, *ends], ends), strict=False))
        self.mean = np.zeros(ends[-1])
        self.covariance = np.diag(np.concatenate(list(variances.values())))

    def copy(self) -> Self:
        """One that can change without changing this."""
        twin = copy.copy(self)
        twin.mean, twin.covariance = self.mean.copy(), self.covariance.copy()
        return twin

    def extend(self, sizes: Mapping[str, int]) -> None:
        """With more blocks, each certain to be zero."""
        for name, size in sizes.items():
            self.at = {**self.at, name: slice(len(self.mean), len(self.mean) + size)}
            self.mean, self.covariance = (
                np.pad(self.mean, (0, size)),
                np.pad(self.covariance, (0, size)),
            )

    def __getitem__(self, name: Hashable) -> Floats:
        """A view of the block's mean."""
        return self.mean[self.at[name]]

    def complexes(self, name: Hashable) -> Complexes:
        """The block's mean, as complex numbers."""
        real, imaginary = self[name].reshape(2, -1)
        return np.asarray(real + 1j * imaginary)

    def widen(self, name: Hashable, variances: Floats | float) -> None:
        """It has changed by an unknown amount."""
        np.einsum("ii->i", self.covariance)[self.at[name]] += variances

    def fade(self, name: Hashable, kept: Floats | float, variances: Floats | float) -> None:
        """It keeps that share of itself, and the rest is drawn afresh from those variances."""
        block = self.at[name]
        self.mean[block] *= kept
        self.covariance[:, block] *= kept
        self.covariance.T[:, block] *= kept
        self.widen(name, (1 - np.square(kept)) * variances)

    def add(self, to: slice, name: Hashable, factor: float) -> None:
        """Those entries grow by `factor` times the named block."""
        block = self.at[name]
        self.mean[to] += factor * self.mean[block]
        self.covariance[to] += factor * self.covariance[block]
        self.covariance[:, to] += factor * self.covariance[:, block]

    def weigh(self, slopes: Floats, noise: Floats) -> tuple[Floats, Floats]:
        """For a measurement H·x + noise: P·Hᵀ, and the inverse of S = H·P·Hᵀ + noise."""
        shared = self.covariance @ slopes.T
        return shared, np.asarray(np.linalg.inv(slopes @ shared + noise))

    def update(self, shared: Floats, inverse: Floats, surprise: Floats, held: list[int]) -> None:
        """With what `weigh` gave, and the measurement less its prediction.

        The `held` entries learn nothing, though their doubt still counts, as in Schmidt's filter.
        """
        gain = shared @ inverse
        step, gained = gain @ surprise, gain @ shared.T
        step[held] = gained[np.ix_(held, held)] = 0
        self.mean += step
        self.covariance -= (gained + gained.T) / 2
