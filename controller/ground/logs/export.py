"""`log export`: the tables as CSV, and as one MATLAB file."""

import csv
import io
import re
from collections.abc import Iterator

import numpy as np
from scipy.io import savemat

from nullwing.controller.ground.logs.reader import LogReader
from nullwing.controller.ground.logs.tables import TEXT_COLUMNS, Columns

_VALUE = re.compile(r"(?i)true|false|[a-z]{3,9}[-/ .]*\d[-/ ,:\d]*")  # such as Dec 19


def csv_files(tables: dict[str, Columns]) -> Iterator[tuple[str, bytes]]:
    for name, table in tables.items():
        # Excel needs the byte-order mark to read UTF-8, and only events go beyond ASCII.
        raw = io.BytesIO()
        text = io.TextIOWrapper(raw, "utf-8-sig" if name == "events" else "utf-8", newline="")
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
