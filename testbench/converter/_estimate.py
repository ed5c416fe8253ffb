"""Fitted numbers with their intervals, and the least squares that joins several captures."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from subnyq._numeric import FloatArray

SIGMAS_95 = 1.96
SIGNIFICANT = 3.5
"""Standard errors from 0 at which an effect enters the model."""


@dataclass(frozen=True)
class Estimate:
    """A fitted value and its 95% interval."""

    value: float
    low: float
    high: float

    @classmethod
    def about(cls, value: float, deviation: float) -> "Estimate":
        """From a standard error."""
        reach = SIGMAS_95 * float(deviation)
        return cls(float(value), float(value) - reach, float(value) + reach)

    def mapped(self, function: Callable[[float], float]) -> "Estimate":
        """The estimate of a rising or falling `function` of this quantity."""
        return Estimate(function(self.value), *sorted((function(self.low), function(self.high))))

    def hidden(self) -> "Estimate":
        """As 0, for an effect that does not stand out of the noise."""
        return Estimate(0.0, min(self.low, 0), max(self.high, 0))

    def root(self, scale: float = 1.0) -> "Estimate":
        """From a power to an rms value, times `scale`."""
        return self.mapped(lambda power: scale * math.sqrt(max(power, 0)))


@dataclass(frozen=True, eq=False)
class Solution:
    """Parameters and their standard errors.

    Attributes:
        misfit: At least 1: how much more the data scatter about the model than their errors allow.
    """

    values: FloatArray
    deviations: FloatArray
    misfit: float


def solve(regressors: FloatArray, data: FloatArray) -> Solution:
    """Least squares on rows that have been divided by their standard errors."""
    norms = np.linalg.norm(regressors, axis=0)
    inverse = np.linalg.pinv(regressors / norms, rcond=1e-12)
    values, spare = inverse @ data / norms, len(data) - regressors.shape[1]
    squares = float(np.sum((data - regressors @ values) ** 2))
    misfit = math.sqrt(max(squares / spare, 1)) if spare > 0 else 1.0
    return Solution(values, np.linalg.norm(inverse, axis=1) / norms, misfit)
