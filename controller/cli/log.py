"""`log`: each command reads a finished log, a cut one, or one that is still being written."""

import json
from collections.abc import Collection, Iterable
from enum import StrEnum
from itertools import chain
from pathlib import Path
from typing import Annotated

import typer

from nullwing.config.errors import InputError
from nullwing.controller.cli.progress import Progress
from nullwing.controller.formats import saving
from nullwing.controller.formats.terminal import row
from nullwing.controller.ground.logs.reader import LogReader
from nullwing.controller.ground.logs.recover import recover_log
from nullwing.controller.ground.logs.summary import NEEDED, summary_lines
from nullwing.controller.ground.logs.tables import TABLES, Columns, read_tables

log = typer.Typer(help="Read a trial's log.", no_args_is_help=True, rich_markup_mode=None)
LogPath = Annotated[Path, typer.Argument(metavar="FILE.mcap")]
LogPaths = Annotated[list[Path], typer.Argument(metavar="FILE.mcap...")]
Labels = Annotated[
    list[str] | None, typer.Option("--label", help="A log's name in figures; one for each log.")
]
COMPARISONS = "csv", "tex", "pdf", "png"


class Format(StrEnum):
    CSV = "csv"
    MAT = "mat"


@log.command()
def summary(files: LogPaths) -> None:
    """Each trial in a screenful, and then its legs and the trials side by side."""
    trials = [(reader, _tables(reader, NEEDED)) for reader in _readers(files)]
    for reader, tables in trials:
        lines = (row(label, text) for label, text in summary_lines(reader, tables))
        typer.echo("\n".join([str(reader.path), *lines]))
    if _comparable([reader for reader, _ in trials]):
        from nullwing.controller.ground.logs.comparison import compare, comparison_lines

        typer.echo("\n".join(["", *comparison_lines(compare(trials))]))


@log.command()
def export(
    files: LogPaths,
    out: Annotated[
        Path | None, typer.Option(help="A folder [FILE-export, or for several, comparison].")
    ] = None,
    only: Annotated[
        Format | None, typer.Option("--format", help="By default both.", case_sensitive=False)
    ] = None,
    labels: Labels = None,
) -> None:
    """Tidy CSV tables and a .mat file; and for legs or several logs, their comparison."""
    from nullwing.controller.ground.logs import comparison
    from nullwing.controller.ground.logs.export import csv_files, export_folder, mat_file
    from nullwing.controller.ground.logs.labels import trial_labels

    readers, trials, several = _readers(files, labels), list[comparison.Flown](), len(files) > 1
    folder = out or files[0].with_name("comparison" if several else f"{files[0].stem}-export")
    places = [f"{name}/" * several for name in comparison.log_names(readers)]
    names = [f"{table}.csv" for table in TABLES if only is not Format.MAT]
    names += ["trial.mat"] * (only is not Format.CSV)
    compared = [f"comparison.{kind}" for kind in COMPARISONS if _comparable(readers)]
    wanted = [*(place + name for place in places for name in names), *compared]
    target = export_folder(folder, dict(zip(places, files, strict=True)), wanted)
    for place, reader in zip(places, readers, strict=True):
        whole, simulated = _tables(reader, TABLES), reader.header.wall_clock is None
        tables = {key: table for key, table in whole.items() if simulated or key != "truth"}
        saved = chain(
            csv_files(tables) if only is not Format.MAT else (),
            [("trial.mat", mat_file(reader, tables))] if only is not Format.CSV else (),
        )
        _tell_condition(reader)
        _save(target, place, saved)
        trials.append((reader, {table: whole[table] for table in comparison.COMPARED}))
    if _comparable(readers):
        from nullwing.controller.ground.logs.comparison_plot import draw_comparison

        labels = labels or trial_labels([reader.header.scenario for reader in readers])
        entries = comparison.compare(trials, labels)
        made = {
            "csv": comparison.comparison_csv(entries),
            "tex": comparison.comparison_latex(entries).encode(),
        } | {kind: draw_comparison(entries, kind) for kind in ("pdf", "png")}
        _save(target, "", ((f"comparison.{kind}", content) for kind, content in made.items()))


@log.command()
def report(
    files: LogPaths,
    out: Annotated[
        Path | None, typer.Option(help="The page [FILE.html, or for several, comparison.html].")
    ] = None,
    labels: Labels = None,
) -> None:
    """One HTML page, with its charts inside it."""
    from nullwing.controller.ground.logs.report import REPORTED, report_page  # it loads slowly

    if out is not None and out.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{out}: give --out a name that ends in .html")
    readers = _readers(files, labels)
    usual = (
        files[0].with_name("comparison.html") if len(files) > 1 else files[0].with_suffix(".html")
    )
    saving.claim(out or usual, saving.REPORT)
    trials = [(reader, _tables(reader, REPORTED)) for reader in readers]
    with Progress("Drawing"):
        saving.save(out or usual, saving.REPORT, report_page(trials, labels or ()), typer.echo)
    for reader in readers:
        _tell_condition(reader)
    typer.echo(f"Saved {out or usual}")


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
    with Progress("Replaying", lambda: reader.share_read):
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
    with Progress("Copying", lambda: reader.share_read):
        count, last_s = recover_log(reader, out)
    _tell_condition(reader)
    typer.echo(f"Saved {out}: {count} messages, up to {last_s:.2f} s")


def _tables(reader: LogReader, names: Collection[str]) -> dict[str, Columns]:
    with Progress(f"Reading {reader.path.name}", lambda: reader.share_read):
        return read_tables(reader, names)


def _tell_condition(reader: LogReader) -> None:
    if reader.condition:
        typer.echo(f"{reader.path}: {reader.condition}.")


def _readers(files: list[Path], labels: list[str] | None = None) -> list[LogReader]:
    if labels and len(labels) != len(files):
        raise InputError(f"--label: give it once for each of the {len(files)} logs, in their order")
    if len({file.resolve() for file in files}) < len(files):
        raise InputError("FILE.mcap: one log is given twice; name each once")
    return [LogReader(file) for file in files]


def _comparable(readers: list[LogReader]) -> bool:
    return len(readers) > 1 or bool(readers[0].header.scenario.leg)


def _save(folder: saving.ResultFolder, place: str, files: Iterable[tuple[str, bytes]]) -> None:
    names: list[str] = []
    with Progress("Writing") as progress:
        for name, content in files:
            folder.save({place + name: content})
            names.append(name)
            progress.now(f"Writing; {len(names)} file(s) done")
    typer.echo(f"Saved in {folder.path / place}: {', '.join(names)}")
