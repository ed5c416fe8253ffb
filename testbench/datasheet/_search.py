"""The level at which a signal is found with a stated probability, from few hits and misses."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from subnyq.scenarios.framework.metrics import Interval, student_factor

_STEPS = 800
_BEYOND = 0.15  # of the range, on each side: where a threshold that is out of reach is put
_WIDTHS = np.geomspace(0.4, 8, 16)  # sigmas of the detection curve that are thought possible
_GUESS = 0.003  # the chance of a hit without a signal
_NEAR_DB = 3.0
_FEWEST_NEAR = 12
_GROWTH = 0.8  # the power of a signal's power with which a deviate grows near the threshold


def threshold(
    found: Callable[[float, int], bool],
    low: float,
    high: float,
    *,
    pd: float,
    trials: int,
    whole: bool = False,
) -> Interval:
    """Where the chance that ``found(x, trial)`` rises through `pd`, with a 95% credible interval.

    The curve is taken for a normal distribution function of unknown place and width. Each trial
    is put where the trials so far expect `pd`, or every third one where they expect a half.
    A value or an end that lies under `low` or over `high` is given as an infinity.
    With `whole`, x takes only whole numbers.
    """
    from scipy.special import ndtr, ndtri

    margin, lapse = _BEYOND * (high - low), (1 - pd) / 10
    places = np.linspace(low - margin, high + margin, _STEPS)[:, None]
    shift = float(ndtri((pd - _GUESS) / (1 - _GUESS - lapse)))
    weights = np.ones((_STEPS, len(_WIDTHS)))

    def quantiles(*shares: float) -> list[float]:
        marginal = weights.sum(axis=1)
        below = (np.cumsum(marginal) - marginal / 2) / marginal.sum()
        return [float(np.interp(share, below, places[:, 0])) for share in shares]

    for trial in range(trials):
        (x,) = quantiles(0.5)
        if trial % 3 == 2:
            x -= shift * float(weights.sum(axis=0) @ _WIDTHS / weights.sum())
        x = min(max(round(x) if whole else round(x, 2), low), high)
        chance = _GUESS + (1 - _GUESS - lapse) * ndtr((x - places) / _WIDTHS + shift)
        weights *= chance if found(x, trial) else 1 - chance
        weights /= weights.max()
    ends = [-np.inf if x < low else np.inf if x > high else x for x in quantiles(0.5, 0.025, 0.975)]
    return Interval(*ends)


def refined(
    rough: Interval, looks: Sequence[tuple[float, float]], pd: float, pfa: float
) -> Interval:
    """A sensitivity from the detector's p-values, which tell more than hits and misses do.

    `looks` are pairs of a level in dB and a p-value. Near the `rough` threshold the p-values are
    turned into normal deviates, whose mean grows with the level. The result is the level at which
    the share `pd` of them passes `pfa`; or `rough`, if they are too few or do not bear it out.
    """
    from scipy.special import ndtri

    near = [(level - rough.value, p) for level, p in looks if abs(level - rough.value) < _NEAR_DB]
    if len(near) < _FEWEST_NEAR or not all(0 < p < 1 for _, p in near):
        return rough
    offsets, p_values = np.transpose(near)
    strengths, deviates = 10 ** (_GROWTH * offsets / 10), -ndtri(p_values)
    slope = float(strengths @ deviates / (strengths @ strengths))
    spread = math.sqrt(np.sum((deviates - slope * strengths) ** 2) / (len(near) - 1))
    needed = float(ndtri(pd) * spread - ndtri(pfa))
    if slope <= 0 or needed <= 0:
        return rough
    value = rough.value + 10 / _GROWTH * math.log10(needed / slope)
    error = spread * math.hypot(
        1 / (slope * np.linalg.norm(strengths)), ndtri(pd) / (needed * math.sqrt(2 * len(near) - 2))
    )
    half = student_factor(len(near)) * error * 10 / (_GROWTH * math.log(10))
    return (
        Interval(value, value - half, value + half) if rough.low <= value <= rough.high else rough
    )
