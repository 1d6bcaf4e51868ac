"""`log export`: the tables as CSV, and as one MATLAB file."""

import csv
import io
import re
from collections.abc import Iterator

import numpy as np
from scipy.io import savemat

from nullwing.controller.ground.logs.reader import LogReader
from nullwing.controller.ground.logs.tables import TEXT_COLUMNS, Columns

# A truth value, or a date such as Dec 19, with the months as Western spreadsheets abbreviate them.
_MONTHS = (
    "jan|ene|gen|feb|f[eé]v|m[aä]r|mrz|apr|avr|abr|ma[yig]|mei|ju[nl]|jui|giu|lug|aug|a[og][uûo]"
    "|se[pt]|o[ckt]t|nov|d[eéi][cz]"
)
_ENDINGS = "uary|ruary|ch|il|e|y|ust|t|tember|ober|ember|uar|ruar|z|i|n|l"
_VALUE = re.compile(rf"(?i)true|false|(?:{_MONTHS})(?:{_ENDINGS})?[-/ .]*\d[-/ ,:\d]*")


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
