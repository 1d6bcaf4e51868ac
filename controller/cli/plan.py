"""`plan`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from nullwing.config.errors import InputError
from nullwing.controller.cli.arguments import (
    PlanFile,
    ScenarioFile,
    Search,
    Seed,
    fail,
    load_and_show,
)
from nullwing.controller.cli.outcomes import plan_summary
from nullwing.controller.cli.progress import Progress
from nullwing.controller.formats.options import TrialOptions
from nullwing.controller.formats.plan_file import load_plan
from nullwing.controller.formats.small_files import replace_file
from nullwing.controller.ground.timed_plan import timed_plan
from nullwing.controller.ground.trial_options import with_plans
from nullwing.controller.trial.plans.itinerary import Brief, LegName, briefs_of, visits_of
from nullwing.controller.trial.plans.planning_jobs import routed
from nullwing.controller.trial.plans.proposal import Proposal
from nullwing.controller.trial.plans.timetable import timetable
from nullwing.solver.model.plan import NoPlanError
from nullwing.solver.motion.survey_route import survey_route


def plan(
    scenario: ScenarioFile = None,
    method: Search = None,
    seed: Seed = 0,
    out: Annotated[Path | None, typer.Option(help="Save the plan as JSON.")] = None,
    plot: Annotated[Path | None, typer.Option(help="Draw it, as PNG, SVG or PDF.")] = None,
    time_budget: Annotated[
        float | None, typer.Option(metavar="S", help="Settle for the best found in S seconds.")
    ] = None,
    warm: Annotated[
        Path | None, typer.Option(metavar="PLAN.json", help="Search quickly, near an earlier plan.")
    ] = None,
    own: PlanFile = None,
    leg: Annotated[str | None, typer.Option(metavar="NAME", help="Plan this leg alone.")] = None,
) -> None:
    """Find the waypoint, antenna positions and precoders."""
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
        typer.echo(brief.titled("\n".join(plan_summary(brief.scenario, found, survey, notes))))
        if plot is not None:
            with Progress("Drawing"):
                replace_file(plot, draw_plan(brief.scenario, found, survey, kind))
    if planned:
        typer.echo(f"Legs: {timetable(visits_of(loaded), planned, None)}.")
    for path in filter(None, (out, plot)):
        typer.echo(f"Saved {path}")
