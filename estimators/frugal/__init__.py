"""Power spectra from one bit per sensor.

After Konar, Sidiropoulos and Mehanna, "Parametric Frugal Sensing of Power Spectra for Moving
Average Models", IEEE Trans. Signal Processing, 2015. Equation numbers are that paper's.

Sensor m forms ``z(n) = sum_k conj(g[m, k]) x(n - k)`` and reports whether the power of z is at
least its threshold. The autocorrelation is ``r(k) = E x(n) conj(x(n - k))`` and the spectrum is
``S(w) = sum_k r(k) exp(-j w k)``, so ``exp(+j w n)`` has its peak at +w.

Every estimator takes:
    filters: The taps g, M sensors x K taps, real or complex.
    bits: M booleans, true where the power was at or above the threshold.
    threshold: One power for all sensors, or M of them, in the units of ``|z|**2``.
    order: Order of the moving-average (MA) model, 1 to K - 1. `lp` takes none.
    real: Whether the signal is real, so that its spectrum is even.

Bits that are all the same and an order of K or more raise `InputError`. Bits that no spectrum
explains give a result that says so.
"""

from collections.abc import Callable

from subnyq.estimators.frugal._central import analytic_center, probit
from subnyq.estimators.frugal._linear import lp, lp_ma
from subnyq.estimators.frugal._moving_average import (
    exact_powers,
    ma_autocorrelation,
    nmse,
    power_spectrum,
)
from subnyq.estimators.frugal._posterior import posterior_mean
from subnyq.estimators.frugal._relaxation import exact, sdr
from subnyq.estimators.frugal._result import SdrResult, SpcaResult, SpectrumResult
from subnyq.estimators.frugal._spca import spca

__all__ = [
    "ESTIMATORS",
    "SdrResult",
    "SpcaResult",
    "SpectrumResult",
    "analytic_center",
    "exact",
    "exact_powers",
    "lp",
    "lp_ma",
    "ma_autocorrelation",
    "nmse",
    "posterior_mean",
    "power_spectrum",
    "probit",
    "sdr",
    "spca",
]

ESTIMATORS: dict[str, Callable[..., SpectrumResult]] = {
    "lp": lp,
    "lp_ma": lp_ma,
    "sdr": sdr,
    "spca": spca,
    "exact": exact,
    "analytic_center": analytic_center,
    "probit": probit,
    "posterior_mean": posterior_mean,
}
