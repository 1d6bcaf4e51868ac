"""The waypoint, by successive convex approximation with backtracking: P1-1."""

import math
from dataclasses import replace

import cvxpy as cp
import numpy as np

from nullwing.config.arrays import Floats
from nullwing.solver.model.frames import Pose
from nullwing.solver.paper.conic import Conic
from nullwing.solver.paper.system import Design, SystemModel, backtrack
from nullwing.solver.planning.limits import Limits


def waypoint_slopes(model: SystemModel, design: Design) -> Floats:
    """Each rate's gradient by the waypoint's x and y, (M, 2), per metre: Appendix B."""
    powers = model.powers(design)
    centre_m, axes = model.channel.array_frame(Pose(design.waypoint_m, model.attitude_rad))
    rays_m = model.sites[:, :3] - centre_m
    distances_m = np.linalg.norm(rays_m, axis=1, keepdims=True)
    rays = rays_m[:, :2] / distances_m
    by_field = 1j * (powers.channels[:, None] * design.weights) @ design.antennas  # by the wave
    by_wave = 2 * (powers.fields.conj()[..., None] * by_field).real
    along_ray = np.einsum("msk,mk->ms", by_wave, powers.waves)
    fading = model.sites[:, 4:5] * np.abs(powers.fields) ** 2
    by_stream = (along_ray + fading)[..., None] * rays[:, None] - math.tau * by_wave @ axes[:2, :2]
    of_total = by_stream.sum(axis=1) / powers.total[:, None]
    of_masking = by_stream[:, 1:].sum(axis=1) / powers.masking[:, None]
    return np.asarray((of_total - of_masking) / (distances_m * math.log(2)))


class Deployment:
    def __init__(self, limits: Limits, eves: int, conic: Conic) -> None:
        self._limits = limits
        self._conic = conic
        self._unit_m = max(limits.area.size_m, 1.0)
        self._step = cp.Variable(2)
        self._rates = cp.Parameter(1 + eves)
        self._slopes = cp.Parameter((1 + eves, 2))
        self._low = cp.Parameter(2)
        self._high = cp.Parameter(2)
        affine = self._rates + self._slopes @ self._step
        self.problem = cp.Problem(
            cp.Maximize(affine[0] - cp.max(affine[1:])),
            [self._step >= self._low, self._step <= self._high],
        )

    def improve(self, model: SystemModel, design: Design) -> Design:
        """Maximises the tangent of C′ₛ over the waypoint's area, and backtracks on the true C′ₛ."""
        area, here_m = self._limits.area, design.waypoint_m[:2]
        self._rates.value = model.powers(design).rates
        self._slopes.value = waypoint_slopes(model, design) * self._unit_m
        self._low.value = (area.low_m - here_m) / self._unit_m
        self._high.value = (area.high_m - here_m) / self._unit_m
        if not self._conic.solve(self.problem):
            return design
        step_m = np.append(np.asarray(self._step.value) * self._unit_m, 0)

        def along(share: float) -> Design:
            # A fence can make the area concave, so each trial is brought back into it.
            wanted_m = design.waypoint_m + share * step_m
            return replace(design, waypoint_m=self._limits.nearest_waypoints_m(wanted_m[None])[0])

        return backtrack(design, along, model.secrecy)
