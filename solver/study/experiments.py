"""The paper's six experiments, and a user's own sweep."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

from nullwing.config.errors import BadKeyError, InputError
from nullwing.config.load import WITHOUT_LEGS, parse_scenario
from nullwing.config.overrides import EVE_COUNT, set_key
from nullwing.config.scenario import Scenario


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


POWER, REGION_SIDE = "radio.max_power_dbw", "eve.side_m"
_OF_ONE_ARRAY = (
    ("array", "zones_m"),
    ("array", "stages_mode"),
    ("stages", "antenna"),
    ("stages", "ports"),
)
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
    """A validated copy with one key set, as `set_key` does it, and without any legs."""
    tables = scenario.model_dump(mode="json", exclude_unset=True, exclude=WITHOUT_LEGS)
    if key in ("array.mode", "array.antennas") and tables["array"][key[6:]] != value:
        # Zones and stages that were listed for one array do not fit another.
        for table, listed in _OF_ONE_ARRAY:
            tables.get(table, {}).pop(listed, None)
    try:
        set_key(tables, key, value)
    except BadKeyError as error:
        raise InputError(f"{source}: {error}") from None
    return parse_scenario(tables, source)
