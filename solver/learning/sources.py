"""The shapes that a real antenna's field may take: its own, and a little of some other sources'.

Coupling lends it some of each neighbour's field. A ring of points round it can make up any gentle
slope or bend in its pattern, such as that of an antenna which is not quite where it should be.
"""

import math

import numpy as np

from nullwing.config.fields import Complexes, Floats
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
        self.by_direction = 1j * math.tau / array.wavelength_m * antennas_m  # ∂ln b/∂u, (N, 2)
        coupled = coupling * closeness(antennas_m / array.wavelength_m)[0]
        nearest = np.argsort(-coupled, axis=1)[:, : min(NEIGHBOURS, count - 1) * shaped]
        own_ring = count + np.arange(count * len(angles)).reshape(count, -1)
        self._others = np.hstack([own_ring, nearest])
        near = np.take_along_axis(coupled, nearest, axis=1)
        # Of each shape before it is measured, (N, F); and the coupling that no shape holds.
        self.variances = np.hstack([np.full(own_ring.shape, coupling / RING_POINTS), near])
        self.left_out = float(coupled.sum() - near.sum()) / count

    def excitation(self, shapes: Complexes) -> Complexes:
        """(P, N), as `Knowledge` has it, for (N, F) shapes."""
        found = np.eye(len(self._points_m), len(shapes), dtype=complex)
        found[self._others, np.arange(len(shapes))[:, None]] = shapes
        return found

    def fields(self, directions: Floats, shapes: Complexes) -> Complexes:
        """b, (M, N), for (M, 3) directions and (N, F) shapes."""
        each = self._array.response(directions, self._points_m).fields
        return np.asarray(each @ self.excitation(shapes) + 1e-12)

    def by_shape(self, directions: Floats) -> Complexes:
        """∂ln b/∂shape, (M, N, F), at small shapes."""
        paths = self._array.response(directions, self._points_m).paths
        return np.asarray(paths[:, self._others] * paths[:, : len(self._others), None].conj())
