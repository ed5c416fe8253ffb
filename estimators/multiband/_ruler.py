"""The power spectrum of a band that is not sparse, from cosets between which every lag occurs."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from subnyq._checks import check_integer
from subnyq._numeric import ComplexArray, FloatArray
from subnyq.errors import InputError
from subnyq.estimators.multiband._fit import Record
from subnyq.estimators.multiband._periodic import Periodic
from subnyq.estimators.multiband._response import Response
from subnyq.estimators.multiband._survey import Survey, make_record
from subnyq.estimators.multiband._waterfall import WINDOW, bin_frequencies

_LAGS = 64  # the first half count in full, and the rest taper off
_MOST_ROWS = 2048
_PIECE = 1 << 16


def ruler(
    y: ArrayLike,
    response: Response,
    *,
    arrived: ArrayLike | None = None,
    gain: ArrayLike = 1.0,
    bands: int = 32,
    decision: int = 2048,
    progress: Callable[[int, int], None] | None = None,
) -> Survey:
    """Estimate the power spectrum by averaging the products of samples at each lag.

    It needs no vacant band. It recovers no samples and decides nothing. Its resolution is 1/32 of
    the sample rate, and being unbiased, it can fall below 0 beside a much stronger signal.

    Args:
        y: The measurements.
        response: A multicoset receiver. Lags that its cosets lack count as 0, and the result then
            says that it has not converged.
        arrived: As for `multiband`.
        gain: As for `multiband`.
        bands: Bands of the survey, whose p-values are all NaN.
        decision: Samples to a row of the waterfall, at least.
        progress: Gets the samples done and their total.

    Returns:
        A survey with a spectrum and a waterfall. Its ``noise_floor`` is the spectrum's standard
        error, and its ``threshold`` three times that.

    Raises:
        InputError: The receiver has no cosets, or an argument does not fit it.

    Example:
        >>> cosets = np.array([0, 3, 7, 9, 11, 12, 24, 25])
        >>> y = np.exp(2j * np.pi * 0.2 * (32 * np.arange(64)[:, None] + cosets))
        >>> found = ruler(y, Periodic.multicoset(cosets, 32, 64))
        >>> round(float(found.frequencies[found.spectrum.argmax()]), 2)
        0.2
    """
    if not isinstance(response, Periodic) or response.cosets is None:
        raise InputError("ruler needs a receiver with cosets: multicoset or nyquist")
    record, period, total = (
        make_record(y, response, arrived, gain, None),
        response.step,
        response.samples,
    )
    check_integer("bands", bands, 1)
    length = period * -(-max(check_integer("decision", decision, 1), total // _MOST_ROWS) // period)
    sums, counts = np.zeros((2, -(-total // length), _LAGS), complex)
    piece = period * -(-_PIECE // period)
    for row in range(len(sums)):
        stop = min((row + 1) * length, total)
        for start in range(row * length, stop, piece):
            products, pairs = _lag_sums(record, response, start, min(start + piece, stop))
            sums[row] += products
            counts[row] += pairs
        if progress:
            progress(stop, total)
    frequencies, seen = bin_frequencies(record.real), counts.real.sum(axis=0)
    weights = np.cos(np.pi / 2 * np.clip(2 * np.arange(_LAGS) / _LAGS - 1, 0, 1)) ** 2
    weights[1:] *= 2
    offsets = np.exp(-2j * np.pi * np.outer(response.cosets, frequencies))
    droop = np.abs(np.mean(response.response(frequencies) * offsets, axis=0)) ** 2
    scale = (2 if record.real else 1) / (WINDOW * droop)
    basis = weights[:, None] * np.exp(-2j * np.pi * np.outer(np.arange(_LAGS), frequencies)) * scale
    lags = sums.sum(axis=0) / np.maximum(seen, 1)
    error = lags[0].real * np.sqrt(np.sum(weights[seen > 0] ** 2 / (2 * seen[seen > 0]))) * scale
    missing = np.flatnonzero(seen[: min(period, _LAGS // 2)] == 0).tolist()
    return Survey(
        converged=not missing,
        iterations=0,
        message=f"the cosets lack the lags {missing}, so they are no ruler" if missing else "",
        samples=None,
        emitters=(),
        frequencies=frequencies,
        waterfall=(sums / np.maximum(counts.real, 1) @ basis).real.astype(np.float32),
        row_samples=length,
        spectrum=(lags @ basis).real,
        noise_floor=error,
        threshold=3 * error,
        band_edges=np.linspace(0 if record.real else -0.5, 0.5, bands + 1),
        decision=length,
        p_values=np.full((len(sums), bands), np.nan),
        pfa=0.0,
    )


def _lag_sums(
    record: Record, response: Periodic, start: int, stop: int
) -> tuple[ComplexArray, FloatArray]:
    """The sums of x[n + lag] conj(x[n]) for n from `start` to `stop`, and how many each has."""
    period, channels = response.step, response.channels
    first, last = start // period, min(-(-(stop + _LAGS) // period), response.periods)
    rows = response.rows(np.array([start]), (last - first) * period)[0]
    y = record.y[rows] / (record.gain[rows] if record.gain.ndim else record.gain)
    taken = np.ones(len(y)) if record.arrived is None else record.arrived[rows]
    filled = np.zeros((2, last - first, period), complex)
    filled[:, :, response.cosets] = np.reshape([y * taken, taken], (2, -1, channels))
    both = filled.reshape(2, -1)
    size = 1 << (both.shape[1] + _LAGS).bit_length()
    products = np.fft.fft(both, size) * np.fft.fft(both[:, : stop - start], size).conj()
    sums, pairs = np.fft.ifft(products)[:, :_LAGS]
    pairs = np.rint(pairs.real)
    return sums * (pairs > 0), pairs
