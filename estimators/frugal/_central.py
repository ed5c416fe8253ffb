"""Estimates from the middle of what the bits allow, found by Newton's method."""

import numpy as np
from numpy.typing import ArrayLike

from subnyq._checks import check_integer, check_number, check_positive
from subnyq._numeric import FloatArray
from subnyq.estimators.frugal._convex import interior_point
from subnyq.estimators.frugal._reports import CONTRADICTORY, Fields, Reports, read_reports
from subnyq.estimators.frugal._result import SpectrumResult

SOFTNESS, FLIP_RATE, ENTROPY_WEIGHT, MAX_ITERATIONS = 0.03, 0.08, 3.0, 200
NO_BETTER_THAN_GUESSING = 0.6
"""A fit is flagged if it gets this share as many bits wrong as always guessing one value would."""


def analytic_center(
    filters: ArrayLike,
    bits: ArrayLike,
    threshold: ArrayLike,
    order: int = 9,
    *,
    real: bool = False,
    entropy_weight: float = 100.0,
    max_iterations: int = MAX_ITERATIONS,
) -> SpectrumResult:
    """The spectrum that maximises ``sum(log(slack)) + entropy_weight * mean(log(S))``.

    A bit's slack is how far its power lies on the reported side of the threshold. Contradictory
    bits leave no solution: the result is then the flat spectrum, flagged.
    """
    reports = read_reports(filters, bits, threshold, order, real)
    entropy_weight = check_positive("entropy_weight", entropy_weight)
    max_iterations = check_integer("max_iterations", max_iterations, 1)
    lags, iterations, failure = interior_point(reports), 0, CONTRADICTORY
    if lags is None:
        lags = reports.flat
    else:
        iterations, failure = _maximize(reports, lags, entropy_weight, max_iterations)
    return SpectrumResult(**reports.from_taps(reports.taps_of(lags), iterations, failure))


def probit(
    filters: ArrayLike,
    bits: ArrayLike,
    threshold: ArrayLike,
    order: int = 9,
    *,
    real: bool = False,
    softness: float = SOFTNESS,
    flip_rate: float = FLIP_RATE,
    entropy_weight: float = ENTROPY_WEIGHT,
    max_iterations: int = MAX_ITERATIONS,
) -> SpectrumResult:
    """The most probable spectrum when comparators are noisy and some bits arrive flipped.

    It maximises ``sum(log(e + (1 - 2 e) Phi(slack / s))) + entropy_weight * mean(log(S))``.

    Args:
        softness: s, the rms error of a comparison as a share of its threshold.
        flip_rate: e, the share of bits expected to be flipped whatever their power. At 0 the
            problem is concave, but one far-off wrong bit can ruin the estimate.
        entropy_weight: Pull toward a flat spectrum, without which the contrast is inflated.
        max_iterations: Newton steps at each of the softnesses 4 s, 2 s and s.
    """
    reports = read_reports(filters, bits, threshold, order, real)
    lags, iterations, failure = probit_lags(
        reports,
        *check_likelihood(softness, flip_rate),
        check_positive("entropy_weight", entropy_weight),
        check_integer("max_iterations", max_iterations, 1),
    )
    return soft_result(reports, reports.from_taps(reports.taps_of(lags), iterations, failure))


def check_likelihood(softness: float, flip_rate: float) -> tuple[float, float]:
    return check_positive("softness", softness), check_number("flip_rate", flip_rate, 0, 0.49)


def probit_lags(
    reports: Reports,
    softness: float = SOFTNESS,
    flip_rate: float = FLIP_RATE,
    entropy_weight: float = ENTROPY_WEIGHT,
    limit: int = MAX_ITERATIONS,
) -> tuple[FloatArray, int, str]:
    """The lags of `probit`, the Newton steps, and any failure."""
    lags = reports.flat
    # A softer likelihood has fewer local maxima, and leads to the right one.
    schedule = (4 * softness, 2 * softness, softness)
    return lags, *_maximize(reports, lags, entropy_weight, limit, schedule, flip_rate)


def soft_result(reports: Reports, fields: Fields) -> SpectrumResult:
    """The result of a method that expects some wrong bits, flagged if it explains too few."""
    ones, sensors = int(reports.bits.sum()), len(reports.bits)
    if fields["contradicted"] > NO_BETTER_THAN_GUESSING * min(ones, sensors - ones):
        fields["converged"] = False
        fields["message"] = (
            f"the estimate contradicts {fields['contradicted']} of {sensors} bits ({ones} are "
            "ones), which is little better than guessing: too many bits are wrong, or the "
            "spectrum is too flat or too fine for this order"
        )
    return SpectrumResult(**fields)


def _maximize(
    reports: Reports,
    lags: FloatArray,
    entropy_weight: float,
    limit: int,
    softnesses: tuple[float, ...] = (),
    flip_rate: float = 0.0,
) -> tuple[int, str]:
    """Improve `lags` in place, at each softness in turn. With none the bits are barriers."""
    from subnyq.estimators.frugal._kernels import ascend

    signs, grid, sensors = reports.signs, reports.grid, len(reports.bits)
    columns = np.ascontiguousarray(np.hstack([reports.A.T, grid.T]))
    floors, weights = np.zeros(columns.shape[1]), np.ones(columns.shape[1])
    weights[sensors:] = entropy_weight / len(grid)
    soft, total, settled = sensors if softnesses else 0, 0, False
    for softness in softnesses or (1.0,):
        floors[:sensors] = signs / softness
        columns[:, :sensors] = reports.A.T * floors[:sensors]
        steps, settled = ascend(columns, floors, weights, soft, flip_rate, lags, 1e-8, limit)
        total += steps
    return total, "" if settled else f"Newton's method had not settled after {total} steps"
