"""The one place that says what a receiver hears from a layout of antennas, in a direction.

The array's response a(u) has an entry for each of N antennas: the field that a unit weight on that
antenna sends in the direction u, relative to one isotropic antenna at the array's centre. So a
stream with the weights w is heard as the field a(u)·w. An entry may have any size.

Directions are unit vectors from the array to the receiver, along the array's x, y and up. A layout
is each antenna's (x, y) in the same frame. `real_antennas.py` adds a pattern and coupling.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from nullwing.config.arrays import Complexes, Complexes2, Floats, Floats1, Floats2
from nullwing.config.fast_math import phasor, power_of
from nullwing.config.kernels import kernel, unchecked

Batch = NDArray[Any]  # has a leading axis of B designs, in single or double precision
Pullback = Callable[[Batch, Batch], tuple[Batch, Batch]]


class ArrayResponse(NamedTuple):
    fields: Complexes  # (M, N): a(u), for each of M directions
    paths: Complexes  # (M, N): exp(j·k·u·eₙ), what antenna n's place alone does to its phase


class Variation(NamedTuple):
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
        paths = _paths(directions, antennas_m, self.wavelength_m).T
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
        moments, curvatures = _moments(weights, antennas_m, math.tau / self.wavelength_m)
        sums = moments @ _paths(directions, antennas_m, self.wavelength_m)
        return Variation(*_taylor(sums, curvatures, turns))

    def mean_gain(self, directions: Batch) -> tuple[Batch, Batch]:
        """1, in every direction."""
        return _even_gain(directions.ndim, directions.dtype)

    def peak_gain(self, antennas: int) -> float:
        """N."""
        return antennas


@functools.cache
def _even_gain(axes: int, precision: np.dtype[Any]) -> tuple[Batch, Batch]:
    shape = (1,) * (axes - 1)
    return np.ones(shape, precision), np.zeros((*shape, 3), precision)


@kernel
@unchecked
def _paths(directions: Floats2, antennas_m: Floats2, wavelength_m: float) -> Complexes:
    """exp(j·k·u·eₙ), (N, M)."""
    assert directions.shape[1] >= 2 and antennas_m.shape[1] == 2
    count = len(directions)
    xs, ys, paths = np.empty(count), np.empty(count), np.empty((len(antennas_m), count), np.cdouble)
    for m in range(count):
        xs[m], ys[m] = directions[m, 0] / wavelength_m, directions[m, 1] / wavelength_m
    for n in range(len(antennas_m)):
        x_m, y_m = antennas_m[n, 0], antennas_m[n, 1]
        for m in range(count):
            paths[n, m] = phasor(xs[m] * x_m + ys[m] * y_m)
    return paths


@kernel
def _moments(weights: Complexes2, antennas_m: Floats2, k: float) -> tuple[Complexes, Floats]:
    """(3S, N): w, w·v and w·conj(v) per stream, for v = k·(e − c) as x + j·y. And Σ|w|·|v|²."""
    streams, count = weights.shape
    moments, curvatures = np.empty((3 * streams, count), np.cdouble), np.zeros(streams)
    sizes = np.empty(count)
    for s in range(streams):
        centroid_m, total = 0j, 1e-300
        for n in range(count):
            sizes[n] = math.sqrt(power_of(weights[s, n]))
            centroid_m += sizes[n] * complex(antennas_m[n, 0], antennas_m[n, 1])
            total += sizes[n]
        centroid_m = complex(centroid_m.real / total, centroid_m.imag / total)
        for n in range(count):
            lever = k * (complex(antennas_m[n, 0], antennas_m[n, 1]) - centroid_m)
            moments[3 * s, n] = weights[s, n]
            moments[3 * s + 1, n] = weights[s, n] * lever
            moments[3 * s + 2, n] = weights[s, n] * lever.conjugate()
            curvatures[s] += sizes[n] * power_of(lever)
    return moments, curvatures


@kernel
@unchecked
def _taylor(sums: Complexes2, curvatures: Floats1, turns: Floats1) -> tuple[Floats, Floats, Floats]:
    """The parts of a `Variation`, from the (3S, M) fields of the `_moments`."""
    shape = len(turns), len(curvatures)
    assert sums.shape == (3 * shape[1], shape[0])
    amplitude, slope, change = np.empty(shape), np.empty(shape), np.empty(shape)
    for s in range(len(curvatures)):
        for m in range(len(turns)):
            amplitude[m, s] = math.sqrt(power_of(sums[3 * s, m]))
            # The largest singular value of the 2 × 2 real Jacobian, in closed form.
            one, other = power_of(sums[3 * s + 1, m]), power_of(sums[3 * s + 2, m])
            slope[m, s] = (math.sqrt(one) + math.sqrt(other)) / 2
            change[m, s] = slope[m, s] * turns[m] + curvatures[s] * turns[m] ** 2 / 2
    return amplitude, slope, change
