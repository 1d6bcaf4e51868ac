"""Loads a user's own antennas or site from a Python file, and checks all that it returns."""

import runpy
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from nullwing.config.arrays import Complexes, Floats
from nullwing.config.errors import InputError
from nullwing.sim.antennas import Fields, Patterns
from nullwing.sim.reflections import Rays

LARGEST = 1e6  # of a field or a gain
UNIT_TOLERANCE = 1e-3


def load_patterns(path: Path, antennas_m: Floats, wavelength_m: float) -> Patterns:
    """Runs the user's file, and tries it on that layout. Raises `InputError`, then or later."""
    theirs = _defined(path, "--antenna-model", "patterns", "antennas_m, wavelength_m")

    def patterns(layout_m: Floats, wavelength_m: float) -> Fields:
        made = _guarded(path, "patterns", lambda: theirs(layout_m.copy(), wavelength_m))
        if not callable(made):
            raise InputError(f"{path}: patterns: return a function of (M, 3) directions")

        def fields(directions: Floats) -> Complexes:
            found: Complexes = _guarded(
                path, "patterns' function", lambda: np.array(made(directions.copy()), complex)
            )
            if found.shape != (len(directions), len(layout_m)):
                raise InputError(f"{path}: patterns: return a row of N fields for each direction")
            if not np.all(np.abs(found) < LARGEST):
                raise InputError(f"{path}: patterns: return finite fields, about 1 in size")
            return found

        return fields

    downwards = np.tile([0.0, 0.6, -0.8], (len(antennas_m) + 1, 1))
    patterns(antennas_m, wavelength_m)(downwards)
    return patterns


def load_rays(path: Path, bob_m: Floats, wavelength_m: float) -> Rays:
    """Runs the user's file, and tries it from above Bob. Raises `InputError`, then or later."""
    theirs = _defined(path, "--site-model", "rays", "source_m, receivers_m, wavelength_m")

    def rays(
        source_m: Floats, receivers_m: Floats, wavelength_m: float
    ) -> tuple[Floats, Complexes]:
        found = _guarded(
            path, "rays", lambda: theirs(source_m.copy(), receivers_m.copy(), wavelength_m)
        )
        shapes = f"{path}: rays: return (M, P, 3) directions and (M, P) gains, for M receivers"
        try:
            leaving, gains = found
            leaving = np.array(leaving, float)
            gains = np.array(gains, complex)
        except (TypeError, ValueError):
            raise InputError(shapes) from None
        if gains.ndim != 2 or len(gains) != len(receivers_m) or leaving.shape != (*gains.shape, 3):
            raise InputError(shapes)
        if not np.all(np.abs(gains) < LARGEST):
            raise InputError(f"{path}: rays: return finite gains, over the direct ray's")
        lengths = np.sqrt(leaving**2 @ np.ones(3))
        if not np.all((np.abs(lengths - 1) < UNIT_TOLERANCE) | (gains == 0)):
            raise InputError(f"{path}: rays: return directions of length 1")
        return leaving, gains

    rays(bob_m + np.array([3.0, 4.0, 30.0]), bob_m + np.eye(2, 3, -1), wavelength_m)
    return rays


def _defined(path: Path, option: str, name: str, parameters: str) -> Any:
    if not path.is_file():
        raise InputError(f"{path}: no such file; give {option} a Python file")
    function = _guarded(path, "running it", lambda: runpy.run_path(str(path))).get(name)
    if not callable(function):
        raise InputError(f"{path}: {name}: missing; define {name}({parameters})")
    return function


def _guarded(path: Path, what: str, call: Callable[[], Any]) -> Any:
    try:
        return call()
    except (Exception, SystemExit) as error:
        raise InputError(f"{path}: {what} raised {error!r:.300}; mend it") from None
