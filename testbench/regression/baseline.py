"""Golden baselines: every trial's scores, and a test of whether a new run is worse."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from pydantic import BaseModel, FiniteFloat, ValidationError
from scipy import stats

from subnyq._numeric import FloatArray
from subnyq.errors import InputError
from subnyq.scenarios.framework.metrics import Metric
from subnyq.testbench.io import check_version, read_text, write_atomically
from subnyq.testbench.study.single import Run

VERSION = 1
FALSE_ALARM_RATE = 0.002
"""For one check of all estimators and metrics: a fifth of 1%, since real scores are skewed."""
_POWER = 0.9
_NEGLIGIBLE = 0.05  # of a trial's spread: such a change is rounding on another machine
_FAILED = Metric("failed", "Share of the trials that gave no estimate.", "rate")


class Baseline(BaseModel):
    """`scores` maps estimator, then metric, to [trial, value, weight] for each scored trial.

    `name` is the file's own. Files without one are from when several tests could share a name.
    """

    version: int = VERSION
    scenario: str
    seed: int
    trials: int
    command: str
    name: str = ""
    scores: dict[str, dict[str, list[tuple[int, FiniteFloat, FiniteFloat]]]]

    @classmethod
    def of(cls, run: Run) -> "Baseline":
        """The baseline that `run` would make."""
        trials, scores = run.plan.cases[0].trials, {}
        for name, by_metric in run.scores.items():
            scores[name] = {metric: table.T.tolist() for metric, table in by_metric.items()}
            scored = {int(trial) for table in by_metric.values() for trial in table[0]}
            scores[name][_FAILED.name] = [[k, k not in scored, 1] for k in range(trials)]
        origin = {"scenario": run.setup.name, "seed": run.setup.seed, "trials": trials}
        return cls.model_validate({**origin, "command": run.plan.command, "scores": scores})

    @classmethod
    def read(cls, path: Path) -> "Baseline":
        """Read a baseline file."""
        try:
            document = json.loads(read_text(path))
            check_version("baseline", path, dict(document).get("version"), VERSION)
            return cls.model_validate(document)
        except (json.JSONDecodeError, ValidationError, TypeError, RecursionError) as error:
            cause = str(error).splitlines()[0]
            raise InputError(f"{path} is damaged or is no baseline: {cause}") from None

    def write(self, path: Path) -> None:
        """Write a baseline file."""
        write_atomically(path, self.model_copy(update={"name": path.stem}).model_dump_json() + "\n")


@dataclass(frozen=True)
class Comparison:
    """One metric of one estimator against its baseline.

    Attributes:
        resolution: The least regression that these trials catch 9 times in 10 on a fresh seed.
    """

    estimator: str
    metric: str
    before: float
    after: float
    regressed: bool
    resolution: float


def compare(old: Baseline, new: Baseline, metrics: Mapping[str, Metric]) -> list[Comparison]:
    """Test whether any of `metrics`, or the share of failed trials, is worse in `new`.

    With one seed the trials are paired; otherwise the test is Welch's. Both are one-sided.
    """
    if (old.scenario, sorted(old.scores)) != (new.scenario, sorted(new.scores)):
        raise InputError(
            f"the baseline is of {old.scenario} with {', '.join(old.scores)}, "
            f"not of {new.scenario} with {', '.join(new.scores)}"
        )
    if min(old.trials, new.trials) < 2:
        raise InputError("a baseline and its run must each have at least 2 trials, not 1")
    metrics = {**metrics, _FAILED.name: _FAILED}
    pairs = [(name, m) for name, scores in old.scores.items() for m in scores if m in metrics]
    comparisons = []
    for name, metric in pairs:
        before, after = (np.reshape(b.scores[name].get(metric, []), (-1, 3)).T for b in (old, new))
        verdict = _test(
            metrics[metric], before, after, old.seed == new.seed, FALSE_ALARM_RATE / len(pairs)
        )
        values = (metrics[metric].summarise(*table[1:]).value for table in (before, after))
        comparisons.append(Comparison(name, metric, next(values), next(values), *verdict))
    return comparisons


def _test(
    metric: Metric, before: FloatArray, after: FloatArray, paired: bool, level: float
) -> tuple[bool, float]:
    """Whether `after` is significantly worse, and the test's resolution."""
    counts = before.shape[1], after.shape[1]
    if min(counts) < 2:  # a metric that has all but vanished is a regression
        return counts[0] >= 2, math.inf
    sign = 1 if metric.better == "lower" else -1
    old, new = (sign * metric.shares(*table[1:]) for table in (before, after))
    spread = float(old.std(ddof=1))
    factor = stats.t.isf(level, min(counts) - 1) + stats.norm.ppf(_POWER)
    resolution = factor * spread * math.sqrt(1 / counts[0] + 1 / counts[1])
    if metric.kind == "median":  # ranks, so that an exact null at 300 dB counts once
        old, new = np.split(stats.rankdata(np.round(np.concatenate([old, new]), 6)), [counts[0]])
        spread = float(old.std(ddof=1))
    if paired and np.array_equal(before[0], after[0]):
        error = (new - old).std(ddof=1) / math.sqrt(counts[0])
    else:
        error = math.sqrt(old.var(ddof=1) / counts[0] + new.var(ddof=1) / counts[1])
    # The smaller sample's degrees of freedom are a safe bound on Welch's.
    margin = stats.t.isf(level, min(counts) - 1) * error
    floor = max(_NEGLIGIBLE * spread, 1e-9 * abs(old.mean()))
    return bool(new.mean() - old.mean() > max(margin, floor)), float(resolution)
