"""Where trials run: what any kind of workers must do, and a pool of local processes."""

import multiprocessing
import os
import signal
import sys
import threading
import time
import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Future, ProcessPoolExecutor
from contextlib import contextmanager
from typing import Any, NamedTuple

from threadpoolctl import threadpool_limits

from subnyq._scipy import blas
from subnyq.testbench.config.plugins import pack, unpack
from subnyq.testbench.config.setup import Setup
from subnyq.testbench.study.store import Record, records
from subnyq.testbench.trial import Point, Trial

_START_METHOD = "fork" if sys.platform == "linux" else "spawn"
_POOL_SETUP: list[Setup | bytes] = []  # in a pool's worker: what it works on


class Job(NamedTuple):
    """The estimators that one trial at one point still lacks."""

    key: str
    values: Mapping[str, Any]
    trial: int
    estimators: tuple[str, ...]


Finished = tuple[list[list[Record]], float]
"""What a task returns: the records of each job, and the seconds that all took."""


class Workers(ABC):
    """A pool of processes or a cluster that runs tasks, each a list of jobs."""

    @abstractmethod
    def submit(self, jobs: Sequence[Job]) -> Future[Finished]:
        """Start a task."""

    @abstractmethod
    def size(self) -> int:
        """How many tasks can run at once now. Raises ToolError if none ever will again."""

    @abstractmethod
    def task_seconds(self, size: int) -> float:
        """How long a task must be for its overhead to be small, among `size` workers."""

    def result(self, future: Future[Finished]) -> Finished:
        """What a task that has ended gave."""
        return future.result()


class _Pool(Workers):
    def __init__(self, pool: ProcessPoolExecutor, count: int) -> None:
        self._pool, self._count = pool, count

    def submit(self, jobs: Sequence[Job]) -> Future[Finished]:
        return self._pool.submit(_run_pool_jobs, jobs)

    def size(self) -> int:
        return self._count

    def task_seconds(self, size: int) -> float:
        return 0.2


def available_cores() -> int:
    """Cores that this process may use."""
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


def single_threaded() -> Any:
    """Hold BLAS to one thread, until left if used as a context. Sums then have one order."""
    _ = blas.dgemm  # loads SciPy's own BLAS, so that the limit reaches it
    return threadpool_limits(1)


def run_jobs(given: Setup | bytes, jobs: Sequence[Job]) -> Finished:
    """Run `jobs` on a setup, which may be packed."""
    setup = unpack(given) if isinstance(given, bytes) else given
    start = time.perf_counter()
    finished: list[list[Record]] = []
    with single_threaded():
        for index, job in enumerate(jobs):
            if index == 0 or job.key != jobs[index - 1].key:
                point = Point(setup, job.values)
            finished.append(records(job.trial, Trial(point, job.trial).run(job.estimators)))
    return finished, time.perf_counter() - start


@contextmanager
def process_pool(setup: Setup, count: int) -> Iterator[Workers]:
    """`count` local processes. On Linux they are forked, and so inherit compiled kernels."""
    with local_processes(count, setup if _START_METHOD == "fork" else pack(setup)) as pool:
        yield _Pool(pool, count)


@contextmanager
def local_processes(count: int, given: Setup | bytes = b"") -> Iterator[ProcessPoolExecutor]:
    """A pool that ends at once with an error or Ctrl-C, and never outlives this process."""
    context = multiprocessing.get_context(_START_METHOD)
    others = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(count, context, _start_worker, (os.getpid(), given))
    try:
        with warnings.catch_warnings():  # BLAS's threads and the progress bar's allow for a fork
            warnings.filterwarnings("ignore", ".*fork", DeprecationWarning)
            pool.submit(int)
        yield pool
    except BaseException:
        for process in set(multiprocessing.active_children()) - others:
            process.terminate()
        raise
    finally:
        pool.shutdown(cancel_futures=True)


def _run_pool_jobs(jobs: Sequence[Job]) -> Finished:
    return run_jobs(_POOL_SETUP[0], jobs)


def _start_worker(parent: int, setup: Setup | bytes) -> None:
    def leave_with_parent() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    _POOL_SETUP[:] = [setup]
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent ends the pool on Ctrl-C
    threading.Thread(target=leave_with_parent, daemon=True).start()
