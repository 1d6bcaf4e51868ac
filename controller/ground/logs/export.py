"""`log export`: the tables as CSV, and as one MATLAB file."""

import csv
import hashlib
import io
import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

import numpy as np
from scipy.io import savemat

from nullwing.config.errors import InputError
from nullwing.controller.formats.saving import ResultFolder
from nullwing.controller.ground.logs.reader import LogReader
from nullwing.controller.ground.logs.tables import TEXT_COLUMNS, Columns

# A truth value, or a date such as Dec 19, with the months as Western spreadsheets abbreviate them.
_MONTHS = (
    "jan|ene|gen|feb|f[eé]v|m[aä]r|mrz|apr|avr|abr|ma[yig]|mei|ju[nl]|jui|giu|lug|aug|a[og][uûo]"
    "|se[pt]|o[ckt]t|nov|d[eéi][cz]"
)
_ENDINGS = "uary|ruary|ch|il|e|y|ust|t|tember|ober|ember|uar|ruar|z|i|n|l"
_VALUE = re.compile(rf"(?i)true|false|(?:{_MONTHS})(?:{_ENDINGS})?[-/ .]*\d[-/ ,:\d]*")


def export_folder(path: Path, logs: Mapping[str, Path], names: Iterable[str]) -> ResultFolder:
    """For those files, of those logs by their subfolders. A log may have grown since the last time.

    It may already hold an export of some of the same logs, but of no other.
    """
    folder = ResultFolder(path)
    earlier = folder.holds_results and folder.noted("logs")
    for place, (name, size, digest) in earlier.items() if isinstance(earlier, dict) else ():
        if place not in logs or _digest(logs[place], size) != digest:
            raise InputError(
                f"{path}: holds another export, of {name}; move it, or give --out another folder"
            )
    folder.claim(names)
    sizes = {place: log.stat().st_size for place, log in logs.items()}
    folder.note(logs={p: [log.name, sizes[p], _digest(log, sizes[p])] for p, log in logs.items()})
    return folder


def _digest(path: Path, size: int) -> str:
    """Of its first so many bytes."""
    digest = hashlib.sha256()
    with path.open("rb") as file:
        while block := file.read(min(size - file.tell(), 2**20)):
            digest.update(block)
    return digest.hexdigest()


def csv_files(tables: dict[str, Columns]) -> Iterator[tuple[str, bytes]]:
    for name, table in tables.items():
        texts = {text for key in TEXT_COLUMNS for text in table.get(key, ())}
        plain = name != "events" and all(map(str.isascii, texts))
        raw = io.BytesIO()  # Excel needs the byte-order mark to read UTF-8
        text = io.TextIOWrapper(raw, "utf-8" if plain else "utf-8-sig", newline="")
        writer = csv.writer(text)
        writer.writerow(table)
        columns = (
            map(as_text, v) if k in TEXT_COLUMNS else map(_number, memoryview(v))
            for k, v in table.items()
        )
        writer.writerows(zip(*columns, strict=True))
        text.flush()
        yield f"{name}.csv", raw.getvalue()


def as_text(text: str) -> str:
    """A spreadsheet runs =, +, - and @, and turns 3-4 into a date, unless an apostrophe leads.

    Some split a line at semicolons or tabs whatever the quotes, so what follows those counts too.
    """
    for separator in ";\t\n\r":
        for start in "=+-@":
            text = text.replace(separator + start, f"{separator}'{start}")
    plain = not text or (text[0].isalpha() and not _VALUE.fullmatch(text))
    return text if plain else f"'{text}"


def _number(value: float) -> str:
    return "" if value != value else repr(value).removesuffix(".0")


def mat_file(log: LogReader, tables: dict[str, Columns]) -> bytes:
    """A struct of column vectors for each table, ready for `struct2table`."""
    content: dict[str, object] = {
        name: {
            key: np.array(column, object if key in TEXT_COLUMNS else float).reshape(-1, 1)
            for key, column in table.items()
        }
        for name, table in tables.items()
    }
    file = io.BytesIO()
    savemat(file, content | {"about": log.metadata}, do_compression=True)  # type: ignore[arg-type]
    return file.getvalue()
