"""Threads, processes and signals: all that happens beside the control loop."""

import contextlib
import functools
import importlib
import multiprocessing
import os
import queue
import signal
import threading
from collections.abc import Callable, Iterator
from multiprocessing import resource_tracker
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from typing import Any, Generic

from threadpoolctl import ThreadpoolController

from nullwing.compiler.kernels import load_kernels
from nullwing.controller.trial.jobs import Job, T

STOP_SIGNALS = signal.SIGINT, signal.SIGTERM, signal.SIGHUP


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


class _Pending(Generic[T]):
    """A bare lock, held until it is done, wakes a waiter sooner than an `Event` does."""

    def __init__(self, work: Callable[[], T]) -> None:
        self._work = work
        self._running = threading.Lock()
        self._finished: _Finished[T] | None = None
        self._running.acquire()

    def run(self) -> None:
        self._finished = _Finished(self._work)
        self._running.release()

    def wait(self, timeout: float) -> None:
        if self._finished is None and self._running.acquire(timeout=timeout):
            self._running.release()

    def ready(self) -> bool:
        return self._finished is not None

    def get(self) -> T:
        self.wait(-1)  # without end
        assert self._finished is not None
        return self._finished.get()


class ThreadWorker:
    """Its thread is a daemon, so a job that hangs cannot keep the program from ending.

    The standard library's pools either wait for theirs, or wake four threads for each job.
    """

    def __init__(self) -> None:
        self._waiting: queue.SimpleQueue[_Pending[Any] | None] = queue.SimpleQueue()
        self._closed = False
        threading.Thread(target=self._serve, daemon=True).start()

    def submit(self, work: Callable[[], T]) -> Job[T]:
        self._waiting.put(job := _Pending(work))
        return job

    def close(self) -> None:
        """Jobs that have not begun are dropped."""
        self._closed = True
        self._waiting.put(None)

    def _serve(self) -> None:
        while (job := self._waiting.get()) and not self._closed:
            job.run()


class ProcessWorker:
    """For long solves, which on a thread would fight the loop for the interpreter."""

    def __init__(self) -> None:
        self._pipe, theirs = multiprocessing.Pipe()
        self._process = start_child(_serve, theirs)
        theirs.close()
        self._courier = ThreadWorker()

    def submit(self, work: Callable[[], T]) -> Job[T]:
        def call() -> T:
            try:
                self._pipe.send(work)
                finished: _Finished[T] = self._pipe.recv()
            except (EOFError, OSError):
                raise ChildProcessError("the planning process has died") from None
            return finished.get()

        return self._courier.submit(call)

    def close(self) -> None:
        self._process.kill()
        self._process.join()
        self._courier.close()


def core_count() -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


def start_child(work: Callable[..., None], *arguments: object) -> BaseProcess:
    """Stop signals are held back from it while it loads, until it calls `ignore_stop_signals`."""
    child = multiprocessing.get_context("spawn").Process(target=work, args=arguments, daemon=True)
    resource_tracker.ensure_running()  # starting that would let them through again
    earlier = signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)
    try:
        child.start()
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, earlier)
    return child


def ignore_stop_signals() -> None:
    """For a child process: they reach the whole group, and are its parent's to act on."""
    for number in STOP_SIGNALS:
        signal.signal(number, signal.SIG_IGN)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, STOP_SIGNALS)


def _serve(pipe: Connection) -> None:
    ignore_stop_signals()
    os.nice(5)
    one_thread()
    importlib.import_module("nullwing.controller.trial.trial")  # and with it, every kind of job
    load_kernels()
    with contextlib.suppress(EOFError, OSError):
        while True:
            pipe.send(_Finished(pipe.recv()))


@functools.cache
def _blas() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (its own BLAS must be loaded before it can be limited)

    return ThreadpoolController()


def one_thread() -> contextlib.AbstractContextManager[object]:
    """Our matrices are small: BLAS threads add only jitter, and rounding that varies by machine.

    It takes effect at once, and lasts for good unless it is used as a context.
    """
    limit: contextlib.AbstractContextManager[object] = _blas().limit(limits=1)
    return limit


@contextlib.contextmanager
def on_stop_signals(action: Callable[[], object]) -> Iterator[None]:
    """Ctrl-C, SIGTERM and a closed terminal call `action`, and interrupt nothing."""
    with contextlib.ExitStack() as restore:
        for number in STOP_SIGNALS if threading.current_thread() is threading.main_thread() else ():
            under_nohup = number == signal.SIGHUP and signal.getsignal(number) == signal.SIG_IGN
            if not under_nohup:
                restore.callback(signal.signal, number, signal.signal(number, lambda *_: action()))
        yield
