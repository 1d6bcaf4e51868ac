"""The true channel: exact path lengths from each antenna to each point on the ground."""

import math
from collections.abc import Sequence

import numpy as np
import shapely

from nullwing.config.fields import Complexes, Floats
from nullwing.config.problem import Eve, Listener
from nullwing.config.scenario import Scenario
from nullwing.sim.antennas import TrueAntennas
from nullwing.sim.vehicle import Motion

_NED_TO_SITE = np.array([[0.0, 1, 0], [1, 0, 0], [0, 0, -1]])


def _rotation(roll: float, pitch: float, yaw: float) -> Floats:
    (cr, cp, cy), (sr, sp, sy) = np.cos([roll, pitch, yaw]), np.sin([roll, pitch, yaw])
    about_x = np.array([[1, 0, 0], [0, cr, -sr], [0, sr, cr]])
    about_y = np.array([[cp, 0, sp], [0, 1, 0], [-sp, 0, cp]])
    about_z = np.array([[cy, -sy, 0], [sy, cy, 0], [0, 0, 1]])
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
        self._receivers_m, self._exponents = rows[:, :3], rows[:, 4:5]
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
        gains = self._paths(antennas_m @ np.eye(2, 3), probe_m[None], 2.0)
        return np.asarray((gains * self._over_ideal(probe_m[None], antennas_m))[0])

    def distortion_w(self, gains: Complexes, weights: Complexes) -> Floats:
        """Each chain's is its own, so no null holds it back."""
        return np.asarray(
            self.distortion * np.abs(gains) ** 2 @ np.sum(np.abs(weights) ** 2, axis=0)
        )

    def _over_ideal(self, rays_m: Floats, antennas_m: Floats) -> Complexes | float:
        if self._antennas is None:
            return 1.0
        directions = rays_m / np.linalg.norm(rays_m, axis=1, keepdims=True)
        return self._antennas.over_ideal(directions, antennas_m)

    def _paths(self, offsets_m: Floats, rays_m: Floats, exponents: Floats | float) -> Complexes:
        squared = np.sum(rays_m**2, axis=1)[:, None] - 2 * rays_m @ offsets_m.T
        distances_m = np.sqrt(squared + np.sum(offsets_m**2, axis=1))
        loss = distances_m ** (-exponents / 2)
        phases = -math.tau * (distances_m / self._wavelength_m % 1)
        return np.asarray(10 ** (self._config.reference_gain_db / 20) * loss * np.exp(1j * phases))

    def secrecy_rate(self, gains: Complexes, weights: Complexes) -> float:
        """Bob's rate less the best-placed eavesdropper's, floored at zero."""
        powers_w = np.abs(gains @ weights.T) ** 2
        masking_w = powers_w[:, 1:].sum(axis=1)
        if self.distortion:
            masking_w += self.distortion_w(gains, weights)
        sinr = powers_w[:, 0] / (self._masked * masking_w + self.noises_w)
        return max(0.0, math.log2((1 + sinr[0]) / (1 + sinr[1:].max())))
