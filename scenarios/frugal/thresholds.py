"""How the fusion centre chooses thresholds."""

import math
from statistics import NormalDist

import numpy as np

from subnyq._numeric import BoolArray, FloatArray

_GOLDEN = (math.sqrt(5) - 1) / 2
_FIRST_STRIDE = 0.15  # about the relative deviation of the powers of an MA source
_LARGEST_STEP = math.log(10)
_LOG_LEVELS = (math.log(1e-6), math.log(1e6))


def threshold_pattern(serials: range, spread: float) -> FloatArray:
    """Each sensor's threshold over the common one: even within 1 +- `spread` for any serials."""
    return np.asarray(1 + spread * (2 * (np.array(serials) * _GOLDEN % 1) - 1))


def ranked_level(powers: FloatArray, share: float) -> float:
    """The level midway between the strongest `share` of `powers` and the rest."""
    zeros = len(powers) - min(max(round(share * len(powers)), 1), len(powers) - 1)
    return float(np.sort(powers)[zeros - 1 : zeros + 1].mean())


class LevelTracker:
    """Steers the common threshold toward a `share` of ones, from the bits alone.

    Its steps double until rounds have fallen on both sides of the target. From then on it
    interpolates in a monotone fit of all rounds, which also averages out their noise. Levels are
    taken as logarithms and shares as normal quantiles: a straight line for log-normal powers.
    """

    def __init__(self, level: float, share: float) -> None:
        self.level = level
        self._target = NormalDist().inv_cdf(share)
        self._rounds: list[tuple[float, float]] = []
        self._stride = _FIRST_STRIDE

    def update(self, bits: BoolArray) -> None:
        """Move `level` after a round in which `bits` arrived."""
        from scipy.optimize import isotonic_regression

        if not len(bits):
            return
        share = min(max(int(bits.sum()), 0.25), len(bits) - 0.25) / len(bits)
        self._rounds.append((math.log(self.level), self._target - NormalDist().inv_cdf(share)))
        logs, shortfalls = np.array(sorted(self._rounds)).T
        shortfalls = isotonic_regression(shortfalls).x
        if shortfalls[0] <= 0 <= shortfalls[-1]:
            self.level = math.exp(np.interp(0, shortfalls, logs))
            return
        edge = 0 if shortfalls[0] > 0 else -1
        step = np.clip(self._stride * shortfalls[edge], -_LARGEST_STEP, _LARGEST_STEP)
        self.level = math.exp(np.clip(logs[edge] - step, *_LOG_LEVELS))
        self._stride = min(2 * self._stride, _LARGEST_STEP)
