"""Which probes stand in which regions, and so what the measured rate can say."""

from collections.abc import Collection, Iterable

from nullwing.config.scenario import Scenario
from nullwing.controller.formats.terminal import listed
from nullwing.controller.trial.learning.heard import probes_in_regions

Placement = tuple[str, str]  # a region's name and a probe's; either is empty if the other has none


def placements(scenario: Scenario) -> list[Placement]:
    found = []
    for index, eve in enumerate(scenario.eve):
        inside = probes_in_regions(scenario.model_copy(update={"eve": (eve,)}))
        found += [(scenario.region_name(index), probe) for probe in sorted(inside) or [""]]
    placed = {probe for _, probe in found}
    return found + [("", p.name) for p in scenario.receivers.probe if p.name not in placed]


def probe_gaps(placed: Iterable[Placement], probes: Collection[str]) -> str:
    """In words, where the rate that these `probes` measure differs from the regions' own."""
    pairs = dict.fromkeys(placed)
    probed = {region for region, probe in pairs if probe in probes}
    bare = dict.fromkeys(region for region, _ in pairs if region and region not in probed)
    strays = [probe for region, probe in pairs if not region and probe in probes]
    gaps = []
    if bare:
        gaps.append(f"no probe measures in {listed(bare)}")
    if strays:
        gaps.append(f"no region covers {listed(strays)}")
    return "; ".join(gaps)


class LiveProbeGaps:
    """For telemetry, which asks far more often than the regions change."""

    def __init__(self) -> None:
        self._eves: object = None
        self._gaps = ""

    def of(self, scenario: Scenario) -> str:
        if not (probes := [probe.name for probe in scenario.receivers.probe]):
            return "there are none, so no secrecy rate is measured"
        if scenario.eve != self._eves:
            self._eves = scenario.eve
            self._gaps = probe_gaps(placements(scenario), probes)
        return self._gaps
