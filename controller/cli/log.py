"""`log`: each command reads a finished log, a cut one, or one that is still being written."""

import json
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from nullwing.config.errors import InputError
from nullwing.controller.formats.small_files import replace_file
from nullwing.controller.formats.terminal import row
from nullwing.controller.ground.logs.reader import LogReader
from nullwing.controller.ground.logs.recover import recover_log
from nullwing.controller.ground.logs.summary import NEEDED, summary_lines
from nullwing.controller.ground.logs.tables import read_tables

log = typer.Typer(help="Read a trial's log.", no_args_is_help=True, rich_markup_mode=None)
LogPath = Annotated[Path, typer.Argument(metavar="FILE.mcap")]


class Format(StrEnum):
    CSV = "csv"
    MAT = "mat"


@log.command()
def summary(file: LogPath) -> None:
    """The trial in a screenful."""
    reader = LogReader(file)
    lines = summary_lines(reader, read_tables(reader, NEEDED))
    typer.echo("\n".join([str(file), *(row(label, text) for label, text in lines)]))


@log.command()
def export(
    file: LogPath,
    out: Annotated[Path | None, typer.Option(help="A folder [FILE-export].")] = None,
    only: Annotated[
        Format | None, typer.Option("--format", help="By default both.", case_sensitive=False)
    ] = None,
) -> None:
    """Tidy CSV tables, and a .mat file for MATLAB."""
    from nullwing.controller.ground.logs.export import csv_files, mat_file

    reader, folder = LogReader(file), out or file.with_name(f"{file.stem}-export")
    tables, names = read_tables(reader), []
    for name, content in csv_files(tables) if only is not Format.MAT else ():
        replace_file(folder / name, content)
        names.append(name)
    if only is not Format.CSV:
        replace_file(folder / "trial.mat", mat_file(reader, tables))
        names.append("trial.mat")
    _tell_condition(reader)
    typer.echo(f"Saved in {folder}: {', '.join(names)}")


@log.command()
def report(
    file: LogPath,
    out: Annotated[Path | None, typer.Option(help="The page to write [FILE.html].")] = None,
) -> None:
    """One HTML page, with its pictures inside it."""
    from nullwing.controller.ground.logs.report import report_page  # matplotlib loads slowly

    if out is not None and out.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{out}: give --out a name that ends in .html")
    reader, path = LogReader(file), out or file.with_suffix(".html")
    replace_file(path, report_page(reader))
    _tell_condition(reader)
    typer.echo(f"Saved {path}")


@log.command()
def replay(
    file: LogPath,
    keep_plans: Annotated[
        bool, typer.Option("--keep-plans", help="Take the recorded plans, and do not plan again.")
    ] = False,
) -> None:
    """Feed the recorded inputs to today's controller, and find the first decision that differs."""
    from nullwing.controller.ground.logs.replay import replay_log

    reader = LogReader(file)
    verdict = replay_log(reader, keep_plans)
    if (difference := verdict.difference) is None:
        typer.echo(f"No decision differs in {verdict.steps} steps, up to {verdict.time_s:.2f} s.")
        if verdict.stopped:
            typer.echo(f"It stopped early: {verdict.stopped}.")
        else:
            _tell_condition(reader)
        return
    typer.echo(
        f"At {verdict.time_s:.2f} s, after {verdict.steps} equal steps, today's controller differs "
        f"in {difference.what}:"
    )
    typer.echo(row("Recorded", json.dumps(difference.recorded)[:1000]))
    typer.echo(row("Today", json.dumps(difference.today)[:1000]))
    if difference.what.startswith("the plan") and not keep_plans:
        typer.echo("Another processor or library may find another plan; --keep-plans gets past it.")
    raise typer.Exit(1)


@log.command()
def recover(
    file: LogPath, out: Annotated[Path, typer.Option(metavar="FIXED.mcap", help="A new file.")]
) -> None:
    """Write a finished, indexed copy that any MCAP tool opens."""
    reader = LogReader(file)
    count, last_s = recover_log(reader, out)
    _tell_condition(reader)
    typer.echo(f"Saved {out}: {count} messages, up to {last_s:.2f} s")


def _tell_condition(reader: LogReader) -> None:
    if reader.condition:
        typer.echo(f"{reader.path}: {reader.condition}.")
