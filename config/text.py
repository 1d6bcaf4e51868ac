"""Reads text files as people really save them, and never more of one than is reasonable."""

import codecs
import json
import os
import re
from pathlib import Path

from nullwing.config.errors import InputError

MAX_FILE_BYTES = 4_000_000


def beside(source: Path, name: str) -> Path:
    """A path in a config counts from that config's folder."""
    return source.parent / os.path.expanduser(name)  # noqa: PTH111  (Path's own raises)


def read_text(path: Path, max_bytes: int = MAX_FILE_BYTES) -> str:
    try:
        return decode(read_bytes(path, max_bytes))
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None


def read_bytes(path: Path, max_bytes: int) -> bytes:
    try:
        with path.open("rb") as file:
            raw = file.read(max_bytes + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise InputError(f"{path}: cannot read it ({reason}); check the path") from None
    if len(raw) > max_bytes:
        raise InputError(f"{path}: over {max_bytes // 10**6} MB; is it the right file?")
    return raw


def decode(raw: bytes) -> str:
    """With line feeds alone, and no byte-order mark. Raises `ValueError`."""
    if raw.startswith((b"PK\x03\x04", b"\x1f\x8b")):
        raise ValueError("is an archive; unpack it, and give the file inside")
    encoding = encoding_of(raw)
    text = raw.removeprefix(codecs.BOM_UTF8).decode(encoding, "replace")
    if "\0" in text:
        raise ValueError("not a plain text file; save it as UTF-8")
    return re.sub(r"\r+\n?", "\n", text.lstrip("\ufeff").rstrip("\x1a"))


def encoding_of(raw: bytes) -> str:
    """One that writes the same text back as the same bytes."""
    encoding = json.detect_encoding(raw)  # any form of Unicode, with or without its mark
    try:
        raw.decode(encoding)
    except UnicodeDecodeError:
        # Keys and numbers are ASCII in every legacy code page, so a wrong guess harms only names.
        return "cp1252"
    return encoding
