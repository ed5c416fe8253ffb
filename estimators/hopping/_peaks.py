"""From a statistic to candidate hops."""

import numpy as np

from subnyq._numeric import FloatArray, IntArray

GUARD = 5


def pick_peaks(
    statistic: FloatArray, count: int | None, guard: int, taken: IntArray | None = None
) -> IntArray:
    """Take the largest value and blank `guard` samples on each side, `count` times.

    The peaks in `taken` come first. Without a count, take every local maximum above 0 that is
    not blanked. Fewer than `count` come back if the record has no room for them.
    """
    peaks = [] if taken is None else taken.tolist()
    blank = np.zeros(len(statistic), bool)
    blank[0] = True
    for n in peaks:
        blank[max(n - guard, 0) : n + guard + 1] = True
    eligible = statistic > 0
    if count is None and guard:
        eligible[1:] &= statistic[1:] >= statistic[:-1]
        eligible[:-1] &= statistic[:-1] >= statistic[1:]
    candidates = np.flatnonzero(eligible)
    for n in candidates[np.argsort(-statistic[candidates], kind="stable")]:
        if len(peaks) == count:
            break
        if not blank[n]:
            peaks.append(n)
            blank[max(n - guard, 0) : n + guard + 1] = True
    return np.sort(np.array(peaks, np.int64))
