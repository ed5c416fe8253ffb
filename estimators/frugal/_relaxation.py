"""The semidefinite relaxation (16), rounded by randomisation or exactly by factorisation."""

import numpy as np
from numpy.typing import ArrayLike

from subnyq._checks import check_integer
from subnyq.estimators.frugal._convex import (
    least_power,
    lifted_lags,
    scale_to_ones,
    stack,
    unstack,
)
from subnyq.estimators.frugal._reports import COLLAPSED, TOLERANCE, own_stream, read_reports
from subnyq.estimators.frugal._result import SdrResult, SpectrumResult

RANK_ONE = 1e-5
"""The largest share of the first eigenvalue at which the second counts as 0."""


def exact(
    filters: ArrayLike,
    bits: ArrayLike,
    threshold: ArrayLike,
    order: int = 9,
    *,
    real: bool = False,
) -> SpectrumResult:
    """The global optimum of (14): the MA taps of least power that agree with every bit.

    The problem depends on the taps only through their autocorrelation, and the diagonal sums of
    any solution of the relaxation are one, so factorising them loses nothing. The optimum is a
    corner of the feasible set, and a few wrong bits collapse it.
    """
    reports = read_reports(filters, bits, threshold, order, real)
    lags, iterations, failure = least_power(reports, lifted_lags(reports)[1], [])
    return SpectrumResult(**reports.from_taps(reports.taps_of(lags), iterations, failure))


def sdr(
    filters: ArrayLike,
    bits: ArrayLike,
    threshold: ArrayLike,
    order: int = 9,
    *,
    real: bool = False,
    draws: int = 5000,
    seed: int | np.random.Generator = 0,
) -> SdrResult:
    """The relaxation with Gaussian randomisation (section IV-A).

    The principal component and `draws` random taps are scaled to meet the 1 bits. The weakest
    that also meets the 0 bits wins, or else the weakest of all, which the message then says.
    """
    reports = read_reports(filters, bits, threshold, order, real)
    draws = check_integer("draws", draws, 0)
    X, lifted = lifted_lags(reports)
    lags, iterations, failure = least_power(reports, lifted, [])
    if iterations == 0 or reports.collapsed(lags):
        fields = reports.from_taps(reports.taps_of(lags), iterations, failure or COLLAPSED)
        return SdrResult(**fields, rank_one=False)

    values, vectors = np.linalg.eigh(np.asarray(X.value))
    root = unstack(reports, vectors * np.sqrt(np.maximum(values, 0)))
    values, vectors = np.linalg.eigh(root @ root.conj().T)  # the paper's H
    rank_one = bool(values[-2] <= RANK_ONE * values[-1])
    candidates = stack(reports, vectors[:, -1:])
    if not rank_one:
        noise = own_stream(seed).standard_normal((len(root.T), draws))
        shaped = (vectors * np.sqrt(np.maximum(values, 0))) @ unstack(reports, noise)
        candidates = np.hstack([candidates, stack(reports, shaped)])
    scaled, powers = scale_to_ones(reports, candidates.T)
    feasible = powers[:, ~reports.bits].max(axis=1) <= 1 + TOLERANCE
    if feasible.any():
        scaled = scaled[feasible]
    best = scaled[np.argmin(np.sum(scaled**2, axis=1))]
    fields = reports.from_taps(unstack(reports, best), iterations, failure)
    if not feasible.any() and not failure:
        fields["message"] = "no draw met every bit, so the 0 bits were dropped"
    return SdrResult(**fields, rank_one=rank_one)
