"""Finds the user's files that a planner rests on, without running it."""

import ast
import hashlib
import os
from collections.abc import Iterator
from pathlib import Path

from nullwing.config.errors import InputError
from nullwing.config.text import MAX_FILE_BYTES, read_bytes

LONGEST_NAME = 255


def digest_of(first: Path) -> str:
    """Of its code, the modules of the user's that it imports, and the files that any of it names.

    It errs towards too many, since a study then only computes again.
    """
    _parsed(first)
    digest, files = hashlib.sha256(), [first]
    roots = [first.parent, *map(Path, filter(None, os.getenv("PYTHONPATH", "").split(os.pathsep)))]
    for path in files:
        with path.open("rb") as file:
            while block := file.read(2**20):
                digest.update(block)
        try:
            nodes = _parsed(path) if path.suffix.lower() == ".py" else []
        except InputError:  # it may never be imported
            continue
        texts = [*dict.fromkeys(_texts(nodes))]
        near = [*dict.fromkeys([path.parent, first.parent, Path()])]
        roots += [each for each in _named(near, texts) if each.is_dir() and each not in roots]
        found = [*_imported(nodes, roots, path.parent), *_named([*near, *roots], texts)]
        found += [file for text in texts for root in roots for file in _modules(root, text)]
        for each in filter(Path.is_file, found):
            if not any(each.samefile(known) for known in files):
                files.append(each)
    return digest.hexdigest()


def _parsed(path: Path) -> list[ast.AST]:
    try:
        return list(ast.walk(ast.parse(read_bytes(path, MAX_FILE_BYTES), path)))
    except (SyntaxError, ValueError, RecursionError) as error:
        raise InputError(f"{path}: is not valid Python ({error}); mend it, in UTF-8") from None


def _texts(nodes: list[ast.AST]) -> Iterator[str]:
    """Any of them may be a data file's name, a folder for `sys.path`, or a module to load."""
    for node in nodes:
        text = node.value if isinstance(node, ast.Constant) else None
        if isinstance(text, str) and text.isprintable() and 0 < len(text.encode()) <= LONGEST_NAME:
            yield text


def _named(folders: list[Path], texts: list[str]) -> Iterator[Path]:
    paths = (folder / text for folder in folders for text in texts if text.strip("/"))
    return (path for path in paths if os.access(path, os.R_OK))


def _imported(nodes: list[ast.AST], roots: list[Path], own: Path) -> Iterator[Path]:
    for node in nodes:
        if isinstance(node, ast.Import | ast.ImportFrom):
            parent, level = getattr(node, "module", None), getattr(node, "level", 0)
            for root in [own.joinpath(*[".."] * (level - 1))] if level else roots:
                for alias in node.names:
                    yield from _modules(root, ".".join(filter(None, [parent, alias.name])))


def _modules(root: Path, dotted: str) -> Iterator[Path]:
    """A package counts whole. Of a folder with no `__init__.py`, only what is named does."""
    for part in dotted.split("."):
        if not part.replace("-", "_").isidentifier() or len(part.encode()) > LONGEST_NAME - 3:
            return
        root = root / part
        if os.access(module := root.with_name(f"{part}.py"), os.R_OK):
            yield module
        if os.access(root / "__init__.py", os.R_OK):
            yield from sorted(root.rglob("*.py"))
