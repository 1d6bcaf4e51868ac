"""What the ground and the config's walls reflect to each receiver."""

from collections.abc import Sequence

import numpy as np

from nullwing.config.arrays import Floats
from nullwing.config.surroundings import Wall
from nullwing.solver.model.priors import NULL_WIDTH_RAD, SINGLE_RAY, WALL_TOLERANCE_M, power


def reflected(walls: Sequence[Wall], source_m: Floats, places_m: Floats) -> Floats:
    """The power that mirror images bring (M, 3) places from a (3,) source, over the direct ray's.

    It is (M,). Its phase turns with every centimetre, so it counts as unknown.
    """
    total = np.zeros(len(places_m))
    rays_m = places_m - source_m
    direct_m2 = np.sum(rays_m**2, axis=1)
    for wall in walls:
        span_m = np.append(np.subtract(wall.to_m, wall.from_m), 0.0)
        length_m = np.linalg.norm(span_m)
        along = span_m / length_m
        normal = np.cross(along, [0, 0, 1])
        start_m = source_m - [*wall.from_m, 0.0]
        source_side_m = start_m @ normal
        sides_m = source_side_m + rays_m @ normal
        share = abs(source_side_m) / (abs(source_side_m) + np.abs(sides_m) + 1e-9)
        hits_m = start_m + share[:, None] * rays_m
        beyond_m = np.maximum(
            np.abs(hits_m @ along - length_m / 2) - length_m / 2, hits_m[:, 2] - wall.height_m
        )
        detours_m2 = 4 * source_side_m * sides_m  # negative for a place behind the wall
        reaches = (detours_m2 >= 0) & (beyond_m < WALL_TOLERANCE_M)
        total += reaches * power(wall.reflection_db) * direct_m2 / (direct_m2 + np.abs(detours_m2))
    return total


def off_the_ground(source_m: Floats, places_m: Floats) -> Floats:
    """The same for a perfect mirror at z = 0, but only what a null on the direct ray misses.

    That is next to nothing for a tripod, whose image lies in its own direction, and all for a roof.
    """
    rays_m = places_m - source_m
    images_m = rays_m * [1, 1, 0] - np.outer(np.abs(places_m[:, 2]) + source_m[2], [0, 0, 1])
    direct_m, mirrored_m = np.linalg.norm([rays_m, images_m], axis=2, keepdims=True)
    apart = np.sum((rays_m / direct_m - images_m / mirrored_m) ** 2, axis=1)
    return np.asarray(-np.expm1(-apart / NULL_WIDTH_RAD**2) * (direct_m / mirrored_m)[:, 0] ** 2)


def mirrored(ground: float, walls: Sequence[Wall], source_m: Floats, places_m: Floats) -> Floats:
    """The power of a stray field that covers both, (M,), if the ground reflects that share."""
    rays = ground * off_the_ground(source_m, places_m) + reflected(walls, source_m, places_m)
    return SINGLE_RAY * rays
