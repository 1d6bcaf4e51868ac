"""Keeps each finished realisation, so that a study resumes and experiments share their points."""

import contextlib
import fcntl
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Literal

from pydantic import TypeAdapter, ValidationError

from nullwing.config.errors import InputError
from nullwing.controller.ground.study.case_key import key_of
from nullwing.controller.onboard.planner_files import digest_of_file
from nullwing.solver.study.realisation import Case, Result


@dataclass(frozen=True)
class Record:
    key: str
    cpu_s: float
    result: Result
    format: Literal[1] = 1
    read: dict[str, str | None] = field(default_factory=dict)  # as a `UsersPlanner` has it


_RECORDS = TypeAdapter(Record)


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
