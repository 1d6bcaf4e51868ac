"""How a trial is asked for, beyond its scenario."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from nullwing.solver.model.plan import BarePlan, Method, Planner

EVERY_LEG = ""
# What `dry-run --no-tracking` changes, to fly our level plan held fixed.
BASELINE = {"flight": {"replan": False}, "safety": {"gate": False}}


@dataclass(frozen=True)
class TrialOptions:
    seed: int = 0
    takeoff: bool = False
    tracking: bool = True
    method: Method | Planner = Method.JOINT
    notes: tuple[str, ...] = ()
    plans: Mapping[str, BarePlan] = field(default_factory=dict)  # by leg, or for `EVERY_LEG`
