"""What a trial runs on. Nothing in it tells a real part from a simulated or a replayed one."""

from dataclasses import dataclass
from typing import Any, Protocol

from nullwing.config.calibration import Calibration
from nullwing.controller.formats.operator_messages import Reply
from nullwing.controller.formats.restart_state import RestartState
from nullwing.controller.trial.jobs import Worker
from nullwing.drivers.mavlink.autopilot import Autopilot
from nullwing.drivers.radio_guard import GuardedRadio
from nullwing.drivers.receivers import Receivers
from nullwing.drivers.stages import Stages


class OperatorLink(Protocol):
    @property
    def problem(self) -> str | None:
        """Why the operator cannot reach us."""

    def read_each(self) -> list[bytes]:
        """Each `Order` that has come, as JSON."""

    def answer(self, reply: Reply) -> None: ...

    def publish(self, status: dict[str, Any]) -> None: ...


class ParkingRecord(Protocol):
    """Whether the stages were left at their homes, kept from one trial to the next."""

    @property
    def parked(self) -> bool: ...

    def set_parked(self, parked: bool) -> None: ...


class RestartRecord(Protocol):
    earlier: RestartState | None  # as the last run left it

    def save(self, state: RestartState) -> None: ...


@dataclass
class Rig:
    """`Trial` takes it apart, and hands each of its own parts what that one uses."""

    autopilot: Autopilot
    stages: Stages
    radio: GuardedRadio
    receivers: Receivers
    operator: OperatorLink
    planner: Worker
    tracker: Worker
    learner: Worker
    disk: Worker
    parking: ParkingRecord
    restart: RestartRecord
    calibration: Calibration | None
    calibration_missing: str | None  # the file that a real radio needs, and does not have
    free_disk_mb: float  # where the log goes
