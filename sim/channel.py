"""The true channel: exact path lengths from each antenna to each point on the ground."""

import math

import numpy as np
import shapely

from nullwing.config.fields import Complexes, Floats
from nullwing.config.problem import Eve
from nullwing.config.scenario import Scenario
from nullwing.sim.vehicle import Motion

_NED_TO_SITE = np.array([[0.0, 1, 0], [1, 0, 0], [0, 0, -1]])


def _rotation(roll: float, pitch: float, yaw: float) -> Floats:
    (cr, cp, cy), (sr, sp, sy) = np.cos([roll, pitch, yaw]), np.sin([roll, pitch, yaw])
    about_x = np.array([[1, 0, 0], [0, cr, -sr], [0, sr, cr]])
    about_y = np.array([[cp, 0, sp], [0, 1, 0], [-sp, 0, cp]])
    about_z = np.array([[cy, -sy, 0], [sy, cy, 0], [0, 0, 1]])
    return np.asarray(about_z @ about_y @ about_x)


def _eve_points_m(eve: Eve, spacing_m: float) -> Floats:
    """A dense boundary, where the worst point usually is, and a coarser grid inside."""
    if eve.polygon_m is not None:
        shape = shapely.Polygon(eve.polygon_m)
    elif eve.radius_m or eve.side_m:
        radius_m = eve.radius_m or (eve.side_m or 0) / 2
        centre = shapely.Point(np.array(eve.center_m))
        shape = centre.buffer(radius_m, cap_style="round" if eve.radius_m else "square")
    else:
        return np.array([eve.center_m])
    spacing_m = max(spacing_m, math.sqrt(shape.area) / 60, shape.length / 800)
    west, south, east, north = shape.bounds
    grid = np.mgrid[west : east : 2 * spacing_m, south : north : 2 * spacing_m].reshape(2, -1)
    inside = grid.T[shapely.contains_xy(shape, grid[0], grid[1])]
    return np.vstack([shapely.get_coordinates(shapely.segmentize(shape, spacing_m)), inside])


class TrueChannel:
    def __init__(self, scenario: Scenario) -> None:
        self._config, self._wavelength_m = scenario.channel, scenario.radio.wavelength_m
        self._mount = _rotation(*np.radians(scenario.array.rotation_deg))
        self._mount_m = _NED_TO_SITE @ scenario.array.offset_m  # the swap is its own inverse
        eves_m = [_eve_points_m(eve, scenario.lobe_width_m / 40) for eve in scenario.eve]
        ground_m = np.vstack([scenario.bob.position_m, *eves_m])
        self._receivers_m = np.column_stack([ground_m, np.zeros(len(ground_m))])

    def gains(
        self, motion: Motion, antennas_m: Floats, receivers_m: Floats | None = None
    ) -> Complexes:
        """√(path gain)·exp(−j·2π·d/λ), (M, N). By default for Bob, then the Eves' points."""
        if receivers_m is None:
            receivers_m = self._receivers_m
        # The body's axes are forward, right and down; the array's are right and forward.
        in_body_m = antennas_m[:, ::-1] @ self._mount[:, :2].T + self._mount_m
        offsets_m = in_body_m @ (_NED_TO_SITE @ _rotation(*motion.attitude_rad)).T
        return self._paths(offsets_m, receivers_m - motion.position_m)

    def bench_gains(self, antennas_m: Floats, probe_m: Floats) -> Complexes:
        """To a probe that is fixed in the array's own frame, (N,)."""
        return np.asarray(self._paths(antennas_m @ np.eye(2, 3), probe_m[None])[0])

    def _paths(self, offsets_m: Floats, rays_m: Floats) -> Complexes:
        squared = np.sum(rays_m**2, axis=1)[:, None] - 2 * rays_m @ offsets_m.T
        distances_m = np.sqrt(squared + np.sum(offsets_m**2, axis=1))
        loss = distances_m ** (-self._config.path_loss_exponent / 2)
        phases = -math.tau * (distances_m / self._wavelength_m % 1)
        return np.asarray(10 ** (self._config.reference_gain_db / 20) * loss * np.exp(1j * phases))

    def secrecy_rate(self, gains: Complexes, weights: Complexes) -> float:
        """Bob's rate less the best-placed eavesdropper's, floored at zero."""
        powers_w = np.abs(gains @ weights.T) ** 2
        sinr = powers_w[:, 0] / (powers_w[:, 1:].sum(axis=1) + 10 ** (self._config.noise_dbw / 10))
        return max(0.0, math.log2((1 + sinr[0]) / (1 + sinr[1:].max())))
