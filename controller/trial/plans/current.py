"""The plan in use, and the reasons to replace it: another leg, new places, Bob's walk, the wind."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

from nullwing.config.arrays import Floats
from nullwing.config.problem import Bob, Eve
from nullwing.config.scenario import Scenario
from nullwing.controller.formats.options import TrialOptions
from nullwing.controller.trial.jobs import Job, Worker
from nullwing.controller.trial.learning.learner import Learner
from nullwing.controller.trial.plans.itinerary import Brief, LegName, briefs_of
from nullwing.controller.trial.plans.latest_places import LatestPlaces, covers
from nullwing.controller.trial.plans.planning_jobs import (
    Circumstances,
    may_stay,
    plan_afresh,
    plan_again,
    resume_leg,
)
from nullwing.controller.trial.plans.proposal import Proposal
from nullwing.controller.trial.plans.replan import ReplanWatch, differ, worthwhile
from nullwing.controller.trial.preflight.route import route_checks
from nullwing.controller.trial.reporter import Reporter
from nullwing.drivers.mavlink.autopilot import Autopilot
from nullwing.solver.model.channel import LineOfSight
from nullwing.solver.model.plan import NoPlanError, Plan
from nullwing.solver.motion.airspace import widened

SLOW_PLAN_S = 120.0


class CurrentPlan:
    def __init__(
        self,
        scenario: Scenario,
        channel: LineOfSight,
        learner: Learner,
        autopilot: Autopilot,
        planner: Worker,
        reporter: Reporter,
        options: TrialOptions,
    ) -> None:
        self._channel = channel
        self._learner = learner
        self._briefs = briefs_of(scenario, options)
        self._autopilot = autopilot
        self._planner = planner
        self._reporter = reporter
        self.places = LatestPlaces(scenario, learner.whereabouts)
        self._watch = ReplanWatch(planner)
        # The plan in use was made for the first. The second is the leg and the places of now.
        self.brief = self._wanted = next(iter(self._briefs.values()))
        self.proposal: Proposal | None = None
        self.planned: dict[LegName, tuple[Brief, Proposal]] = {}  # each leg's latest
        self.level_plans: dict[LegName, Plan] = {}  # each leg's first
        # These two are of the last re-plan, and of the last that was a whole search.
        self._reconsidered = self._searched = self.brief
        self._asked = self._asked_while = self.brief
        self._job: Job[Proposal] | None = None
        self._asked_s = 0.0
        self._asked_rad = self._watch.steady_rad
        self._failure: str | None = None
        self._crowded = False  # whether the waypoint in use is too near the fence
        self._crowded_for_m: float | None = None  # the position's error for which that was found

    @property
    def plan(self) -> Plan | None:
        return self.proposal.plan if self.proposal else None

    @property
    def scenario(self) -> Scenario:
        return self.brief.scenario

    @property
    def covered(self) -> bool:
        """Whether the plan in use is for this leg, and for the latest places."""
        return self.proposal is not None and self._wanted is self.brief

    @property
    def has_seen_the_wind(self) -> bool:
        return self._watch.has_looked or not self.covered

    def begin_leg(self, name: LegName) -> None:
        self._want(self.places.applied_to(self._briefs[name]))

    def retarget(
        self, bob: Bob | None, eves: tuple[Eve, ...] | None, to_stay: bool = False
    ) -> bool:
        """Take in the operator's word. Returns whether it needs a new plan that was not due."""
        self.places.take(bob, eves)
        if to_stay:
            self._watch.hurry()
        return self._want(self.places.applied_to(self._briefs[self._wanted.name]))

    def evidence(self, now_s: float) -> Iterator[tuple[str, str]]:
        slow = self._job and now_s - self._asked_s > SLOW_PLAN_S and not self._job.ready()
        if self._failure is not None:
            yield "not-covered" if self.places.ordered else "no-plan", self._failure
        elif self.proposal and not self.covered and slow:
            yield "not-covered", "the planner has not finished"

    def cover(self, now_s: float, may_adopt: bool) -> bool:
        """Work towards a plan for now, and at first for every leg. Returns whether it is in use."""
        if self._job is not None and self._asked_while is not self._wanted and self._job.ready():
            self._job = None  # newer orders have overtaken it
        if self._job is None and self._failure is None:
            self._ask(now_s)
        if self._job is None or not (may_adopt and self._job.ready()):
            return False
        job = self._job
        self._job = None
        brief = self._asked
        try:
            found = job.get()
        except (NoPlanError, OSError) as error:
            self._failure = brief.titled(str(error))
            return False
        for note in found.notes:
            self._reporter.event(now_s, "plan-advice", brief.titled(note))
        if self.proposal is None:  # the routes are then preflight checks, and reported as those
            self._keep(brief, found)
            if self._unplanned():
                self._reporter.progress(now_s, brief.titled("planned"))
                return False
            brief, found = self.planned[self._wanted.name]
        elif faults := self._route_faults(brief, found, from_home=True):
            if self._kept_for(brief) is None or self._route_faults(*self.planned[brief.name], True):
                self._failure = brief.titled(faults)
                return False
            brief, found = self.planned[brief.name]
        turned = self.plan is not None and self.plan.heading_deg != found.plan.heading_deg
        judged_rad = found.plan.attitude_rad if self._asked_rad is None else self._asked_rad
        self._watch.begin(brief.follows_wind, judged_rad, turned)
        self._adopt(now_s, brief, found, self._asked_s)
        return True

    def reconsider(self, now_s: float, settled: bool, starved: bool, remaining_s: float) -> bool:
        """Whether a plan for the steady attitude, and for where Bob now is, was adopted."""
        telemetry = self._autopilot.telemetry
        # What a survey has taught holds only near the regions' present directions.
        may_drift = self.brief.may_drift and remaining_s < math.inf and not self._learner.surveyed
        moved = self._bob_has_left(self.brief if starved else self._searched)
        drift_due = may_drift and self._bob_has_left(self._reconsidered)
        replan = partial(self._replan, remaining_s, may_drift and (moved or drift_due))
        attitude = telemetry.attitude if settled and telemetry.home_m is not None else None
        hover_rad = attitude.value if attitude else None
        outdated = moved or self._needs_more_margin()
        try:
            found = self._watch.step(now_s, hover_rad, starved, outdated, drift_due, replan)
        except Exception as error:  # even after a bug the plan in use stands, behind its gate
            why = error if isinstance(error, NoPlanError | OSError) else repr(error)
            self._reporter.event(now_s, "replan", f"Staying: no new plan: {why}")
            return False
        if found is None:
            return False
        brief = self._reconsidered
        move = worthwhile(found, remaining_s) and not self._route_faults(brief, found, False)
        if move or not self._watch.quick:
            self._reporter.event(now_s, "replan", found.describe(move))
        if move:
            self._adopt(now_s, brief, found, self._watch.asked_s)
        return move

    def _needs_more_margin(self) -> bool:
        """From the fence, since the position's error has grown, as it does when RTK is lost."""
        if self.plan is None or not self._learner.ready:
            return False
        error_m = round(self._learner.filter.accuracy.position_m, 1)
        if error_m != self._crowded_for_m:
            self._crowded_for_m = error_m
            self._crowded = _is_crowded(self.brief, self.plan, error_m)
        return self._crowded

    def _bob_has_left(self, brief: Brief) -> bool:
        return brief.follows_bob and self.places.bob_has_left(brief.scenario)

    def _replan(
        self, remaining_s: float, may_drift: bool, attitude_rad: Floats, quick: bool
    ) -> Callable[[], Proposal]:
        kept = self.proposal
        assert kept is not None
        brief = self._reconsidered = self.places.applied_to(self._briefs[self.brief.name])
        self._searched = self._searched if quick else brief
        now = replace(self._circumstances(brief, kept, remaining_s), may_drift=may_drift)
        return partial(plan_again, brief, now, kept, attitude_rad=attitude_rad, quick=quick)

    def _want(self, brief: Brief) -> bool:
        def serves(other: Brief) -> bool:
            return other.name == brief.name and covers(other.scenario, brief.scenario)

        if serves(self._wanted) and (
            self._failure is None or brief.scenario.bob == self._asked.scenario.bob
        ):
            return False
        self._wanted = self.brief if serves(self.brief) else brief
        self._failure = None
        self._watch.forget()
        return True

    def _kept_for(self, brief: Brief) -> Proposal | None:
        before, found = self.planned.get(brief.name, (brief, None))
        return found if covers(before.scenario, brief.scenario) else None

    def _unplanned(self) -> list[Brief]:
        briefs = map(self.places.applied_to, self._briefs.values())
        return [brief for brief in briefs if self._kept_for(brief) is None]

    def _ask(self, now_s: float) -> None:
        telemetry, here = self._autopilot.telemetry, self.proposal
        if telemetry.position is None or telemetry.home_m is None:
            return  # the autopilot has restarted, and that ends the trial
        brief = self.places.applied_to(self._briefs[self._wanted.name])
        if here is None:
            brief = next(iter(self._unplanned()), brief)
            here = next((found for _, found in reversed(self.planned.values())), None)
        kept, steady_rad = self._kept_for(brief), self._watch.steady_rad
        heading_deg = kept.plan.heading_deg if kept else brief.scenario.aav.heading_deg
        if self.plan is None or self.plan.heading_deg != heading_deg:
            steady_rad = None
        now, leaning = (
            self._circumstances(brief, here),
            brief.follows_wind and steady_rad is not None,
        )
        if kept is None:
            self._asked_rad = steady_rad if leaning else None
            work = partial(plan_afresh, brief, now, attitude_rad=self._asked_rad)
        else:
            stale = (
                leaning and steady_rad is not None and differ(steady_rad, kept.plan.attitude_rad)
            )
            stale |= brief.follows_bob and self.places.bob_has_left(
                self.planned[brief.name][0].scenario
            )
            stale |= _is_crowded(brief, kept.plan, now.errors.accuracy.position_m)
            self._asked_rad = steady_rad if stale else None
            work = partial(resume_leg, brief, now, kept, attitude_rad=self._asked_rad)
        self._job = self._planner.submit(work)
        self._asked_s = now_s
        self._asked = brief
        self._asked_while = self._wanted

    def _circumstances(
        self, brief: Brief, here: Proposal | None, remaining_s: float = math.inf
    ) -> Circumstances:
        telemetry, learner = self._autopilot.telemetry, self._learner
        assert telemetry.position is not None
        home_m = telemetry.home_m if telemetry.armed else telemetry.position.value
        errors = learner.outlook(brief.scenario)
        return Circumstances(self._channel, errors, home_m, here, remaining_s, learner.surveyed)

    def _route_faults(self, brief: Brief, found: Proposal, from_home: bool) -> str:
        checks = route_checks(brief.scenario, self._autopilot, found.plan.waypoint_m, from_home)
        return "; ".join(f"{check.name}: {check.text}" for check in checks if not check.passed)

    def _keep(self, brief: Brief, found: Proposal) -> None:
        self.planned[brief.name] = brief, found
        self.level_plans.setdefault(brief.name, found.plan)

    def _adopt(self, now_s: float, brief: Brief, found: Proposal, asked_s: float) -> None:
        self.brief = self._wanted = self._reconsidered = brief
        self.proposal = found
        self._searched = self._searched if found.drifts else brief
        self._crowded_for_m = None
        self._keep(brief, found)
        self._reporter.places(now_s, brief.scenario)
        self._reporter.plan(now_s, found.plan, now_s - asked_s, brief.name)


def _is_crowded(brief: Brief, plan: Plan, position_error_m: float) -> bool:
    """Whether its waypoint is too near the fence for that error, and we may move it."""
    return brief.follows_wind and not may_stay(widened(brief.scenario, position_error_m, 0.0), plan)
