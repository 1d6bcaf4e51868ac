"""A config with the places that were drawn on the page: planned, or saved as a new file."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import tomlkit
from pydantic import BaseModel, ConfigDict, Field
from tomlkit.items import AoT, Item, Table

from nullwing.config.arrays import Floats
from nullwing.config.errors import InputError
from nullwing.config.load import scenario_from, scenario_text
from nullwing.config.places import PLACE_KEYS, RawTable, ShapeUse
from nullwing.config.reading import parse_toml
from nullwing.controller.formats.options import TrialOptions
from nullwing.controller.ground.charts.antenna_map import antenna_layers
from nullwing.controller.ground.charts.site_map import places_layers, plan_layers, points
from nullwing.controller.ground.expected_flight import expected_flight
from nullwing.controller.ground.plan_summary import flight_lines, ideal_lines
from nullwing.controller.ground.timed_plan import timed_plan
from nullwing.controller.ground.trial_options import with_plans
from nullwing.controller.onboard.leeway import leeway_outlines_m
from nullwing.controller.onboard.rig.wiring import calibration_path
from nullwing.controller.trial.plans.itinerary import briefs_of

PIXELS = 400
_Some = Annotated[list[float], Field(min_length=1)]


class _Columns(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)


class _Rings(_Columns):
    xs: list[_Some]
    ys: list[_Some]
    table: list[RawTable] = []

    @property
    def rings_m(self) -> list[Floats]:
        return [np.column_stack(ring).round(3) for ring in zip(self.xs, self.ys, strict=True)]


class _Point(_Columns):
    x: tuple[float]
    y: tuple[float]


class DrawnPlaces(_Columns):
    """The layers of `places_layers`, as the page's editor has left them."""

    regions: _Rings
    keep_in: _Rings
    keep_out: _Rings
    bob: _Point

    @property
    def bob_m(self) -> list[float]:
        return [round(self.bob.x[0], 3), round(self.bob.y[0], 3)]

    @property
    def eves(self) -> list[RawTable]:
        """A disc stays a disc, and a square a square."""
        found = []
        for table, ring_m in zip(self.regions.table, self.regions.rings_m, strict=True):
            shape: RawTable = {"polygon_m": ring_m.tolist()}
            for key, share in (("radius_m", 0.5), ("side_m", 1.0)):
                if key in table:
                    center_m = (ring_m.min(axis=0) + ring_m.max(axis=0)) / 2
                    size_m = round(share * float(np.ptp(ring_m[:, 0])), 3)
                    shape = {"center_m": center_m.round(3).tolist(), key: size_m}
            found.append(table | shape)
        return found


@dataclass(frozen=True)
class EditedConfig:
    """Its methods raise `InputError`. The file is read afresh each time, and never changed."""

    path: Path | None  # None for the paper's scenario
    places: DrawnPlaces | None = None

    def opened(self) -> dict[str, Any]:
        uses: list[ShapeUse] = []
        scenario = scenario_from(self._text(), self.path, uses)
        return {
            "layers": places_layers(scenario),
            "legs": list(dict.fromkeys(leg.name for leg in scenario.leg)),
            "shapes": [("On the map", str(use)) for use in uses],
            "site": scenario.site,
        }

    def planned(self, leg: str | None) -> dict[str, Any]:
        """Also raises `NoPlanError`."""
        whole = scenario_from(self._text(), self.path)
        briefs = briefs_of(whole, with_plans(TrialOptions(), whole, None, None))
        brief = briefs.get(leg) or next(iter(briefs.values()))
        scenario = brief.scenario
        ideal, notes = timed_plan(scenario, brief.source, 0, None, None)
        flight = expected_flight(brief, ideal)
        flown = None if isinstance(flight, str) else flight.proposal
        plan = flown.plan if flown else ideal
        stops_m = flown.survey.stops_m if flown and flown.survey else np.empty((0, 3))
        layers = plan_layers(scenario, plan, stops_m, PIXELS, leeway_outlines_m(brief))
        if flown is None:
            layers["waypoint"] = points([])
        if scenario.eve != whole.eve:
            layers["in_force"] = places_layers(scenario)["regions"]
            notes.append("this leg has regions of its own, which are dotted on the map")
        lines = *flight_lines(brief, flight, notes), *ideal_lines(scenario, ideal)
        return {
            "flies": flown is not None,
            "layers": layers,
            "antennas": antenna_layers(scenario.array, plan.antenna_positions_m),
            "lines": [(label, text.strip()) for label, text in lines],
        }

    def save_as(self, folder: Path, name: str) -> Path:
        """Beside the original, so that its paths still hold."""
        name = name if name.lower().endswith(".toml") else f"{name}.toml"
        if not name.isprintable() or name.startswith(".") or set(name) & {"/", "\\"}:
            raise InputError(f"{name}: give a plain name, such as site-2.toml")
        document = tomlkit.parse(text := self._text())
        scenario = scenario_from(text, self.path)
        # The calibration is found by the config's name, unless the config names it.
        if self.path and (measured := calibration_path(scenario, self.path)).exists():
            document.setdefault("calibration", {}).setdefault("file", measured.name)
        try:
            with (folder / name).open("x", encoding="utf-8") as file:
                file.write(tomlkit.dumps(document))
        except FileExistsError:
            raise InputError(f"{name}: exists, and would be lost; give another name") from None
        except OSError as error:
            raise InputError(f"{name}: cannot write it ({error.strerror}); give another") from None
        return folder / name

    def _text(self) -> str:
        """With its comments kept. All three kinds of place are put in metres, whichever has moved,
        since a map's shapes can change their roles when one table stops naming it.
        """
        text = scenario_text(self.path)
        if (places := self.places) is None:
            return text
        tables = parse_toml(text, str(self.path))
        try:
            document: Any = tomlkit.parse(text)
        except ValueError:  # a slip that `parse_toml` forgives, such as True
            document = tomlkit.parse(tomlkit.dumps(tables))
        fence = {"keep_out_m": [ring_m.tolist() for ring_m in places.keep_out.rings_m]}
        fence["keep_in_m"] = places.keep_in.rings_m[0].tolist() if places.keep_in.xs else []
        for name, keys in (("bob", {"position_m": places.bob_m}), ("fence", fence)):
            if name not in document and not any(keys.values()):
                continue
            closing = _take_closing(table := document.setdefault(name, {}))
            for key in (*PLACE_KEYS[name], *keys):
                table.pop(key, None)
            table.update({key: value for key, value in keys.items() if value})
            for line in closing:
                table.add(line)
        earlier = document.get("eve")
        closing = _take_closing(earlier[-1]) if isinstance(earlier, AoT) else []
        document["eve"] = places.eves
        for line in closing if places.eves else ():
            document["eve"][-1].add(line)
        return tomlkit.dumps(document)


def _take_closing(table: object) -> list[Item]:
    """The comments after a table's last key, which tomlkit counts in it, but are about the next."""
    body, closing = table.value.body if isinstance(table, Table) else [], list[Item]()
    while body and body[-1][0] is None:
        closing.insert(0, body.pop()[1])
    return closing
