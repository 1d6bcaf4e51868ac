"""Keeps the `RestartState` on the disk."""

import hashlib
from pathlib import Path
from typing import Literal

from nullwing.config.fields import Table
from nullwing.config.scenario import Scenario
from nullwing.controller.formats.durable import sync_folder, write_synced
from nullwing.controller.formats.restart_state import RestartState


class _Saved(Table):
    format: Literal[1] = 1
    setup: str
    notes: RestartState


class RestartFile:
    """With no `path` it keeps nothing. A write to a full disk leaves no state, which is safe."""

    def __init__(self, scenario: Scenario, path: Path | None) -> None:
        self._path = path
        setup = scenario.model_dump_json(include={"array", "stages", "site", "bob", "eve"})
        self._setup = hashlib.sha256(setup.encode()).hexdigest()
        self.earlier: RestartState | None = None  # as the last run left it, for this same setup
        try:
            saved = _Saved.model_validate_json(path.read_bytes()) if path else None
        except (OSError, ValueError):
            saved = None
        if saved is not None and saved.setup == self._setup:
            self.earlier = saved.notes

    def save(self, state: RestartState) -> None:
        if self._path is None:
            return
        self._path.unlink(missing_ok=True)
        self._path.parent.mkdir(parents=True, exist_ok=True)
        write_synced(self._path, _Saved(setup=self._setup, notes=state).model_dump_json())
        sync_folder(self._path.parent)
