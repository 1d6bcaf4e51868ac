"""How a trial is asked for, beyond its scenario."""

from dataclasses import dataclass

from nullwing.solver.model.plan import Method


@dataclass(frozen=True)
class TrialOptions:
    seed: int = 0
    takeoff: bool = False
    tracking: bool = True
    method: Method = Method.JOINT
    notes: tuple[str, ...] = ()
