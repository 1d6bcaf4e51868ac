"""What a restart in mid-air needs to know of the flight that it joins."""

import hashlib
import os
from pathlib import Path
from typing import Literal

from nullwing.config.fields import Point, Table
from nullwing.config.scenario import Scenario

Layouts = tuple[tuple[Point, ...], ...]


class FlightNotes(Table):
    routes_m: tuple[Layouts, ...]  # each leads from the stages' homes, and they are on one of them
    orders_in_force: bool  # the operator has muted, or has moved Bob or an Eve


class _Saved(Table):
    format: Literal[1] = 1
    setup: str
    notes: FlightNotes


class FlightRecord:
    """With no `path` it keeps nothing. A write that fails leaves no notes, which is safe."""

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
        with self._path.open("x") as file:
            file.write(_Saved(setup=self._setup, notes=notes).model_dump_json())
            file.flush()
            os.fsync(file.fileno())
