"""The field world's reflections: single bounces off the ground, walls and objects."""

import math
from collections.abc import Callable
from random import Random

import numpy as np

from nullwing.compiler.fast_math import phasor
from nullwing.compiler.kernels import helper, kernel
from nullwing.config.arrays import Complexes, Complexes2, Floats, Floats1, Floats2, Floats3
from nullwing.config.sim import FieldConfig

# From the array's place (3,), the receivers' (M, 3) and the wavelength, in the site's frame, to
# the (M, P, 3) unit vectors along which rays leave, and their (M, P) gains over the direct ray's.
Rays = Callable[[Floats, Floats, float], tuple[Floats, Complexes]]

PEOPLE_M, CARS_M = (3.0, 12.0), (15.0, 30.0)  # from Bob
PERSON_SHARE = 0.1  # of a car's radar cross-section
OBJECT_HEIGHT_M = 1.0
SHORTEST_M = 1e-3


class Reflections:
    """`Rays`: first the ground's, then one for each wall, then one for each object."""

    def __init__(self, config: FieldConfig, bob_m: tuple[float, float], rng: Random) -> None:
        self._config = config
        walls = [
            (*wall.from_m, *wall.to_m, wall.height_m, _permittivity(wall.reflection_db))
            for wall in config.wall
        ]
        self._walls = np.array(walls).reshape(-1, 6)
        self.objects = np.empty((config.objects, 4))  # x, y, z and radar cross-section
        for index, row in enumerate(self.objects):
            is_car = index % 2
            distance_m = rng.uniform(*(CARS_M if is_car else PEOPLE_M))
            place_m = complex(*bob_m) + distance_m * phasor(rng.random())
            area_m2 = config.car_m2 * (1 if is_car else PERSON_SHARE)
            row[:] = place_m.real, place_m.imag, OBJECT_HEIGHT_M, area_m2

    def __call__(
        self, source_m: Floats, receivers_m: Floats, wavelength_m: float
    ) -> tuple[Floats, Complexes]:
        config = self._config
        walls = slice(1, 1 + len(self._walls))
        objects = slice(walls.stop, walls.stop + len(self.objects))
        leaving = np.zeros((len(receivers_m), objects.stop, 3))
        gains = np.zeros(leaving.shape[:2], complex)
        link = source_m, receivers_m, wavelength_m
        underside = 10 ** (config.receiver_back_db / 20)
        ground = _permittivity(config.ground_db), config.roughness_m, underside
        _off_ground(*link, *ground, leaving, gains)
        _off_walls(*link, self._walls, leaving[:, walls], gains[:, walls])
        _off_objects(*link, self.objects, leaving[:, objects], gains[:, objects])
        return leaving, gains


def _permittivity(reflection_db: float) -> float:
    """Of a lossless surface that reflects so much of a ray which meets it squarely."""
    size = min(10 ** (reflection_db / 20), 1 - 1e-6)
    return ((1 + size) / (1 - size)) ** 2


@helper
def _fresnel(permittivity: float, cosine: float) -> float:
    """Averaged over both polarisations, at an angle from the normal with that cosine."""
    inside = math.sqrt(permittivity - 1 + cosine * cosine)
    return cosine / (cosine + inside) - permittivity * cosine / (permittivity * cosine + inside)


@helper
def _length(x: float, y: float, z: float) -> float:
    return max(math.sqrt(x * x + y * y + z * z), SHORTEST_M)


@kernel
def _off_ground(
    source_m: Floats1,
    receivers_m: Floats2,
    wavelength_m: float,
    permittivity: float,
    roughness_m: float,
    underside: float,
    leaving: Floats3,
    gains: Complexes2,
) -> None:
    """Fills the first column. `underside` is a receiver's field downwards, over that upwards."""
    for m in range(len(receivers_m)):
        if min(source_m[2], receivers_m[m, 2]) < 0:
            continue
        east_m = receivers_m[m, 0] - source_m[0]
        north_m = receivers_m[m, 1] - source_m[1]
        drop_m = source_m[2] + receivers_m[m, 2]  # to its image
        direct_m = _length(east_m, north_m, source_m[2] - receivers_m[m, 2])
        path_m = _length(east_m, north_m, drop_m)
        cosine = drop_m / path_m
        spread_rad = 2 * math.tau * roughness_m * cosine / wavelength_m  # of the bounce's phase
        size = underside * _fresnel(permittivity, cosine) * math.exp(-(spread_rad**2) / 2)
        gains[m, 0] = size * direct_m / path_m * phasor((direct_m - path_m) / wavelength_m)
        leaving[m, 0, 0] = east_m / path_m
        leaving[m, 0, 1] = north_m / path_m
        leaving[m, 0, 2] = -cosine


@kernel
def _off_walls(
    source_m: Floats1,
    receivers_m: Floats2,
    wavelength_m: float,
    walls: Floats2,
    leaving: Floats3,
    gains: Complexes2,
) -> None:
    """In a wall's own frame, places are complex numbers: along it + j·away from it."""
    for p in range(len(walls)):
        start_m = complex(walls[p, 0], walls[p, 1])
        span_m = complex(walls[p, 2], walls[p, 3]) - start_m
        width_m = abs(span_m)
        along = span_m / width_m
        array_m = (complex(source_m[0], source_m[1]) - start_m) * along.conjugate()
        for m in range(len(receivers_m)):
            place_m = (complex(receivers_m[m, 0], receivers_m[m, 1]) - start_m) * along.conjugate()
            if array_m.imag * place_m.imag <= 0:
                continue
            rise_m = receivers_m[m, 2] - source_m[2]
            to_image_m = place_m.conjugate() - array_m
            share = -array_m.imag / to_image_m.imag  # of the path, before it meets the wall
            beside = not 0 < array_m.real + share * to_image_m.real < width_m
            if beside or source_m[2] + share * rise_m > walls[p, 4]:
                continue
            direct_m = _length(to_image_m.real, place_m.imag - array_m.imag, rise_m)
            path_m = _length(to_image_m.real, to_image_m.imag, rise_m)
            size = _fresnel(walls[p, 5], abs(to_image_m.imag) / path_m)
            gains[m, p] = size * direct_m / path_m * phasor((direct_m - path_m) / wavelength_m)
            leaving[m, p, 0] = (to_image_m * along).real / path_m
            leaving[m, p, 1] = (to_image_m * along).imag / path_m
            leaving[m, p, 2] = rise_m / path_m


@helper
def _between(place_m: Floats, rows_m: Floats, row: int) -> float:
    east_m = rows_m[row, 0] - place_m[0]
    north_m = rows_m[row, 1] - place_m[1]
    return _length(east_m, north_m, rows_m[row, 2] - place_m[2])


@kernel
def _off_objects(
    source_m: Floats1,
    receivers_m: Floats2,
    wavelength_m: float,
    objects: Floats2,
    leaving: Floats3,
    gains: Complexes2,
) -> None:
    """By the bistatic radar equation, which fails nearer to an object than twice its size."""
    for p in range(len(objects)):
        place_m = objects[p]
        size_m = math.sqrt(objects[p, 3])
        first_m = _between(source_m, objects, p)
        lit = size_m / math.sqrt(2 * math.tau) / max(first_m, 2 * size_m)
        for m in range(len(receivers_m)):
            direct_m = _between(source_m, receivers_m, m)
            second_m = _between(place_m, receivers_m, m)
            size = lit * direct_m / max(second_m, 2 * size_m)
            gains[m, p] = size * phasor((direct_m - first_m - second_m) / wavelength_m)
        for axis in range(3):
            leaving[:, p, axis] = (place_m[axis] - source_m[axis]) / first_m
