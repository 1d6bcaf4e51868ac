"""Arguments that several commands take, and how a command fails."""

from pathlib import Path
from typing import Annotated, NoReturn

import typer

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


def fail(text: str) -> NoReturn:
    """The input was sound, but the work could not be done."""
    typer.echo(text, err=True)
    raise typer.Exit(1)
