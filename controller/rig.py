"""What a trial runs on. Nothing that receives a `Rig` knows which of its parts are simulated."""

from dataclasses import dataclass

from nullwing.config.calibration import Calibration
from nullwing.controller.parking import ParkingRecord
from nullwing.controller.workers import Worker
from nullwing.drivers.clock import Clock
from nullwing.drivers.mavlink.autopilot import Autopilot
from nullwing.drivers.radio import Radio
from nullwing.drivers.receivers import Receivers
from nullwing.drivers.stages import StageArray

STEP_S = 0.02


@dataclass(frozen=True)
class Rig:
    clock: Clock
    autopilot: Autopilot
    stages: StageArray
    radio: Radio
    receivers: Receivers
    calibration: Calibration | None
    calibration_missing: str | None  # the file that a real radio needs, and does not have
    parking: ParkingRecord
    planner: Worker
    tracker: Worker
    disk: Worker
    free_disk_mb: float  # where the log goes

    def next_step_s(self) -> float:
        """Sleep until the next step is due. After an overrun, the missed ones are skipped."""
        step = int(self.clock.now_s() / STEP_S + 1e-6) + 1
        self.clock.sleep_until(round(step * STEP_S, 6))
        return self.clock.now_s()
