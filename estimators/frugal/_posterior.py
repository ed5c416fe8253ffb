"""The posterior mean of the autocorrelation, by Markov chain Monte Carlo."""

import numpy as np
from numpy.typing import ArrayLike

from subnyq._checks import check_integer
from subnyq.estimators.frugal._central import check_likelihood, probit_lags, soft_result
from subnyq.estimators.frugal._reports import own_stream, read_reports
from subnyq.estimators.frugal._result import SpectrumResult

MIXED = 0.25
"""The most by which the spectra of the chain's two halves may differ, in relative norm."""


def posterior_mean(
    filters: ArrayLike,
    bits: ArrayLike,
    threshold: ArrayLike,
    order: int = 9,
    *,
    real: bool = False,
    softness: float = 0.02,
    flip_rate: float = 0.01,
    steps: int = 20_000,
    seed: int | np.random.Generator = 0,
) -> SpectrumResult:
    """The mean spectrum under the likelihood of `probit` and independent Gaussian taps.

    The taps' prior has the threshold as its total power. A random-walk Metropolis chain of `steps`
    moves starts from `probit`, and its first fifth is discarded. The result is flagged if the two
    halves of the rest disagree.
    """
    from subnyq.estimators.frugal._kernels import metropolis

    reports = read_reports(filters, bits, threshold, order, real)
    softness, flip_rate = check_likelihood(softness, flip_rate)
    steps = check_integer("steps", steps, 100)
    rng = own_stream(seed)
    size, burn_in = reports.order + 1, steps // 5
    moves = rng.standard_normal((steps, size)).astype(np.complex128)
    if not real:
        moves.imag = rng.standard_normal((steps, size))
    gains = reports.signs / softness
    chain = np.empty((steps, reports.A.shape[1]))
    accepted = metropolis(
        np.ascontiguousarray(reports.A.T * gains),
        gains,
        flip_rate,
        reports.taps_of(probit_lags(reports)[0]).astype(np.complex128),
        size / 2 if real else float(size),
        moves,
        -rng.standard_exponential(steps),
        burn_in,
        chain,
    )
    lags = chain[burn_in:].mean(axis=0)
    first, second = (half.mean(axis=0) for half in np.array_split(chain[burn_in:], 2))
    drift = np.linalg.norm(reports.grid @ (first - second)) / np.linalg.norm(reports.grid @ lags)
    failure = ""
    if drift > MIXED or accepted < 100:
        failure = f"the chain has not mixed in {steps} steps; raise steps"
    return soft_result(reports, reports.from_taps(reports.taps_of(lags), steps, failure))
