"""Metrics: what a trial scores, and how trials add up to a value with a 95% interval."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from subnyq._numeric import FloatArray
from subnyq._scipy import special
from subnyq.errors import CheckError

__all__ = ["Interval", "Metric", "Score", "Share", "decibels", "summarise"]

Kind = Literal["mean", "positive", "rate", "rms", "median"]
_LIMIT_DB = 300.0
_Z = 1.959963984540054


class Share(NamedTuple):
    """A trial's part in a rate: `hits` out of `total`, which may be 0."""

    hits: float
    total: float


Score = float | Share
"""One trial's score on one metric. NaN if it has none; a bool is a share out of 1."""


@dataclass(frozen=True)
class Interval:
    """A value with its 95% interval. What too few trials leave unknown is NaN.

    Attributes:
        value: The estimate, in the metric's unit.
        low: The interval's lower end.
        high: Its upper end.

    Example:
        >>> Interval(-30.2, low=-31.0, high=-29.4).high <= -25
        True
    """

    value: float
    low: float
    high: float


@dataclass(frozen=True)
class Metric:
    """A figure of merit.

    Attributes:
        kind: How trials are combined. ``mean``: Student's interval. ``positive``: the same for a
            skewed, non-negative score, with the upper end raised for its long tail. ``rms``: that
            on the squares. ``rate``: hits over totals, with Wilson's interval. ``median``: order
            statistics.
        label: What an axis calls it, with its unit, as in ``Reading error (V)``.
    """

    name: str
    help: str
    kind: Kind = "mean"
    better: Literal["lower", "higher"] = "lower"
    label: str = ""

    @property
    def in_decibels(self) -> bool:
        """Whether it is a mean of dB values."""
        return self.kind == "mean" and "db" in self.name.split("_")

    def summarise(self, values: FloatArray, weights: FloatArray) -> Interval:
        """Combine trials, given as `split` gives them."""
        return _summarise(self.kind, values, weights)

    def difference(self, scores: FloatArray, reference: FloatArray) -> Interval:
        """The metric of `scores` less that of `reference`: (values, weights) of the same trials.

        For a median it is the median of the trials' differences.
        """
        if self.kind == "median":
            return _median(scores[0] - reference[0])
        change = self.shares(*scores) - self.shares(*reference)
        interval = _summarise("mean", change, np.ones(len(change)))
        if self.kind != "rate":
            return interval
        # Rates can agree in every trial by chance, so they keep Wilson's margin for no events.
        margin = _Z**2 / (scores[1].sum() + _Z**2) if interval.low == interval.high else 0.0
        low, high = np.clip([interval.low - margin, interval.high + margin], -1, 1).tolist()
        return Interval(interval.value, low, high)

    def shares(self, values: FloatArray, weights: FloatArray) -> FloatArray:
        """A number for each trial, whose mean is the metric and whose spread is its error."""
        whole = self.summarise(values, weights).value
        if self.kind == "rms" and whole > 0:
            return (whole + values**2 / whole) / 2
        return np.asarray(whole + (values - whole) * weights / weights.mean())


def split(score: Score) -> tuple[float, float]:
    """A score as (value, weight); the weight is 0 if the trial does not count."""
    if isinstance(score, Share):
        if not 0 <= score.hits <= score.total:
            raise CheckError(f"a share must have 0 to {score.total} hits, not {score.hits}")
        return (float(score.hits / score.total), float(score.total)) if score.total else (0.0, 0.0)
    return (0.0, 0.0) if math.isnan(score) else (float(score), 1.0)


def summarise(kind: Kind, scores: Sequence[Score] | FloatArray) -> Interval:
    """Combine the scores of independent trials; `kind` is as for `Metric`."""
    values, weights = np.array([split(score) for score in scores]).reshape(-1, 2).T
    return _summarise(kind, values, weights)


def decibels(power: float, reference: float = 1.0) -> float:
    """``10 log10(power / reference)``, held within +-300 dB so that a null stays a number."""
    if math.isnan(power) or math.isnan(reference):
        raise CheckError("a power is NaN")
    if power <= 0 or reference <= 0:
        return -_LIMIT_DB if power <= 0 else _LIMIT_DB
    return max(-_LIMIT_DB, min(_LIMIT_DB, 10 * (math.log10(power) - math.log10(reference))))


def student_factor(trials: int) -> float:
    """Half-width of a 95% interval in standard errors."""
    return float(special.stdtrit(trials - 1, 0.975))


def _summarise(kind: Kind, values: FloatArray, weights: FloatArray) -> Interval:
    values, weights = values[weights > 0], weights[weights > 0]
    if not len(values):
        return Interval(math.nan, math.nan, math.nan)
    if kind == "rate":
        return _wilson(values, weights)
    if kind == "median":
        return _median(values)
    if len(values) == 1:
        return Interval(float(abs(values[0]) if kind == "rms" else values[0]), math.nan, math.nan)
    if kind == "rms":
        squares = _summarise("positive", values**2, weights)
        return Interval(math.sqrt(squares.value), math.sqrt(squares.low), math.sqrt(squares.high))
    mean = float(values.mean())
    half = student_factor(len(values)) * float(values.std(ddof=1)) / math.sqrt(len(values))
    if kind == "positive" and mean > 0:
        high = max(mean * math.exp(half / mean), mean + half + _skew_margin(values))
        return Interval(mean, max(mean - half, 0.0), high)
    return Interval(mean, mean - half, mean + half)


def _skew_margin(values: FloatArray) -> float:
    """The Cornish-Fisher term by which a long upper tail raises the limit of the mean."""
    deviations = values - values.mean()
    if not (variance := float(np.mean(deviations**2))):
        return 0.0
    return (2 * _Z**2 + 1) * float(np.mean(deviations**3)) / (6 * variance * len(values))


def _wilson(rates: FloatArray, totals: FloatArray) -> Interval:
    """Events within a trial go together, so the count is cut to what their spread supports."""
    count, trials = float(totals.sum()), len(rates)
    rate = float(rates @ totals) / count
    if trials > 1 and count > trials:
        variance = trials / (trials - 1) * float(np.sum((totals * (rates - rate)) ** 2)) / count**2
        if variance > 0:
            count = min(count, max(rate * (1 - rate) / variance, trials))
    centre = (rate + _Z**2 / (2 * count)) / (1 + _Z**2 / count)
    half = _Z * math.sqrt(rate * (1 - rate) / count + (_Z / (2 * count)) ** 2) / (1 + _Z**2 / count)
    return Interval(rate, min(rate, max(centre - half, 0.0)), max(rate, min(centre + half, 1.0)))


def _median(values: FloatArray) -> Interval:
    ordered, count = np.sort(values), len(values)
    outside = int(np.searchsorted(special.bdtr(np.arange(count), count, 0.5), 0.025, side="right"))
    if outside == 0:  # under 6 trials even the extremes cover less than 95%
        return Interval(float(np.median(values)), math.nan, math.nan)
    return Interval(float(np.median(values)), float(ordered[outside - 1]), float(ordered[-outside]))
