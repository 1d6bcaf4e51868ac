"""Digests of the user's files that a planner rests on."""

import ast
import hashlib
from collections.abc import Iterator
from pathlib import Path

from nullwing.config.errors import InputError
from nullwing.config.text import MAX_FILE_BYTES, read_bytes


def digest_of_code(first: Path) -> str:
    """Of its code, and then that of the modules beside it which it imports. None of it is run."""
    digest, files = hashlib.sha256(), [first]
    for path in files:
        digest.update(code := read_bytes(path, MAX_FILE_BYTES))
        try:
            tree = ast.parse(code, path)
        except (SyntaxError, ValueError, RecursionError) as error:
            raise InputError(f"{path}: is not valid Python ({error}); mend it, in UTF-8") from None
        for file in _imported(tree, first.parent):
            if file.is_file() and file not in files:
                files.append(file)
    return digest.hexdigest()


def digest_of_file(path: str) -> str | None:
    """None if there is no such file, as when a planner has looked for one in vain."""
    try:
        if not Path(path).is_file():
            return None
        with Path(path).open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return None


def _imported(tree: ast.AST, root: Path) -> Iterator[Path]:
    """A package counts whole. Of a folder with no `__init__.py`, only what is named does."""
    for node in ast.walk(tree):
        for alias in node.names if isinstance(node, ast.Import | ast.ImportFrom) else ():
            place, parent = root, getattr(node, "module", None)
            for part in filter(None, f"{parent or ''}.{alias.name}".split(".")):
                place = place / part
                yield place.with_name(f"{part}.py")
                if (place / "__init__.py").exists():
                    yield from sorted(place.rglob("*.py"))
