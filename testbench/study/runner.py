"""Runs the trials that a store lacks, and stores them as they finish."""

import itertools
import queue
import warnings
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Future
from concurrent.futures.process import BrokenProcessPool
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from subnyq._checks import check_integer
from subnyq._numeric import IntArray
from subnyq.emulator.sim.bench import Progress
from subnyq.errors import InputError, SubnyqWarning, ToolError
from subnyq.scenarios.framework.pipeline import Watcher, unwatched
from subnyq.scenarios.framework.sizes import trials_that_fit
from subnyq.testbench.config.setup import Setup
from subnyq.testbench.study.cluster import dask_cluster
from subnyq.testbench.study.plan import MOST_TRIALS, Case, Plan, point_key
from subnyq.testbench.study.progress import WITHIN
from subnyq.testbench.study.store import Record, Store, records
from subnyq.testbench.study.workers import (
    Finished,
    Job,
    Workers,
    available_cores,
    process_pool,
    single_threaded,
)
from subnyq.testbench.trial import Point, Trial

_POOL_RESTARTS = 3
_LARGEST_TASK = 2000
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


class _Need(NamedTuple):
    """The trials from `first` on that each estimator needs at one point."""

    key: str
    values: Mapping[str, Any]
    first: int
    trials: dict[str, int]


class Runner:
    """Fills `store` with trials of `setup`. Its workers last until it is left as a context."""

    def __init__(self, setup: Setup, store: Store, execution: Execution) -> None:
        self.setup, self.store, self._execution = setup, store, execution
        self._done = self._total = self._revision = 0
        self._progress = unwatched("")
        self._open = ExitStack()
        self._workers: Workers | None = None
        self._warned = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: Any) -> None:
        self._open.__exit__(*exception)

    def fill(self, plan: Plan, cases: Sequence[Case], stage: str = "trials") -> None:
        """Run whatever `cases` and their references lack, or hold from before a correction."""
        needs = _needs(plan, cases)
        self._revision = self._least_revision(plan)
        self._done = self._total = outdated = 0
        for need in needs:
            for _, revisions in self._stored(need):
                lacking = revisions < self._revision
                self._total += int(lacking.any(axis=0).sum())
                outdated += int((lacking & (revisions >= 0)).any(axis=0).sum())
        if outdated and not self._warned:
            self._warn_of_revision(outdated)
        if not self._total:
            return
        self._progress = self._execution.watcher(stage)
        self._progress(0, self._total)
        with single_threaded():
            for restarts in itertools.count():
                try:
                    return self._run(needs)
                except BrokenProcessPool:
                    self._stop_workers()
                    if restarts == _POOL_RESTARTS:
                        raise ToolError(
                            "worker processes keep dying, perhaps for lack of memory; "
                            "finished trials are kept. Try fewer --workers."
                        ) from None
                finally:
                    self.store.commit()

    def _least_revision(self, plan: Plan) -> int:
        """An added metric counts only for a study that judges or ranks by it."""
        required = " ".join(plan.requirements)
        return max(
            (
                number
                for number, revision in enumerate(self.setup.scenario.revisions, 1)
                if revision.adds in required or plan.kind == "sensitivity"
            ),
            default=0,
        )

    def _warn_of_revision(self, outdated: int) -> None:
        revision, self._warned = self.setup.scenario.revisions[self._revision - 1], True
        reason = (
            f"lack {revision.adds}" if revision.adds else f"predate a correction ({revision.text})"
        )
        message = f"{outdated} trials in {self.store.path} {reason}, so they are run again"
        warnings.warn(message, SubnyqWarning, stacklevel=2)

    def _stored(self, need: _Need) -> Iterator[tuple[range, IntArray]]:
        """Spans of trials with their stored revisions, (estimators, trials); -1 for none."""
        stop = need.first + max(need.trials.values())
        for start in range(need.first, stop, _SPAN):
            span = range(start, min(start + _SPAN, stop))
            revisions = np.array([self.store.revisions(need.key, e, span) for e in need.trials])
            for own, trials in zip(revisions, need.trials.values(), strict=True):
                own[max(need.first + trials - start, 0) :] = self._revision  # not asked for
            yield span, revisions

    def _jobs(self, needs: Sequence[_Need]) -> Iterator[Job]:
        for need in needs:
            for span, revisions in self._stored(need):
                for trial, lacking in zip(
                    span, (revisions < self._revision).T.tolist(), strict=True
                ):
                    if names := tuple(itertools.compress(need.trials, lacking)):
                        yield Job(need.key, need.values, trial, names)

    def _run(self, needs: Sequence[_Need]) -> None:
        jobs, scheduler = self._jobs(needs), self._execution.scheduler
        count = 1 if scheduler else self._local_workers(needs)
        if not scheduler and (count == 1 or self._total - self._done < 3):
            return self._run_here(jobs)
        if self._workers and not scheduler and self._workers.size() < count:
            self._stop_workers()
        if self._workers is None:
            # The first trial runs here: bad input shows at once, and kernels compile only once.
            self._run_here(itertools.islice(jobs, 1))
            if self._done == self._total:
                return None
            self._workers = self._open.enter_context(
                dask_cluster(self.setup, scheduler)
                if scheduler
                else process_pool(self.setup, count)
            )
        return self._run_on(self._workers, jobs)

    def _local_workers(self, needs: Sequence[_Need]) -> int:
        """As many as were asked for, have work and fit in memory."""
        wanted = self._execution.workers or (available_cores() if self.setup.parallel else 1)
        wanted = min(wanted, max(self._total - self._done - 1, 1))
        if wanted == 1:
            return 1
        largest = max(
            self.setup.scenario.memory(self.setup.settings(need.values), tuple(need.trials))
            for need in needs
        )
        if (fitting := trials_that_fit(largest)) < wanted:
            message = f"only {fitting} of these trials fit in memory at once, so {fitting} will run"
            warnings.warn(message, SubnyqWarning, stacklevel=2)
        return min(wanted, fitting)

    def _stop_workers(self) -> None:
        self._workers = None
        self._open.close()

    def _run_here(self, jobs: Iterator[Job]) -> None:
        key = None
        for job in jobs:
            if job.key != key:
                key, point = job.key, Point(self.setup, job.values)
            trial = Trial(point, job.trial, watcher=self._watch_inside)
            self._finish([job], [records(job.trial, trial.run(job.estimators))])

    def _watch_inside(self, stage: str) -> Progress:
        return self._execution.watcher(f"{WITHIN}{stage}")

    def _run_on(self, workers: Workers, jobs: Iterator[Job]) -> None:
        running: dict[Future[Finished], list[Job]] = {}
        finished = queue.SimpleQueue[Future[Finished]]()
        seconds_a_job = deque([workers.task_seconds(1)], maxlen=4)
        while True:
            size = workers.size()
            while len(running) < 2 * size:
                # Tasks shrink towards the end, so that the workers finish together.
                share = (self._total - self._done) // (4 * size)
                length = int(workers.task_seconds(size) / max(seconds_a_job))
                if not (
                    task := list(itertools.islice(jobs, max(min(length, share, _LARGEST_TASK), 1)))
                ):
                    break
                running[future := workers.submit(task)] = task
                future.add_done_callback(finished.put)
            if not running:
                return
            ready = []
            with suppress(queue.Empty):
                ready.append(finished.get(timeout=1))
                ready += [finished.get() for _ in range(finished.qsize())]
            if not ready:
                self.store.commit()
            for future in sorted(ready, key=lambda f: f.cancelled() or bool(f.exception())):
                results, seconds = workers.result(future)
                seconds_a_job.append(max(seconds / len(results), 1e-6))
                self._finish(running.pop(future), results)

    def _finish(self, jobs: Sequence[Job], results: Sequence[list[Record]]) -> None:
        for job, finished in zip(jobs, results, strict=True):
            self.store.add(job.key, finished)
        self._done += len(jobs)
        self._progress(self._done, self._total)


def _needs(plan: Plan, cases: Sequence[Case]) -> list[_Need]:
    needs: dict[tuple[str, int], _Need] = {}
    for case in cases:
        for values in (case.reference, case.values):
            if values is not None:
                key = point_key(values)
                trials = needs.setdefault(
                    (key, case.first), _Need(key, values, case.first, {})
                ).trials
                for name in plan.estimators_at(case):
                    trials[name] = max(trials.get(name, 0), case.trials)
    return list(needs.values())
