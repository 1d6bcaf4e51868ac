"""Remembers, from one trial to the next, whether the stages were left at their homes."""

import json
from pathlib import Path

from nullwing.config.scenario import Scenario
from nullwing.controller.formats.durable import sync_folder, write_synced

FORMAT = 1


class ParkingInMemory:
    """For simulated stages, which start parked."""

    def __init__(self, parked: bool = True) -> None:
        self.parked = parked

    def set_parked(self, parked: bool) -> None:
        self.parked = parked


class ParkingFile:
    """The file exists only while they are parked, so a full disk or a crash leaves "unknown"."""

    def __init__(self, scenario: Scenario, path: Path) -> None:
        self.path = path
        homes_m = [[round(m, 6) for m in mount.home_m] for mount in scenario.mounts]
        ports = list(scenario.stages.ports or ())
        self._content = {"format": FORMAT, "ports": ports, "parked_at_m": homes_m}
        try:
            self.parked: bool = json.loads(self.path.read_bytes()) == self._content
        except (OSError, ValueError):
            self.parked = False

    def set_parked(self, parked: bool) -> None:
        self.path.parent.mkdir(parents=True, exist_ok=True)
        if parked:
            write_synced(self.path, json.dumps(self._content))
        else:
            self.path.unlink(missing_ok=True)
        sync_folder(self.path.parent)
        self.parked = parked
