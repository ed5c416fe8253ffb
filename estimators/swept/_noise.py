"""The noise under each band: the antenna's, which is white, and the converter's behind its gain."""

import numpy as np

from subnyq._numeric import BoolArray, FloatArray

_QUIETEST = 0.05  # the share of the levels from which the search starts
_CENSORED = 0.01  # the share of noise's own levels that is left out with the signals
_ROUNDS = 30
_ALIKE = 4.0  # the ratio within which steps have about the same converter noise
_NEGLIGIBLE = 0.02
_FEWEST = 3
_UNDER_SIGNAL = 0.01  # of the strongest band: a converter that adds more than this is no use


def noise_levels(
    levels: FloatArray, converter: FloatArray, inner: BoolArray, shape: float
) -> tuple[float, float, FloatArray]:
    """The white noise, the converter's noise over its nominal, and how unsure each sum of them is.

    Args:
        levels: The mean power in a bin, for each decision.
        converter: What an ideal converter adds to each.
        inner: False at the ends of the band, where filters roll the noise off.
        shape: Of the gamma law of a level in noise.

    Returns:
        The two, and the relative variance of the estimate under each decision.
    """
    usable = inner if inner.any() else ~inner
    quiet = converter <= _ALIKE * converter[usable].min()
    rough, _ = _censored_mean(levels[quiet & usable], shape)
    quiet |= converter <= _NEGLIGIBLE * rough
    level, doubt = _censored_mean(levels[quiet & usable], shape)
    white = max(level - float(converter[quiet & usable].mean()), 1e-14 * levels.max(), 1e-300)
    doubts, excess = np.full(len(levels), doubt), 1.0
    loud = ~quiet & (_ALIKE * converter >= converter.max())
    if np.count_nonzero(loud) >= _FEWEST:
        nominal = white + converter[loud]
        ratio, unsure = _censored_mean(levels[loud] / nominal, shape)
        # Within twice its own error of the nominal level, a ratio is more likely chance.
        if ratio > 1 + 2 * unsure**0.5:
            most = _UNDER_SIGNAL * float(np.max(levels[loud] / converter[loud]))
            share = float(np.mean(converter[loud] / nominal))
            excess = max(min(1 + (ratio - 1) / share, most), 1.0)
            doubts[~quiet] = unsure if excess > 1 else doubt
    return white, excess, doubts


def _censored_mean(levels: FloatArray, shape: float) -> tuple[float, float]:
    """The mean of those `levels` that are gamma noise of `shape`, and its relative variance."""
    from scipy.special import gammainc, gammaincinv

    cut = float(gammaincinv(shape, 1 - _CENSORED))
    kept_share = float(gammainc(shape + 1, cut)) / (1 - _CENSORED)
    # The second lowest at least: the lowest alone is often far under all the others.
    rank = min(max(int(_QUIETEST * len(levels)), 1), len(levels) - 1)
    start = float(np.partition(levels, rank)[rank] * shape / gammaincinv(shape, _QUIETEST))
    for _ in range(_ROUNDS):
        quiet = levels[levels <= start * cut / shape]
        start = float(quiet.mean()) / kept_share
    return start, 1 / (shape * len(quiet))
