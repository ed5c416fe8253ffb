"""Spectra of the dwells, and a decision on each band in each sweep."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from subnyq._checks import check_array, check_integer, check_number
from subnyq._numeric import Array, BoolArray, FloatArray
from subnyq.errors import InputError
from subnyq.estimators.multiband import Survey
from subnyq.estimators.swept._listing import list_emitters
from subnyq.estimators.swept._noise import noise_levels
from subnyq.estimators.swept._sweep import Sweep, fft_size

_BLACKMAN_HARRIS = (0.35875, -0.48829, 0.14128, -0.01168)  # sidelobes 92 dB down
_HOPS = 4  # to a window; at this overlap every sample has nearly the same weight
_EXACT_SEGMENTS = 12  # beyond them each further one adds the same to every cumulant


def analyse_sweeps(
    y: ArrayLike,
    response: Sweep,
    *,
    arrived: ArrayLike | None = None,
    gain: ArrayLike = 1.0,
    rounding: float = 0.0,
    pfa: float = 1e-3,
    bands: int = 32,
    progress: Callable[[int, int], None] | None = None,
) -> Survey:
    """Detect the energy in each band, once a sweep, at a stated false-alarm rate.

    Each dwell gives a Welch spectrum. The noise is taken as white and steady, and its level comes
    from the quieter bands of the whole record. No samples are recovered.

    Args:
        y: The converter's complex samples, from the start of the first sweep.
        response: The tuner's plan.
        arrived: False for each sample that was lost.
        gain: From the antenna to the converter, besides the plan's transfer; one for all steps,
            or one for each. It is divided out.
        rounding: The power that the converter's rounding adds to a sample of `y`.
        pfa: The false-alarm rate for one band and one sweep.
        bands: Bands of equal width that are tested.
        progress: Gets the dwells done and their total.

    Returns:
        A row of the waterfall and a decision for each sweep. A band that was not seen has a
        p-value of NaN.

    Raises:
        InputError: An argument is out of range, or the record holds no whole dwell.

    Example:
        >>> sweep = Sweep(samples=4032, decimation=4, blank=40, dwell=128)
        >>> noise = np.random.default_rng(0).standard_normal(2016).view(complex)
        >>> analyse_sweeps(noise, sweep, pfa=1e-6).emitters
        ()
    """
    from scipy.special import gammaincc, gammainccinv

    values = check_array("y", np.ravel(y), ndim=1)
    present = np.ones(len(values), bool) if arrived is None else np.ravel(arrived).astype(bool)
    if present.size != values.size:
        raise InputError(f"arrived must have {values.size} entries like y, not {present.size}")
    check_number("pfa", pfa, 1e-300, 1 - 1e-9)
    bins = len(response.frequencies)
    band_of = (2 * np.arange(bins) + 1) * check_integer("bands", bands, 4, 128) // (2 * bins)
    powers, segments = _spectra(values, present, response, progress)
    gains = check_array("gain", gain, ndim=(0, 1)).real
    if gains.size not in (1, len(response.centres)) or gains.min() <= 0:
        raise InputError(f"gain must be above 0, for all steps or for each, not {gain!r:.60}")
    scales = np.repeat(np.resize(gains, len(response.centres)), np.diff(response.edges)) ** -2
    scales /= np.abs(response.transfer(response.offsets)) ** 2
    powers *= scales
    converter = check_number("rounding", rounding, 0) * scales / fft_size(response.decimation)
    looks = np.repeat(segments > 0, np.diff(response.edges), axis=1)
    firsts = np.searchsorted(band_of, np.arange(bands))
    energies, added = (np.add.reduceat(x, firsts, axis=1) for x in (powers, looks * converter))
    mean, variance, third = _null_cumulants(response, segments, band_of)
    seen = mean > 0
    mean, variance, third, added = mean[seen], variance[seen], third[seen], added[seen] / mean[seen]
    inner = np.broadcast_to(np.arange(bands) % (bands - 1) > 0, seen.shape)[seen]
    shapes = float(np.median(mean**2 / variance))
    white, excess, doubt = noise_levels(energies[seen] / mean, added, inner, shapes)
    floor = white + excess * converter

    # A gamma law with the first three cumulants, widened by what is not known of the noise.
    third = third + doubt * mean * (6 * variance + 4 * doubt * mean**2)
    variance = variance + doubt * (mean**2 + variance)
    scale = third / (2 * variance)
    shape, p_values = variance / scale**2, np.full(energies.shape, np.nan)
    deviations = energies[seen] / (white + excess * added) - mean
    p_values[seen] = gammaincc(shape, np.maximum(deviations / scale + shape, 0))
    limit = np.median(1 + (gammainccinv(shape, pfa) - shape) * scale / mean)

    powers -= floor * looks
    unseen = ~looks.any(axis=0)
    missed, blanks = np.count_nonzero(unseen) / bins, np.where(unseen, np.nan, 0)
    return Survey(
        converged=True,
        iterations=0,
        message=f"the tuner never saw {missed:.0%} of the band in this record" if missed else "",
        samples=None,
        emitters=list_emitters(response, powers, floor, band_of, p_values, pfa),
        frequencies=response.frequencies,
        waterfall=np.maximum(powers, 0),
        row_samples=response.period,
        spectrum=np.maximum(powers.sum(axis=0) / np.maximum(looks.sum(axis=0), 1), 0) + blanks,
        noise_floor=np.where(unseen, white, floor),
        threshold=floor * limit + blanks,
        band_edges=np.linspace(0 if response.real else -0.5, 0.5, bands + 1),
        decision=response.period,
        p_values=p_values,
        pfa=pfa,
    )


def _spectra(
    y: Array, arrived: BoolArray, sweep: Sweep, progress: Callable[[int, int], None] | None
) -> tuple[FloatArray, Array]:
    """The power in each sweep and bin, and the segments behind it in each sweep and step."""
    size, steps, length = fft_size(sweep.decimation), len(sweep.centres), sweep.blank + sweep.dwell
    dwells = min(sweep.samples // sweep.step, len(y) // length)
    window = _window(min(size, sweep.dwell))
    hop = len(window) // _HOPS
    first = sweep.blank + (sweep.dwell - len(window)) % hop  # what is left over goes to settling
    turned = window * np.exp(-1j * np.pi * np.arange(len(window)) / size) / np.sqrt(size)
    places = np.floor(sweep.offsets * size * sweep.decimation).astype(int)
    powers = np.zeros((-(-dwells // steps), len(places)))
    segments = np.zeros((len(powers), steps), int)
    for index in range(dwells):
        (row, step), span = (
            divmod(index, steps),
            slice(index * length + first, (index + 1) * length),
        )
        whole = sliding_window_view(arrived[span], len(window))[::hop].all(axis=1)
        if whole.any():
            spectra = np.fft.fft(
                sliding_window_view(y[span], len(window))[::hop][whole] * turned, size
            )
            own = slice(*sweep.edges[step : step + 2])
            powers[row, own] = np.mean(np.abs(spectra[:, places[own]]) ** 2, axis=0)
            segments[row, step] = len(spectra)
        if progress:
            progress(index + 1, dwells)
    if not segments.any():
        raise InputError(
            f"the record must hold a whole step of the tuner, {sweep.step} samples, without "
            f"losses; it has {sweep.samples} samples"
        )
    return powers, segments


def _window(length: int) -> FloatArray:
    angles = 2 * np.pi * (np.arange(length) + 0.5) / length
    window = np.cos(np.outer(angles, np.arange(4))) @ _BLACKMAN_HARRIS
    return np.asarray(window / np.linalg.norm(window))


def _null_cumulants(sweep: Sweep, segments: Array, band_of: Array) -> FloatArray:
    """Of each band's energy in noise of 1 a bin, shape (3, sweeps, bands). Steps add up."""
    size, total = fft_size(sweep.decimation), np.zeros((3, len(segments), band_of[-1] + 1))
    for step, counts in enumerate(segments.T):
        bands, widths = np.unique(band_of[slice(*sweep.edges[step : step + 2])], return_counts=True)
        for count in np.unique(counts[counts > 0]).tolist():
            own = [
                _cumulants(size, min(size, sweep.dwell), count, width) for width in widths.tolist()
            ]
            total[np.ix_(np.arange(3), counts == count, bands)] += np.transpose(own)[:, None]
    return total


@lru_cache(maxsize=1024)
def _cumulants(size: int, length: int, segments: int, bins: int) -> FloatArray:
    """Of the sum over `bins` of a Welch spectrum, from the traces of its quadratic form."""
    powers = np.arange(1, 4)
    if segments > _EXACT_SEGMENTS:
        less, more = (
            _cumulants(size, length, count, bins) * count**powers
            for count in (_EXACT_SEGMENTS - 1, _EXACT_SEGMENTS)
        )
        return np.asarray((more + (segments - _EXACT_SEGMENTS) * (more - less)) / segments**powers)
    window, hop = _window(length), length // _HOPS
    angles = 2 * np.pi / size * np.outer(np.arange(length), np.arange(bins) - (bins - 1) / 2)
    tapers = window[:, None] * np.exp(1j * angles)
    one, form = (tapers @ tapers.conj().T).real, np.zeros((length + (segments - 1) * hop,) * 2)
    for first in range(0, segments * hop, hop):
        form[first : first + length, first : first + length] += one / segments
    return np.array([np.trace(form), np.sum(form**2), 2 * np.sum(form @ form * form)])
