"""Trials on a Dask cluster, and a plain message for each way in which one can fail."""

import hashlib
import logging
import pickle
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Future
from contextlib import contextmanager, suppress
from functools import cache
from importlib import import_module, metadata
from pathlib import Path
from typing import Any

from subnyq.errors import InputError, SubnyqWarning, ToolError
from subnyq.testbench.config.plugins import pack
from subnyq.testbench.config.setup import Setup
from subnyq.testbench.study.workers import Finished, Job, Workers, run_jobs

_CONNECT_SECONDS = 10
_FIRST_WORKER_SECONDS = 60
_NO_WORKER_SECONDS = 20  # a nanny restarts its worker well within this
_POLL_SECONDS = 2
_LEAST_TASK_SECONDS = 0.5
_TASKS_A_SECOND = 50  # what a study asks of the scheduler, however many workers there are
_FOLDERS = ("", "._kernels", ".emulator", ".estimators", ".hdl", ".scenarios", ".testbench")
_LOGGERS = ("distributed", "tornado", "asyncio")
_KEPT = "finished trials are kept with --out"
_ONE_TRIAL_AT_A_TIME = threading.Lock()


def identity() -> str:
    """This subnyq's version and a digest of its source, which also tells two checkouts apart."""
    return f"{metadata.version('subnyq')} (source {_source_digest()})"


@cache
def _source_digest() -> str:
    digest = hashlib.sha256()
    for name in _FOLDERS:
        folder = Path(import_module(f"subnyq{name}").__path__[0])
        paths = [*folder.glob("**/*.py"), *folder.glob("**/*.j2")] if name else folder.glob("*.py")
        for path in sorted(paths, key=Path.as_posix):
            digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:8]


def run_packed(setup: bytes, jobs: bytes) -> Finished:
    """A worker's part. MyHDL's simulator and BLAS's thread count belong to the whole process."""
    with _ONE_TRIAL_AT_A_TIME:
        return run_jobs(setup, pickle.loads(jobs))


def _task(ours: str) -> Callable[[bytes, bytes], Any]:
    """A function that travels as code, so that it runs whichever subnyq a worker has, or none.

    It returns what `run_packed` does, or the reason why the worker is unfit.
    """
    home = __name__

    def subnyq_trials(setup: bytes, jobs: bytes) -> Any:
        try:
            import_module("subnyq")
            theirs = f"{metadata.version('subnyq')} (an earlier source)"
            module = import_module(home)
        except Exception as error:
            if getattr(error, "name", None) != home:
                return f"a worker cannot import subnyq ({type(error).__name__}: {error})"
        else:
            theirs = module.identity()
        if theirs != ours:
            return f"a worker has another version of subnyq, {theirs}, and this is {ours}"
        return module.run_packed(setup, jobs)

    return subnyq_trials


class _Cluster(Workers):
    def __init__(self, client: Any, setup: Setup, address: str) -> None:
        self._client, self._address, self._task = client, address, _task(identity())
        # As a task's result, not scattered, the setup outlives any worker.
        self._setup = client.submit(bytes, pack(setup.portable()), pure=False)
        self._executor = client.get_executor(pure=False)
        self._size, self._polled, self._last_seen = 1, -float("inf"), time.monotonic()
        if max(client.nthreads().values(), default=1) > 1:
            warnings.warn(
                "a worker runs one trial at a time, whatever its threads; "
                "start them with --nworkers auto --nthreads 1",
                SubnyqWarning,
                stacklevel=2,
            )

    def submit(self, jobs: Sequence[Job]) -> Future[Finished]:
        with self._guard():
            future: Future[Finished] = self._executor.submit(
                self._task, self._setup, pickle.dumps(jobs)
            )
        return future

    def result(self, future: Future[Finished]) -> Finished:
        with self._guard():
            finished: Finished | str = future.result()
        if isinstance(finished, str):
            raise ToolError(f"{finished}. Install the same subnyq on every machine of the cluster.")
        return finished

    def size(self) -> int:
        if (now := time.monotonic()) - self._polled > _POLL_SECONDS:
            with self._guard():
                count, self._polled = len(self._client.nthreads()), now
            if count:
                self._size, self._last_seen = count, now
            elif now - self._last_seen > _NO_WORKER_SECONDS:
                raise ToolError(
                    f"the cluster at {self._address} has had no worker for "
                    f"{_NO_WORKER_SECONDS} s; {_KEPT}"
                )
        return self._size

    def task_seconds(self, size: int) -> float:
        return max(_LEAST_TASK_SECONDS, size / _TASKS_A_SECOND)

    @contextmanager
    def _guard(self) -> Iterator[None]:
        from distributed import KilledWorker

        gone = ToolError(f"the scheduler at {self._address} went away; {_KEPT}")
        if self._client.status != "running":
            raise gone
        try:
            yield
        except KilledWorker:
            raise ToolError(
                f"a task killed every worker that ran it, perhaps for lack of memory; {_KEPT}"
            ) from None
        except CancelledError:
            raise gone from None
        except Exception:
            if self._client.status != "running":
                raise gone from None
            raise


@contextmanager
def dask_cluster(setup: Setup, address: str) -> Iterator[Workers]:
    """The workers of the Dask scheduler at `address`. It reruns the tasks of a worker that dies."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "--scheduler needs Dask: install the `cluster` extra, as in pip install '.[cluster]'"
        ) from None
    with _without_logs():
        try:
            client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                "--scheduler must be the address of a running Dask scheduler, "
                f"not {address!r}: {error}"
            ) from None
        try:
            client.wait_for_workers(1, timeout=_FIRST_WORKER_SECONDS)
            yield _Cluster(client, setup, address)
        except OSError as error:  # a time-out is one too
            raise ToolError(f"the cluster at {address} failed: {error}; {_KEPT}") from None
        finally:
            with suppress(OSError):
                client.close(timeout=_CONNECT_SECONDS)


@contextmanager
def _without_logs() -> Iterator[None]:
    """Dask logs a traceback for each failure that we report in a line."""
    names = {*_LOGGERS, *logging.root.manager.loggerDict}
    loggers = [logging.getLogger(name) for name in names if name.split(".")[0] in _LOGGERS]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
