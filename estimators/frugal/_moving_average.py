"""Taps, autocorrelations, spectra and filtered powers, and the maps between them."""

import numpy as np
from numpy.typing import ArrayLike

from subnyq._checks import check_array, check_integer
from subnyq._numeric import Array, FloatArray
from subnyq.errors import InputError


def correlate_rows(rows: Array, order: int) -> Array:
    """``sum_i conj(row[i]) row[i + k]`` for k = 0 to `order`, along the last axis."""
    length = rows.shape[-1]
    lags = [np.vecdot(rows[..., : length - k], rows[..., k:]) for k in range(order + 1)]
    return np.stack(lags, axis=-1)


def ma_autocorrelation(taps: ArrayLike) -> Array:
    """Lags 0 to q of white noise of unit power filtered by the q + 1 `taps`."""
    h = check_array("taps", taps, ndim=1)
    return correlate_rows(h, len(h) - 1)


def exact_powers(filters: ArrayLike, autocorrelation: ArrayLike) -> FloatArray:
    """Mean power behind each of the M x K `filters`, for a signal with lags 0, 1, ... as given."""
    g = check_array("filters", filters, ndim=2)
    r = check_array("autocorrelation", autocorrelation, ndim=1)[: g.shape[1]]
    terms = (correlate_rows(g, len(r) - 1) * r).real
    powers: FloatArray = 2 * terms.sum(axis=1) - terms[:, 0]
    return powers


def averaging_error(
    filters: ArrayLike, autocorrelation: Array, averages: int, *, real: bool
) -> FloatArray:
    """The rms relative error of each filter's power, over `averages` outputs of a Gaussian signal.

    The power counts in units of the signal's own over the same samples, as behind an AGC.
    """
    g = check_array("filters", filters, ndim=2)
    points = 2 * (g.shape[1] + len(autocorrelation))
    spectrum = power_spectrum(autocorrelation, points)
    gains = np.abs(np.fft.fft(g.conj(), points)) ** 2
    if real:  # the powers at f and -f are then one draw
        gains = (gains + np.roll(gains[:, ::-1], 1, axis=1)) / 2
    gains *= spectrum.sum() / (gains @ spectrum)[:, None]
    variances = np.mean(((gains - 1) * spectrum / spectrum.mean()) ** 2, axis=1)
    return np.asarray(np.sqrt((1 + real) * variances / averages))


def power_spectrum(autocorrelation: ArrayLike, n: int = 512) -> FloatArray:
    """The spectrum of lags 0, 1, ... at 2 pi k / `n` radians per sample, k = 0 to `n` - 1."""
    r = check_array("autocorrelation", autocorrelation, ndim=1)
    n = check_integer("n", n, 1)
    folded = np.pad(r, (0, -len(r) % n)).reshape(-1, n).sum(axis=0) if len(r) > n else r
    spectrum: FloatArray = 2 * np.fft.fft(folded, n).real - r[0].real
    return spectrum


def nmse(estimate: ArrayLike, truth: ArrayLike) -> float:
    """Squared error over the energy of `truth`, each spectrum first divided by its peak (25)."""
    shapes = []
    for name, value in (("estimate", estimate), ("truth", truth)):
        spectrum = check_array(name, value, ndim=1)
        if np.iscomplexobj(spectrum) or spectrum.max() <= 0:
            raise InputError(f"{name} must be real with a peak above 0, not {spectrum.max()}")
        shapes.append(spectrum / spectrum.max())
    found, true = shapes
    if len(found) != len(true):
        raise InputError(f"estimate must have the {len(true)} points of truth, not {len(found)}")
    return float(np.sum((found - true) ** 2) / np.sum(true**2))


def factorize(r: Array) -> Array:
    """Minimum-phase taps with the autocorrelation `r`, raised by any dip of its spectrum below 0.

    Zeros of a spectrum on the unit circle are double, and rounding would split them along the
    circle. A floor of 1e-8 r(0) splits them across it, so that half the roots are inside.
    """
    significant = np.flatnonzero(np.abs(r) > 1e-12 * np.abs(r).max())
    taps = np.zeros_like(r)
    if significant.size == 0:
        return taps
    order = int(significant[-1])
    two_sided = np.concatenate([r[order:0:-1].conj(), r[: order + 1]])
    if order:
        two_sided[order] += 1e-8 * abs(r[0]) + _dip(two_sided)
    roots = np.roots(two_sided)
    inside = roots[np.argsort(np.abs(roots))[:order]]
    # Multiplying out on the unit circle stays accurate at orders where np.poly does not.
    delay = np.exp(-2j * np.pi * np.arange(order + 1) / (order + 1))
    monic = np.fft.ifft(np.prod(1 - np.outer(delay, inside), axis=1))
    monic *= np.sqrt(abs(two_sided[order])) / np.linalg.norm(monic)
    taps[: order + 1] = monic if np.iscomplexobj(r) else monic.real
    return taps


def _dip(two_sided: Array) -> float:
    """How far the spectrum of lags -p to p goes below 0."""
    order = len(two_sided) // 2
    lags, points = np.arange(-order, order + 1), 64 * order
    # The curvature bounds the sag between grid points, which mostly saves finding the minima.
    sag = (lags * lags) @ np.abs(two_sided) * (np.pi / points) ** 2 / 2
    if np.fft.hfft(two_sided[order:], points).min() > sag:
        return 0.0
    turning_points = np.angle(np.roots(lags * two_sided))
    lowest = (np.exp(-1j * np.outer(turning_points, lags)) @ two_sided).real.min()
    return max(0.0, -float(lowest))
