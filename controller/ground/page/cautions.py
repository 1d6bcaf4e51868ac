"""What an edit of the places does besides, in the page's words."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from nullwing.config.load import legs_of
from nullwing.config.scenario import Scenario
from nullwing.controller.ground.page.drawn import DrawnPlaces
from nullwing.controller.trial.learning.heard import probes_in_regions

_PLACE_KEY = re.compile(
    r"^.*?: (eve|receivers\.probe|fence\.keep_(?:in|out)_m|bob)(?:\[(\d+)\])?[\w.\[\]]*: ",
    re.MULTILINE,
)


def cautions(before: Scenario, after: Scenario) -> Iterator[str]:
    known = {probe.name for probe in before.receivers.probe}
    outside = {probe.name for probe in after.receivers.probe} - probes_in_regions(after)
    for name in sorted(outside - (known - probes_in_regions(before))):
        yield (
            f"The probe “{name}” now stands in no region, but still counts in the measured rate. "
            "Move it into one, at that region's height."
        )
    if before.eve == after.eve:
        return
    earlier = legs_of(before)
    for name, leg in legs_of(after).items():
        if earlier[name].eve == leg.eve:
            yield f"The leg “{name}” chooses its own regions, so this change does not reach it."
        elif (earlier[name].eve, leg.eve) != (before.eve, after.eve):
            yield (
                f"The leg “{name}” chooses its own regions. It guarded against "
                f"{_regions(earlier[name])}. It now guards against {_regions(leg)}."
            )


def in_the_pages_words(error: str, drawn: DrawnPlaces) -> str:
    """A config's errors name its keys, which someone who draws has never typed."""
    if re.search(r"aav\.[xy]_range_m: missing", error):
        return "The fence also says where the waypoint may be. Draw one, or press Undo."

    def called(found: re.Match[str]) -> str:
        index = int(found[2] or 0)
        named: dict[str, list[Any]] = {
            "eve": [table.get("name") for table in drawn.regions.table],
            "receivers.probe": drawn.probes.name,
        }
        names = named.get(found[1], [])
        usual = {
            "eve": f"The region eve[{index}]",
            "receivers.probe": "A probe",
            "fence.keep_out_m": f"Keep-out {index + 1}",
            "fence.keep_in_m": "The fence",
            "bob": "Bob",
        }
        return f"{next(filter(None, names[index : index + 1]), usual[found[1]])}: "

    return _PLACE_KEY.sub(called, error)


def _regions(scenario: Scenario) -> str:
    centres_m = (np.array(eve.polygon_m or [eve.center_m]).mean(axis=0) for eve in scenario.eve)
    said = [
        f"{eve.name or 'a region'} at ({x_m:z.0f}, {y_m:z.0f})"
        for eve, (x_m, y_m) in zip(scenario.eve[:6], centres_m, strict=False)
    ]
    return ", ".join(said) + " and more" * (len(scenario.eve) > len(said))
