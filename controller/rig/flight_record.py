"""What a restart needs to know of the trial that it follows."""

import hashlib
from functools import partial
from pathlib import Path
from typing import Literal

from nullwing.config.fields import Point, Table
from nullwing.config.scenario import Scenario
from nullwing.controller.files import sync_folder, write_synced
from nullwing.controller.workers import Job, Worker

Layouts = tuple[tuple[Point, ...], ...]


class FlightNotes(Table):
    routes_m: tuple[Layouts, ...]  # each leads from the stages' homes, and they are on one of them
    orders_in_force: bool  # the operator has muted, or has moved Bob or an Eve
    ending: bool  # its time was up, or it was aborted


class _Saved(Table):
    format: Literal[1] = 1
    setup: str
    notes: FlightNotes


class FlightRecord:
    """With no `path` it keeps nothing. A write to a full disk leaves no notes, which is safe."""

    def __init__(self, scenario: Scenario, path: Path | None) -> None:
        self._path = path
        setup = scenario.model_dump_json(include={"array", "stages", "site", "bob", "eve"})
        self._setup = hashlib.sha256(setup.encode()).hexdigest()
        self.earlier: FlightNotes | None = None  # as the last run left them, for this same setup
        try:
            saved = _Saved.model_validate_json(path.read_bytes()) if path else None
        except (OSError, ValueError):
            saved = None
        if saved is not None and saved.setup == self._setup:
            self.earlier = saved.notes

    def save(self, notes: FlightNotes) -> None:
        if self._path is None:
            return
        self._path.unlink(missing_ok=True)
        self._path.parent.mkdir(parents=True, exist_ok=True)
        write_synced(self._path, _Saved(setup=self._setup, notes=notes).model_dump_json())
        sync_folder(self._path.parent)


class NoteKeeper:
    """Has the notes saved whenever they change."""

    def __init__(self, record: FlightRecord, disk: Worker) -> None:
        self._record, self._disk = record, disk
        self._saved: FlightNotes | None = None
        self._job: Job[None] | None = None
        self.problem: str | None = None

    def step(self, routes_m: tuple[Layouts, ...], orders_in_force: bool, ending: bool) -> None:
        if self._job is not None and self._job.ready():
            try:
                self._job.get()
                self.problem = None
            except OSError as error:
                self.problem = str(error)
            self._job = None
        notes = FlightNotes.model_construct(
            routes_m=routes_m, orders_in_force=orders_in_force, ending=ending
        )
        if notes != self._saved:
            self._saved, self._job = notes, self._disk.submit(partial(self._record.save, notes))
