"""The one place that says what a receiver hears from a layout of antennas, in a direction.

The array's response a(u) has an entry for each of N antennas: the field that a unit weight on that
antenna sends in the direction u, relative to one isotropic antenna at the array's centre. So a
stream with the weights w is heard as the field a(u)·w. An entry may have any size.

Directions are unit vectors from the array to the receiver, along the array's x, y and up. A layout
is each antenna's (x, y) in the same frame. `real_antennas.py` adds a pattern and coupling.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from nullwing.config.fields import Complexes, Floats

Batch = NDArray[Any]  # has a leading axis of B designs, in single or double precision
Pullback = Callable[[Batch, Batch], tuple[Batch, Batch]]


@dataclass(frozen=True)
class ArrayResponse:
    fields: Complexes  # (M, N): a(u), for each of M directions
    paths: Complexes  # (M, N): exp(j·k·u·eₙ), what antenna n's place alone does to its phase


@dataclass(frozen=True)
class Variation:
    """How the field f = a(u)·w of each of S streams behaves near each of M directions.

    Each is (M, S), or broadcasts to that. Amplitudes are in √W.
    """

    amplitude: Floats  # |f|
    slope: Floats  # no less than its steepest change there, per unit of ‖Δu‖, nulls included
    change: Floats  # the most by which |f| can differ anywhere within the given turn


class ArrayModel(Protocol):
    """It must pickle, because plans are made in another process."""

    @property
    def wavelength_m(self) -> float:
        """λ, in metres. The wavenumber is k = 2π/λ."""

    @property
    def interchangeable(self) -> bool:
        """Whether two antennas that swap their places and their weights give the same beam."""

    def response(self, directions: Floats, antennas_m: Floats) -> ArrayResponse:
        """a(u) far away, for (M, 3) directions and an (N, 2) layout in metres."""

    def near_field(self, receiver_m: Floats, antennas_m: Floats) -> Complexes:
        """The same, (N,), at a (3,) point too near for a plane wave, over its distance in m."""

    def steered(self, directions: Batch, layouts: Batch) -> tuple[Batch, Pullback]:
        """For the search: sₘₙ = aₙ(uₘ)·exp(−j·k·u₀·eₙ), (B, M, N), and its derivatives.

        Directions are (B, M, 3), and the first is u₀. Layouts are (B, N, 2), in wavelengths. The
        result keeps their precision.

        The pullback is the chain rule through s. Let a real L depend on the (B, M, S) fields
        f = s·wᵀ of (B, S, N) weights w. Given w, and the cotangent f̄ = ∂L/∂Re f + j·∂L/∂Im f, it
        returns ∂L/∂directions and ∂L/∂layouts. With B = 1 it takes many such L at once.
        """

    def variation(
        self, directions: Floats, turns: Floats, antennas_m: Floats, weights: Complexes
    ) -> Variation:
        """For the bounds: (S, N) weights in √W, within ‖Δu‖ ≤ (M,) `turns` of (M, 3) directions.

        Every proof of secrecy rests on `change` never being too small.
        """

    def mean_gain(self, directions: Batch) -> tuple[Batch, Batch]:
        """The mean of |aₙ(u)|² over antennas and layouts, (...), and its (..., 3) gradient.

        Directions are (..., 3), and the results keep their precision. Either may merely broadcast
        to its shape. It sizes the errors that plans allow for, and no proof rests on it.
        """

    def peak_gain(self, antennas: int) -> float:
        """No less than Σₙ|aₙ(u)|², for any direction and any layout of so many antennas."""


def phasors(phases: Batch) -> Batch:
    """exp(j·phase), of any shape in radians, by sine and cosine, which numpy vectorises better."""
    result = np.empty(phases.shape, np.result_type(phases.dtype, np.complex64))
    result.real, result.imag = np.cos(phases), np.sin(phases)
    return result


@dataclass(frozen=True)
class IdealArray:
    """Isotropic antennas that do not couple, as in the paper. `ArrayModel` gives the shapes."""

    wavelength_m: float
    interchangeable = True

    def response(self, directions: Floats, antennas_m: Floats) -> ArrayResponse:
        """aₙ = exp(+j·k·u·eₙ): an antenna displaced towards a receiver shortens its path."""
        paths = phasors(directions[:, :2] @ (math.tau / self.wavelength_m * antennas_m).T)
        return ArrayResponse(paths, paths)

    def near_field(self, receiver_m: Floats, antennas_m: Floats) -> Complexes:
        """exp(−j·k·dₙ)/dₙ, where dₙ is the exact distance from antenna n."""
        distances_m = np.linalg.norm(np.pad(antennas_m, ((0, 0), (0, 1))) - receiver_m, axis=1)
        return np.asarray(np.exp(-1j * math.tau * distances_m / self.wavelength_m) / distances_m)

    def steered(self, directions: Batch, layouts: Batch) -> tuple[Batch, Pullback]:
        """sₘₙ = exp(j·φₘₙ), with φₘₙ = 2π·(uₘ − u₀)·eₙ.

        The cotangent of s is s̄ = f̄·conj(w). Since ds = j·s·dφ, ∂L/∂φ = Im(conj(s)·s̄).
        """
        relative = directions[..., :2] - directions[:, :1, :2]
        steering = phasors(relative @ (math.tau * layouts).mT)

        def pullback(weights: Batch, by_fields: Batch) -> tuple[Batch, Batch]:
            conjugate = steering.conj()
            by_cycles = math.tau * (conjugate * (by_fields @ weights.conj())).imag
            in_space = np.zeros((*layouts.shape[:2], 3), layouts.dtype)  # the layout has no height
            in_space[..., :2] = layouts
            by_directions = by_cycles @ in_space
            by_directions[:, 0] -= by_directions.sum(axis=1)
            return by_directions, by_cycles.mT @ relative

        return steering, pullback

    def variation(
        self, directions: Floats, turns: Floats, antennas_m: Floats, weights: Complexes
    ) -> Variation:
        """By Taylor's theorem, change = ‖∇f‖·δ + ½·Σₙ|wₙ|·k²·|eₙ − c|²·δ², for a turn δ.

        The point c from which phases count is free, since it does not change |f|. Each stream's
        centroid gives the smallest derivatives.
        """
        fields, magnitudes = self.response(directions, antennas_m).fields, np.abs(weights)
        centroids_m = magnitudes @ antennas_m / (magnitudes.sum(axis=1, keepdims=True) + 1e-300)
        levers = math.tau / self.wavelength_m * (antennas_m - centroids_m[:, None])
        along_x, along_y = (fields @ (weights * levers[..., axis]).T for axis in range(2))
        # The largest singular value of the 2 × 2 real Jacobian, in closed form.
        slope = (np.abs(along_x + 1j * along_y) + np.abs(along_x - 1j * along_y)) / 2
        curvature = np.sum(magnitudes * np.sum(levers**2, axis=2), axis=1)
        return Variation(
            amplitude=np.abs(fields @ weights.T),
            slope=slope,
            change=slope * turns[:, None] + curvature * turns[:, None] ** 2 / 2,
        )

    def mean_gain(self, directions: Batch) -> tuple[Batch, Batch]:
        """1, in every direction."""
        one = np.ones((1,) * (directions.ndim - 1), directions.dtype)
        return one, np.zeros((*one.shape, 3), directions.dtype)

    def peak_gain(self, antennas: int) -> float:
        """N."""
        return antennas
