"""Writes small result files."""

import os
import shutil
from pathlib import Path

from nullwing.config.errors import InputError


def replace_file(path: Path, content: str | bytes, keep_previous: bool = False) -> None:
    """All or nothing, so that a reader never sees half, and a failure loses no earlier file."""
    data = content.encode() if isinstance(content, str) else content
    try:
        if path.exists() and not path.is_file():  # such as /dev/stdout
            path.write_bytes(data)
            return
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
