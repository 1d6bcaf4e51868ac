"""Keeps each finished realisation, so that a study resumes and experiments share their points."""

import contextlib
import fcntl
import hashlib
from dataclasses import dataclass, field
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Literal

from pydantic import TypeAdapter, ValidationError

from nullwing.config.errors import InputError
from nullwing.config.sim import SimErrors
from nullwing.controller.onboard.planner_files import digest_of_file
from nullwing.solver.model.plan import Method
from nullwing.solver.study.realisation import Case, Result

VERSION = version("nullwing")


@dataclass(frozen=True)
class Record:
    key: str
    cpu_s: float
    result: Result
    format: Literal[1] = 1
    read: dict[str, str | None] = field(default_factory=dict)  # as a `UsersPlanner` has it


_RECORDS = TypeAdapter(Record)


def key_of(case: Case) -> str:
    """Everything that a result depends on."""
    scenario = case.scenario
    # No result depends on these, and keys of format 1 were made with them at their defaults.
    neutral = {
        "errors": scenario.errors.model_copy(
            update=SimErrors().model_dump() | scenario.errors.model_dump()
        ),
        "eve": tuple(eve.model_copy(update={"name": None}) for eve in scenario.eve),
        "flight": scenario.flight.model_copy(update={"survey": False}),
        "radio": scenario.radio.model_copy(
            update={"noise_streams": scenario.radio.noise_streams or 1}
        ),
        "sim": scenario.sim.model_copy(update={"world": "ideal"}),
    }
    text = VERSION + scenario.model_copy(update=neutral).model_dump_json()
    text += "" if isinstance(case.method, Method) else case.method.digest
    digest = hashlib.sha256(text.encode()).hexdigest()
    return f"{digest[:24]}-{case.method}-{case.seed}-{case.realisation}"


class Store:
    """A file of JSON lines that only grows. A line is computed again if a crash has cut it short,
    or a file that the user's planner read for it has changed.
    """

    NAME = "realisations.jsonl"

    def __init__(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self._path = folder / self.NAME
        self._file = self._path.open("a+b")
        try:
            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            self._file.close()
            raise InputError(f"{folder}: another study is using it; give another --out") from None
        self._offsets: dict[str, int] = {}  # a large study's results would not fit in memory
        self._file.seek(0)
        offset, line, digest_now = 0, b"\n", cache(digest_of_file)
        for line in self._file:
            with contextlib.suppress(ValidationError):
                record = _RECORDS.validate_json(line)
                if all(digest_now(path) == digest for path, digest in record.read.items()):
                    self._offsets[record.key] = offset
            offset += len(line)
        if not line.endswith(b"\n"):
            self._file.write(b"\n")

    def __contains__(self, case: Case) -> bool:
        return key_of(case) in self._offsets

    def __getitem__(self, case: Case) -> Record:
        self._file.seek(self._offsets[key_of(case)])
        return _RECORDS.validate_json(self._file.readline())

    def add(self, record: Record) -> None:
        try:
            offset = self._file.seek(0, 2)
            self._file.write(_RECORDS.dump_json(record) + b"\n")
            self._file.flush()
        except OSError as error:
            raise InputError(f"{self._path}: {error.strerror}; make room, then resume") from None
        self._offsets[record.key] = offset

    def close(self) -> None:
        self._file.close()
