"""Records what truly happened, and scores it."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nullwing.config.fields import Complexes, Floats
from nullwing.config.scenario import Scenario
from nullwing.sim.channel import TrueChannel
from nullwing.sim.vehicle import STEP_S
from nullwing.sim.world import World


@dataclass(frozen=True)
class Score:
    delivered_rate: float  # the mean true worst-case rate while transmitting
    fixed_rate: float  # the same, had the plan's weights been held
    transmitted_s: float


@dataclass(frozen=True)
class FixedPlan:
    """The level plan, which is scored in the same gusts as if it had never been changed."""

    weights: Complexes
    antennas_m: Floats
    shift_m: Floats  # from the waypoint in use to its own


class Judge:
    def __init__(self, scenario: Scenario, world: World) -> None:
        self._world, self._channel = world, TrueChannel(scenario, world.antennas)
        self._streams = scenario.radio.streams
        self._steps, self._delivered, self._fixed = 0, 0.0, 0.0

    def observe(self, fixed: FixedPlan | None) -> dict[str, Any]:
        """Score this step, and return its `/sim/truth` message."""
        world = self._world
        motion, antennas_m, weights = (
            world.vehicle.truth,
            world.stages.positions_m(),
            world.radio.weights,
        )
        rate = fixed_rate = None
        if weights[0].any() and fixed is not None:
            rate = self._channel.secrecy_rate(self._channel.gains(motion, antennas_m), weights)
            x_m, y_m, z_m = motion.position_m + fixed.shift_m
            gains = self._channel.gains(
                replace(motion, position_m=(x_m, y_m, z_m)), fixed.antennas_m
            )
            fixed_rate = self._channel.secrecy_rate(gains, world.radio.radiated(fixed.weights))
            self._steps += 1
            self._delivered += rate
            self._fixed += fixed_rate
        pairs = np.stack([weights.real, weights.imag], axis=-1).tolist()
        return {
            "position_m": motion.position_m,
            "attitude_deg": [math.degrees(angle) for angle in motion.attitude_rad],
            "antenna_positions_m": antennas_m.tolist(),
            "bob_m": world.bob.position_m,
            "signal_weights": pairs[0],
            "noise_weights": pairs[1 : self._streams],
            "secrecy_rate": rate,
            "fixed_plan_rate": fixed_rate,
        }

    def score(self) -> Score:
        steps = max(self._steps, 1)
        return Score(self._delivered / steps, self._fixed / steps, self._steps * STEP_S)
