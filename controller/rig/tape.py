"""Notes all that reaches the controller in a step, and all that it sends, for the log and replay.

Each input is sampled once a step, and then stands. So a tape that is loaded with a recorded step
gives the controller just what it saw then.
"""

import itertools
from collections.abc import Callable
from typing import Any, Generic, TypeVar

from nullwing.controller.trial.planning import Proposal
from nullwing.controller.workers import Job, T, Worker
from nullwing.drivers.links import Link
from nullwing.drivers.radio import Publisher
from nullwing.drivers.receivers import Inbox
from nullwing.solver.plan import NoPlanError

AUTOPILOT = "autopilot"
V = TypeVar("V")
Traffic = dict[str, list[bytes]]


class Tape:
    def __init__(self) -> None:
        self.load({}, {})

    def load(self, received: Traffic, values: dict[str, Any]) -> None:
        """Begin a step."""
        self.received, self.values = received, values
        self.frames: list[bytes] = []  # the sound MAVLink among what was received
        self.sent: Traffic = {}

    def receive(self, name: str, read: Callable[[], list[bytes]]) -> list[bytes]:
        if name not in self.received:
            self.received[name] = read()
        return self.received[name]

    def value(self, name: str, read: Callable[[], V]) -> V:
        """Anything that JSON can hold. A false value is left out of the log."""
        if name not in self.values:
            self.values[name] = read()
        found: V = self.values[name]
        return found

    def note_frame(self, frame: bytes) -> None:
        self.frames.append(frame)

    def inputs(self) -> dict[str, Any]:
        received = self.received | {AUTOPILOT: self.frames}
        return {
            "received": {name: parts for name, parts in received.items() if any(parts)},
            "values": {name: value for name, value in self.values.items() if value},
        }


class TapedPublisher:
    """What it publishes is in the log already, as weights."""

    def __init__(self, tape: Tape, name: str, end: Publisher) -> None:
        self._tape, self._name, self._end = tape, name, end

    @property
    def problem(self) -> str | None:
        return self._tape.value(f"{self._name} problem", lambda: self._end.problem)

    def write(self, data: bytes) -> None:
        self._end.write(data)

    def close(self) -> None:
        self._end.close()


class TapedLink(TapedPublisher):
    def __init__(self, tape: Tape, name: str, link: Link) -> None:
        super().__init__(tape, name, link)
        self._link = link

    def read(self) -> bytes:
        parts = self._tape.receive(self._name, lambda: [self._link.read()])
        _ = self.problem  # it is recorded whether or not the controller asks
        return b"".join(parts)

    def write(self, data: bytes) -> None:
        self._tape.sent.setdefault(self._name, []).append(bytes(data))
        self._link.write(data)


class TapedInbox:
    def __init__(self, tape: Tape, name: str, inbox: Inbox) -> None:
        self._tape, self._name, self._inbox = tape, name, inbox

    def read_each(self) -> list[bytes]:
        return self._tape.receive(self._name, self._inbox.read_each)


def job_names(worker: str) -> Callable[[], str]:
    numbers = itertools.count()
    return lambda: f"{worker} {next(numbers)}"


class TapedWorker:
    """Records the step in which each job was found finished, and how a plan or a write ended."""

    def __init__(self, tape: Tape, name: str, worker: Worker) -> None:
        self._tape, self._next_name, self._worker = tape, job_names(name), worker

    def submit(self, work: Callable[[], T]) -> Job[T]:
        return _TapedJob(self._tape, self._next_name(), self._worker.submit(work))

    def close(self) -> None:
        self._worker.close()


class _TapedJob(Generic[T]):
    def __init__(self, tape: Tape, name: str, job: Job[T]) -> None:
        self._tape, self._name, self._job = tape, name, job

    def wait(self, timeout: float) -> None:
        self._job.wait(timeout)

    def ready(self) -> bool:
        return self._tape.value(self._name, self._job.ready)

    def get(self) -> T:
        try:
            result = self._job.get()
        except (NoPlanError, OSError) as error:
            kind = "found no plan" if isinstance(error, NoPlanError) else "failed"
            self._tape.values[f"{self._name} {kind}"] = str(error) or kind
            raise
        if isinstance(result, Proposal):
            self._tape.values[f"{self._name} gave"] = result.to_json()
        return result
