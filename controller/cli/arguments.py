"""Arguments that several commands take, and how a command fails."""

from pathlib import Path
from typing import Annotated, NoReturn

import typer

from nullwing.solver.model.plan import Method

ScenarioFile = Annotated[
    Path | None, typer.Argument(metavar="[SCENARIO]", help="A TOML scenario; the paper's if none.")
]
RigFile = Annotated[Path, typer.Argument(metavar="RIG.toml", help="A scenario with device links.")]
Seed = Annotated[int, typer.Option(min=0, help="The same seed gives the same result.")]
Search = Annotated[
    Method, typer.Option(case_sensitive=False, help="Plan by our search, or by the paper's method.")
]


def fail(text: str) -> NoReturn:
    """The input was sound, but the work could not be done."""
    typer.echo(text, err=True)
    raise typer.Exit(1)
