"""Writes small result files."""

import os
import shutil
from pathlib import Path

from nullwing.config.errors import InputError

MCAP_MAGIC = b"\x89MCAP0\r\n"


def replace_file(path: Path, content: str | bytes, keep_previous: bool = False) -> None:
    """All or nothing, so that a reader never sees half, and a failure loses no earlier file."""
    data = content.encode() if isinstance(content, str) else content
    try:
        if path.exists() and not path.is_file():  # such as /dev/stdout
            path.write_bytes(data)
            return
        if _is_log(path):
            raise InputError(f"{path}: is a log, and a log is never overwritten; give a new name")
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_name(f".{path.name}.{os.getpid()}")
        try:
            draft.write_bytes(data)
            if keep_previous and path.exists():
                shutil.copy2(path, path.with_name(f"{path.name}.previous"))
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot write it ({error.strerror}); give another path") from None


def write_synced(path: Path, text: str) -> None:
    with path.open("w") as file:
        file.write(text)
        file.flush()
        os.fsync(file.fileno())


def sync_folder(folder: Path) -> None:
    """A file's name, or its absence, is safe from a power cut only after this."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def _is_log(path: Path) -> bool:
    if not path.exists():
        return False
    with path.open("rb") as file:
        return path.suffix.lower() in (".mcap", ".tlog") or file.read(8) == MCAP_MAGIC
