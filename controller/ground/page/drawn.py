"""The places on the page's map, and what its editor has changed of them."""

from abc import abstractmethod
from dataclasses import dataclass, field
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from nullwing.config.errors import InputError
from nullwing.config.places import RawTable
from nullwing.config.scenario import Scenario
from nullwing.controller.ground.charts.site_map import places_layers

_Some = Annotated[list[float], Field(min_length=1)]
_CALLED = {
    "regions": "A region",
    "probes": "A probe",
    "bob": "Bob",
    "keep_in": "The fence",
    "keep_out": "A keep-out",
}


class _Layer(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)

    was: list[int | None] = []  # each one's place in this layer as it was opened; None if new

    @property
    @abstractmethod
    def places(self) -> list[RawTable]:
        """Each one's keys that the editor can change."""


class _Rings(_Layer):
    xs: list[_Some]
    ys: list[_Some]

    @property
    def places(self) -> list[RawTable]:
        rings_m = (np.column_stack(ring).round(3) for ring in zip(self.xs, self.ys, strict=True))
        return [{"polygon_m": ring_m.tolist()} for ring_m in rings_m]


class _Regions(_Rings):
    table: list[RawTable] = []

    @property
    def places(self) -> list[RawTable]:
        """A disc stays a disc, and a square a square."""
        found = []
        for table, shape in zip(self.table, super().places, strict=True):
            low_m, high_m = np.min(shape["polygon_m"], axis=0), np.max(shape["polygon_m"], axis=0)
            sizes_m = {"radius_m": (high_m - low_m)[0] / 2, "side_m": (high_m - low_m)[0]}
            sized = {key: round(float(sizes_m[key]), 2) for key in sizes_m if key in table}
            centred = {"center_m": ((low_m + high_m) / 2).round(3).tolist()} | sized
            stated = {key: table.get(key) for key in ("name", "height_m")}
            found.append(stated | (centred if sized else shape))
        return found


class _Points(_Layer):
    x: list[float]
    y: list[float]

    @property
    def places(self) -> list[RawTable]:
        places_m = np.column_stack([self.x, self.y]).round(3).tolist()
        return [{"position_m": place_m} for place_m in places_m]


class _Probes(_Points):
    name: list[str]
    height_m: list[float]

    @property
    def places(self) -> list[RawTable]:
        columns = zip(self.name, super().places, self.height_m, strict=True)
        return [{"name": name, **place, "height_m": height_m} for name, place, height_m in columns]


class DrawnPlaces(BaseModel):
    """The layers of `places_layers`."""

    regions: _Regions
    keep_in: _Rings
    keep_out: _Rings
    bob: _Points
    probes: _Probes


@dataclass
class Changes:
    """To a list of places, by each one's index in it."""

    changed: dict[int, RawTable] = field(default_factory=dict)  # a value of None removes its key
    removed: set[int] = field(default_factory=set)
    added: list[RawTable] = field(default_factory=list)

    def __bool__(self) -> bool:
        return bool(self.changed or self.removed or self.added)

    def applied_to(self, tables: list[RawTable]) -> list[RawTable]:
        kept = [t | self.changed.get(n, {}) for n, t in enumerate(tables) if n not in self.removed]
        return [_stated(table) for table in kept] + self.added


class Edit(BaseModel):
    opened: DrawnPlaces
    drawn: DrawnPlaces

    def changes(self, kind: str, scenario: Scenario | None = None) -> Changes:
        """To that layer as it was opened, or as a scenario now has it. Raises `InputError`.

        Only what the editor changed is listed, so whatever else has changed meanwhile stands.
        """
        opened, layer = getattr(self.opened, kind).places, getattr(self.drawn, kind)
        now: list[Any] = opened.copy() if scenario is None else _places_of(scenario, kind)
        drawn = list(zip(layer.was, layer.places, strict=True))
        changes = Changes(added=[_stated(place) for was, place in drawn if was is None])
        kept = dict(drawn)
        for was, before in enumerate(opened):
            after = kept.get(was)
            index = now.index(before) if before in now else None
            if index is not None:
                now[index] = None  # two places may be alike
            if after == before:
                continue
            if index is None:
                raise InputError(
                    f"{before.get('name') or _CALLED[kind]} has been changed both here and in the "
                    "file. Undo your change to it, to keep the file's."
                )
            if after is None:
                changes.removed.add(index)
            else:
                changes.changed[index] = {k: after[k] for k in after if after[k] != before.get(k)}
        if kind == "regions" and not drawn:
            raise InputError("No Eve region is left. Draw one, or press Undo.")
        return changes

    def is_behind(self, scenario: Scenario) -> bool:
        """Whether its places differ from those that were opened."""
        return any(_places_of(scenario, k) != getattr(self.opened, k).places for k in _CALLED)


def _places_of(scenario: Scenario, kind: str) -> list[RawTable]:
    layer: _Layer = getattr(DrawnPlaces.model_validate(places_layers(scenario)), kind)
    return layer.places


def _stated(table: RawTable) -> RawTable:
    return {key: value for key, value in table.items() if value is not None}
