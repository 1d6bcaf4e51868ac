"""Writes an edit into a config's text, and leaves the rest of that as it was typed."""

from collections.abc import Iterator
from typing import Any

from nullwing.config.places import FENCE_FILES, PLACE_KEYS, RawTable
from nullwing.config.problem import Eve
from nullwing.config.reading import forgiven
from nullwing.config.resolve import resolve
from nullwing.config.scenario import Scenario
from nullwing.controller.ground.page.drawn import Changes, Edit
from nullwing.controller.ground.page.toml_text import TomlText

_POINT = "latitude_deg", "longitude_deg"
_IN_DEGREES = {
    "position_m": _POINT,
    "center_m": _POINT,
    "polygon_m": ("polygon_deg",),
    "keep_in_m": ("keep_in_deg",),
    "keep_out_m": ("keep_out_deg",),
}


def rewritten(text: str, scenario: Scenario, edit: Edit) -> str:
    """`scenario` is what the text now says. Raises `InputError`."""
    config = TomlText(forgiven(text))
    _apply(config.tables, scenario, edit)
    return config.edited()


def _apply(document: RawTable, scenario: Scenario, edit: Edit) -> None:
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


def _leave_the_maps(document: RawTable, scenario: Scenario) -> None:
    """All at once, since a map's shapes can change their roles when one table stops naming it."""
    for name in ("bob", "fence"):
        if names_a_map(document, name):
            stated = getattr(scenario, name).model_dump(mode="json", exclude_unset=True)
            _set(document[name], dict.fromkeys(PLACE_KEYS[name]) | stated)
    if names_a_map(document, "eve"):
        document["eve"] = list(_a_table_for_each_region(document["eve"], scenario))


def _a_table_for_each_region(tables: list[RawTable], scenario: Scenario) -> Iterator[RawTable]:
    """One that was typed stays as it is. One that names a map becomes its first region."""
    typed = {
        n: Eve.model_validate(resolve({"eve": [table]}, scenario.site, None, {}, [])["eve"][0])
        for n, table in enumerate(tables)
        if not FENCE_FILES.keys() & table.keys()
    }
    n = 0  # the next table
    for eve in scenario.eve:
        stated = eve.model_dump(mode="json", exclude_unset=True)
        if n == len(tables) or typed.get(n, eve) != eve:
            yield stated
            continue
        if n not in typed:
            _set(tables[n], dict.fromkeys(tables[n]) | stated)
        yield tables[n]
        n += 1


def _rings_m(changes: Changes, rings_m: Any) -> list[Any]:
    tables = changes.applied_to([{"polygon_m": [*map(list, ring_m)]} for ring_m in rings_m])
    return [table["polygon_m"] for table in tables]


def _change_list(parent: RawTable, name: str, changes: Changes) -> None:
    tables = parent.setdefault(name, [])
    for index, keys in changes.changed.items():
        _set(tables[index], keys)
    tables += changes.added
    for index in sorted(changes.removed, reverse=True):
        del tables[index]


def _set(table: RawTable, keys: RawTable) -> None:
    """A value of None removes its key. A place in metres replaces the same place in degrees."""
    outdated = [other for key in keys for other in _IN_DEGREES.get(key, ())]
    for key, value in (dict.fromkeys(outdated) | keys).items():
        if value is None:
            table.pop(key, None)
        else:
            table[key] = value
