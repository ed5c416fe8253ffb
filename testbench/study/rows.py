"""From stored trials to rows: each metric with its interval, alone or as a paired difference."""

import math
from array import array
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from subnyq._numeric import FloatArray
from subnyq.scenarios.framework.metrics import Interval, Metric
from subnyq.scenarios.framework.pipeline import Outcome
from subnyq.testbench.config.setup import Setup
from subnyq.testbench.study.plan import Case, Plan, point_key
from subnyq.testbench.study.store import Store

__all__ = ["Row"]

LEVELS = ("typical", "severe")
_MOST_MESSAGES = 3


@dataclass(frozen=True, kw_only=True)
class Row:
    """One estimator at one point.

    Attributes:
        trials: Trials run, with the failed ones.
        failed: Trials without an estimate. The metrics do not include them.
        unconverged: Trials whose solver stopped short. The metrics include them.
        metrics: In a sensitivity study, the paired differences `absolute` less `ideal`.
        counts: Events in the hardware and the decoder, summed over the trials.
        messages: The commonest reasons for failed or unconverged trials.
        refused: Of the failed trials, those in which the estimator rejected its input.
        seconds: Median CPU time of the estimator; a mean would include compiling its kernels.
        level: ``typical`` or ``severe``, in a sensitivity study.
        estimate: What the estimator found in trial 0, from `run` and `estimate`.
    """

    estimator: str
    params: Mapping[str, Any]
    trials: int
    failed: int
    unconverged: int
    metrics: Mapping[str, Interval]
    counts: Mapping[str, int] = field(default_factory=dict)
    messages: tuple[str, ...] = ()
    refused: int = 0
    seconds: float = 0.0
    level: str = ""
    absolute: Mapping[str, Interval] = field(default_factory=dict)
    ideal: Mapping[str, Interval] = field(default_factory=dict)
    estimate: Mapping[str, Any] | None = None

    def document(self) -> dict[str, Any]:
        """The row as ``--json`` prints it. Times are left out, so that runs compare equal."""
        optional = ("level", "absolute", "ideal", "estimate")
        return {
            key: value
            for key, value in asdict(self).items()
            if key not in ("seconds", "refused") and (value or key not in optional)
        }


def harm(row: Row, metric: Metric) -> float:
    """How much worse `metric` is than in the ideal receiver; infinite if no pair has a score."""
    if metric.name not in row.metrics:
        return math.inf if metric.name in row.ideal else math.nan
    return row.metrics[metric.name].value * (1 if metric.better == "lower" else -1)


class Tally:
    """One estimator's outcomes at one point, packed so that a million trials stay small."""

    def __init__(self, outcomes: Iterable[tuple[int, Outcome]]) -> None:
        self.statuses, self.counts, self.messages = Counter[str](), Counter[str](), Counter[str]()
        self._seconds = array("d")
        self._scores: dict[str, array[float]] = defaultdict(lambda: array("d"))
        for trial, outcome in outcomes:
            self.statuses[outcome.status] += 1
            self.counts.update(outcome.counts)
            if outcome.status in ("done", "unconverged"):
                self._seconds.append(outcome.seconds)
            if outcome.status != "done" and len(self.messages) < 100:
                self.messages[outcome.message] += 1
            for name, (value, weight) in outcome.scores.items():
                if weight:
                    self._scores[name].extend((trial, value, weight))

    def scores(self, metric: Metric) -> FloatArray:
        """Three rows, with a column for each trial that has a score: trial, value, weight."""
        return np.asarray(self._scores[metric.name]).reshape(-1, 3).T

    def intervals(self, metrics: Iterable[Metric]) -> dict[str, Interval]:
        """The metrics that any trial scored."""
        return {m.name: m.summarise(*self.scores(m)[1:]) for m in metrics if self._scores[m.name]}

    def differences(self, reference: "Tally", metrics: Iterable[Metric]) -> dict[str, Interval]:
        """The metrics less those of `reference`, over the trials that both scored."""
        differences = {}
        for metric in metrics:
            ours, theirs = self.scores(metric), reference.scores(metric)
            _, here, there = np.intersect1d(ours[0], theirs[0], return_indices=True)
            if len(here):
                differences[metric.name] = metric.difference(ours[1:, here], theirs[1:, there])
        return differences

    def row(self, estimator: str, case: Case, **fields: Any) -> Row:
        """The row with these tallies and `fields`."""
        failed = self.statuses["failed"] + self.statuses["refused"]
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
            seconds=float(np.median(self._seconds)) if self._seconds else math.nan,
            **fields,
        )


def read_rows(store: Store, plan: Plan, setup: Setup) -> list[Row]:
    """A row for each case and estimator of `plan` that has any stored trial."""
    rows, metrics = [], setup.metrics(case.values for case in plan.cases)
    for case in plan.cases:
        for name in plan.estimators:
            tally = Tally(store.outcomes(point_key(case.values), name, case.trials))
            if not tally.statuses:
                continue
            fields = {"metrics": tally.intervals(metrics)}
            if case.reference is not None:
                ideal = Tally(store.outcomes(point_key(case.reference), name, case.trials))
                fields = {
                    "metrics": tally.differences(ideal, metrics),
                    "absolute": fields["metrics"],
                    "ideal": ideal.intervals(metrics),
                }
            rows.append(tally.row(name, case, **fields))
    return rows
