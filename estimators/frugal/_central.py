"""Estimates from the middle of what the bits allow, found by Newton's method."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from subnyq._checks import check_integer, check_number, check_positive
from subnyq._numeric import FloatArray
from subnyq.estimators.frugal._convex import interior_point
from subnyq.estimators.frugal._moving_average import averaging_error
from subnyq.estimators.frugal._reports import CONTRADICTORY, Fields, Reports, read_reports
from subnyq.estimators.frugal._result import SpectrumResult

SOFTNESS, FLIP_RATE, ENTROPY_WEIGHT, MAX_ITERATIONS = 0.03, 0.08, 3.0, 200
NO_BETTER_THAN_GUESSING = 0.6
"""A fit is flagged if it gets this share as many bits wrong as always guessing one value would."""
_ORDER_STEP = 1.3
_PILOT_ORDER = 9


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
    order: int | None = 9,
    *,
    real: bool = False,
    averages: int | None = None,
    softness: float = SOFTNESS,
    flip_rate: float = FLIP_RATE,
    entropy_weight: float = ENTROPY_WEIGHT,
    max_iterations: int = MAX_ITERATIONS,
) -> SpectrumResult:
    """The most probable spectrum when comparators are noisy and some bits arrive flipped.

    It maximises ``sum(log(e + (1 - 2 e) Phi(slack / s))) + entropy_weight * mean(log(S))``.

    Args:
        filters: Each sensor's taps, shape (sensors, K), real or complex.
        bits: True where a sensor's power was at or above its threshold, shape (sensors,).
        threshold: One power for all sensors, or one for each.
        order: Of the moving-average model, 1 to K - 1.
        real: Whether the signal is real, so that its spectrum is even.
        averages: Outputs in each sensor's power average. Each bit's s then also has the error that
            so many leave behind its own filter, on a first estimate of the spectrum.
        softness: s, the rms error of a comparison as a share of its threshold.
        flip_rate: e, the share of bits expected to be flipped whatever their power. At 0 the
            problem is concave, but one far-off wrong bit can ruin the estimate.
        entropy_weight: Pull toward a flat spectrum, without which the contrast is inflated.
        max_iterations: Newton steps at each of the softnesses 4 s, 2 s and s.

    Returns:
        The `autocorrelation`, whose `spectrum(n)` gives the power at n frequencies.

    Raises:
        InputError: The bits are all the same, or the shapes do not fit together.

    Example:
        >>> filters = np.random.default_rng(1).choice([1, -1, 1j, -1j], (100, 24)) / np.sqrt(24)
        >>> powers = exact_powers(filters, ma_autocorrelation(1j ** np.arange(5)))
        >>> threshold = np.quantile(powers, 0.7)
        >>> int(probit(filters, powers >= threshold, threshold, order=4).spectrum(16).argmax())
        4
    """
    reports = read_reports(filters, bits, threshold, order, real)
    softness, flip_rate = check_likelihood(softness, flip_rate)
    options = (
        flip_rate,
        check_positive("entropy_weight", entropy_weight),
        check_integer("max_iterations", max_iterations, 1),
    )
    doubt: float | FloatArray = softness
    if averages is not None:
        averages = check_integer("averages", averages, 1)
        pilot = reports.cut(order or min(_PILOT_ORDER, reports.order))
        spectrum = pilot.unpack(probit_lags(pilot, softness, *options)[0])
        doubt = np.hypot(softness, averaging_error(filters, spectrum, averages, real=real))
    if order is not None:
        lags, steps, failure = probit_lags(reports, doubt, *options)
        return soft_result(reports, reports.from_taps(reports.taps_of(lags), steps, failure))
    fits = [
        _Fit(cut, *probit_lags(cut, doubt, *options, _lag_precisions(cut)))
        for cut in map(reports.cut, _orders(reports.order))
    ]
    best = max(fits, key=lambda fit: _evidence(fit, doubt, flip_rate))
    steps, taps = sum(fit.steps for fit in fits), best.reports.taps_of(best.lags)
    return soft_result(best.reports, best.reports.from_taps(taps, steps, best.failure))


class _Fit(NamedTuple):
    reports: Reports
    lags: FloatArray
    steps: int
    failure: str


def _orders(highest: int) -> list[int]:
    """1 to `highest`, in steps of about 30%: nearer orders explain the bits alike."""
    count = math.ceil(math.log(highest, _ORDER_STEP)) + 1
    return sorted({round(order) for order in np.geomspace(1, highest, count).tolist()})


def _lag_precisions(reports: Reports) -> FloatArray:
    """One over the variance of each lag, if the taps are independent and have unit power in all."""
    taps = reports.order + 1
    variances = np.arange(taps - 1, 0, -1) / taps**2
    return 1 / np.concatenate([[1.0], variances if reports.real else np.tile(variances / 2, 2)])


def _evidence(fit: _Fit, softness: float | FloatArray, flip_rate: float) -> float:
    """The log probability of the bits under an order, by Laplace's approximation about its fit."""
    from subnyq.estimators.frugal._kernels import score

    reports, count = fit.reports, len(fit.reports.bits)
    slopes, curvatures = np.empty((2, count))
    margins = reports.slack(fit.lags) / softness
    likelihood = score(margins, np.ones(count), count, flip_rate, slopes, curvatures)
    precisions = _lag_precisions(reports)
    rows = reports.A / np.sqrt(precisions) * (np.sqrt(curvatures) / softness)[:, None]
    volume = np.linalg.slogdet(np.eye(len(precisions)) + rows.T @ rows)[1]
    return float(likelihood - (volume + precisions @ fit.lags**2) / 2)


def check_likelihood(softness: float, flip_rate: float) -> tuple[float, float]:
    return check_positive("softness", softness), check_number("flip_rate", flip_rate, 0, 0.49)


def probit_lags(
    reports: Reports,
    softness: float | FloatArray = SOFTNESS,
    flip_rate: float = FLIP_RATE,
    entropy_weight: float = ENTROPY_WEIGHT,
    limit: int = MAX_ITERATIONS,
    precisions: FloatArray | float = 0.0,
) -> tuple[FloatArray, int, str]:
    """The lags of `probit`, the Newton steps, and any failure."""
    lags = reports.flat
    # A softer likelihood has fewer local maxima, and leads to the right one.
    schedule = (4 * softness, 2 * softness, softness)
    return lags, *_maximize(reports, lags, entropy_weight, limit, schedule, flip_rate, precisions)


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
    softnesses: tuple[float | FloatArray, ...] = (),
    flip_rate: float = 0.0,
    precisions: FloatArray | float = 0.0,
) -> tuple[int, str]:
    """Improve `lags` in place, at each softness in turn. With none the bits are barriers."""
    from subnyq.estimators.frugal._kernels import ascend

    signs, grid, sensors = reports.signs, reports.grid, len(reports.bits)
    columns = np.ascontiguousarray(np.hstack([reports.A.T, grid.T]))
    floors, weights = np.zeros(columns.shape[1]), np.ones(columns.shape[1])
    weights[sensors:] = entropy_weight / len(grid)
    soft, total, settled = sensors if softnesses else 0, 0, False
    prior = np.zeros(len(lags)) + precisions
    for softness in softnesses or (1.0,):
        floors[:sensors] = signs / softness
        columns[:, :sensors] = reports.A.T * floors[:sensors]
        steps, settled = ascend(columns, floors, weights, soft, flip_rate, prior, lags, 1e-8, limit)
        total += steps
    return total, "" if settled else f"Newton's method had not settled after {total} steps"
