"""The shapes that a real antenna's field may take: its own, and a little of some other sources'.

Coupling lends it some of each neighbour's field. A ring of points round it can make up any gentle
slope or bend in its pattern, such as that of an antenna which is not quite where it should be.
"""

import cmath
import math

import numpy as np

from nullwing.config.arrays import (
    Complexes,
    Complexes2,
    Floats,
    Floats1,
    Floats2,
    Floats3,
    Indices1,
    Indices2,
)
from nullwing.config.kernels import kernel
from nullwing.solver.model.accuracy import closeness
from nullwing.solver.model.array import ArrayModel
from nullwing.solver.model.knowledge import sources_of

RING_POINTS, RING_WAVELENGTHS = 5, 0.3
NEIGHBOURS, NEGLIGIBLE = 5, 1e-7
MAX_SHAPED = 16  # antennas. With more, the filter would be too slow, and coupling counts as scatter


class Sources:
    """bₙ(u) = pₙ(u) + Σ_f shapeₙf·p_f(u), over F other sources, for the array model's fields p."""

    def __init__(self, array: ArrayModel, antennas_m: Floats, coupling: float) -> None:
        count, self._array = len(antennas_m), array
        shaped = coupling > NEGLIGIBLE and count <= MAX_SHAPED
        angles = np.arange(RING_POINTS * shaped) * math.tau / RING_POINTS
        radius_m = RING_WAVELENGTHS * array.wavelength_m
        self.ring_m = radius_m * np.column_stack([np.cos(angles), np.sin(angles)])
        self._points_m = sources_of(antennas_m, self.ring_m)
        self._levers = math.tau / array.wavelength_m * antennas_m  # ∂ln b/∂u over j, (N, 2)
        coupled = coupling * closeness(antennas_m / array.wavelength_m)[0]
        nearest = np.argsort(-coupled, axis=1)[:, : min(NEIGHBOURS, count - 1) * shaped]
        own_ring = count + np.arange(count * len(angles)).reshape(count, -1)
        self._others = np.hstack([own_ring, nearest])
        near = np.take_along_axis(coupled, nearest, axis=1)
        # Of each shape before it is measured, (N, F); and the coupling that no shape holds.
        self.variances = np.hstack([np.full(own_ring.shape, coupling / RING_POINTS), near])
        self.left_out = float(coupled.sum() - near.sum()) / count

    def excitation(self, shapes: Floats, log_gains: Floats) -> Complexes:
        """(P, N), as `Knowledge` has it, for a belief's blocks of (N, F) shapes and (N,) gains.

        Only the gains' ratios are measured, so the middle one is taken to be as budgeted.
        """
        return _excitation(len(self._points_m), self._others, shapes, log_gains)

    def fields(self, directions: Floats, excitation: Complexes) -> Complexes:
        """b·gain, (M, N), for (M, 3) directions."""
        each = self._array.response(directions, self._points_m).fields
        return np.asarray(each @ excitation + 1e-12)

    def slopes(self, directions: Floats, turns: Floats, columns: np.ndarray) -> Complexes:
        """∂ln(b·gain), (M, N, D), at small shapes, for (M, 3) directions.

        The (M, 3, 6) `turns` are each direction's derivatives by the pose. `columns` tells where
        the state has the pose's bias, its wander, the gains and the shapes, and then D.
        """
        paths = self._array.response(directions, self._points_m).paths
        return _slopes(paths, self._others, self._levers, turns, columns)


@kernel
def _excitation(sources: int, others: Indices2, shapes: Floats1, log_gains: Floats1) -> Complexes:
    (count, each), middle = others.shape, -np.inf
    for n in range(count):
        lower = 0
        for k in range(count):
            lower += log_gains[k] < log_gains[n]
        middle = max(middle, log_gains[n]) if lower <= count // 2 else middle
    found = np.zeros((sources, count), np.cdouble)
    for n in range(count):
        gain = found[n, n] = cmath.exp(complex(log_gains[n] - middle, log_gains[count + n]))
        for f in range(each):
            shape = complex(shapes[n * each + f], shapes[(count + n) * each + f])
            found[others[n, f], n] = shape * gain
    return found


@kernel
def _slopes(
    paths: Complexes2, others: Indices2, levers: Floats2, turns: Floats3, columns: Indices1
) -> Complexes:
    (count, each), (bias, wander, gain, shape, size) = others.shape, columns
    slopes = np.zeros((len(paths), count, size), np.cdouble)
    for m in range(len(paths)):
        for n in range(count):
            for k in range(6):
                by_pose = 1j * (levers[n, 0] * turns[m, 0, k] + levers[n, 1] * turns[m, 1, k])
                slopes[m, n, bias + k] = slopes[m, n, wander + k] = by_pose
            slopes[m, n, gain + n], slopes[m, n, gain + count + n] = 1, 1j
            for f in range(each):
                by_shape = paths[m, others[n, f]] * paths[m, n].conjugate()
                slopes[m, n, shape + n * each + f] = by_shape
                slopes[m, n, shape + (count + n) * each + f] = 1j * by_shape
    return slopes
