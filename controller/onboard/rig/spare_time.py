"""On a slow computer, puts a job off until its step is over, so that the weights go out on time."""

from collections.abc import Callable
from typing import Any, Generic

from nullwing.controller.trial.jobs import Job, T, Worker
from nullwing.drivers.clock import Clock

BEHIND_S = 0.003  # a step asks for learning about a third of the way through its other work


class _PutOff(Generic[T]):
    def __init__(self, work: Callable[[], T]) -> None:
        self.work = work
        self.begun: Job[T] | None = None

    def wait(self, timeout: float) -> None:
        if self.begun is not None:
            self.begun.wait(timeout)

    def ready(self) -> bool:
        return self.begun is not None and self.begun.ready()

    def get(self) -> T:
        assert self.begun is not None
        return self.begun.get()


class SpareTime:
    """Stands in for both the loop's clock and a worker, so it knows when each step ends.

    Threads share one interpreter, so a job that runs beside a step makes that step longer.
    """

    def __init__(self, clock: Clock, worker: Worker) -> None:
        self._clock = clock
        self._worker = worker
        self._woke_s = 0.0
        self._put_off: list[_PutOff[Any]] = []

    def now_s(self) -> float:
        return self._clock.now_s()

    def sleep_until(self, time_s: float) -> None:
        for job in self._put_off:
            job.begun = self._worker.submit(job.work)
        self._put_off = []
        self._clock.sleep_until(time_s)
        self._woke_s = self.now_s()

    def submit(self, work: Callable[[], T]) -> Job[T]:
        if self.now_s() - self._woke_s <= BEHIND_S:
            return self._worker.submit(work)
        self._put_off.append(job := _PutOff(work))
        return job

    def close(self) -> None:
        self._worker.close()
