"""The alternating optimisation of P0: Algorithm 2."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from nullwing.config.arrays import Complexes, Floats
from nullwing.config.scenario import Scenario
from nullwing.solver.model.sampling import fine_samples
from nullwing.solver.paper.conic import Conic
from nullwing.solver.paper.deployment import Deployment
from nullwing.solver.paper.free_movement import FreeMovement
from nullwing.solver.paper.precoders import Precoders, within_limit
from nullwing.solver.paper.system import EPSILON, Design, SystemModel
from nullwing.solver.paper.worst_eve import freeze_worst
from nullwing.solver.paper.zonal_movement import ZonalMovement
from nullwing.solver.planning.limits import Limits

MAX_PASSES = 50


@dataclass(frozen=True)
class Pass:
    design: Design
    # At the positions frozen for this pass: before it, then after each of its three steps.
    frozen_rates: tuple[float, ...]
    worst_rate: float  # over all samples. It can fall, as the worst positions move


@dataclass(frozen=True)
class Run:
    passes: list[Pass]  # the first is the start itself
    converged: bool
    literal: bool

    @property
    def result(self) -> Pass:
        """The last pass, as in the paper, if `literal`; else that with the highest worst rate."""
        return self.passes[-1] if self.literal else max(self.passes, key=lambda p: p.worst_rate)


class Alternation:
    """Holds one scenario's convex problems, which compile at their first solve and never again."""

    def __init__(
        self,
        scenario: Scenario,
        limits: Limits,
        attitude_rad: Floats,
        conic: Conic,
        literal: bool = False,
    ) -> None:
        """If `literal`, it lacks our two improvements: the first fit, and the best pass."""
        self._literal = literal
        radio, eves = scenario.radio, len(scenario.eve)
        self.model = SystemModel.of(scenario, attitude_rad)
        self._limits = limits
        self._samples = fine_samples(scenario)
        self._shape = radio.streams, scenario.array.antennas
        self._antenna_share = radio.max_antenna_power_w / radio.max_power_w
        self.deployment = Deployment(limits, eves, conic)
        self.precoders = Precoders(self._shape, eves, self._antenna_share, conic)
        self.movement: FreeMovement | ZonalMovement | None = None
        if np.any(limits.high_m > limits.low_m):
            kind = FreeMovement if scenario.array.mode == "fmm" else ZonalMovement
            self.movement = kind(limits, radio.wavelength_m, eves, conic)

    def random_start(self, rng: np.random.Generator) -> Design:
        """Uniform over the area and the layouts, at the lowest altitude.

        Unless it is literal, the precoders are fitted to it, or the first pass flies to suit noise.
        """
        area = self._limits.area
        waypoint_m = np.append(rng.uniform(area.low_m, area.high_m), self._limits.altitudes_m[0])
        weights = rng.normal(size=(*self._shape, 2)) @ np.array([1, 1j])
        layout_m = rng.uniform(self._limits.low_m, self._limits.high_m)
        start = self.feasible(waypoint_m, layout_m, weights)
        if self._literal:
            return start
        return self.precoders.improve(freeze_worst(self.model, start, self._samples), start, rng)

    def feasible(self, waypoint_m: Floats, layout_m: Floats, weights: Complexes) -> Design:
        """The nearest allowed design to a (3,) waypoint, an (N, 2) layout and (S, N) weights."""
        limits = self._limits
        layout_m = limits.pushed_apart(layout_m)
        return Design(
            limits.nearest_waypoints_m(waypoint_m[None])[0],
            (layout_m if limits.spaced(layout_m) else limits.valid_layout_m)
            / self.model.channel.array.wavelength_m,
            within_limit(weights / np.linalg.norm(weights), self._antenna_share),
        )

    def run(
        self,
        design: Design,
        rng: np.random.Generator,
        time_is_up: Callable[[], bool] = lambda: False,
    ) -> Run:
        """Algorithm 2: freeze the worst Eves and solve P1 to P3, until C′ₛ gains under ε."""
        frozen = freeze_worst(self.model, design, self._samples)
        passes = [Pass(design, (), frozen.secrecy(design))]
        for _ in range(MAX_PASSES):
            placed = self.deployment.improve(frozen, design)
            steered = self.precoders.improve(frozen, placed, rng)
            moved = self.movement.improve(frozen, steered) if self.movement else steered
            rates = tuple(map(frozen.secrecy, (design, placed, steered, moved)))
            design, frozen = moved, freeze_worst(self.model, moved, self._samples)
            passes.append(Pass(design, rates, frozen.secrecy(design)))
            if rates[-1] - rates[0] <= EPSILON * abs(rates[0]):
                return Run(passes, True, self._literal)
            if time_is_up():
                break
        return Run(passes, False, self._literal)
