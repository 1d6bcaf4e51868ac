"""A TOML text whose tables can be changed. Whatever has not changed stays as it was typed."""

import copy
import difflib
import json
import re
import tomllib
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import tomlkit
from tomlkit.items import Array, InlineTable

from nullwing.config.places import RawTable

Keys = tuple[str, ...]
_STRING = r'"""(?:\\.|[^\\])*?"{3,5}|\'\'\'.*?\'{3,5}|"(?:\\.|[^"\\])*"|\'[^\']*\''
_TOKEN = re.compile(rf"{_STRING}|#[^\n]*|[][{{}}=\n]", re.DOTALL)


@dataclass
class _Statement:
    """A heading, a key with its value, or a line of neither."""

    text: str
    section: Keys = ()  # of the heading that it is, or stands under
    table: RawTable | None = None  # that it opens, or puts a key in
    keys: Keys = ()  # several, if they are dotted
    typed: Any = None  # the value


class TomlText:
    """Change `tables` in place, and then ask for `edited()`.

    A table is followed by its identity, so it may move within its list. tomlkit's own documents
    are not used, since they regroup a list of tables that other tables interrupt.
    """

    def __init__(self, text: str) -> None:
        self.tables = tomllib.loads(text)
        self._statements = list(_statements(text.rstrip("\n") + "\n", self.tables))

    def edited(self) -> str:
        remaining = {id(table) for table in _tables_in(self.tables)}
        statements = [_as_now(each, remaining) for each in self._statements]
        _add_unstated(statements, self.tables, ())
        return "".join(each.text for each in statements)


def _statements(text: str, root: RawTable) -> Iterator[_Statement]:
    section: Keys = ()
    table = root
    opened = Counter[int]()  # how many tables each list has had so far
    for lines in _split(text):
        if not _marks(lines, "[="):
            yield _Statement(lines, section)
        elif lines.lstrip().startswith("["):
            section = _keys_of(lines)
            table = root
            for depth, key in enumerate(section, 1):
                inner = table[key]
                if isinstance(inner, list):
                    opened[id(inner)] += depth == len(section)
                    inner = inner[opened[id(inner)] - 1]
                table = inner
            yield _Statement(lines, section, table)
        else:
            keys = _keys_of(lines[: _marks(lines, "=")[0].end()] + "0")
            owner = table
            for key in keys[:-1]:
                owner = owner[key]
            yield _Statement(lines, section, owner, keys, copy.deepcopy(owner[keys[-1]]))


def _split(text: str) -> Iterator[str]:
    """At each line's end that is outside all strings and brackets."""
    start = depth = 0
    for mark in _marks(text, "[]{}\n"):
        depth += (mark[0] in "[{") - (mark[0] in "]}")
        if mark[0] == "\n" and not depth:
            yield text[start : mark.end()]
            start = mark.end()


def _marks(text: str, signs: str) -> list[re.Match[str]]:
    """Outside strings. A # stands for its whole comment."""
    return [token for token in _TOKEN.finditer(text) if token[0][0] in signs]


def _comments(text: str) -> Counter[str]:
    return Counter(f"{mark[0]}\n" for mark in _marks(text, "#"))


def _keys_of(text: str) -> Keys:
    keys: Keys = ()
    inner = tomllib.loads(text)
    while inner and isinstance(inner, dict):
        ((key, inner),) = inner.items()
        keys += (key,)
    return keys


def _tables_in(value: object) -> Iterator[RawTable]:
    if isinstance(value, dict):
        yield value
        value = list(value.values())
    for inner in value if isinstance(value, list) else ():
        yield from _tables_in(inner)


def _as_now(old: _Statement, remaining: set[int]) -> _Statement:
    """What is gone leaves its comments where it stood."""
    if old.table is None:
        return old
    text = old.text
    if id(old.table) not in remaining or (old.keys and old.keys[-1] not in old.table):
        text = ""
    elif old.keys and old.table[old.keys[-1]] != old.typed:
        text = _with_value(old, old.table[old.keys[-1]])
    orphans = _comments(old.text) - _comments(text)
    return _Statement("".join(orphans.elements()) + text, old.section, old.table, old.keys)


def _with_value(old: _Statement, value: object) -> str:
    after_sign = _marks(old.text, "=")[0].end()
    key, rest = old.text[:after_sign], old.text[after_sign:]
    typed = tomlkit.parse(f"value ={rest}")
    _change(typed, "value", old.typed, value)
    changed = typed.as_string()
    # tomlkit can leave a stray comma in a list or a table that it has changed.
    if not _says(changed, {"value": value}):
        return f"{key} {_inline(value).as_string()}\n"
    return key + changed.removeprefix("value =")


def _says(text: str, tables: RawTable) -> bool:
    try:
        return tomllib.loads(text) == tables
    except ValueError:
        return False


def _change(parent: Any, key: str | int, old: Any, new: Any) -> None:
    """As deep inside as it can, so that a list of several lines keeps each comment by its item."""
    typed = parent[key]
    if isinstance(typed, Array) and isinstance(new, list) and "\n" in typed.as_string():
        matcher = difflib.SequenceMatcher(
            None, [*map(_by_value, old)], [*map(_by_value, new)], False
        )
        for _, start, end, new_start, new_end in reversed(matcher.get_opcodes()):
            paired = min(end - start, new_end - new_start)
            for index in reversed(range(start + paired, end)):
                del typed[index]
            for added in reversed(new[new_start + paired : new_end]):
                typed.insert(end, _inline(added))
            for n in range(paired):
                if old[start + n] != new[new_start + n]:
                    _change(typed, start + n, old[start + n], new[new_start + n])
    elif isinstance(typed, InlineTable) and isinstance(new, dict) and old.keys() == new.keys():
        for name in new:
            if old[name] != new[name]:
                _change(typed, name, old[name], new[name])
    else:
        parent[key] = _inline(new)


def _by_value(item: object) -> str:
    """The same for 15 as for 15.0."""
    return repr(json.loads(json.dumps(item), parse_int=float))


def _inline(value: object) -> Any:
    """In an array, tomlkit writes tables on one line."""
    array = tomlkit.array()
    array.append(value)
    return array.item(0)


def _add_unstated(statements: list[_Statement], table: RawTable, path: Keys) -> None:
    stated = {each.keys[-1] for each in statements if each.table is table and each.keys}
    for key, value in table.items():
        if key in stated or value in ([], {}):
            continue
        if isinstance(value, dict):
            _add_unstated(statements, value, (*path, key))
        elif isinstance(value, list) and isinstance(value[0], dict):
            for before, inner in pairwise([None, *value]):
                if not any(each.table is inner for each in statements):
                    _add_heading(statements, inner, (*path, key), "[[{}]]", before)
                _add_unstated(statements, inner, (*path, key))
        else:
            _add_key(statements, table, path, key)


def _add_heading(
    statements: list[_Statement],
    table: RawTable,
    path: Keys,
    form: str,
    before: RawTable | None = None,
) -> None:
    """After the table `before` it in its list, or after the last like it, or else at the end."""
    alike = [n for n, each in enumerate(statements) if each.section[: len(path)] == path]
    alike = [n for n in alike if before is None or statements[n].table is before]
    said = [n for n in alike if statements[n].table is not None]
    text = form.format(tomlkit.key(path).as_string())
    place = said[-1] + 1 if said else len(statements)
    statements.insert(place, _Statement(f"\n{text}\n", path, table))


def _add_key(statements: list[_Statement], table: RawTable, path: Keys, key: str) -> None:
    """After its table's last key, as the comments that follow that are about the next table."""
    if not any(each.table is table for each in statements):
        _add_heading(statements, table, path, "[{}]")
    last = max(n for n, each in enumerate(statements) if each.table is table)
    keys = (*statements[last].keys[:-1], key)
    text = f"{tomlkit.key(keys).as_string()} = {_inline(table[key]).as_string()}\n"
    statements.insert(last + 1, _Statement(text, statements[last].section, table, keys))
