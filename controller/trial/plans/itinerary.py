"""The legs in the order in which they are flown, and the clock of the one in progress."""

import math
from dataclasses import dataclass

from nullwing.config.load import legs_of
from nullwing.config.scenario import Scenario
from nullwing.controller.formats.options import EVERY_LEG, TrialOptions
from nullwing.controller.trial.jobs import STEP_S
from nullwing.solver.model.plan import BarePlan, Method, Planner

LegName = str | None  # None for a flight without legs


@dataclass(frozen=True)
class Brief:
    """How one leg is to be planned and flown."""

    name: LegName
    scenario: Scenario
    source: Method | Planner | BarePlan = Method.JOINT
    tracking: bool = True
    seed: int = 0

    @property
    def ours(self) -> bool:
        return isinstance(self.source, Method) and self.source is not Method.OWN

    @property
    def follows_wind(self) -> bool:
        return self.ours and self.scenario.flight.replan

    @property
    def follows_bob(self) -> bool:
        forbidden = self.scenario.flight.follow_bob is False
        return not (forbidden or isinstance(self.source, BarePlan))

    @property
    def may_drift(self) -> bool:
        """After Bob, with the signal on. That takes tracking, and our own quick search."""
        return self.tracking and self.source is Method.JOINT

    def titled(self, text: str) -> str:
        return text if self.name is None else f"{self.name}: {text}"


def briefs_of(scenario: Scenario, options: TrialOptions) -> dict[LegName, Brief]:
    """A leg's own keys come before the command's flags."""
    usual = options.plans.get(EVERY_LEG, options.method)
    if not scenario.leg:
        return {None: Brief(None, scenario, usual, options.tracking, options.seed)}
    scenarios = legs_of(scenario)
    return {
        leg.name: Brief(
            leg.name,
            scenarios[leg.name],
            options.plans.get(leg.name) or (Method(leg.method) if leg.method else usual),
            options.tracking if leg.tracking is None else leg.tracking,
            options.seed,
        )
        for leg in scenario.leg
    }


def visits_of(scenario: Scenario) -> list[tuple[LegName, float]]:
    """Each leg's name and seconds on the air, with the repeats."""
    usual_s = scenario.flight.duration_s
    visits: list[tuple[LegName, float]] = [(x.name, x.duration_s or usual_s) for x in scenario.leg]
    return visits * scenario.flight.repeats or [(None, usual_s)]


class Itinerary:
    """A leg's clock runs only on the air. Without legs, it runs from the first transmission."""

    def __init__(self, scenario: Scenario) -> None:
        self.visits = visits_of(scenario)
        self.has_legs = bool(scenario.leg)
        self.cut_short: list[str] = []
        self._index = 0
        self._first_s = math.inf
        self._steps = 0
        self._now_s = 0.0
        self.over = False

    @property
    def leg(self) -> LegName:
        return self.visits[self._index][0]

    @property
    def place(self) -> str:
        name, duration_s = self.visits[self._index]
        return f"{self._index + 1} of {len(self.visits)}: {name}, for {duration_s:g} s on the air"

    @property
    def leg_remaining_s(self) -> float:
        """Infinite until it has been on the air, since until then no time is lost."""
        return self._left_s if self._steps else math.inf

    @property
    def remaining_s(self) -> float:
        if not self.has_legs:
            return self.leg_remaining_s
        return self._left_s + sum(duration_s for _, duration_s in self.visits[self._index + 1 :])

    def note_on_air(self) -> None:
        self._first_s = min(self._first_s, self._now_s)
        self._steps = self._steps + 1

    def step(self, now_s: float, hopeless: bool) -> bool:
        """Whether another leg begins. One that is `hopeless` gives way to it."""
        self._now_s = now_s
        if self.over or not (self.leg_remaining_s <= 1e-6 or (hopeless and self.has_legs)):
            return False
        if self._left_s > 1e-6:
            self.cut_short.append(str(self.leg))
        self.over = self._index == len(self.visits) - 1
        if not self.over:
            self._index = self._index + 1
            self._steps = 0
        return not self.over

    @property
    def _left_s(self) -> float:
        spent_s = self._steps * STEP_S if self.has_legs else self._now_s - self._first_s
        return max(self.visits[self._index][1] - spent_s, 0.0)
