"""The non-parametric linear program, alone and followed by an MA fit."""

import numpy as np
from numpy.typing import ArrayLike

from subnyq._numeric import FloatArray
from subnyq.estimators.frugal._convex import SOLVER_FAILED, least_power, lifted_lags, solve
from subnyq.estimators.frugal._reports import COLLAPSED, Reports, read_reports
from subnyq.estimators.frugal._result import SpectrumResult


def lp(
    filters: ArrayLike, bits: ArrayLike, threshold: ArrayLike, *, real: bool = False
) -> SpectrumResult:
    """The K lags of least power that agree with the bits, with no model of the signal.

    The spectrum is kept from going below 0 at 256 frequencies, or 4 K if that is more.
    """
    reports = read_reports(filters, bits, threshold, None, real)
    return SpectrumResult(**reports.from_lags(*_linear_program(reports)))


def lp_ma(
    filters: ArrayLike,
    bits: ArrayLike,
    threshold: ArrayLike,
    order: int = 9,
    *,
    real: bool = False,
) -> SpectrumResult:
    """The MA spectrum nearest to that of `lp` in least squares (29).

    The fit ignores the bits, so it usually contradicts some.
    """
    import cvxpy as cp

    reports = read_reports(filters, bits, threshold, order, real)
    every_lag = read_reports(filters, bits, threshold, None, real)
    found, iterations, failure = _linear_program(every_lag)
    if every_lag.collapsed(found):
        failure = failure or COLLAPSED
    target = reports.pack(every_lag.unpack(found)[: reports.order + 1])
    _, lags = lifted_lags(reports)
    weights = np.sqrt(2 - reports.flat)  # every lag but r(0) is in the spectrum twice
    problem = cp.Problem(cp.Minimize(cp.norm(cp.multiply(weights, lags - target))))
    if solve(problem):
        fitted = np.asarray(lags.value)
        iterations += problem.solver_stats.num_iters
    else:
        fitted, failure = reports.flat, SOLVER_FAILED
    return SpectrumResult(**reports.from_taps(reports.taps_of(fitted), iterations, failure))


def _linear_program(reports: Reports) -> tuple[FloatArray, int, str]:
    import cvxpy as cp

    lags = cp.Variable(reports.A.shape[1])
    # |r(k)| <= r(0) follows from these rows. An even spectrum needs only half of them.
    grid = reports.grid[: len(reports.grid) // 2 + 1] if reports.real else reports.grid
    return least_power(reports, lags, [grid @ lags >= 0])
