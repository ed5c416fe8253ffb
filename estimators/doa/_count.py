"""How many sources there are.

Eigenvalues count only independent sources, and the likelihood of a perfect array takes each error
of a real one for another source. So sources are added one at a time, and each must explain more
than noise could. Unless an eigenvalue backs it, it must also explain more than the array's errors.
"""

import math

import numpy as np

from subnyq._numeric import ComplexArray, FloatArray
from subnyq._scipy import special
from subnyq.estimators.doa._projection import Waves, polish, search

_FALSE_ALARMS = 1e-3  # for each source that is tried
_UNEQUAL_NOISE = 1.15  # in one direction; noise powers that differ by 1 dB rms stay within it
_UNEQUAL_EIGENVALUES = 1.6  # the same, for the noisiest element
_ARRAY_ERRORS = 0.05  # of the power at one element; ten times what 3 degrees and 0.3 dB scatter
_CONTRAST = 8.0  # a coherent source over the misfit that is left in each other dimension
_ROUNDING = 1e-9


def count_sources(R: ComplexArray, snapshots: int, waves: Waves) -> FloatArray:
    """The places of the sources in R, which has a mean diagonal of 1."""
    n = len(R)
    values = np.maximum(np.linalg.eigvalsh(R)[::-1], _ROUNDING)
    rank, floor = independent_sources(values, snapshots)
    fits, costs = [waves.cells[:0]], [float(n)]
    excess = [np.inf]
    for count in range(1, n):
        fit = polish(R, waves, search(R, waves, fits[-1], count))
        noise = max(min(fit.cost / (n - count), floor), _ROUNDING)
        # A search tries about ten independent directions for each element.
        freedom = max(2 * snapshots * (n - count) - count * fit.places.shape[1], 1)
        chance = special.fdtri(2 * snapshots, freedom, 1 - _FALSE_ALARMS / (10 * n))
        gain = costs[-1] - fit.cost
        errors = _ARRAY_ERRORS * max(1 - noise, 0) * (count > rank)
        if gain <= noise * _UNEQUAL_NOISE * chance + errors:
            break
        fits.append(fit.places)
        costs.append(fit.cost)
        excess.append(gain - noise)
    count = len(fits) - 1
    while count > max(rank, 1) and excess[count] < _CONTRAST * (costs[count] / (n - count) - floor):
        count -= 1
    return fits[count]


def independent_sources(values: FloatArray, snapshots: int) -> tuple[int, float]:
    """How many of the descending eigenvalues stand clear of the rest, and the rest's mean."""
    n = len(values)
    if snapshots < 2 * n:  # the smallest are then far below the noise
        return 0, np.inf
    rest, levels = 0.0, values.tolist()
    for rank in range(n - 1, 0, -1):
        rest += levels[rank]
        edge = (1 + math.sqrt((n - rank + 3) / snapshots)) ** 2
        spread = edge / (1 - math.sqrt(2 / (snapshots * (n - rank)))) ** 2
        if levels[rank - 1] > _UNEQUAL_EIGENVALUES * spread * rest / (n - rank):
            return rank, rest / (n - rank) * snapshots / (snapshots - rank)
    return 0, sum(levels) / n
