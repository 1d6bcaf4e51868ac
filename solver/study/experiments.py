"""The paper's six experiments, and a user's own sweep."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

from nullwing.config.errors import InputError
from nullwing.config.load import parse_scenario
from nullwing.config.scenario import Scenario
from nullwing.config.units import UNIT_KEYS
from nullwing.solver.model.regions import region_of


class Scheme(StrEnum):
    FMM_AN = "fmm-an"
    ZMM_AN = "zmm-an"
    FPA_AN = "fpa-an"
    FMM_NO_AN = "fmm-no-an"
    ZMM_NO_AN = "zmm-no-an"
    FPA_NO_AN = "fpa-no-an"

    @property
    def mode(self) -> str:
        """As `array.mode` has it."""
        return self[:3]

    @property
    def artificial_noise(self) -> bool:
        """As `radio.artificial_noise` has it."""
        return not self.endswith("no-an")

    @property
    def label(self) -> str:
        """For a figure's legend."""
        return f"{self.mode.upper()} {'with' if self.artificial_noise else 'without'} AN"

    @classmethod
    def of(cls, scenario: Scenario) -> "Scheme":
        """The scheme that the scenario is set to."""
        return cls(f"{scenario.array.mode}-{'an' if scenario.radio.artificial_noise else 'no-an'}")


@dataclass(frozen=True)
class SweepPoint:
    scheme: Scheme
    value: Any
    scenario: Scenario


@dataclass(frozen=True)
class Experiment:
    name: str
    key: str  # what `SweepPoint.value` sets
    axis_label: str
    points: tuple[SweepPoint, ...]


POWER, EVE_COUNT, REGION_SIDE = "radio.max_power_dbw", "eve.count", "eve.side_m"
PROPOSED = Scheme.FMM_AN, Scheme.ZMM_AN
MAPPED = Scheme.FPA_AN, Scheme.FMM_NO_AN, Scheme.ZMM_NO_AN, *PROPOSED
AXIS_LABELS = {
    POWER: "Transmit power (dBW)",
    "array.antennas": "Antennas",
    EVE_COUNT: "Eavesdroppers",
    REGION_SIDE: "Side of each region (m)",
}


class PaperExperiment(StrEnum):
    CONVERGENCE = "convergence"
    MAPS = "maps"
    POWER = "power"
    ANTENNAS = "antennas"
    EVES = "eves"
    UNCERTAINTY = "uncertainty"


def paper_experiment(
    name: PaperExperiment, scenario: Scenario, source: str, quick: bool
) -> Experiment:
    """At the paper's powers. A `quick` sweep has fewer points."""

    def sweep(key: str, power_dbw: float, schemes: Sequence[Scheme], *values: float) -> Experiment:
        at_power = with_key(scenario, POWER, power_dbw, source)
        return own_sweep(at_power, source, key, values, schemes, name.value)

    every, eves = list(Scheme), len(scenario.eve)
    match name:
        case PaperExperiment.CONVERGENCE:
            return sweep(REGION_SIDE, 0, PROPOSED, 0, 5)
        case PaperExperiment.MAPS:
            points = (
                sweep(REGION_SIDE, 0, MAPPED, 5).points + sweep(REGION_SIDE, 0, PROPOSED, 0).points
            )
            return Experiment(name.value, REGION_SIDE, AXIS_LABELS[REGION_SIDE], points)
        case PaperExperiment.POWER:
            return sweep(POWER, 0, every, *((-15, -5, 0) if quick else range(-25, 1, 5)))
        case PaperExperiment.ANTENNAS:
            return sweep("array.antennas", -5, every, *((4, 6) if quick else (4, 6, 8, 10)))
        case PaperExperiment.EVES:
            counts = sorted({(eves + 2) // 3, eves}) if quick else range(1, eves + 1)
            return sweep(EVE_COUNT, -15, every, *counts)
        case PaperExperiment.UNCERTAINTY:
            return sweep(REGION_SIDE, 0, PROPOSED, *((0, 5, 20) if quick else (0, 5, 10, 20)))


def own_sweep(
    scenario: Scenario,
    source: str,
    key: str,
    values: Sequence[Any],
    schemes: Sequence[Scheme] = (),
    name: str = "",
) -> Experiment:
    """`key` at each of `values`, in each scheme, or in the scenario's own if none is given."""
    points = []
    for scheme in schemes or (None,):
        base = scenario if scheme is None else _in_scheme(scenario, scheme, source)
        for value in values:
            changed = with_key(base, key, value, f"{source} with {key} = {value}")
            if scheme not in (None, Scheme.of(changed)):
                raise InputError(f"--scheme: sets {key} too; leave one of them out")
            points.append(SweepPoint(Scheme.of(changed), value, changed))
    name = name or "sweep-" + re.sub(r"\W+", "-", key)
    return Experiment(name, key, AXIS_LABELS.get(key, key), tuple(points))


def _in_scheme(scenario: Scenario, scheme: Scheme, source: str) -> Scenario:
    scenario = with_key(scenario, "radio.artificial_noise", scheme.artificial_noise, source)
    return with_key(scenario, "array.mode", scheme.mode, f"{source} as {scheme}")


def with_key(scenario: Scenario, key: str, value: Any, source: str) -> Scenario:
    """A validated copy with one key set, as in `radio.wavelength_m` or `eve[2].height_m`.

    Without an index, a key is set in every `[[eve]]`. `eve.count` keeps the first few of them, and
    `eve.side_m` or `eve.radius_m` gives each that shape about its centre.
    """
    tables = scenario.model_dump(mode="json", exclude_unset=True)
    *parents, leaf = key.split(".")
    if key == EVE_COUNT:
        if type(value) is not int or not 1 <= value <= len(scenario.eve):
            raise InputError(f"{source}: {key}: give a whole number from 1 to {len(scenario.eve)}")
        del tables["eve"][value:]
        return parse_scenario(tables, source)
    if key in ("array.mode", "array.antennas") and tables["array"][leaf] != value:
        # Zones and stages that were listed for one array do not fit another.
        tables["array"].pop("zones_m", None)
        for listed in ("antenna", "ports"):
            tables.get("stages", {}).pop(listed, None)
    for table in _tables_at(tables, parents, f"{source}: {key}"):
        if parents and parents[0].startswith("eve") and leaf in ("side_m", "radius_m"):
            region = region_of(scenario.eve[tables["eve"].index(table)])
            table["center_m"] = (
                table.get("center_m") or ((region.low_m + region.high_m) / 2).tolist()
            )
            for shape in ("side_m", "radius_m", "polygon_m"):
                table.pop(shape, None)
        table.pop(UNIT_KEYS.get(leaf, leaf), None)
        table[leaf] = value
    return parse_scenario(tables, source)


def _tables_at(table: dict[str, Any], path: list[str], what: str) -> Iterator[dict[str, Any]]:
    if not path:
        yield table
        return
    name, _, index = path[0].removesuffix("]").partition("[")
    found = table[name] = table.get(name) or {}
    children = found if isinstance(found, list) else [found]
    if index:
        if not index.isdecimal() or int(index) >= len(children):
            raise InputError(f"{what}: give {name} an index from 0 to {len(children) - 1}")
        children = [children[int(index)]]
    for child in children:
        if not isinstance(child, dict):
            raise InputError(f"{what}: {name} is not a table; end the key there")
        yield from _tables_at(child, path[1:], what)
