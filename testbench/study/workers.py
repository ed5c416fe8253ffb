"""Where trials run: in this process, on a pool of processes, or on a Dask cluster."""

import multiprocessing
import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ProcessPoolExecutor
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

from threadpoolctl import threadpool_limits

from subnyq.errors import InputError, ToolError
from subnyq.scenarios.framework.pipeline import Outcome
from subnyq.testbench.config.plugins import pack, unpack
from subnyq.testbench.config.setup import Setup
from subnyq.testbench.trial import Point, Trial

_CONNECT_SECONDS = 10
_WORKER_WAIT_SECONDS = 60
_START_METHOD = "fork" if sys.platform == "linux" else "spawn"
_POOL_SETUP: list[Setup | bytes] = []  # in a pool's worker: what it works on


class Job(NamedTuple):
    """The estimators that one trial at one point still lacks."""

    values: Mapping[str, Any]
    trial: int
    estimators: tuple[str, ...]


Finished = tuple[list[list[Outcome]], float]
"""What a task returns: the outcomes of each job, and the seconds that all took."""


class Workers(NamedTuple):
    """Starts tasks on `size` workers. Its overhead is small for tasks of `task_seconds`."""

    submit: Callable[[Sequence[Job]], Future[Finished]]
    size: int
    task_seconds: float


def available_cores() -> int:
    """Cores that this process may use."""
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


def single_threaded() -> Any:
    """Hold BLAS to one thread, until left if used as a context. Sums then have one order."""
    import scipy.linalg  # noqa: F401 - loads SciPy's own BLAS, so that the limit reaches it

    return threadpool_limits(1)


def _run_jobs(given: Setup | bytes, jobs: Sequence[Job]) -> Finished:
    setup = unpack(given) if isinstance(given, bytes) else given
    start = time.perf_counter()
    outcomes: list[list[Outcome]] = []
    with single_threaded():
        for index, job in enumerate(jobs):
            if index == 0 or job.values != jobs[index - 1].values:
                point = Point(setup, job.values)
            outcomes.append(Trial(point, job.trial).run(job.estimators))
    return outcomes, time.perf_counter() - start


@contextmanager
def process_pool(setup: Setup, count: int) -> Iterator[Workers]:
    """`count` local processes. On Linux they are forked, and so inherit compiled kernels."""
    with local_processes(count, setup if _START_METHOD == "fork" else pack(setup)) as pool:
        yield Workers(lambda jobs: pool.submit(_run_pool_jobs, jobs), count, 0.2)


@contextmanager
def local_processes(count: int, given: Setup | bytes = b"") -> Iterator[ProcessPoolExecutor]:
    """A pool that ends at once with an error or Ctrl-C, and never outlives this process."""
    context = multiprocessing.get_context(_START_METHOD)
    others = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(count, context, _start_worker, (os.getpid(), given))
    try:
        with warnings.catch_warnings():  # the only other threads are BLAS's, which survive a fork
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
    return _run_jobs(_POOL_SETUP[0], jobs)


def _start_worker(parent: int, setup: Setup | bytes) -> None:
    def leave_with_parent() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    _POOL_SETUP[:] = [setup]
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent ends the pool on Ctrl-C
    threading.Thread(target=leave_with_parent, daemon=True).start()


@contextmanager
def dask_cluster(setup: Setup, address: str) -> Iterator[Workers]:
    """The workers of the Dask scheduler at `address`. It reruns the tasks of a worker that dies."""
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise InputError(
            "--scheduler needs Dask: install the `cluster` extra, as in pip install '.[cluster]'"
        ) from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"--scheduler must be the address of a running Dask scheduler, not {address!r}: {error}"
        ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_WORKER_WAIT_SECONDS)
            # As a task's result, not scattered, the setup outlives any worker.
            shared = client.submit(bytes, pack(setup.portable()), pure=False)
            submit = partial(client.get_executor(pure=False).submit, _run_jobs, shared)
            yield Workers(submit, sum(client.nthreads().values()), 0.5)
        except (OSError, KilledWorker) as error:  # a time-out is an OSError too
            raise ToolError(f"the cluster at {address} failed: {error}") from None
