"""Runs slow work away from the control loop, or, on the virtual clock, at once."""

import multiprocessing
import signal
from collections.abc import Callable
from multiprocessing.pool import Pool, ThreadPool
from typing import Generic, Protocol, TypeVar

from threadpoolctl import threadpool_limits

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


class _Finished(Generic[T]):
    def __init__(self, work: Callable[[], T]) -> None:
        self._outcome: tuple[T] | Exception
        try:
            self._outcome = (work(),)
        except Exception as error:
            self._outcome = error

    def wait(self, timeout: float) -> None:
        """It was finished before anyone could wait."""

    def ready(self) -> bool:
        return True

    def get(self) -> T:
        if isinstance(self._outcome, Exception):
            raise self._outcome
        return self._outcome[0]


class InlineWorker:
    def submit(self, work: Callable[[], T]) -> Job[T]:
        return _Finished(work)

    def close(self) -> None:
        """It holds nothing."""


class PoolWorker:
    def __init__(self, pool: Pool) -> None:
        self._pool = pool

    @classmethod
    def thread(cls) -> "PoolWorker":
        return cls(ThreadPool(1))

    @classmethod
    def process(cls) -> "PoolWorker":
        """For long solves, which on a thread would fight the loop for the interpreter."""
        return cls(multiprocessing.get_context("spawn").Pool(1, _prepare_process))

    def submit(self, work: Callable[[], T]) -> Job[T]:
        return self._pool.apply_async(work)

    def close(self) -> None:
        self._pool.terminate()


def _prepare_process() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the loop to act on
    use_one_thread()


def use_one_thread() -> None:
    """Our matrices are small: BLAS threads add only jitter, and rounding that varies by machine."""
    import scipy.linalg  # noqa: F401  (its own BLAS must be loaded before it can be limited)

    threadpool_limits(1)
