"""The constraints on a design."""

from dataclasses import dataclass

import numpy as np

from nullwing.config.fields import Floats
from nullwing.config.layout import SLACK_M, antenna_bounds_m, smallest_gap_m, widest_packing_m
from nullwing.config.scenario import Scenario
from nullwing.solver.airspace import waypoint_area
from nullwing.solver.regions import Region


@dataclass(frozen=True)
class Limits:
    area: Region  # of the waypoint
    low_m: Floats  # (N, 2), of the antennas
    high_m: Floats
    spacing_m: float  # between antennas; 0 when their bounds already keep them apart
    valid_layout_m: Floats

    @classmethod
    def of(cls, scenario: Scenario, launch_m: Floats | None = None) -> "Limits":
        """The scenario's limits, with the stages' clearance added wherever there is room for it."""
        array, clearance_m = scenario.array, scenario.stages.clearance_m
        area = waypoint_area(scenario, launch_m)
        low_m, high_m = antenna_bounds_m(array, scenario.radio.wavelength_m)
        if array.mode == "fmm":
            packing_m = widest_packing_m(array.antennas, array.side_m)
            spacing_m = min(array.min_spacing_m + clearance_m, smallest_gap_m(packing_m))
            return cls(area, low_m, high_m, spacing_m, packing_m)
        inset_m = np.minimum(clearance_m, high_m - low_m) / 2
        low_m = low_m + inset_m
        return cls(area, low_m, np.maximum(high_m - inset_m, low_m), 0.0, (low_m + high_m) / 2)

    def spaced(self, antennas_m: Floats) -> bool:
        return smallest_gap_m(antennas_m) >= self.spacing_m - SLACK_M
