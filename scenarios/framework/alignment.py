"""The error of a recovered record that is left after one complex gain and delay per frame."""

import numpy as np

from subnyq._numeric import Array, ComplexArray, FloatArray
from subnyq.emulator.signals.waveform import Source
from subnyq.errors import CheckError
from subnyq.scenarios.framework.metrics import Metric, decibels

NMSE_ALIGNED = Metric(
    "nmse_aligned_db",
    "The error that is left after one complex gain (within 12 dB) and one delay (within an "
    "eighth of a frame) per frame; the mean of the trials' dB.",
)

_MOST_GAIN = 4.0
_MOST_DELAY = 1 / 8  # of a frame
_LEAST_EXPLAINED = 0.5
_SEARCH_STEPS = 8  # to a sample
_REFINEMENTS = 2
_PIECE_SAMPLES = 1 << 15
_TINY = 1e-300


def nmse_aligned_db(
    truth: Source | Array, estimate: Source | Array, *, samples: int, frame: int
) -> float:
    """The energy of the aligned error over that of `truth`, in dB.

    A frame is aligned only if a delayed, scaled truth explains over half of the estimate, so a
    frame that is lost, invented or wrong keeps its plain error. The gain is divided out of the
    estimate, never fitted to shrink it. The result is at most the plain error.

    Args:
        truth: One channel, real or complex. A source is read piece by piece, and up to half a
            frame beyond either end of the record; an array is 0 there.
        estimate: The recovered samples, on the same time axis and scale.
        samples: The length of the record. A last frame that is short is aligned as well.
        frame: Samples that share a gain and a delay.
    """
    error = energy = 0.0
    start = 0
    while start < samples:
        length = min(frame, samples - start)
        frames = max(1, min(samples - start, _PIECE_SAMPLES) // length)
        stop, lead = start + frames * length, length // 2
        around = _read(truth, start - lead, stop + length - lead)
        spans = np.lib.stride_tricks.sliding_window_view(around, 2 * length)[::length]
        found = _read(estimate, start, stop).reshape(frames, length)
        if not np.isfinite(found).all():
            raise CheckError("the recovered samples must be finite")
        true = spans[:, lead : lead + length]
        error += float(np.minimum(_energy(found - true), _aligned_errors(spans, found)).sum())
        energy += float(_energy(true).sum())
        start = stop
    return decibels(error, energy)


def _read(signal: Source | Array, start: int, stop: int) -> Array:
    if callable(signal):
        return np.ravel(signal(start, stop))
    inside = np.ravel(signal[max(start, 0) : stop])
    padded = np.zeros(stop - start, inside.dtype)
    padded[max(-start, 0) :][: len(inside)] = inside
    return padded


def _energy(rows: Array) -> FloatArray:
    return np.asarray(np.vecdot(rows, rows).real, float)


def _aligned_errors(spans: Array, found: Array) -> FloatArray:
    """Each frame's error, or inf where it cannot be aligned. `spans` holds twice the frame."""
    length, real = found.shape[1], not (np.iscomplexobj(spans) or np.iscomplexobj(found))
    inside = slice(length // 2, length // 2 + length)
    turns = -2j * np.pi * np.fft.fftfreq(2 * length)
    spectra = np.fft.fft(spans.astype(complex))
    if real:  # the analytic signal, on which a complex gain has a meaning
        spectra[:, 1:length] *= 2
        spectra[:, length + 1 :] = 0
    delay = _coarse_delay(spectra, found, inside)
    for remaining in range(_REFINEMENTS, -1, -1):
        shifted = spectra * np.exp(delay[:, None] * turns)
        delayed = np.fft.ifft(shifted)[:, inside]
        gain, residual = _fit_gain(delayed, found, real)
        if remaining:  # a Gauss-Newton step, along what the gain cannot imitate
            slope = gain[:, None] * np.fft.ifft(shifted * turns)[:, inside]
            own = _fit_gain(delayed, slope.real if real else slope, real)[1]
            step = np.vecdot(own, residual).real / (_energy(own) + 1e-13 * _energy(found) + _TINY)
            delay = (delay + step.clip(-1, 1)).clip(-_MOST_DELAY * length, _MOST_DELAY * length)
    size, left = np.abs(gain), _energy(residual)
    credible = (left < (1 - _LEAST_EXPLAINED) * _energy(found)) & (size <= _MOST_GAIN)
    credible &= size >= 1 / _MOST_GAIN
    return np.where(credible, left / np.maximum(size, 1 / _MOST_GAIN) ** 2, np.inf)


def _coarse_delay(spectra: ComplexArray, found: Array, inside: slice) -> FloatArray:
    """The delay in samples at the highest peak of the normalised cross-correlation."""
    frames, length = found.shape
    placed = np.zeros((frames, 2 * length), complex)
    placed[:, inside] = found
    cross = np.fft.fft(placed) * spectra.conj()
    padded = np.zeros((frames, 2 * length * _SEARCH_STEPS), complex)
    padded[:, :length], padded[:, -length:] = cross[:, :length], cross[:, length:]
    reach = int(_MOST_DELAY * length * _SEARCH_STEPS) + 1
    lags = np.arange(-reach, reach + 1)
    totals = np.zeros((frames, 2 * length + 1))
    (np.abs(np.fft.ifft(spectra)) ** 2).cumsum(axis=1, out=totals[:, 1:])
    first = inside.start - np.round(lags / _SEARCH_STEPS).astype(int)
    energies = totals[:, first + length] - totals[:, first]
    match = np.abs(np.fft.ifft(padded)[:, lags]) / np.sqrt(np.maximum(energies, _TINY))
    # A few separate bands give lobes of nearly one height, so each is measured at its very top.
    before, at, after = match[:, :-2], match[:, 1:-1], match[:, 2:]
    bend = np.maximum(2 * at - before - after, _TINY)
    offsets = np.where((at >= before) & (at >= after), (after - before), 0.0) / (2 * bend)
    best = np.argmax(at + (after - before) * offsets / 4, axis=1)
    return np.asarray((lags[1:-1][best] + offsets[np.arange(frames), best]) / _SEARCH_STEPS)


def _fit_gain(model: ComplexArray, found: Array, real: bool) -> tuple[ComplexArray, Array]:
    """Each frame's complex gain of `model` (before its real part, if `real`), and what is left."""
    energy, match = _energy(model) * (1 + 1e-13) + _TINY, np.vecdot(model, found)
    if not real:
        gain = match / energy
        return gain, found - gain[:, None] * model
    # Over a frame, the real and imaginary parts are not quite orthogonal and of equal energy.
    skew = np.vecdot(model, model.conj()) / energy
    gain = 2 * (match - skew * match.conj()) / (energy * (1 - np.abs(skew) ** 2))
    return gain, found - (gain[:, None] * model).real
