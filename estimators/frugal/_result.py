"""What the estimators return."""

from dataclasses import dataclass

import numpy as np

from subnyq._numeric import Array, FloatArray
from subnyq.estimators.frugal._moving_average import power_spectrum
from subnyq.estimators.result import Result


@dataclass(frozen=True, kw_only=True, eq=False)
class SpectrumResult(Result):
    """An estimated power spectrum.

    Under one common threshold t, the spectra t + c (S - t) give the same bits for every c > 0:
    the bits fix where the peaks are, and the estimator's prior fixes how far they stand out.

    Attributes:
        autocorrelation: Lags 0, 1, ... in the units of the signal's power.
        taps: MA taps with that autocorrelation, or None from `lp`. Any other spectral factor
            fits the bits equally well.
        contradicted: Bits that a sensor would report otherwise if the estimate were true.
    """

    autocorrelation: Array
    taps: Array | None
    contradicted: int

    def spectrum(self, n: int = 512) -> FloatArray:
        """The spectrum, never below 0, at 2 pi k / `n` radians per sample for k = 0 to `n` - 1."""
        return np.maximum(power_spectrum(self.autocorrelation, n), 0.0)


@dataclass(frozen=True, kw_only=True, eq=False)
class SdrResult(SpectrumResult):
    """The result of `sdr`. Randomisation found a feasible point if `contradicted` is 0.

    Attributes:
        rank_one: The relaxation was tight, so no randomisation was needed.
    """

    rank_one: bool


@dataclass(frozen=True, kw_only=True, eq=False)
class SpcaResult(SpectrumResult):
    """The result of `spca`. `iterations` counts the cone programs since the last start.

    Attributes:
        restarts: Starting points that were given up.
    """

    restarts: int
