"""Ties the simulated world to the clock, and lets its faults reach the solver and the disk."""

import errno
import os
from collections.abc import Callable
from typing import Any, Generic

from nullwing.config.problem import Bob
from nullwing.controller.formats.operator_messages import Reply
from nullwing.controller.onboard.log.log_files import Disk
from nullwing.controller.trial.jobs import Job, T, Worker
from nullwing.controller.trial.rig import OperatorLink
from nullwing.drivers.clock import Clock
from nullwing.sim.world import World


class WorldClock:
    """While the controller sleeps, the world moves on."""

    def __init__(self, clock: Clock, world: World) -> None:
        self._clock = clock
        self._world = world

    def now_s(self) -> float:
        return self._clock.now_s()

    def sleep_until(self, time_s: float) -> None:
        self._clock.sleep_until(time_s)
        self._world.advance_to(time_s)


class _Withheld(Generic[T]):
    def __init__(self, job: Job[T], world: World, due_s: float) -> None:
        self._job = job
        self._world = world
        self._due_s = due_s

    def wait(self, timeout: float) -> None:
        self._job.wait(timeout)

    def ready(self) -> bool:
        stalled = "solver-stall" in self._world.faults.active
        return self._job.ready() and self._world.now_s >= self._due_s and not stalled

    def get(self) -> T:
        return self._job.get()


class SimulatedSolver:
    """Its results take `takes_s` of simulated time, and longer during a `solver-stall`."""

    def __init__(self, worker: Worker, world: World, takes_s: float) -> None:
        self._worker = worker
        self._world = world
        self._takes_s = takes_s

    def submit(self, work: Callable[[], T]) -> Job[T]:
        return _Withheld(self._worker.submit(work), self._world, self._world.now_s + self._takes_s)

    def close(self) -> None:
        self._worker.close()


class SimulatedDisk:
    """The real file, except during a `disk-full`."""

    def __init__(self, disk: Disk, world: World) -> None:
        self._disk = disk
        self._world = world

    def write(self, data: bytes) -> int:
        if "disk-full" in self._world.faults.active:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return self._disk.write(data)

    def sync(self) -> None:
        self._disk.sync()

    def close(self) -> None:
        self._disk.close()


class FollowedOperator:
    """The real link, which the simulated Bob overhears, so that he goes where he is said to be."""

    def __init__(self, link: OperatorLink, world: World) -> None:
        self._link = link
        self._world = world

    @property
    def problem(self) -> str | None:
        return self._link.problem

    def read_each(self) -> list[bytes]:
        return self._link.read_each()

    def answer(self, reply: Reply) -> None:
        self._link.answer(reply)

    def publish(self, status: dict[str, Any]) -> None:
        self._world.move_bob(Bob(**status["bob"]))
        self._link.publish(status)
