"""A rig with nothing behind it: its inputs are whatever the tape is loaded with."""

import math
from collections.abc import Callable
from typing import Generic, cast

from nullwing.controller.logbook.about import About
from nullwing.controller.operator.link import NoOperator
from nullwing.controller.rig.flight_record import FlightRecord
from nullwing.controller.rig.parking import RecordInMemory
from nullwing.controller.rig.rig import Ends, Rig
from nullwing.controller.rig.tape import Tape, job_names
from nullwing.controller.trial.planning import Proposal
from nullwing.controller.workers import Job, T
from nullwing.drivers.clock import VirtualClock
from nullwing.solver.plan import NoPlanError


def playback_rig(about: About, keep_plans: bool) -> Rig:
    """With `keep_plans`, the planner's recorded results are inputs too."""
    tape, scenario, start = Tape(), about.scenario, about.start
    flight_record = FlightRecord(scenario, None)
    flight_record.earlier = start.flight_notes
    ends = Ends(
        clock=VirtualClock(),
        autopilot=_Silence(),
        boards=[_Silence() for _ in {mount.board for mount in scenario.mounts}],
        radio=_Silence(),
        receivers=_Silence(),
        operator=NoOperator(),
        parking=RecordInMemory(start.parked),
        flight_record=flight_record,
        planner=_Deferring(tape, "planner", keep_plans),
        tracker=_Deferring(tape, "tracker"),
        disk=_Deferring(tape, "disk"),
        free_disk_mb=math.inf if start.enough_disk else 0.0,
        calibration=about.calibration,
        calibration_missing=start.calibration_missing,
    )
    return Rig(scenario, ends, tape)


class _Silence:
    problem = None

    def read(self) -> bytes:
        return b""

    def read_each(self) -> list[bytes]:
        return []

    def write(self, data: bytes) -> None:
        """The tape has it."""

    def close(self) -> None:
        """It holds nothing."""


class _Deferring:
    """Its jobs are ready only when the tape says so, and are worked when they are collected."""

    def __init__(self, tape: Tape, name: str, keep_results: bool = False) -> None:
        self._tape, self._next_name, self._keep_results = tape, job_names(name), keep_results

    def submit(self, work: Callable[[], T]) -> Job[T]:
        name = self._next_name()

        def outcome() -> T:
            recorded = self._tape.values
            if text := recorded.get(f"{name} failed"):
                raise OSError(text)
            if self._keep_results and (text := recorded.get(f"{name} found no plan")):
                raise NoPlanError(text)
            if self._keep_results and (saved := recorded.get(f"{name} gave")):
                return cast(T, Proposal.from_json(saved))
            return work()

        return _Deferred(outcome)

    def close(self) -> None:
        """It holds nothing."""


class _Deferred(Generic[T]):
    def __init__(self, outcome: Callable[[], T]) -> None:
        self._outcome = outcome

    def wait(self, timeout: float) -> None:
        """No time passes in a replay."""

    def ready(self) -> bool:
        return False

    def get(self) -> T:
        return self._outcome()
