"""The control step's length, and jobs: work that is asked for in one step, and collected later."""

from collections.abc import Callable
from typing import Protocol, TypeVar

STEP_S = 0.02
T = TypeVar("T")
T_co = TypeVar("T_co", covariant=True)


class Job(Protocol[T_co]):
    def wait(self, timeout: float) -> None: ...

    def ready(self) -> bool: ...

    def get(self) -> T_co:
        """The result, or the exception that the work raised."""


class Worker(Protocol):
    """Does its jobs one at a time, in order."""

    def submit(self, work: Callable[[], T]) -> Job[T]: ...

    def close(self) -> None: ...
