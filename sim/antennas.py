"""The true antennas: the field world's dipoles on an airframe, or any other model."""

import math
from collections.abc import Callable
from functools import lru_cache
from random import Random

import numpy as np

from nullwing.compiler.fast_math import phasor
from nullwing.compiler.kernels import kernel, unchecked
from nullwing.config.arrays import Complexes, Complexes2, Floats, Floats2
from nullwing.config.sim import FieldConfig

Fields = Callable[[Floats], Complexes]  # from (M, 3) directions in the array's frame, to (M, N)
Patterns = Callable[[Floats, float], Fields]  # of an (N, 2) layout and the wavelength, in metres

DEPTH, WIRE_RADIUS = 0.25, 0.002  # in wavelengths
PORT_OHM, RESONANT_OHM = 50.0, 73.0
SCATTERERS = 6
RIM = 1.0  # in wavelengths: how far the plate reaches beyond the furthest antenna
_EDGES = np.array([[1.0, 0, 0], [0, 1, 0], [-1, 0, 0], [0, -1, 0]])
_ALONG, _SHARES = (part / 4 for part in np.polynomial.legendre.leggauss(24))


def mutual_ohm(along: Floats, across: Floats) -> Complexes:
    """Between parallel half-wave dipoles that lie so many wavelengths apart, by induced EMF.

    A sinusoidal current's field is that of two spherical waves, one from each tip. It is summed
    along the other dipole, weighted by that one's current.
    """
    at, across = along[..., None] + _ALONG, np.maximum(across, WIRE_RADIUS)[..., None]
    tips = (np.hypot(at - end, across) for end in (-0.25, 0.25))
    field = sum(np.exp(-1j * math.tau * path) / path for path in tips)
    return np.asarray(30j * (field * np.cos(math.tau * _ALONG)) @ _SHARES)


@kernel
@unchecked
def _waves(cycles: Floats2) -> Complexes:
    """exp(j·2π·cycles)."""
    waves = np.empty(cycles.shape, np.cdouble)
    for row in range(cycles.shape[0]):
        for column in range(cycles.shape[1]):
            waves[row, column] = phasor(cycles[row, column])
    return waves


class Dipoles:
    """Along the array's x, under a reflecting plate. A lone one gives 1 straight down."""

    def __init__(self, config: FieldConfig, rng: Random) -> None:
        self._config = config
        self._scatterers = np.array(
            [
                [rng.uniform(-15, 15), rng.uniform(-15, 15), -rng.uniform(8, 20)]
                for _ in range(SCATTERERS)
            ]
        )
        turns = np.array([rng.random() for _ in range(SCATTERERS)])
        size = 10 ** (config.scatter_db / 20) / math.sqrt(SCATTERERS)
        self._echoes = size * np.exp(1j * math.tau * turns)

    def __call__(self, antennas_m: Floats, wavelength_m: float) -> Fields:
        places, count = antennas_m / wavelength_m, len(antennas_m)
        along, across = (places[:, None, axis] - places[:, axis] for axis in range(2))
        images = mutual_ohm(along, np.hypot(across, 2 * DEPTH))  # in the plate, and reversed
        lone = PORT_OHM + RESONANT_OHM - images[0, 0]
        mutual = (mutual_ohm(along, np.abs(across)) - images) * (1 - np.eye(count))
        currents = np.linalg.inv(np.eye(count) + self._config.coupling * mutual / lone)
        spots = places @ np.eye(2, 3)
        edges = _EDGES * (np.abs(places).max() + RIM)
        edge_size = 10 ** (self._config.back_lobe_db / 20) / math.sqrt(len(edges))
        # The dipoles, the plate's edges and the scatterers all radiate as points.
        points = np.vstack([spots, edges, self._scatterers])
        from_edges = edge_size * _lit(edges, spots) @ currents
        from_scatterers = self._echoes[:, None] * _lit(self._scatterers, spots)
        strengths = np.vstack([currents, from_edges * self._config.pattern, from_scatterers])

        def fields(directions: Floats) -> Complexes:
            waves = _waves(points @ directions.T)
            if self._config.pattern:
                _shape(waves, directions, count, count + len(edges))
            return np.asarray(waves.T @ strengths)

        return fields


def _lit(points: Floats, antennas: Floats) -> Complexes:
    """The phase with which each antenna reaches each point, all in wavelengths."""
    return np.asarray(np.exp(-1j * math.tau * np.linalg.norm(points[:, None] - antennas, axis=2)))


@kernel
def _shape(waves: Complexes2, directions: Floats2, first_edge: int, first_scatterer: int) -> None:
    """The plate hides the dipoles from behind. Its edges are heard there, and fade in front."""
    for m in range(len(directions)):
        down = max(-directions[m, 2], 0.0)
        wire = math.sqrt(max(1 - directions[m, 0] ** 2, 0.0))
        dipole = wire * phasor(DEPTH * down).imag
        for row in range(first_scatterer):
            waves[row, m] *= dipole if row < first_edge else (1 - down) ** 2


def isotropic(antennas_m: Floats, wavelength_m: float) -> Fields:
    """The ideal world's antennas."""
    return lambda directions: _waves(antennas_m / wavelength_m @ directions[:, :2].T).T


class TrueAntennas:
    """Solves a layout once, since a model may take a tenth of a second."""

    def __init__(self, patterns: Patterns, wavelength_m: float) -> None:
        self._wavelength_m = wavelength_m
        self.shaken_m: Floats | float = 0.0  # (N, 3) from their places, in the array's frame

        @lru_cache(maxsize=8)
        def solved(layout: bytes) -> tuple[Floats, Fields]:
            layout_m = np.frombuffer(layout).reshape(-1, 2) * wavelength_m
            return layout_m, patterns(layout_m.copy(), wavelength_m)

        self._solved = solved

    def near(self, antennas_m: Floats) -> tuple[Floats, Fields]:
        """A layout within a thousandth of a wavelength of that one, and its fields."""
        return self._solved((antennas_m / self._wavelength_m).round(3).tobytes())
