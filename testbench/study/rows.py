"""One estimator's results at one point."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

from subnyq.scenarios.framework.metrics import Interval, Metric
from subnyq.scenarios.framework.pipeline import Varies
from subnyq.scenarios.framework.scenario import Revision
from subnyq.testbench.study.compliance import Compliance
from subnyq.testbench.study.requirement import Requirement

__all__ = ["Row"]

LEVELS = ("typical", "severe")
_TAIL_RISK = 0.05


@dataclass(frozen=True, kw_only=True)
class Row:
    """One estimator at one point.

    Attributes:
        trials: Trials run, with the failed ones.
        failed: Trials without an estimate. The metrics do not include them.
        unconverged: Trials whose solver stopped short. The metrics include them.
        metrics: An `Interval` for each metric, by name. In a sensitivity study it is the change
            from the ideal receiver.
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
        estimator: Its name.
        params: The values that were varied, by path.
        absolute: In a sensitivity study, the metrics with the nonideality on.
        ideal: In a sensitivity study, the metrics without it.

    Example:
        >>> row = subnyq.run("doa", estimators="music", trials=2, workers=1).row()
        >>> row.estimator, row.failed, row.counts["crc_errors"]
        ('music', 0, 0)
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
