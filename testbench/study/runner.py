"""Runs the trials that a store lacks, and stores them as they finish."""

import itertools
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any

import numpy as np

from subnyq._checks import check_integer
from subnyq._numeric import BoolArray
from subnyq.errors import InputError, ToolError
from subnyq.scenarios.framework.pipeline import Outcome, Watcher, unwatched
from subnyq.testbench.config.setup import Setup
from subnyq.testbench.study.plan import MOST_TRIALS, Case, point_key
from subnyq.testbench.study.store import Store
from subnyq.testbench.study.workers import (
    Finished,
    Job,
    Workers,
    available_cores,
    dask_cluster,
    process_pool,
    single_threaded,
)
from subnyq.testbench.trial import Point, Trial

_POOL_RESTARTS = 3
_LARGEST_TASK = 1000
_SPAN = 1 << 16  # trials that are looked up at a time, so that memory stays flat


@dataclass(frozen=True)
class Execution:
    """How to run: on `workers` processes (None for one a core), or on the Dask `scheduler`."""

    workers: int | None = None
    scheduler: str | None = None
    watcher: Watcher = unwatched

    def __post_init__(self) -> None:
        if self.workers is not None:
            check_integer("workers", self.workers, 1, 1024)


def check_size(points: int, trials: int) -> None:
    """Refuse a study that could never finish."""
    check_integer("trials", trials, 1)
    if points * trials > MOST_TRIALS:
        raise InputError(
            f"the study has {points * trials} trials ({points} points x {trials}), "
            f"and the limit is {MOST_TRIALS}"
        )


class Runner:
    """Fills `store` with trials of `setup`."""

    def __init__(self, setup: Setup, store: Store, execution: Execution) -> None:
        self.setup, self.store, self._execution = setup, store, execution
        self._done = self._total = 0
        self._progress = unwatched("")

    def fill(self, cases: Sequence[Case]) -> None:
        """Run whatever `cases` and their references lack."""
        wanted: dict[str, tuple[Mapping[str, Any], int]] = {}
        for case in cases:
            for values in (case.reference, case.values):
                if values is not None:
                    key = point_key(values)
                    wanted[key] = values, max(case.trials, wanted.get(key, (values, 0))[1])
        self._done = 0
        self._total = sum(
            int(missing.any(axis=0).sum())
            for key, (_, trials) in wanted.items()
            for _, missing in self._missing(key, trials)
        )
        if not self._total:
            return
        self._progress = self._execution.watcher("trials")
        self._progress(0, self._total)
        with single_threaded():
            for restarts in itertools.count():
                try:
                    return self._run(self._jobs(wanted))
                except BrokenProcessPool:
                    if restarts == _POOL_RESTARTS:
                        raise ToolError(
                            "worker processes keep dying, perhaps for lack of memory; "
                            "finished trials are kept. Try fewer --workers."
                        ) from None
                finally:
                    self.store.commit()

    def _missing(self, key: str, trials: int) -> Iterator[tuple[range, BoolArray]]:
        """Spans of trials, each with what the store lacks, of shape (estimators, trials)."""
        for start in range(0, trials, _SPAN):
            span = range(start, min(start + _SPAN, trials))
            yield span, np.array([self.store.missing(key, e, span) for e in self.setup.estimators])

    def _jobs(self, wanted: Mapping[str, tuple[Mapping[str, Any], int]]) -> Iterator[Job]:
        for key, (values, trials) in wanted.items():
            for span, missing in self._missing(key, trials):
                for index in np.flatnonzero(missing.any(axis=0)).tolist():
                    names = itertools.compress(self.setup.estimators, missing[:, index])
                    yield Job(values, span[index], tuple(names))

    def _run(self, jobs: Iterator[Job]) -> None:
        workers = self._execution.workers or (available_cores() if self.setup.parallel else 1)
        # The first trial runs here: bad input shows at once, and kernels compile only once.
        alone = not self._execution.scheduler and (workers == 1 or self._total - self._done < 3)
        self._run_here(jobs if alone else itertools.islice(jobs, 1))
        if self._done < self._total and not alone:
            with self._start(workers) as started:
                self._run_on(started, jobs)

    def _start(self, workers: int) -> AbstractContextManager[Workers]:
        if self._execution.scheduler:
            return dask_cluster(self.setup, self._execution.scheduler)
        return process_pool(self.setup, min(workers, self._total - self._done))

    def _run_here(self, jobs: Iterator[Job]) -> None:
        for values, group in itertools.groupby(jobs, lambda job: job.values):
            point = Point(self.setup, values)
            for job in group:
                self._finish(job, Trial(point, job.trial).run(job.estimators))

    def _run_on(self, workers: Workers, jobs: Iterator[Job]) -> None:
        running: dict[Future[Finished], list[Job]] = {}
        seconds_a_job = deque([workers.task_seconds], maxlen=4)
        while True:
            while len(running) < 2 * workers.size:
                # Tasks shrink towards the end, so that the workers finish together.
                share = (self._total - self._done) // (4 * workers.size)
                size = min(int(workers.task_seconds / max(seconds_a_job)), share, _LARGEST_TASK)
                if not (task := list(itertools.islice(jobs, max(size, 1)))):
                    break
                running[workers.submit(task)] = task
            if not running:
                return
            finished = wait(running, timeout=1, return_when=FIRST_COMPLETED).done
            if not finished:
                self.store.commit()
            for future in sorted(finished, key=lambda f: f.cancelled() or bool(f.exception())):
                try:
                    outcomes, seconds = future.result()
                except CancelledError:
                    raise ToolError("the scheduler went away; finished trials are kept") from None
                seconds_a_job.append(max(seconds / len(outcomes), 1e-6))
                for job, outcome in zip(running.pop(future), outcomes, strict=True):
                    self._finish(job, outcome)

    def _finish(self, job: Job, outcomes: list[Outcome]) -> None:
        self.store.add(point_key(job.values), job.trial, outcomes)
        self._done += 1
        self._progress(self._done, self._total)
