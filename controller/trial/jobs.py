"""The control step's length, and jobs: work that is asked for in one step, and collected later."""

from collections.abc import Callable
from typing import Protocol, TypeVar

STEP_S = 0.02
WATCHDOG_STEPS = 7  # a radio that gets no new weights mutes itself after about so many
T = TypeVar("T")
T_co = TypeVar("T_co", covariant=True)


def steps_skipped_on_air(gap_s: float) -> int:
    """For how many skipped steps a step's weights stay on the air, if the next is `gap_s` later."""
    return min(max(round(gap_s / STEP_S), 1), WATCHDOG_STEPS) - 1


class Job(Protocol[T_co]):
    def wait(self, timeout: float) -> None: ...

    def ready(self) -> bool: ...

    def get(self) -> T_co:
        """Once it is `ready`: the result, or the exception that the work raised."""


class Worker(Protocol):
    """Does its jobs one at a time, in order."""

    def submit(self, work: Callable[[], T]) -> Job[T]: ...

    def close(self) -> None: ...
