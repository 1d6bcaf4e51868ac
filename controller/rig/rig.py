"""What a trial runs on. Nothing that receives a `Rig` knows which of its parts are simulated."""

from collections.abc import Sequence
from dataclasses import dataclass

from nullwing.config.calibration import Calibration
from nullwing.config.geodesy import SiteFrame
from nullwing.config.rig import BENCH, BOB
from nullwing.config.scenario import SIMULATED_SITE, Scenario
from nullwing.controller.operator.link import OperatorLink, TapedOperator
from nullwing.controller.rig.flight_record import FlightRecord
from nullwing.controller.rig.parking import ParkingRecord
from nullwing.controller.rig.tape import (
    AUTOPILOT,
    Tape,
    TapedInbox,
    TapedLink,
    TapedPublisher,
    TapedWorker,
)
from nullwing.controller.workers import Worker
from nullwing.drivers.clock import Clock
from nullwing.drivers.links import Link
from nullwing.drivers.mavlink.autopilot import Autopilot
from nullwing.drivers.mavlink.wire import Signing, Wire
from nullwing.drivers.radio import Publisher, Radio
from nullwing.drivers.receivers import Inbox, Receivers
from nullwing.drivers.stages import StageArray

STEP_S = 0.02


@dataclass(frozen=True)
class Ends:
    """Our end of every wire, and all else that differs between a dry run, a flight and a replay."""

    clock: Clock
    autopilot: Link
    boards: Sequence[Link]
    radio: Publisher
    receivers: Inbox | None
    operator: OperatorLink
    parking: ParkingRecord
    flight_record: FlightRecord
    planner: Worker
    tracker: Worker
    disk: Worker
    free_disk_mb: float  # where the log goes
    calibration: Calibration | None = None
    calibration_missing: str | None = None  # the file that a real radio needs, and does not have
    signing: Signing | None = None


class Rig:
    """The drivers, with a tape between them and their ends."""

    def __init__(self, scenario: Scenario, ends: Ends, tape: Tape | None = None) -> None:
        self.tape = tape = tape or Tape()
        self.clock, self.parking, self.flight_record = ends.clock, ends.parking, ends.flight_record
        self.calibration, self.calibration_missing = ends.calibration, ends.calibration_missing
        self.free_disk_mb = ends.free_disk_mb

        link, system_id = TapedLink(tape, AUTOPILOT, ends.autopilot), scenario.autopilot.system_id
        wire = Wire(link, system_id, ends.signing, on_frame=tape.note_frame)
        self.autopilot = Autopilot(wire, SiteFrame(scenario.site or SIMULATED_SITE))
        self.stages = StageArray(
            scenario, [TapedLink(tape, f"board {n}", end) for n, end in enumerate(ends.boards)]
        )
        self.radio = Radio(
            TapedPublisher(tape, "radio", ends.radio),
            scenario.array.antennas,
            scenario.radio.max_power_w,
            scenario.radio.noise_streams,
        )
        self.receivers = Receivers(
            ends.receivers and TapedInbox(tape, "receivers", ends.receivers),
            {BOB, BENCH, *(probe.name for probe in scenario.receivers.probe)},
        )
        self.operator: OperatorLink = TapedOperator(tape, ends.operator)
        self.planner = TapedWorker(tape, "planner", ends.planner)
        self.tracker = TapedWorker(tape, "tracker", ends.tracker)
        self.disk = TapedWorker(tape, "disk", ends.disk)

    def next_step_s(self) -> float:
        """Sleep until the next step is due. After an overrun, the missed ones are skipped."""
        step = int(self.clock.now_s() / STEP_S + 1e-6) + 1
        self.clock.sleep_until(round(step * STEP_S, 6))
        self.tape.load({}, {})
        return round(self.clock.now_s(), 6)
