"""What a receiver hears from a layout of ideal antennas, in a direction.

The array's response a(u) has an entry for each of N antennas: the field that a unit weight on that
antenna sends in the direction u, relative to one isotropic antenna at the array's centre. So a
stream with the weights w is heard as the field a(u)·w.

Directions are unit vectors from the array to the receiver, along the array's x, y and up. A layout
is each antenna's (x, y) in the same frame. How real antennas differ is learnt in flight.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nullwing.compiler.fast_math import phasor, power_of
from nullwing.compiler.kernels import kernel, unchecked
from nullwing.config.arrays import Complexes, Complexes2, Floats, Floats1, Floats2

Batch = NDArray[Any]  # has a leading axis of B designs, in single or double precision


class Variation(NamedTuple):
    """How the field f = a(u)·w of each of S streams behaves near each of M directions.

    Each is (M, S), in √W.
    """

    amplitude: Floats  # |f|
    change: Floats  # the most by which |f| can differ anywhere within the given turn


def phasors(phases: Batch) -> Batch:
    """exp(j·phase), of any shape in radians, by sine and cosine, which numpy vectorises better."""
    result = np.empty(phases.shape, np.result_type(phases.dtype, np.complex64))
    result.real = np.cos(phases)
    result.imag = np.sin(phases)
    return result


@dataclass(frozen=True)
class IdealArray:
    """Isotropic antennas that do not couple, as in the paper."""

    wavelength_m: float

    def response(self, directions: Floats, antennas_m: Floats) -> Complexes:
        """aₙ = exp(+j·k·u·eₙ), (M, N), for (M, 3) directions and an (N, 2) layout in metres.

        An antenna that is displaced towards a receiver shortens its path.
        """
        return _paths(directions, antennas_m, self.wavelength_m).T

    def near_field(self, receiver_m: Floats, antennas_m: Floats) -> Complexes:
        """exp(−j·k·dₙ)/dₙ, (N,), for the exact distances to a (3,) point too near for that."""
        distances_m = np.linalg.norm(np.pad(antennas_m, ((0, 0), (0, 1))) - receiver_m, axis=1)
        return np.asarray(np.exp(-1j * math.tau * distances_m / self.wavelength_m) / distances_m)

    def variation(
        self, directions: Floats, turns: Floats, antennas_m: Floats, weights: Complexes
    ) -> Variation:
        """For (S, N) weights in √W, within ‖Δu‖ ≤ (M,) `turns` of (M, 3) directions.

        Every proof of secrecy rests on the change never being too small. By Taylor's theorem it is
        ‖∇f‖·δ + ½·Σₙ|wₙ|·k²·|eₙ − c|²·δ², for a turn δ. The point c from which phases count is
        free, since it does not change |f|. Each stream's centroid gives the smallest derivatives.
        """
        moments, curvatures = _moments(weights, antennas_m, math.tau / self.wavelength_m)
        sums = moments @ _paths(directions, antennas_m, self.wavelength_m)
        return Variation(*_taylor(sums, curvatures, turns))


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
def _taylor(sums: Complexes2, curvatures: Floats1, turns: Floats1) -> tuple[Floats, Floats]:
    """The parts of a `Variation`, from the (3S, M) fields of the `_moments`."""
    shape = len(turns), len(curvatures)
    assert sums.shape == (3 * shape[1], shape[0])
    amplitude, change = np.empty(shape), np.empty(shape)
    for s in range(len(curvatures)):
        for m in range(len(turns)):
            amplitude[m, s] = math.sqrt(power_of(sums[3 * s, m]))
            # The largest singular value of the 2 × 2 real Jacobian, in closed form.
            one, other = power_of(sums[3 * s + 1, m]), power_of(sums[3 * s + 2, m])
            slope = (math.sqrt(one) + math.sqrt(other)) / 2
            change[m, s] = slope * turns[m] + curvatures[s] * turns[m] ** 2 / 2
    return amplitude, change
