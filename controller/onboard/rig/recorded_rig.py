"""Puts the drivers on their connections, with the step's record in between."""

from collections.abc import Sequence
from dataclasses import dataclass

from nullwing.config.calibration import Calibration
from nullwing.config.geodesy import SiteFrame
from nullwing.config.scenario import SIMULATED_SITE, Scenario
from nullwing.controller.formats.log_channels import AUTOPILOT
from nullwing.controller.onboard.rig.step_record import (
    RecordedInbox,
    RecordedLink,
    RecordedOperator,
    RecordedWorker,
    StepRecord,
)
from nullwing.controller.trial.jobs import STEP_S, Worker
from nullwing.controller.trial.rig import OperatorLink, ParkingRecord, RestartRecord, Rig
from nullwing.drivers import makes
from nullwing.drivers.clock import Clock
from nullwing.drivers.links import Inbox, Link
from nullwing.drivers.mavlink.autopilot import Autopilot
from nullwing.drivers.mavlink.wire import Signing, Wire
from nullwing.drivers.radio_guard import GuardedRadio


@dataclass(frozen=True)
class Connections:
    """Our end of every wire, and all else that differs between a dry run, a flight and a replay."""

    clock: Clock
    autopilot: Link
    boards: Sequence[Link]
    radio: Link
    receivers: Inbox
    operator: OperatorLink
    parking: ParkingRecord
    restart: RestartRecord
    planner: Worker
    tracker: Worker
    learner: Worker
    disk: Worker
    free_disk_mb: float
    calibration: Calibration | None = None
    calibration_missing: str | None = None
    signing: Signing | None = None


class RecordedRig(Rig):
    """With the clock that paces it, which the trial never sees."""

    def __init__(
        self, scenario: Scenario, to: Connections, record: StepRecord | None = None
    ) -> None:
        self.clock = to.clock
        self.record = record = record or StepRecord()
        link = RecordedLink(record, AUTOPILOT, to.autopilot)
        wire = Wire(link, scenario.autopilot.system_id, to.signing, on_frame=record.note_frame)
        boards = [RecordedLink(record, f"board {n}", board) for n, board in enumerate(to.boards)]
        # What the radio is sent is in the log already, as weights.
        radio = RecordedLink(record, "radio", to.radio, keep_sent=False)
        inbox = RecordedInbox(record, "receivers", to.receivers)
        super().__init__(
            autopilot=Autopilot(wire, SiteFrame(scenario.site or SIMULATED_SITE)),
            stages=makes.STAGES[scenario.stages.make](scenario, boards),
            radio=GuardedRadio(scenario, makes.RADIOS[scenario.radio.make](scenario, radio)),
            receivers=makes.RECEIVERS[scenario.receivers.make](scenario, inbox),
            operator=RecordedOperator(record, to.operator),
            planner=RecordedWorker(record, "planner", to.planner),
            tracker=RecordedWorker(record, "tracker", to.tracker),
            learner=RecordedWorker(record, "learner", to.learner),
            disk=RecordedWorker(record, "disk", to.disk),
            parking=to.parking,
            restart=to.restart,
            calibration=to.calibration,
            calibration_missing=to.calibration_missing,
            free_disk_mb=to.free_disk_mb,
        )

    def next_step_s(self) -> float:
        """Sleep until the next step is due. After an overrun, the missed ones are skipped."""
        step = int(self.clock.now_s() / STEP_S + 1e-6) + 1
        self.clock.sleep_until(round(step * STEP_S, 6))
        self.record.begin({}, {})
        return round(self.clock.now_s(), 6)
