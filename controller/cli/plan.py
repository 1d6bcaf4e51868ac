"""`plan`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from nullwing.config.errors import InputError
from nullwing.config.load import load_scenario
from nullwing.controller.cli.arguments import ScenarioFile, Search, Seed, fail
from nullwing.controller.cli.outcomes import plan_summary
from nullwing.controller.formats.plan_file import load_plan
from nullwing.controller.formats.small_files import replace_file
from nullwing.controller.ground.timed_plan import timed_plan
from nullwing.solver.model.plan import Method, NoPlanError
from nullwing.solver.motion.survey_route import survey_route


def plan(
    scenario: ScenarioFile = None,
    method: Search = Method.JOINT,
    seed: Seed = 0,
    out: Annotated[Path | None, typer.Option(help="Save the plan as JSON.")] = None,
    plot: Annotated[Path | None, typer.Option(help="Draw it, as PNG, SVG or PDF.")] = None,
    time_budget: Annotated[
        float | None, typer.Option(metavar="S", help="Settle for the best found in S seconds.")
    ] = None,
    warm: Annotated[
        Path | None, typer.Option(metavar="PLAN.json", help="Search quickly, near an earlier plan.")
    ] = None,
) -> None:
    """Find the waypoint, antenna positions and precoders."""
    loaded = load_scenario(scenario)
    if out is not None and out.suffix.lower() in (".toml", ".mcap") and out.exists():
        raise InputError(f"{out}: is a scenario or a log; give --out a name such as plan.json")
    if plot is not None:
        from nullwing.controller.ground.pictures.plan_plot import (
            draw_plan,
            picture_format,
        )  # matplotlib loads slowly

        kind = picture_format(plot)
        if plot == out:
            raise InputError(f"{plot}: give --out and --plot different names")
    earlier = None if warm is None else load_plan(warm)
    try:
        found = timed_plan(loaded, method, seed, time_budget, earlier)
    except NoPlanError as error:
        fail(f"No secure plan: {error}.")
    if out is not None:
        replace_file(out, json.dumps(found.to_json(), indent=1) + "\n")
    survey = survey_route(loaded, found.waypoint_m, None) if loaded.flight.survey else None
    typer.echo("\n".join(plan_summary(found, survey)))
    if plot is not None:
        replace_file(plot, draw_plan(loaded, found, survey, kind))
    for path in filter(None, (out, plot)):
        typer.echo(f"Saved {path}")
