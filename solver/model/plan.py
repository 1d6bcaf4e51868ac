"""A plan, and its JSON form."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from enum import StrEnum
from typing import Any, Protocol

import numpy as np

from nullwing.config.arrays import Complexes, Floats
from nullwing.config.scenario import Scenario
from nullwing.solver.model.frames import Pose

PLAN_FORMAT = 1


class NoPlanError(Exception):
    """The scenario is valid, but no secure and safe way to fly it was found."""


class Method(StrEnum):
    JOINT = "joint"
    PAPER = "paper"
    PAPER_LITERAL = "paper-literal"
    OWN = "own"  # the user's plan, or their planner's


@dataclass(frozen=True)
class BarePlan:
    """A plan that was made elsewhere. Nothing is checked or proven of it yet."""

    waypoint_m: Floats  # (3,)
    antenna_positions_m: Floats  # (N, 2)
    weights: Complexes  # (S, N), in √W, with a radio's signs
    heading_deg: float | None = None  # None for the scenario's
    source: str = "plan"  # what to call it in a message

    def to_json(self) -> dict[str, Any]:
        """The keys that docs/interfaces.md lists, as plain data."""
        pairs = np.stack([self.weights.real, self.weights.imag], axis=-1).tolist()
        return {
            "format": PLAN_FORMAT,
            "waypoint_m": self.waypoint_m.tolist(),
            "heading_deg": self.heading_deg,
            "antenna_positions_m": self.antenna_positions_m.tolist(),
            "signal_weights": pairs[0],
            "noise_weights": pairs[1:],
        }


class Planner(Protocol):
    """A user's own. It must pickle, and its `str` is its name."""

    @property
    def digest(self) -> str:
        """Of its code, so that results say which version made them."""

    def __call__(self, scenario: Scenario, seed: int) -> BarePlan:
        """Raises `NoPlanError`, whatever goes wrong in it."""


@dataclass(frozen=True)
class History:
    """How the paper's method came to its plan."""

    rates: tuple[float, ...]  # the worst over the samples: at the start, then after each pass
    converged: bool
    starts: int  # `rates` and `converged` are the best one's; the counts are over them all
    solves: int
    inaccurate_solves: int
    failed_solves: int

    def describe(self) -> str:
        """In one line, for people."""
        ending = "converged" if self.converged else "not converged"
        return (
            f"{len(self.rates) - 1} passes ({ending}), best of {self.starts} start(s); of "
            f"{self.solves} conic solves, {self.failed_solves} failed and "
            f"{self.inaccurate_solves} were inaccurate"
        )


@dataclass(frozen=True)
class Solution:
    """What a search found, before anything is proven about it."""

    pose: Pose
    antennas_m: Floats  # (N, 2)
    weights: Complexes  # (S, N), in √W


@dataclass(frozen=True)
class Plan:
    """A solution with what is proven of it. Rates are in bit/s/Hz."""

    waypoint_m: Floats
    heading_deg: float
    antenna_positions_m: Floats
    weights: Complexes  # (S, N): the signal, then each stream of artificial noise
    secrecy_rate: float  # proven, level at the waypoint
    attitude_rad: Floats  # what it was made for: level, unless it is a re-plan
    rate_at_attitude: float  # proven, at that attitude
    worst_eve_positions_m: Floats  # one for each region, at that attitude
    upper_bound: float  # that no plan for this scenario can beat
    solve_time_s: float = 0.0  # filled in by whoever has a clock
    history: History | None = None  # only the paper's method has one
    method: Method = Method.JOINT
    expected_guarantee: float | None = None  # under the rig's errors, if it was made for a flight

    def reordered(self, roles: Sequence[int]) -> "Plan":
        """The plan with antenna n in the place of antenna `roles[n]`, and with its weights."""
        order = list(roles)
        return replace(
            self,
            antenna_positions_m=self.antenna_positions_m[order],
            weights=self.weights[:, order],
        )

    def to_json(self) -> dict[str, Any]:
        """The keys that docs/interfaces.md lists, as plain data."""
        bare = BarePlan(self.waypoint_m, self.antenna_positions_m, self.weights, self.heading_deg)
        return bare.to_json() | {
            "secrecy_rate": self.secrecy_rate,
            "attitude_deg": np.degrees(self.attitude_rad).tolist(),
            "rate_at_attitude": self.rate_at_attitude,
            "worst_eve_positions_m": self.worst_eve_positions_m.tolist(),
            "expected_guarantee": self.expected_guarantee,
            "upper_bound": self.upper_bound,
            "solve_time_s": self.solve_time_s,
            "method": self.method.value,
            "history": self.history and asdict(self.history) | {"rates": list(self.history.rates)},
        }
