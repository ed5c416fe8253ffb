"""From stored trials to rows: each metric with its interval, alone or as a paired difference."""

import math
import tempfile
import weakref
from array import array
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import IO, Any

import numpy as np

from subnyq._numeric import FloatArray
from subnyq.scenarios.framework.metrics import Interval, Metric
from subnyq.scenarios.framework.pipeline import Outcome, Varies
from subnyq.scenarios.framework.scenario import Revision
from subnyq.testbench.config.setup import Setup
from subnyq.testbench.study.compliance import Compliance, assess
from subnyq.testbench.study.plan import Case, Plan, point_key
from subnyq.testbench.study.requirement import Requirement
from subnyq.testbench.study.store import Store

__all__ = ["Row"]

LEVELS = ("typical", "severe")
_MOST_MESSAGES = 3
_HELD_TRIALS = 1 << 14
_TAIL_RISK = 0.05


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
        remarks: What trials that went well had to say, with how many said it.
        told: What the estimator was told of the scene.
        identical: Whether the trials repeat one another. The metrics are then those of one.
        varies: What is random in a trial: ``scene``, only ``hardware``, or ``nothing``.
        range_used: The largest input of any ADC in any trial, over its full scale.
        fitted: The values that were fitted at this point.
        compliance: In a budget, how the single trials stand against the requirements.
        predates: The scenario's revisions that some of the stored trials lack.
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
    remarks: Mapping[str, int] = field(default_factory=dict)
    told: tuple[str, ...] = ()
    identical: bool = False
    varies: Varies = "scene"
    range_used: float | None = None
    fitted: Mapping[str, Any] = field(default_factory=dict)
    compliance: Compliance | None = None
    predates: tuple[Revision, ...] = ()

    @property
    def is_exact(self) -> bool:
        """Whether every further trial would be the same too."""
        return self.identical and self.varies == "nothing"

    @property
    def unexplored_tail(self) -> float:
        """The share of trials that an event may hit and still, 1 time in 20, not show in these."""
        return 0.0 if self.is_exact else 1 - math.pow(_TAIL_RISK, 1 / max(self.trials, 1))

    def shows(self, requirement: Requirement) -> bool:
        """Whether the whole interval keeps to `requirement`, or the value of identical trials."""
        interval = self.metrics.get(requirement.metric)
        if interval and self.identical and math.isnan(interval.low):
            return bool(requirement.holds(interval.value))
        return requirement.is_met(interval)

    def document(self) -> dict[str, Any]:
        """The row as ``--json`` prints it. Times are left out, so that runs compare equal."""
        optional = (
            "level",
            "absolute",
            "ideal",
            "estimate",
            "identical",
            "range_used",
            "fitted",
            "remarks",
        )
        hidden = ("seconds", "refused", "varies", "compliance", "predates")
        document = {
            key: value
            for key, value in asdict(self).items()
            if key not in hidden and (value or key not in optional)
        }
        document["unexplored_tail"] = self.unexplored_tail
        if boards := self.compliance:
            document |= {"yield": asdict(boards.share), "collapsed": boards.collapsed}
        return document


def harm(row: Row, metric: Metric) -> float:
    """How much worse `metric` is than in the ideal receiver; infinite if no pair has a score."""
    if metric.name not in row.metrics:
        return math.inf if metric.name in row.ideal else math.nan
    return row.metrics[metric.name].value * (1 if metric.better == "lower" else -1)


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


def read_rows(store: Store, plan: Plan, setup: Setup, cases: Sequence[Case]) -> list[Row]:
    """A row for each of `cases` and each estimator of `plan` that has any stored trial there."""
    rows, scenario = [], setup.scenario
    offered = {metric.name: metric for metric in setup.metrics(c.values for c in plan.cases)}
    requirements = [Requirement.parse(text, offered) for text in plan.requirements]
    for case in cases:
        settings = setup.settings(case.values, check=False)
        for name in plan.estimators_at(case):
            points = [case.values] if case.reference is None else [case.values, case.reference]
            tallies = [Tally(store.outcomes(point_key(p), name, case.span)) for p in points]
            tally = tallies[0]
            if not tally.statuses:
                continue
            predates = scenario.revisions[min(each.revision for each in tallies) :]
            lacking = {revision.adds for revision in predates}
            metrics = [metric for metric in offered.values() if metric.name not in lacking]
            fields: dict[str, Any] = {"metrics": tally.intervals(metrics)}
            if case.reference is not None:
                fields = {
                    "metrics": tally.differences(tallies[1], metrics),
                    "absolute": fields["metrics"],
                    "ideal": tallies[1].intervals(metrics),
                }
            told = tuple(scenario.told(settings, name, bool(plan.recording)))
            row = tally.row(name, case, told=told, predates=predates, **fields)
            if requirements:
                judged = [(r, offered[r.metric]) for r in requirements]
                boards = assess(judged, tally.scores, failed=row.failed, exact=row.is_exact)
                row = replace(row, compliance=boards)
            rows.append(row)
    return rows
