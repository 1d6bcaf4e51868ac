"""The plan in use, and the two reasons to replace it: the operator's news, and the wind."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

from nullwing.config.problem import Eve
from nullwing.config.scenario import Scenario
from nullwing.controller.formats.options import TrialOptions
from nullwing.controller.trial.jobs import Job, Worker
from nullwing.controller.trial.plans.proposals import Proposal, plan_afresh, plan_for_wind
from nullwing.controller.trial.plans.wind import WindWatch, worthwhile
from nullwing.controller.trial.preflight.route import route_checks
from nullwing.controller.trial.reporter import Reporter
from nullwing.drivers.mavlink.autopilot import Autopilot
from nullwing.solver.model.channel import LineOfSight
from nullwing.solver.model.plan import NoPlanError, Plan
from nullwing.solver.model.uncertainty import Uncertainty
from nullwing.solver.motion.moves import Route
from nullwing.solver.motion.survey_route import SurveyRoute

SLOW_PLAN_S = 120.0


class CurrentPlan:
    def __init__(
        self,
        scenario: Scenario,
        channel: LineOfSight,
        outlook: Callable[[Scenario], Uncertainty],
        autopilot: Autopilot,
        planner: Worker,
        reporter: Reporter,
        options: TrialOptions,
    ) -> None:
        self._channel, self._outlook, self._options = channel, outlook, options
        self._autopilot, self._planner, self._reporter = autopilot, planner, reporter
        self.scenario = scenario  # the one that the plan covers
        self._configured = self._wanted = self._asked = scenario
        self.plan: Plan | None = None
        self.level_plan: Plan | None = None  # the first
        self.route: Route | None = None
        self.survey: SurveyRoute | None = None
        self._wind = WindWatch(planner, options.tracking and scenario.flight.replan)
        self._job: Job[Proposal] | None = None
        self._asked_s = 0.0
        self._failure: str | None = None

    @property
    def covered(self) -> bool:
        """Whether the plan in use is for the latest Bob and Eves."""
        return self.plan is not None and self._wanted is self.scenario

    @property
    def retargeted(self) -> bool:
        return not all(_same_places(s, self._configured) for s in (self._wanted, self.scenario))

    @property
    def has_seen_the_wind(self) -> bool:
        return self._wind.has_looked or not self.covered

    def retarget(self, changes: Mapping[str, Any]) -> bool:
        """Take in a new `bob` or `eve`. Returns whether that is news."""
        if "eve" in changes:
            changes = {**changes, "eve": tuple(map(self._as_strong, changes["eve"]))}
        wanted = self._wanted.model_copy(update=changes)
        if _same_places(wanted, self._wanted):
            return False
        self._wanted = self.scenario if _same_places(wanted, self.scenario) else wanted
        self._failure = None
        self._wind.forget()
        return True

    def evidence(self, now_s: float) -> Iterator[tuple[str, str]]:
        slow = self._job and now_s - self._asked_s > SLOW_PLAN_S and not self._job.ready()
        if self._failure is not None:
            as_configured = self.plan is None and self._wanted is self._configured
            yield "no-plan" if as_configured else "not-covered", self._failure
        elif self.plan and not self.covered and slow:
            yield "not-covered", "the planner has not finished"

    def cover(self, now_s: float, may_adopt: bool) -> bool:
        """Work towards a plan for the latest Bob and Eves. Returns whether one was adopted."""
        if self._job is not None and self._asked is not self._wanted and self._job.ready():
            self._job = None  # newer orders have overtaken it
        if self._job is None and self._failure is None:
            self._ask(now_s)
        if self._job is None or not (may_adopt and self._job.ready()):
            return False
        job, self._job = self._job, None
        try:
            found = job.get()
        except (NoPlanError, OSError) as error:
            self._failure = str(error)
            return False
        # The first plan's route is a preflight check, and is reported as one.
        checks = route_checks(self._wanted, self._autopilot, found.plan.waypoint_m, from_home=True)
        if self.plan and (failed := [f"{c.name}: {c.text}" for c in checks if not c.passed]):
            self._failure = "; ".join(failed)
            return False
        if self._wanted is not self.scenario:
            self.scenario = self._wanted
            self._reporter.scenario(now_s, self.scenario)
        self._adopt(now_s, found, self._asked_s)
        return True

    def follow_wind(self, now_s: float, settled: bool, starved: bool, remaining_s: float) -> bool:
        """Whether a plan for the vehicle's steady attitude was adopted."""
        assert self.plan is not None
        telemetry, scenario, seed = self._autopilot.telemetry, self.scenario, self._options.seed

        def replan() -> Callable[..., Proposal]:
            return partial(plan_for_wind, scenario, self._channel, self._outlook(scenario), seed)

        try:
            proposal = self._wind.step(now_s, telemetry, self.plan, settled, starved, replan)
        except Exception as error:  # even after a bug the plan in use stands, behind its gate
            why = error if isinstance(error, NoPlanError | OSError) else repr(error)
            self._reporter.event(now_s, "replan", f"Staying: no plan for this attitude: {why}")
            return False
        if proposal is None:
            return False
        checks = route_checks(self.scenario, self._autopilot, proposal.plan.waypoint_m)
        move = worthwhile(proposal, remaining_s) and all(check.passed for check in checks)
        self._reporter.event(now_s, "replan", proposal.describe(move))
        if move:
            self._adopt(now_s, proposal, self._wind.asked_s)
        return move

    def _as_strong(self, eve: Eve) -> Eve:
        """A map cannot say what antennas she has, and moving must not make her seem weaker."""
        if eve in self._configured.eve:
            return eve
        unsaid = {"antennas": 1, "gain_db": 0.0}
        best = {
            key: max(getattr(each, key) for each in self._configured.eve)
            for key, default in unsaid.items()
            if getattr(eve, key) == default
        }
        return eve.model_copy(update=best)

    def _ask(self, now_s: float) -> None:
        options, telemetry = self._options, self._autopilot.telemetry
        if telemetry.position is None or telemetry.home_m is None:
            return  # the autopilot has restarted, and that ends the trial
        work = partial(
            plan_afresh,
            self._wanted,
            self._channel,
            options.method,
            options.seed,
            telemetry.home_m if telemetry.armed else telemetry.position.value,
            self._outlook(self._wanted) if options.tracking else None,
            attitude_rad=self._wind.steady_rad,
        )
        self._job, self._asked, self._asked_s = self._planner.submit(work), self._wanted, now_s

    def _adopt(self, now_s: float, found: Proposal, asked_s: float) -> None:
        self.plan, self.route, self.survey = found.plan, found.route, found.survey
        self.level_plan = self.level_plan or found.plan
        self._reporter.plan(now_s, found.plan, now_s - asked_s)


def _same_places(one: Scenario, other: Scenario) -> bool:
    return (one.bob, one.eve) == (other.bob, other.eve)
