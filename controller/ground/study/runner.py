"""Spreads realisations over this machine's cores, or over a Dask cluster."""

import multiprocessing
import os
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from dataclasses import dataclass
from importlib.metadata import version
from itertools import islice

from nullwing.compiler.kernels import load_kernels
from nullwing.config.errors import InputError
from nullwing.controller.ground.study.case_key import key_of
from nullwing.controller.ground.study.store import Record
from nullwing.controller.ground.timed_plan import kernels_for
from nullwing.controller.onboard.users_planner import UsersPlanner
from nullwing.controller.onboard.workers import ignore_stop_signals, one_thread
from nullwing.solver.model.plan import Method, NoPlanError
from nullwing.solver.study.realisation import Case, realise

VERSION = version("nullwing")
CONNECT_S = 10


class StudyError(Exception):
    """The workers failed. What they had finished is kept."""


@dataclass(frozen=True)
class Pool:
    executor: Executor
    width: Callable[[], int]  # how many realisations it can run at once, just now


def compute(case: Case, asked_by: str) -> Record:
    """`asked_by` is the version of the nullwing that asks."""
    if asked_by != VERSION:
        raise StudyError("a worker has another version of nullwing; install the same on all")
    one_thread()
    load_kernels(*kernels_for([Method.JOINT]))
    start_s = _cpu_s()
    try:
        result = realise(case)
    except NoPlanError as error:
        raise StudyError(str(error)) from None
    read = case.method.read if isinstance(case.method, UsersPlanner) else {}
    return Record(key_of(case), _cpu_s() - start_s, result, read=dict(read))


def _cpu_s() -> float:
    """With that of a user's planner, which runs in a process of its own."""
    return time.thread_time() + os.times().children_user + os.times().children_system


def run_cases(pool: Pool, cases: Iterable[Case], stopped: Callable[[], bool]) -> Iterator[Record]:
    """Their records, as they finish. Only a few are queued, since there may be a million."""
    waiting, running = iter(cases), set[Future[Record]]()
    while not stopped():
        for case in islice(waiting, max(2 * pool.width() + 2 - len(running), 0)):
            running.add(pool.executor.submit(compute, case, VERSION))
        if not running:
            return
        finished, running = wait(running, timeout=0.5, return_when=FIRST_COMPLETED)
        for future in sorted(finished, key=lambda each: each.cancelled() or bool(each.exception())):
            yield future.result()


@contextmanager
def local_pool(workers: int) -> Iterator[Pool]:
    context, others = multiprocessing.get_context("spawn"), set(multiprocessing.active_children())
    executor = ProcessPoolExecutor(workers, context, _become_worker)
    try:
        yield Pool(executor, lambda: workers)
    except BrokenProcessPool:
        raise StudyError(
            "a worker has died, perhaps for want of memory; try fewer --workers"
        ) from None
    finally:
        for process in set(multiprocessing.active_children()) - others:
            process.kill()
        executor.shutdown(cancel_futures=True)


def _become_worker() -> None:
    ignore_stop_signals()

    def follow_parent() -> None:
        parent = multiprocessing.parent_process()
        assert parent is not None
        parent.join()
        os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()


@contextmanager
def cluster_pool(address: str, say: Callable[[str], object]) -> Iterator[Pool]:
    """The scheduler gives a dead worker's tasks to the others."""
    try:
        import distributed
    except ImportError:
        raise InputError("--scheduler: needs Dask; install nullwing[cluster]") from None
    try:
        client = distributed.Client(address, timeout=CONNECT_S, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(
            f"--scheduler {address}: cannot connect ({error}); give the address that "
            "`dask scheduler` prints, as in tcp://10.0.0.2:8786"
        ) from None
    with client:
        if not client.nthreads():
            say("The scheduler has no workers yet; the study waits for them.")
        try:
            yield Pool(client.get_executor(pure=False), lambda: sum(client.nthreads().values()))
        except (
            distributed.KilledWorker,
            distributed.CancelledError,
            OSError,
            ImportError,
        ) as error:
            raise StudyError(
                f"the cluster failed ({error!r:.200}); check that its scheduler is up, "
                "and that each worker has nullwing"
            ) from None
