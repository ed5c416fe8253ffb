"""From stored trials to rows: each metric with its interval, alone or as a paired difference."""

import math
import tempfile
import weakref
from array import array
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import IO, Any

import numpy as np

from subnyq._numeric import FloatArray
from subnyq.scenarios.framework.metrics import Interval, Metric
from subnyq.scenarios.framework.pipeline import Outcome, Varies
from subnyq.testbench.config.setup import Setup
from subnyq.testbench.study.compliance import assess
from subnyq.testbench.study.plan import Case, Plan, point_key
from subnyq.testbench.study.requirement import Requirement
from subnyq.testbench.study.rows import Row
from subnyq.testbench.study.store import Store

_MOST_MESSAGES = 3
_HELD_TRIALS = 1 << 14


class _Column:
    """Numbers that wait in a temporary file once they are many."""

    def __init__(self) -> None:
        self.latest = array("d")
        self._file: IO[bytes] | None = None

    def set_aside(self) -> None:
        if self._file is None:
            self._file = tempfile.TemporaryFile()  # noqa: SIM115
            weakref.finalize(self, self._file.close)
        self._file.write(self.latest)
        del self.latest[:]

    def read(self) -> FloatArray:
        if self._file is None:
            return np.array(self.latest)
        self.set_aside()
        self._file.seek(0)
        return np.fromfile(self._file)


class Tally:
    """One estimator's outcomes at one point. Of many trials it holds one metric at a time."""

    def __init__(self, outcomes: Iterable[tuple[int, Outcome]]) -> None:
        self.statuses, self.counts, self.messages = Counter[str](), Counter[str](), Counter[str]()
        self._seconds, self._scores = _Column(), defaultdict[str, _Column](_Column)
        self._remarks = Counter[str]()
        self._range_used: float | None = None
        self._first: Outcome | None = None
        self._alike, self._varies, self._revisions = True, set[Varies](), set[int]()
        for number, (trial, outcome) in enumerate(outcomes, 1):
            self._add(trial, outcome)
            if number % _HELD_TRIALS == 0:
                for column in (self._seconds, *self._scores.values()):
                    column.set_aside()

    def _add(self, trial: int, outcome: Outcome) -> None:
        self.statuses[outcome.status] += 1
        for name, count in outcome.counts.items():
            self.counts[name] += count
        if outcome.status in ("done", "unconverged"):
            self._seconds.latest.append(outcome.seconds)
        said = self._remarks if outcome.status == "done" else self.messages
        if outcome.message and (len(said) < 100 or outcome.message in said):
            said[outcome.message] += 1
        for name, (value, weight) in outcome.scores.items():
            if weight:
                self._scores[name].latest.extend((trial, value, weight))
        if outcome.range_used is not None:
            self._range_used = max(self._range_used or 0.0, outcome.range_used)
        self._first = self._first or outcome
        self._alike = self._alike and outcome.scores == self._first.scores
        self._varies.add(outcome.varies)
        self._revisions.add(outcome.revision)

    @property
    def varies(self) -> Varies:
        """The most that is random in any of the trials."""
        order: tuple[Varies, ...] = ("scene", "hardware")
        return next((kind for kind in order if kind in self._varies), "nothing")

    @property
    def identical(self) -> bool:
        """Whether the trials are repeats. Equal scores on different scenes are no repeats."""
        enough = {"scene": math.inf, "hardware": 2, "nothing": 1}[self.varies]
        return self._alike and bool(self._scores) and self.statuses.total() >= enough

    @property
    def revision(self) -> int:
        """That of the oldest trial."""
        return min(self._revisions, default=0)

    def scores(self, metric: Metric) -> FloatArray:
        """Three rows, with a column for each trial that has a score: trial, value, weight."""
        return self._scores.get(metric.name, _Column()).read().reshape(-1, 3).T

    def intervals(self, metrics: Iterable[Metric]) -> dict[str, Interval]:
        """The metrics that any trial scored."""
        count = 1 if self.identical else None
        return {
            metric.name: metric.summarise(*self.scores(metric)[1:, :count])
            for metric in metrics
            if metric.name in self._scores
        }

    def differences(self, reference: "Tally", metrics: Iterable[Metric]) -> dict[str, Interval]:
        """The metrics less those of `reference`, over the trials that both scored."""
        differences = {}
        for metric in metrics:
            ours, theirs = self.scores(metric), reference.scores(metric)
            _, here, there = np.intersect1d(ours[0], theirs[0], return_indices=True)
            if self.identical and reference.identical:
                here, there = here[:1], there[:1]
            if len(here):
                differences[metric.name] = metric.difference(ours[1:, here], theirs[1:, there])
        return differences

    def row(self, estimator: str, case: Case, **fields: Any) -> Row:
        """The row with these tallies and `fields`."""
        failed = self.statuses["failed"] + self.statuses["refused"]
        seconds = self._seconds.read()
        return Row(
            estimator=estimator,
            params=case.params,
            level=case.level,
            trials=self.statuses.total(),
            failed=failed,
            refused=self.statuses["refused"],
            unconverged=self.statuses["unconverged"],
            counts=dict(sorted(self.counts.items())),
            messages=tuple(text for text, _ in self.messages.most_common(_MOST_MESSAGES) if text),
            seconds=float(np.median(seconds)) if len(seconds) else math.nan,
            remarks=dict(self._remarks.most_common(_MOST_MESSAGES)),
            identical=self.identical,
            varies=self.varies,
            range_used=self._range_used,
            fitted=case.fitted,
            **fields,
        )


class RowReader:
    """Makes the rows of `cases`. All that it needs of `setup` it takes now, before any trial."""

    def __init__(self, setup: Setup, plan: Plan, cases: Sequence[Case]) -> None:
        self._revisions = setup.scenario.revisions
        self._metrics = {m.name: m for m in setup.metrics(case.values for case in plan.cases)}
        parsed = (Requirement.parse(text, self._metrics) for text in plan.requirements)
        self._requirements = [(each, self._metrics[each.metric]) for each in parsed]
        self._wanted: list[tuple[Case, str, tuple[str, ...]]] = []
        for case in cases:
            settings = setup.settings(case.values, check=False)
            self._wanted += [
                (case, name, tuple(setup.scenario.told(settings, name, bool(plan.recording))))
                for name in plan.estimators_at(case)
            ]

    def read(self, store: Store) -> list[Row]:
        """A row for each case and estimator that has any stored trial."""
        return [row for wanted in self._wanted if (row := self._row(store, *wanted))]

    def _row(self, store: Store, case: Case, name: str, told: tuple[str, ...]) -> Row | None:
        points = [case.values] if case.reference is None else [case.values, case.reference]
        tally, *ideal = [Tally(store.outcomes(point_key(p), name, case.span)) for p in points]
        if not tally.statuses:
            return None
        predates = self._revisions[min(each.revision for each in (tally, *ideal)) :]
        lacking = {revision.adds for revision in predates}
        metrics = [metric for metric in self._metrics.values() if metric.name not in lacking]
        fields: dict[str, Any] = {"metrics": tally.intervals(metrics)}
        if ideal:
            fields = {
                "metrics": tally.differences(ideal[0], metrics),
                "absolute": fields["metrics"],
                "ideal": ideal[0].intervals(metrics),
            }
        row = tally.row(name, case, told=told, predates=predates, **fields)
        if not self._requirements:
            return row
        boards = assess(self._requirements, tally.scores, failed=row.failed, exact=row.is_exact)
        return replace(row, compliance=boards)
