"""Reads a scenario file, and turns whatever is wrong with it into a message."""

import codecs
import difflib
import json
import re
import tomllib
from collections.abc import Iterator, Mapping
from importlib import resources
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from nullwing.config.errors import BadKeyError, InputError
from nullwing.config.scenario import Scenario

MAX_FILE_BYTES = 4_000_000
MAX_REPORTED = 10
Model = TypeVar("Model", bound=BaseModel)
Location = tuple[int | str, ...]

_FIXES = {
    "missing": "missing; add it",
    "finite_number": "write a finite number",
    "model_type": "write it as a table, under a [heading]",
    "tuple_type": "write a list, in brackets (or, for tables, under [[headings]])",
}


def load_scenario(path: Path | str | None = None) -> Scenario:
    """The scenario at `path`, or the paper's. Raises `InputError`."""
    if path is None:
        text = (resources.files("nullwing.config") / "scenarios/paper.toml").read_text("utf-8")
    else:
        text = read_text(Path(path))
    try:
        tables = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid TOML: {error}{_quote_line(text, error)}") from None
    return parse_scenario(tables, str(path))


def parse_scenario(tables: Mapping[str, Any], source: str) -> Scenario:
    try:
        return Scenario.model_validate(tables)
    except ValidationError as error:
        # A misspelt key is also reported as missing: the spelling is the one to show first.
        found = sorted(error.errors(), key=lambda details: details["type"] != "extra_forbidden")
        lines = [f"{source}: {_describe(details)}" for details in found[:MAX_REPORTED]]
        raise InputError("\n".join(lines)) from None


def with_changes(scenario: Scenario, source: str, **tables: Mapping[str, Any]) -> Scenario:
    """A validated copy with some keys replaced; None changes nothing, and `...` removes."""
    merged = scenario.model_dump(exclude_unset=True)
    for name, keys in tables.items():
        if given := {key: value for key, value in keys.items() if value is not None}:
            table = (merged.get(name) or {}) | given
            merged[name] = {key: value for key, value in table.items() if value is not ...}
    return parse_scenario(merged, source)


def load_json(path: Path, model: type[Model], fix: str) -> Model:
    """A file that nullwing wrote, so there is one `fix` for whatever is wrong with it."""
    try:
        return model.model_validate(json.loads(read_text(path)))
    except ValidationError as error:
        first = error.errors()[0]
        key = _dotted(first["loc"]) or "content"
        raise InputError(f"{path}: {key}: {first['msg']}; {fix}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid JSON ({error}); {fix}") from None


def read_text(path: Path, max_bytes: int = MAX_FILE_BYTES) -> str:
    """A text file, in UTF-8 or whichever encoding its byte-order mark declares."""
    try:
        with path.open("rb") as file:
            raw = file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot read it ({error.strerror}); check the path") from None
    if len(raw) > max_bytes:
        raise InputError(f"{path}: over {max_bytes // 10**6} MB; is it the right file?")
    utf16 = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = raw.decode("utf-16" if utf16 else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}: line {line} is not UTF-8 text; save the file as UTF-8") from None
    if "\0" in text:
        raise InputError(f"{path}: not a plain text file; save it as UTF-8")
    return re.sub(r"\r\n?", "\n", text)


def _quote_line(text: str, error: Exception) -> str:
    found = re.search(r"at line (\d+)", str(error))
    return f"\n  {text.split(chr(10))[int(found[1]) - 1][:120]}" if found else ""


def _describe(details: ErrorDetails) -> str:
    location, kind = details["loc"], details["type"]
    cause = details.get("ctx", {}).get("error")
    if isinstance(cause, BadKeyError):
        return f"{_dotted((*location, cause.key))}: {cause.text}"
    if kind == "extra_forbidden":
        return f"{_dotted(location)}: unknown key; {_suggestion(location)}"
    if location == ("format",):
        return "format: this nullwing reads format 1; upgrade it to open newer files"
    text = _FIXES.get(kind) or str(cause or details["msg"]).replace("Input should", "should")
    if kind != "missing":
        text += f" (found {details['input']!r:.60})"
    return f"{_dotted(location)}: {text}"


def _dotted(location: Location) -> str:
    return "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in location)[1:]


def _tables(table: type[BaseModel], path: Location = ()) -> Iterator[tuple[Location, list[str]]]:
    """Every table of the schema, with its keys."""
    yield path, list(table.model_fields)
    for name, field in table.model_fields.items():
        for kind in (field.annotation, *get_args(field.annotation)):
            if isinstance(kind, type) and issubclass(kind, BaseModel):
                yield from _tables(kind, (*path, name))


def _suggestion(location: Location) -> str:
    tables = dict(_tables(Scenario))
    key = str(location[-1]).lower()
    known = tables[tuple(part for part in location[:-1] if isinstance(part, str))]
    owners = [path for path, keys in tables.items() if key in keys and path]
    if owners and key not in known:
        return f"did you mean to put it under [{_dotted(owners[0])}]?"
    if close := difflib.get_close_matches(key, known, n=1):
        return f"did you mean {close[0]}?"
    return f"remove it, or use one of: {', '.join(known)}"
