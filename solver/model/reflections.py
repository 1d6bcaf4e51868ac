"""What the ground and the config's walls reflect to each receiver."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from nullwing.config.arrays import Floats
from nullwing.config.surroundings import Wall
from nullwing.solver.model.priors import NULL_WIDTH_RAD, SINGLE_RAY, WALL_TOLERANCE_M, power


class Rays(NamedTuple):
    """Off one mirror, to M places. Their phases turn with every centimetre, so they are unknown."""

    powers: Floats  # (M,), over the direct ray's
    images_m: Floats  # (M, 3): the places' mirror images, towards which the rays leave


def off_a_wall(wall: Wall, source_m: Floats, places_m: Floats) -> Rays:
    """From a (3,) source to (M, 3) places."""
    rays_m = places_m - source_m
    span_m = np.append(np.subtract(wall.to_m, wall.from_m), 0.0)
    length_m = np.linalg.norm(span_m)
    along = span_m / length_m
    normal = np.array([along[1], -along[0], 0.0])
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
    direct_m2 = np.sum(rays_m**2, axis=1)
    powers = reaches * power(wall.reflection_db) * direct_m2 / (direct_m2 + np.abs(detours_m2))
    return Rays(powers, places_m - 2 * np.outer(sides_m, normal))


def off_the_ground(ground: float, source_m: Floats, places_m: Floats) -> Rays:
    """The same, if it reflects that share, but only what a null on the direct ray misses.

    That is next to nothing for a tripod, whose image lies in its own direction, and all for a roof.
    """
    images_m = np.column_stack([places_m[:, :2], -np.abs(places_m[:, 2])])
    rays_m = np.array([places_m, images_m]) - source_m
    lengths_m = np.sqrt(np.einsum("kmi,kmi->km", rays_m, rays_m))
    apart = 2 - 2 * np.einsum("mi,mi->m", *rays_m) / lengths_m.prod(axis=0)
    missed = np.maximum(-np.expm1(-apart / NULL_WIDTH_RAD**2), 0.0)
    return Rays(ground * missed * (lengths_m[0] / lengths_m[1]) ** 2, images_m)


def reflections(
    ground: float, walls: Sequence[Wall], source_m: Floats, places_m: Floats
) -> Iterator[Rays]:
    """Off each mirror that reaches any of the places."""
    if ground and places_m[:, 2].any():
        yield off_the_ground(ground, source_m, places_m)
    for wall in walls:
        if (rays := off_a_wall(wall, source_m, places_m)).powers.any():
            yield rays


def mirrored(ground: float, walls: Sequence[Wall], source_m: Floats, places_m: Floats) -> Floats:
    """The power of a stray field that covers them, (M,), unless they leave along the beam."""
    powers = [rays.powers for rays in reflections(ground, walls, source_m, places_m)]
    return SINGLE_RAY * sum(powers, np.zeros(len(places_m)))
