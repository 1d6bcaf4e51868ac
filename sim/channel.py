"""The true channel: exact path lengths from each antenna to each point on the ground."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import shapely

from nullwing.config.arrays import Complexes, Complexes2, Floats, Floats1, Floats2
from nullwing.config.fast_math import phasor, power_of
from nullwing.config.kernels import kernel
from nullwing.config.problem import Eve, Listener
from nullwing.config.scenario import Scenario
from nullwing.sim.antennas import TrueAntennas
from nullwing.sim.vehicle import Motion

_NED_TO_SITE = np.array([[0.0, 1, 0], [1, 0, 0], [0, 0, -1]])


@lru_cache(maxsize=1)  # each step asks for the same one several times
def _rotation(roll: float, pitch: float, yaw: float) -> Floats:
    cr, cp, cy = math.cos(roll), math.cos(pitch), math.cos(yaw)
    sr, sp, sy = math.sin(roll), math.sin(pitch), math.sin(yaw)
    about_x, about_y, about_z = np.array(
        [
            [[1, 0, 0], [0, cr, -sr], [0, sr, cr]],
            [[cp, 0, sp], [0, 1, 0], [-sp, 0, cp]],
            [[cy, -sy, 0], [sy, cy, 0], [0, 0, 1]],
        ]
    )
    return np.asarray(about_z @ about_y @ about_x)


def _eve_points_m(scenario: Scenario, eve: Eve) -> Floats:
    """A dense boundary, where the worst point usually is, and a coarser grid inside."""
    if eve.polygon_m is not None:
        shape = shapely.Polygon(eve.polygon_m)
    elif eve.radius_m or eve.side_m:
        radius_m = eve.radius_m or (eve.side_m or 0) / 2
        centre = shapely.Point(np.array(eve.center_m))
        shape = centre.buffer(radius_m, cap_style="round" if eve.radius_m else "square")
    else:
        return np.array([eve.center_m])
    fine_m, (east_m, north_m) = scenario.lobe_width_m / 40, scenario.bob.position_m
    spacing_m = max(fine_m, math.sqrt(shape.area) / 60, shape.length / 800)
    west, south, east, north = shape.bounds
    grid = np.mgrid[west : east : 2 * spacing_m, south : north : 2 * spacing_m].reshape(2, -1)
    edges: list[shapely.Geometry] = [shapely.segmentize(shape, spacing_m)]
    if spacing_m > 2 * fine_m:  # too coarse near the vehicle: add points even in angle from there
        cosines = np.mgrid[-1:1:0.02, -1:1:0.02].reshape(2, -1)
        cosines = cosines[:, np.sum(cosines**2, axis=0) < 0.999]
        spread_m = scenario.drop_m * cosines / np.sqrt(1 - np.sum(cosines**2, axis=0))
        grid = np.hstack([grid, spread_m + np.array([[east_m], [north_m]])])
        near = shape.exterior.intersection(
            shapely.Point(east_m, north_m).buffer(8 * scenario.drop_m)
        )
        edges.append(shapely.segmentize(near, max(fine_m, near.length / 800)))
    inside = grid.T[shapely.contains_xy(shape, grid[0], grid[1])]
    return np.vstack([shapely.get_coordinates(edges), inside])


class TrueChannel:
    """From the array to a fixed list of receivers, of which Bob is the first."""

    def __init__(
        self,
        scenario: Scenario,
        antennas: TrueAntennas | None = None,
        others: Sequence[tuple[Listener, Floats]] | None = None,
    ) -> None:
        """With no `antennas` they are ideal. `others` are each a listener with its (M, 2) points:
        by default, the Eves."""
        self._antennas, field = antennas, scenario.sim.hardships
        self.distortion = 10 ** (field.distortion_db / 10) if field else 0.0
        self._config, self._wavelength_m = scenario.channel, scenario.radio.wavelength_m
        self._mount = _rotation(*np.radians(scenario.array.rotation_deg))
        self._mount_m = _NED_TO_SITE @ scenario.array.offset_m  # the swap is its own inverse
        if others is None:
            others = [(eve, _eve_points_m(scenario, eve)) for eve in scenario.eve]
        rows = np.array(
            [
                (x_m, y_m, listener.height_m, *scenario.path_of(listener), listener.masked)
                for listener, points_m in [
                    (scenario.bob, np.array([scenario.bob.position_m])),
                    *others,
                ]
                for x_m, y_m in points_m
            ]
        )
        self._receivers_m, self._exponents = rows[:, :3].copy(), rows[:, 4]
        self.noises_w, self._masked = 10 ** (rows[:, 3] / 10), rows[:, 5]

    def move_bob(self, position_m: tuple[float, float]) -> None:
        self._receivers_m[0, :2] = position_m

    def gains(self, motion: Motion, antennas_m: Floats) -> Complexes:
        """√(path gain)·exp(−j·2π·d/λ), (M, N)."""
        # The body's axes are forward, right and down; the array's are right and forward.
        in_body_m = antennas_m[:, ::-1] @ self._mount[:, :2].T + self._mount_m
        to_site = _NED_TO_SITE @ _rotation(*motion.attitude_rad)
        rays_m = self._receivers_m - motion.position_m
        gains = self._paths(in_body_m @ to_site.T, rays_m, self._exponents)
        if self._antennas is None:
            return gains
        in_array_m = (rays_m @ to_site - self._mount_m) @ self._mount @ _NED_TO_SITE
        return gains * self._over_ideal(in_array_m, antennas_m)

    def bench_gains(self, antennas_m: Floats, probe_m: Floats) -> Complexes:
        """To a probe that is fixed in the array's own frame, in free space, (N,)."""
        gains = self._paths(antennas_m @ np.eye(2, 3), probe_m[None], np.array([2.0]))
        return np.asarray((gains * self._over_ideal(probe_m[None], antennas_m))[0])

    def distortion_w(self, gains: Complexes, weights: Complexes) -> Floats:
        """Each chain's is its own, so no null holds it back."""
        sent_w = (weights.real**2 + weights.imag**2).sum(axis=0)
        return np.asarray((gains.real**2 + gains.imag**2) @ (self.distortion * sent_w))

    def _over_ideal(self, rays_m: Floats, antennas_m: Floats) -> Complexes | float:
        if self._antennas is None:
            return 1.0
        directions = rays_m / np.sqrt(rays_m**2 @ np.ones((3, 1)))
        return self._antennas.over_ideal(directions, antennas_m)

    def _paths(self, offsets_m: Floats, rays_m: Floats, exponents: Floats) -> Complexes:
        at_1m = 10 ** (self._config.reference_gain_db / 20)
        return _exact_paths(offsets_m, rays_m, exponents, at_1m, self._wavelength_m)

    def secrecy_rate(self, gains: Complexes, weights: Complexes) -> float:
        """Bob's rate less the best-placed eavesdropper's, floored at zero."""
        bob, eve = _sinrs(gains, weights, self.distortion, self._masked, self.noises_w)
        return max(0.0, math.log2((1 + bob) / (1 + eve)))


@kernel
def _exact_paths(
    offsets_m: Floats2, rays_m: Floats2, exponents: Floats1, at_1m: float, wavelength_m: float
) -> Complexes:
    """at_1m·d^(−α/2)·exp(−j·2π·d/λ), for the distance d from each offset to each ray's end."""
    gains = np.empty((len(rays_m), len(offsets_m)), np.cdouble)
    for m in range(len(rays_m)):
        for n in range(len(offsets_m)):
            squared = 0.0
            for k in range(3):
                squared += (rays_m[m, k] - offsets_m[n, k]) ** 2
            size = at_1m * math.exp(-exponents[m] / 4 * math.log(squared))
            gains[m, n] = size * phasor(-math.sqrt(squared) / wavelength_m)
    return gains


@kernel
def _sinrs(
    gains: Complexes2, weights: Complexes2, distortion: float, masked: Floats1, noises_w: Floats1
) -> tuple[float, float]:
    """Bob's, and the highest of the others'."""
    bob = eve = 0.0
    for m in range(len(gains)):
        signal_w = masking_w = 0.0
        for stream in range(len(weights)):
            field = 0j
            for n in range(gains.shape[1]):
                field += gains[m, n] * weights[stream, n]
                masking_w += distortion * power_of(gains[m, n] * weights[stream, n])
            if stream:
                masking_w += power_of(field)
            else:
                signal_w = power_of(field)
        sinr = signal_w / (masked[m] * masking_w + noises_w[m])
        bob, eve = (bob, np.maximum(eve, sinr)) if m else (sinr, eve)
    return bob, eve
