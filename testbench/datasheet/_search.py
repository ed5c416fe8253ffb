"""The level at which a signal is found with a stated probability, from few hits and misses."""

from collections.abc import Callable

import numpy as np

from subnyq.scenarios.framework.metrics import Interval

_STEPS = 800
_BEYOND = 0.15  # of the range, on each side: where a threshold that is out of reach is put
_WIDTHS = np.geomspace(0.3, 10, 16)  # sigmas of the detection curve that are thought possible
_GUESS = 0.003  # the chance of a hit without a signal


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
