"""INL and DNL by the histogram of a sine."""

import math
from dataclasses import dataclass

import numpy as np

from subnyq._numeric import FloatArray, IntArray

_FEWEST_CODES = 6
_MOST_CODES = 1 << 24
_FEWEST_HITS = 16  # of the codes in the middle, which a sine crosses fastest
_WIDEST_GAP_LSB = 0.25
_EDGE_BIAS_LSB = 0.05


@dataclass(frozen=True, kw_only=True, eq=False)
class Linearity:
    """Static errors of the codes that the tone covers well, in LSB.

    Attributes:
        codes: Counted from the lowest one in the record.
        dnl: The width of each code, less 1; a missing code has -1.
        inl: The distance of each code's lower edge above the least-squares line through all.
        step: One LSB in the units of the samples.
    """

    codes: IntArray
    dnl: FloatArray
    inl: FloatArray
    step: float


def sine_histogram(x: FloatArray, sine: FloatArray) -> Linearity | str:
    """The linearity of the codes `x`, given the `sine` fitted to them; or why there is none.

    If n samples lie below a code, its lower edge lies between the nth and the next lowest value
    of the sine. That is the usual arccosine formula, without its need for whole cycles.
    """
    lattice = as_codes(x)
    if lattice is None:
        return "the samples do not lie on evenly spaced codes"
    codes, step = lattice
    span = int(codes.max()) + 1
    if span < _FEWEST_CODES:
        return f"the tone covers only {span} codes, and {_FEWEST_CODES} are needed"
    needed = math.ceil(_FEWEST_HITS * span * math.pi / 2)
    if len(x) < needed:
        return f"{span} codes need at least {needed} samples, and there are {len(x)}"
    order = np.argsort(sine)
    levels = sine[order] / step
    if np.diff(levels).max() > _WIDEST_GAP_LSB:
        return "the tone repeats the same few phases; choose a frequency unrelated to the rate"

    # A static error keeps the samples in the order of the sine; only noise shuffles them.
    noise = float(np.std(codes[order] - np.sort(codes)))
    # Noise s shifts an edge at a distance d from a crest by about s^2 / 4d.
    margin = int(max(3 * noise, noise**2 / (4 * _EDGE_BIAS_LSB)))
    if 4 * margin > span - _FEWEST_CODES:
        return f"noise of {noise:.3g} LSB blurs the histogram of {span} codes"
    below = np.cumsum(np.bincount(codes))[margin : span - 1 - margin]
    edges = (levels[below - 1] + levels[below]) / 2
    index = np.arange(margin + 1, span - margin)
    width, intercept = np.polyfit(index, edges, 1)
    return Linearity(
        codes=index[:-1],
        dnl=np.diff(edges) / np.diff(edges).mean() - 1,
        inl=((edges - intercept) / width - index)[:-1],
        step=step,
    )


def as_codes(x: FloatArray) -> tuple[IntArray, float] | None:
    """The samples as whole steps above the lowest, and the step, allowing for printed digits."""
    values, places = np.unique(x, return_inverse=True)
    gaps = np.diff(values)
    if values[-1] - values[0] > _MOST_CODES * gaps.min():
        return None
    counted = np.concatenate(
        [[0], np.cumsum(np.round(gaps / gaps[gaps < 1.5 * gaps.min()].mean()))]
    )
    step = float(values[-1] - values[0]) / counted[-1]
    if np.abs((values - values[0]) / step - counted).max() > 0.1:
        return None
    return counted.astype(np.int64)[places], float(step)
