"""The work of `plan`."""

import json
from collections.abc import Iterator
from pathlib import Path

import typer

from nullwing.config.errors import InputError
from nullwing.config.scenario import Scenario
from nullwing.controller.cli.arguments import fail
from nullwing.controller.cli.loading import load_and_show, load_compiled
from nullwing.controller.cli.progress import Progress
from nullwing.controller.formats.options import TrialOptions
from nullwing.controller.formats.plan_file import load_plan
from nullwing.controller.formats.small_files import replace_file
from nullwing.controller.formats.terminal import row
from nullwing.controller.ground.plan_summary import plan_lines
from nullwing.controller.ground.timed_plan import kernels_for, timed_plan
from nullwing.controller.ground.trial_options import with_plans
from nullwing.controller.trial.plans.itinerary import Brief, LegName, briefs_of, visits_of
from nullwing.controller.trial.plans.planning_jobs import routed
from nullwing.controller.trial.plans.proposal import Proposal
from nullwing.controller.trial.plans.timetable import timetable
from nullwing.solver.model.plan import NoPlanError, Plan
from nullwing.solver.motion.survey_route import SurveyRoute, survey_route


def plan_and_show(
    scenario: Path | None,
    *,
    method: str | None,
    seed: int,
    out: Path | None,
    plot: Path | None,
    time_budget: float | None,
    warm: Path | None,
    own: Path | None,
    leg: str | None,
) -> None:
    loaded = load_and_show(scenario, every_shape=True)
    briefs = briefs_of(loaded, with_plans(TrialOptions(seed), loaded, method, own))
    names = ", ".join(filter(None, briefs))
    if leg is not None and leg not in briefs:
        raise InputError(
            f"--leg {leg}: " + (f"give one of {names}" if names else "there is no [[leg]]")
        )
    briefs = briefs if leg is None else {leg: briefs[leg]}
    if len(briefs) > 1 and (out or plot or warm):
        raise InputError(f"--leg: missing; --out, --plot and --warm are for one of {names}")
    if out is not None and own is not None and out.resolve() == own.resolve():
        raise InputError(f"{out}: is your own plan, and would be lost; give --out another name")
    if out is not None and out.suffix.lower() in (".toml", ".mcap", ".mat", ".py") and out.exists():
        raise InputError(
            f"{out}: is a scenario, a log or a file of yours; give --out a name such as plan.json"
        )
    if plot is not None:
        from nullwing.controller.ground.pictures.plan_plot import (
            draw_plan,
            picture_format,
        )  # matplotlib loads slowly

        kind = picture_format(plot)
        if plot == out:
            raise InputError(f"{plot}: give --out and --plot different names")
    earlier = None if warm is None else load_plan(warm)
    load_compiled(*kernels_for(brief.source for brief in briefs.values()))
    planned: dict[LegName, tuple[Brief, Proposal]] = {}
    for name, brief in briefs.items():
        try:
            with Progress(brief.titled("Planning")):
                found, notes = timed_plan(brief.scenario, brief.source, seed, time_budget, earlier)
                flies = brief.scenario.flight.survey
                survey = survey_route(brief.scenario, found.waypoint_m, None) if flies else None
                if len(briefs) > 1:
                    before = next((each for _, each in reversed(planned.values())), None)
                    planned[name] = brief, routed(brief, found, before)
        except NoPlanError as error:
            fail(f"No secure plan: {brief.titled(str(error))}.")
        if out is not None:
            replace_file(out, json.dumps(found.to_json(), indent=1) + "\n")
        typer.echo(brief.titled("\n".join(_summary(brief.scenario, found, survey, notes))))
        if plot is not None:
            with Progress("Drawing"):
                replace_file(plot, draw_plan(brief.scenario, found, survey, kind))
    if planned:
        typer.echo(f"Legs: {timetable(visits_of(loaded), planned, None)}.")
    for path in filter(None, (out, plot)):
        typer.echo(f"Saved {path}")


def _summary(
    scenario: Scenario, plan: Plan, survey: SurveyRoute | None, notes: list[str]
) -> Iterator[str]:
    yield f"Planned in {plan.solve_time_s:.2f} s."
    yield from (row(*line) for line in plan_lines(scenario, plan, survey, notes))
