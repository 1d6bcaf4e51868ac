"""The one rule for saving a result: it replaces nothing but an unedited result of its own kind.

Every folder lists what nullwing has put there. A single file's kind is known by a mark in it.
"""

import hashlib
import json
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from nullwing.config.errors import InputError

LARGEST_BYTES = 100_000_000  # of any single result
PICTURE_MARK = "Drawn by nullwing"
RIG_HEADER = "# Written by `nullwing sim`. Its links last as long as that command runs.\n"


class Kind(NamedTuple):
    name: str
    mark: str  # a pattern that each one matches from its start
    flag: str  # that names the file


PLAN = Kind(
    "a plan that nullwing has saved",
    r'(?!.*"convention")\{\s*"format": 1,(?=.*"upper_bound").*"solve_time_s"',
    "--out",
)
PICTURE = Kind("a PNG, SVG or PDF that nullwing has drawn", f".*{PICTURE_MARK}", "--plot")
REPORT = Kind("a report", "<!doctype html>.*<title>nullwing( trial)?: ", "--out")
RIG = Kind("a file that `sim` wrote", re.escape(RIG_HEADER), "--write-config")
CALIBRATION = Kind("a calibration", '.*"phase_deg"', "calibration.file")
PARKING = Kind("a record of parked stages", '.*"parked_at_m"', "stages.state_file")


def claim(path: Path, kind: Kind, inputs: Iterable[Path | None] = ()) -> None:
    """Refuses a path at which something would be lost. Call it before long work, too."""
    with _blamed(path):
        if not path.is_file():
            return
        if any(each is not None and each.exists() and path.samefile(each) for each in inputs):
            raise InputError(f"{path}: is an input, and would be lost; give {kind.flag} a new name")
        with path.open("rb") as file:
            content = file.read(LARGEST_BYTES)
    if not content.strip(b"\0"):
        return
    lost = f"and would be lost; move it, or give {kind.flag} a new name"
    if not re.match(kind.mark.encode(), content, re.DOTALL):
        raise InputError(f"{path}: is not {kind.name}, {lost}")
    folder, name = _listed_in(path)
    if folder.was_edited(name):
        raise InputError(f"{path}: has been changed since nullwing wrote it, {lost}")


def save(path: Path, kind: Kind, content: str | bytes, say: Callable[[str], object]) -> None:
    """An unlisted one, such as a copy or an earlier release's, may have edits: it is set aside."""
    claim(path, kind)
    with _blamed(path):
        if path.exists() and not path.is_file():  # such as /dev/stdout, which has no folder
            _write_whole(path, content)
            return
        folder, name = _listed_in(path)
        earlier = path.read_bytes() if path.exists() else b""
        files = {name: content}
        if earlier.strip(b"\0"):
            if kind is CALIBRATION and not folder.is_foreign(name):  # it is dear to measure again
                files = {f"{name}.previous": earlier, name: content}
            for kept in folder.set_aside(files):
                say(f"Kept what was there as {kept.name}")
        for each, its_content in files.items():
            with suppress(InputError):  # in a shared folder, the list may be another user's
                folder.list_file(each, its_content)
            _write_whole(folder.path / each, its_content)


def _listed_in(path: Path) -> tuple["ResultFolder", str]:
    with _blamed(path):
        real = path.resolve()
    return ResultFolder(real.parent), real.name


def rename_unless_taken(draft: Path, path: Path) -> bool:
    """A plain rename would replace a file that has appeared in the meantime."""
    try:
        path.touch(exist_ok=False)
    except FileExistsError:
        return False
    draft.replace(path)
    return True


class ResultFolder:
    """Its list only grows, a line before each file, so that a run that is cut short can resume."""

    LIST = ".nullwing"

    def __init__(self, path: Path) -> None:
        self.path = path
        self._lines: list[dict[str, object]] = []
        with _blamed(path), suppress(FileNotFoundError, PermissionError):  # or another user's
            for line in (path / self.LIST).read_bytes().splitlines():
                with suppress(ValueError):
                    self._lines.append(dict(json.loads(line)))

    def noted(self, key: str) -> object:
        """The last that was put in its list under that key, or None."""
        return next((line[key] for line in reversed(self._lines) if key in line), None)

    def note(self, **line: object) -> None:
        if line not in self._lines[-1:]:
            with _blamed(self.path):
                self.path.mkdir(parents=True, exist_ok=True)
                with (self.path / self.LIST).open("a") as file:
                    file.write(f"\n{json.dumps(line)}")
            self._lines.append(line)

    def claim(self, names: Iterable[str]) -> None:
        for name in filter(self.is_foreign, names):
            raise InputError(
                f"{self.path / name}: is not as nullwing wrote it here, and would be lost; move "
                "it, or give --out another folder"
            )

    @property
    def holds_results(self) -> bool:
        """Whether any file of its list is still there."""
        return any(
            (self.path / str(line["file"])).exists() for line in self._lines if "file" in line
        )

    def set_aside(self, names: Iterable[str]) -> Iterator[Path]:
        """Renames those that may be the user's, and gives their new paths."""
        for name in filter(self.is_foreign, names):
            kept = self.path / name
            while os.path.lexists(kept):
                kept = kept.with_name(f"{kept.name}.previous")
            yield (self.path / name).rename(kept)

    def is_foreign(self, name: str) -> bool:
        """One that the user has edited is theirs."""
        path = self.path / name
        with _blamed(path):
            if not path.is_file():
                return False
            with path.open("rb") as file:
                digest = hashlib.file_digest(file, "sha256").hexdigest()
        return {"file": name, "sha256": digest} not in self._lines

    def was_edited(self, name: str) -> bool:
        return any(line.get("file") == name for line in self._lines) and self.is_foreign(name)

    def save(self, files: Mapping[str, str | bytes]) -> None:
        self.claim(files)
        for name, content in files.items():
            self.list_file(name, content)
            with _blamed(self.path / name):
                _write_whole(self.path / name, content)

    def list_file(self, name: str, content: str | bytes) -> None:
        self.note(file=name, sha256=hashlib.sha256(_as_bytes(content)).hexdigest())


def _as_bytes(content: str | bytes) -> bytes:
    return content.encode() if isinstance(content, str) else content


def _write_whole(path: Path, content: str | bytes) -> None:
    """All or nothing, so that a reader never sees half, and a failure loses no earlier file."""
    if path.exists() and not path.is_file():  # such as /dev/stdout
        path.write_bytes(_as_bytes(content))
        return
    path = path.resolve()  # a link stays a link
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        draft.write_bytes(_as_bytes(content))
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


@contextmanager
def _blamed(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: cannot write it ({error.strerror}); give another path") from None
