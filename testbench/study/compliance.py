"""How single trials stand against the requirements: the yield, and what an average hides."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from subnyq._numeric import BoolArray, FloatArray
from subnyq.scenarios.framework.metrics import Interval, Metric
from subnyq.testbench.study.requirement import Requirement

COLLAPSE_DB = 10.0
_COLLAPSE_FACTOR = {"positive": 10.0, "rate": 10.0, "rms": 5.0}
_COLLAPSE_DEVIATIONS = 10.0
_NEAR = 0.4
_BEYOND_CHANCE = 1e-6


@dataclass(frozen=True)
class Compliance:
    """The trials of one row, each taken as one board.

    Attributes:
        boards: Trials that failed, or that have a score for any required metric.
        met: Those that keep to every requirement. A failed trial does not.
        collapsed: Those that miss a requirement by far.
        near_collapse: Those that miss one by a good part of that, or more.
        worst: For each requirement, the worst trial's score.
        power: For each requirement in dB, the mean of the trials' powers, in dB. One bad trial
            moves it as it would move an analyser's average, but hardly moves a mean of dB values.
        exact: Whether nothing in the trials is random, so that every board is the same.
        collapse_size: What a collapsed trial adds to the average of a required metric, as a
            multiple of its limit; of the mean power for a metric in dB or an rms.
    """

    boards: int
    met: int
    collapsed: int = 0
    near_collapse: int = 0
    worst: Mapping[str, float] = field(default_factory=dict)
    power: Mapping[str, Interval] = field(default_factory=dict)
    exact: bool = False
    collapse_size: float = 0.0

    @property
    def share(self) -> Interval:
        """The yield."""
        if self.exact and self.boards:
            return Interval(*[self.met / self.boards] * 3)
        return binomial_interval(self.met, self.boards)


def binomial_interval(hits: int, total: int) -> Interval:
    """Clopper and Pearson's 95% interval, which covers at least that often at any share."""
    from scipy.special import betaincinv

    if not total:
        return Interval(math.nan, math.nan, math.nan)
    low = float(betaincinv(hits, total - hits + 1, 0.025)) if hits else 0.0
    high = float(betaincinv(hits + 1, total - hits, 0.975)) if hits < total else 1.0
    return Interval(hits / total, low, high)


def assess(
    requirements: Sequence[tuple[Requirement, Metric]],
    scores: Callable[[Metric], FloatArray],
    *,
    failed: int,
    exact: bool,
) -> Compliance:
    """Judge each trial. `scores` gives a metric's trials, values and weights as three rows."""
    scored, missed, collapsed, near = ([np.zeros(0)] for _ in range(4))
    worst, power, size = {}, {}, 0.0
    for requirement, metric in requirements:
        trials, values, weights = scores(metric)
        if not len(trials):
            continue
        scored.append(trials)
        missed.append(trials[~requirement.holds(values)])
        far_off = _collapses(requirement, metric, values, weights)
        collapsed.append(trials[far_off])
        if far_off.any():
            size = max(size, float(_over_limit(requirement, metric, values[far_off]).mean()))
        near.append(trials[_collapses(requirement, metric, values, weights, _NEAR)])
        worst[str(requirement)] = float(values.max() if requirement.is_ceiling else values.min())
        if metric.in_decibels:
            power[str(requirement)] = _mean_power(values, 1 if requirement.is_ceiling else -1)
    boards, misses, collapses, near_collapses = (
        len(np.unique(np.concatenate(found))) for found in (scored, missed, collapsed, near)
    )
    return Compliance(
        boards + failed, boards - misses, collapses, near_collapses, worst, power, exact, size
    )


def _over_limit(requirement: Requirement, metric: Metric, values: FloatArray) -> FloatArray:
    """Scores as multiples of the limit, in the quantity that is averaged."""
    limit = requirement.limit
    if metric.in_decibels:
        return np.asarray(10 ** (np.minimum(np.abs(values - limit), 300) / 10))
    if metric.kind == "rate" and not requirement.is_ceiling:
        values, limit = 1 - values, 1 - limit
    ratios = np.abs(values) / max(abs(limit), 1e-30)
    return np.asarray(ratios**2 if metric.kind == "rms" else ratios)


def _mean_power(decibels: FloatArray, sign: int) -> Interval:
    """For a floor, as on SINAD, the power that is averaged is the unwanted one."""
    top = float(np.max(sign * decibels))
    powers = 10 ** ((sign * decibels - top) / 10)
    mean = Metric("", "", "positive").summarise(powers, np.ones(len(powers)))
    with np.errstate(divide="ignore"):
        value, *ends = sign * (top + 10 * np.log10([mean.value, mean.low, mean.high]))
    return Interval(float(value), *map(float, ends[::sign]))


def _collapses(
    requirement: Requirement,
    metric: Metric,
    values: FloatArray,
    weights: FloatArray,
    part: float = 1.0,
) -> BoolArray:
    """Which trials lie beyond the limit by `part` of a collapse, on the metric's own scale."""
    from scipy.special import bdtrc

    limit, middle = requirement.limit, float(np.median(values))
    excess = values - limit if requirement.is_ceiling else limit - values
    if metric.in_decibels:
        return excess > part * COLLAPSE_DB
    if metric.kind == "mean":
        deviation = 1.4826 * float(np.median(np.abs(values - middle)))
        return excess > part * max(_COLLAPSE_DEVIATIONS * deviation, 2 * abs(limit))
    if metric.kind == "rate":
        # A rate allows for bad events, so a trial must have more than bad luck would give it.
        bad, allowed = (values, limit) if requirement.is_ceiling else (1 - values, 1 - limit)
        events, totals = np.round([bad * weights, weights]).astype(int)
        unlucky = bdtrc(events - 1, totals, min(max(allowed, 0), 1)) < _BEYOND_CHANCE
        return np.asarray(
            unlucky & (bad >= min(_COLLAPSE_FACTOR["rate"] ** part * allowed, 1) - 1e-9)
        )
    # A median sets the tail aside by choice, and a score that is mostly 0 counts rare events.
    if metric.kind == "median" or not middle or not requirement.is_ceiling:
        return np.zeros(len(values), bool)
    return np.asarray(values > _COLLAPSE_FACTOR[metric.kind] ** part * limit)
