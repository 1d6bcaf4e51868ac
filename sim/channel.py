"""The true channel: exact paths from each antenna to each receiver, and reflections."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import shapely

from nullwing.compiler.fast_math import phasor, power_of
from nullwing.compiler.kernels import helper, kernel
from nullwing.config.arrays import Complexes, Complexes2, Floats, Floats1, Floats2, Floats3
from nullwing.config.problem import Eve, Listener
from nullwing.config.scenario import Scenario
from nullwing.sim.antennas import TrueAntennas, isotropic
from nullwing.sim.reflections import Rays
from nullwing.sim.vehicle import Motion

_NED_TO_SITE = np.array([[0.0, 1, 0], [1, 0, 0], [0, 0, -1]])
FAINTEST_RAY = 1e-8  # in power, over the direct ray: one that is weaker is left out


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
        rays: Rays | None = None,
    ) -> None:
        """With no `antennas` they are ideal. `others` are each a listener with its (M, 2) points:
        by default, the Eves."""
        self._antennas = antennas or TrueAntennas(isotropic, scenario.radio.wavelength_m)
        self._rays = rays
        field = scenario.sim.hardships
        self.distortion = 10 ** (field.distortion_db / 10) if field else 0.0
        self._config = scenario.channel
        self._wavelength_m = scenario.radio.wavelength_m
        # The body's axes are forward, right and down; the array's are right, forward and up.
        self._mount = _rotation(*np.radians(scenario.array.rotation_deg)) @ _NED_TO_SITE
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
        self._receivers_m = rows[:, :3].copy()
        self._exponents = rows[:, 4]
        self.noises_w = 10 ** (rows[:, 3] / 10)
        self._masked = rows[:, 5]

    def move_bob(self, position_m: tuple[float, float]) -> None:
        self._receivers_m[0, :2] = position_m

    def gains(self, motion: Motion, antennas_m: Floats) -> Complexes:
        """√(path gain)·exp(−j·2π·d/λ) times each antenna's field, summed over rays, (M, N)."""
        body_to_site = _NED_TO_SITE @ _rotation(*motion.attitude_rad)
        axes = body_to_site @ self._mount  # the array's, as columns
        source_m = motion.position_m + body_to_site @ self._mount_m
        places_m = (self._receivers_m - source_m) @ axes
        if self._rays is None:
            return self._summed(places_m, self._exponents, antennas_m)
        leaving, gains = self._rays(source_m, self._receivers_m, self._wavelength_m)
        return self._summed(places_m, self._exponents, antennas_m, (leaving @ axes, gains))

    def bench_gains(self, antennas_m: Floats, probe_m: Floats) -> Complexes:
        """To a probe that is fixed in the array's own frame, in free space, (N,)."""
        return np.asarray(self._summed(probe_m[None], np.array([2.0]), antennas_m)[0])

    def distortion_w(self, gains: Complexes, weights: Complexes) -> Floats:
        """Each chain's is its own, so no null holds it back."""
        sent_w = (weights.real**2 + weights.imag**2).sum(axis=0)
        return np.asarray((gains.real**2 + gains.imag**2) @ (self.distortion * sent_w))

    def rates(self, gains: Complexes, weights: Complexes) -> tuple[float, float]:
        """Bob's, and the best-placed eavesdropper's."""
        bob, eve = _sinrs(gains, weights, self.distortion, self._masked, self.noises_w)
        return math.log2(1 + bob), math.log2(1 + eve)

    def secrecy_rate(self, gains: Complexes, weights: Complexes) -> float:
        bob, eve = self.rates(gains, weights)
        return max(0.0, bob - eve)

    def _summed(
        self,
        places_m: Floats,
        exponents: Floats,
        antennas_m: Floats,
        reflected: tuple[Floats, Complexes] | None = None,
    ) -> Complexes:
        """All is in the array's frame."""
        leaving, gains = reflected or (
            np.empty((len(places_m), 0, 3)),
            np.empty((len(places_m), 0), complex),
        )
        directions, rows = _directions(places_m, leaving, gains)
        solved_m, fields = self._antennas.near(antennas_m)
        true_m = antennas_m @ np.eye(2, 3) + self._antennas.shaken_m
        at_1m = 10 ** (self._config.reference_gain_db / 20)
        link = places_m, exponents, at_1m, self._wavelength_m
        return _sum_of_rays(*link, true_m, solved_m, fields(directions), gains, rows)


@helper
def _length(vectors: Floats, row: int) -> float:
    return math.sqrt(vectors[row, 0] ** 2 + vectors[row, 1] ** 2 + vectors[row, 2] ** 2)


@kernel
def _directions(places_m: Floats2, leaving: Floats3, gains: Complexes2) -> tuple[Floats, Floats]:
    """Those in which the antennas' fields are needed, direct rays first; and each other ray's row.

    A ray too faint to count has the row −1. An object's echoes all share one direction.
    """
    directions = np.empty((len(places_m) + gains.size, 3))
    rows = np.full(gains.shape, -1.0)
    for m in range(len(places_m)):
        distance_m = _length(places_m, m)
        for axis in range(3):
            directions[m, axis] = places_m[m, axis] / distance_m
    last = len(places_m) - 1
    for p in range(gains.shape[1]):
        for m in range(len(gains)):
            if power_of(gains[m, p]) < FAINTEST_RAY:
                continue
            apart = 0.0
            for axis in range(3):
                apart += abs(leaving[m, p, axis] - directions[last, axis])
            if apart > 1e-12:
                last += 1
                for axis in range(3):
                    directions[last, axis] = leaving[m, p, axis]
            rows[m, p] = last
    return directions[: last + 1], rows


@kernel
def _sum_of_rays(
    places_m: Floats2,
    exponents: Floats1,
    at_1m: float,
    wavelength_m: float,
    true_m: Floats2,
    solved_m: Floats2,
    fields: Complexes2,
    gains: Complexes2,
    rows: Floats2,
) -> Complexes:
    """`fields` are of plane waves from the solved layout. The direct ray takes the true path."""
    summed = np.empty((len(places_m), len(true_m)), np.cdouble)
    for m in range(len(places_m)):
        distance_m = _length(places_m, m)
        size = at_1m * math.exp(-exponents[m] / 2 * math.log(distance_m))
        from_centre = size * phasor(-distance_m / wavelength_m)
        for n in range(len(true_m)):
            squared = 0.0
            for axis in range(3):
                squared += (places_m[m, axis] - true_m[n, axis]) ** 2
            path_m = math.sqrt(squared)
            lead_m = places_m[m, 0] * solved_m[n, 0] + places_m[m, 1] * solved_m[n, 1]
            turn = phasor(-(path_m + lead_m / distance_m) / wavelength_m)
            nearer = 1 + exponents[m] / 2 * (distance_m / path_m - 1)
            summed[m, n] = size * nearer * turn * fields[m, n]
        for p in range(gains.shape[1]):
            row = int(rows[m, p])
            if row >= 0:
                gain = from_centre * gains[m, p]
                for n in range(len(true_m)):
                    summed[m, n] += gain * fields[row, n]
    return summed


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
