"""Writes an edit into a config's text, and leaves the rest of that as it was typed."""

import re
import tomllib
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import tomlkit
from tomlkit.exceptions import TOMLKitError
from tomlkit.items import AoT, Item, Table

from nullwing.config.places import FENCE_FILES, PLACE_KEYS, RawTable
from nullwing.config.reading import forgiven
from nullwing.config.scenario import Scenario
from nullwing.controller.ground.page.drawn import Changes, Edit

_POINT = "latitude_deg", "longitude_deg"
_IN_DEGREES = {
    "position_m": _POINT,
    "center_m": _POINT,
    "polygon_m": ("polygon_deg",),
    "keep_in_m": ("keep_in_deg",),
    "keep_out_m": ("keep_out_deg",),
}
_STRING_OR_COMMENT = re.compile(
    r'"""[\s\S]*?"""|\'\'\'[\s\S]*?\'\'\'|"(?:\\.|[^"\\\n])*"|\'[^\'\n]*\'|(#.*)'
)


def rewritten(text: str, scenario: Scenario, edit: Edit) -> str:
    """`scenario` is what the text now says. Raises `InputError`.

    tomlkit cannot edit every layout, such as a list of tables that others interrupt. So the edit is
    also made to the plain tables, and those are written out afresh if the two differ.
    """
    text = forgiven(text).rstrip("\n") + "\n"
    wanted = tomllib.loads(text)
    _apply(wanted, scenario, edit)
    with suppress(LookupError, ValueError, TOMLKitError):
        _apply(document := tomlkit.parse(text), scenario, edit)
        if _without_empties(tomllib.loads(edited := tomlkit.dumps(document))) == _without_empties(
            wanted
        ):
            return _with_every_comment(edited, text)
    return _with_every_comment(tomlkit.dumps(wanted), text)


def _without_empties(tables: RawTable) -> RawTable:
    inner = {k: _without_empties(v) if isinstance(v, dict) else v for k, v in tables.items()}
    return {key: value for key, value in inner.items() if value not in ([], {})}


def _apply(document: Any, scenario: Scenario, edit: Edit) -> None:
    bob, eves, probes, keep_in, keep_out = (
        edit.changes(kind, scenario) for kind in ("bob", "regions", "probes", "keep_in", "keep_out")
    )
    edited = {"bob": bob, "eve": eves, "fence": keep_in or keep_out}
    if any(edited[name] and names_a_map(document, name) for name in edited):
        _leave_the_maps(document, scenario)
    if bob:
        _set(document.setdefault("bob", {}), bob.changed[0])
    if eves:
        _change_list(document, "eve", eves)
    if probes:
        _change_list(document.setdefault("receivers", {}), "probe", probes)
    if keep_in:
        rings_m = _rings_m(keep_in, [scenario.fence.keep_in_m] * bool(scenario.fence.keep_in_m))
        _set(document.setdefault("fence", {}), {"keep_in_m": rings_m[-1] if rings_m else None})
    if keep_out:
        rings_m = _rings_m(keep_out, scenario.fence.keep_out_m)
        _set(document.setdefault("fence", {}), {"keep_out_m": rings_m or None})


def names_a_map(tables: Any, name: str) -> bool:
    found = tables.get(name, {})
    return any(FENCE_FILES.keys() & each.keys() for each in (found if name == "eve" else [found]))


def _leave_the_maps(document: Any, scenario: Scenario) -> None:
    """All at once, since a map's shapes can change their roles when one table stops naming it."""
    for name in ("bob", "fence"):
        if names_a_map(document, name):
            stated = getattr(scenario, name).model_dump(mode="json", exclude_unset=True)
            _set(document[name], dict.fromkeys(PLACE_KEYS[name]) | stated)
    if names_a_map(document, "eve"):
        eves = [eve.model_dump(mode="json", exclude_unset=True) for eve in scenario.eve]
        changed = {n: dict.fromkeys(table) | eves[n] for n, table in enumerate(document["eve"])}
        _change_list(document, "eve", Changes(changed, added=eves[len(changed) :]))


def _rings_m(changes: Changes, rings_m: Any) -> list[Any]:
    tables = changes.applied_to([{"polygon_m": [*map(list, ring_m)]} for ring_m in rings_m])
    return [table["polygon_m"] for table in tables]


def _change_list(parent: Any, name: str, changes: Changes) -> None:
    tables = parent.setdefault(name, [] if type(parent) is dict else tomlkit.aot())
    for index, keys in changes.changed.items():
        _set(tables[index], keys)
    for keys in changes.added:
        closing = _take_closing(tables[-1]) if tables else []
        tables.append(keys)
        _close(tables[-1], closing)
    for index in sorted(changes.removed, reverse=True):
        closing = _take_closing(tables[index])
        del tables[index]
        if index:
            _close(tables[index - 1], closing)
        elif isinstance(tables, AoT) and tables:
            above = "".join(line.as_string() for line in closing)
            tables[0].trivia.indent = above + tables[0].trivia.indent


def _set(table: Any, keys: RawTable) -> None:
    """A value of None removes its key. A place in metres replaces the same place in degrees."""
    outdated = [other for key in keys for other in _IN_DEGREES.get(key, ())]
    with _before_its_closing(table):
        for key, value in (dict.fromkeys(outdated) | keys).items():
            if value is None:
                table.pop(key, None)
            elif table.get(key) != value:
                table[key] = value


@contextmanager
def _before_its_closing(table: object) -> Iterator[None]:
    closing = _take_closing(table)
    yield
    _close(table, closing)


def _take_closing(table: object) -> list[Item]:
    """The comments after a table's last key, which tomlkit counts in it, but are about the next."""
    body, closing = table.value.body if isinstance(table, Table) else [], list[Item]()
    while body and body[-1][0] is None:
        closing.insert(0, body.pop()[1])
    return closing


def _close(table: Any, closing: list[Item]) -> None:
    for line in closing:
        table.add(line)


def _with_every_comment(text: str, original: str) -> str:
    def comments(of: str) -> Counter[str]:
        return Counter(found.strip() for found in _STRING_OR_COMMENT.findall(of) if found)

    if not (lost := comments(original) - comments(text)):
        return text
    return "\n".join(
        [text, "# These comments lost their places when the page saved this file:", *lost, ""]
    )
