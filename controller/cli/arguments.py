"""Arguments that several commands take, and how a command fails."""

from pathlib import Path
from typing import Annotated, NoReturn

import typer

from nullwing.config.load import load_with_shapes
from nullwing.config.places import ShapeUse
from nullwing.config.scenario import Scenario
from nullwing.controller.formats.terminal import row

ScenarioFile = Annotated[
    Path | None, typer.Argument(metavar="[SCENARIO]", help="A TOML scenario; the paper's if none.")
]
RigFile = Annotated[Path, typer.Argument(metavar="RIG.toml", help="A scenario with device links.")]
Seed = Annotated[int, typer.Option(min=0, help="The same seed gives the same result.")]
METHODS = "joint|paper|paper-literal|FILE.py"
Search = Annotated[
    str | None, typer.Option(metavar=METHODS, help="Our search [joint], the paper's, or your own.")
]
PlanFile = Annotated[
    Path | None, typer.Option("--plan", metavar="FILE", help="Your own plan, as JSON or .mat.")
]


def load_and_show(path: Path | None, every_shape: bool) -> Scenario:
    """Says what became of its maps' shapes; at least of any whose role had to be assumed."""
    scenario, uses = load_with_shapes(path)
    show_shapes([use for use in uses if every_shape or use.assumed])
    return scenario


def show_shapes(uses: list[ShapeUse]) -> None:
    for use in uses:
        typer.echo(row("On the map", str(use)))


def fail(text: str) -> NoReturn:
    """The input was sound, but the work could not be done."""
    typer.echo(text, err=True)
    raise typer.Exit(1)
