"""The true antennas: the field world's dipoles on an airframe, or a model of the user's."""

import math
import runpy
from collections.abc import Callable
from functools import lru_cache
from pathlib import Path
from random import Random

import numpy as np

from nullwing.config.arrays import Complexes, Floats, Floats2
from nullwing.config.errors import InputError
from nullwing.config.fast_math import phasor
from nullwing.config.kernels import kernel, unchecked
from nullwing.config.sim import FieldConfig

Fields = Callable[[Floats], Complexes]  # from (M, 3) directions in the array's frame, to (M, N)
Patterns = Callable[[Floats, float], Fields]  # of an (N, 2) layout and the wavelength, in metres

DEPTH, WIRE_RADIUS = 0.25, 0.002  # in wavelengths
PORT_OHM, RESONANT_OHM = 50.0, 73.0
SCATTERERS = 6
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
        paths = np.linalg.norm(self._scatterers[:, None] - places @ np.eye(2, 3), axis=2)
        lit = self._echoes[:, None] * np.exp(-1j * math.tau * paths)

        def fields(directions: Floats) -> Complexes:
            direct = _waves(places @ directions[:, :2].T).T @ currents
            if self._config.pattern:
                wire = np.sqrt(np.maximum(1 - directions[:, 0] ** 2, 0))
                plate = np.sin(math.tau * DEPTH * np.maximum(-directions[:, 2], 0))
                direct *= (wire * plate)[:, None]
            return np.asarray(direct + _waves(self._scatterers @ directions.T).T @ lit)

        return fields


class TrueAntennas:
    """Solves a layout once, since a model may take a tenth of a second."""

    def __init__(self, patterns: Patterns, wavelength_m: float) -> None:
        self._wavelength_m = wavelength_m

        @lru_cache(maxsize=8)
        def solved(layout: bytes) -> tuple[Floats, Fields]:
            places = np.frombuffer(layout).reshape(-1, 2)
            return places, patterns(places * wavelength_m, wavelength_m)

        self._solved = solved

    def over_ideal(self, directions: Floats, antennas_m: Floats) -> Complexes:
        """Each antenna's field over an ideal one's, (M, N), towards (M, 3) directions."""
        places, fields = self._solved((antennas_m / self._wavelength_m).round(3).tobytes())
        return np.asarray(fields(directions) * _waves(-places @ directions[:, :2].T).T)


def load_patterns(path: Path, antennas_m: Floats, wavelength_m: float) -> Patterns:
    """Runs the user's file, and tries it on that layout. Raises `InputError`, then or later."""

    def guarded(what: str, call: Callable[[], object]) -> object:
        try:
            return call()
        except (Exception, SystemExit) as error:
            raise InputError(f"{path}: {what} raised {error!r:.300}; mend it") from None

    if not path.is_file():
        raise InputError(f"{path}: no such file; give --antenna-model a Python file")
    names = guarded("running it", lambda: runpy.run_path(str(path)))
    if not isinstance(names, dict) or not callable(theirs := names.get("patterns")):
        raise InputError(f"{path}: patterns: missing; define patterns(antennas_m, wavelength_m)")

    def patterns(layout_m: Floats, wavelength_m: float) -> Fields:
        made = guarded("patterns", lambda: theirs(layout_m.copy(), wavelength_m))
        if not callable(made):
            raise InputError(f"{path}: patterns: return a function of (M, 3) directions")

        def fields(directions: Floats) -> Complexes:
            shape = len(directions), len(layout_m)
            found = guarded(
                "patterns' function", lambda: np.array(made(directions.copy()), complex)
            )
            if not isinstance(found, np.ndarray) or found.shape != shape:
                raise InputError(f"{path}: patterns: return a row of N fields for each direction")
            if not np.all(np.abs(found) < 1e6):
                raise InputError(f"{path}: patterns: return finite fields, about 1 in size")
            return found

        return fields

    downwards = np.tile([0.0, 0.6, -0.8], (len(antennas_m) + 1, 1))
    patterns(antennas_m, wavelength_m)(downwards)
    return patterns
