"""Between an emitter's own baseband and the receiver's time grid."""

import math
from collections.abc import Callable
from functools import cache, lru_cache

import numpy as np

from subnyq._numeric import Array, ComplexArray, FloatArray, fast_kernel
from subnyq.emulator.signals.waveform import Source

STEPS = 8
"""Baseband samples in a symbol, or in one over the bandwidth."""

_NODES = 8  # of the interpolating polynomial: at `STEPS` its error is under -120 dB
_TABLE_STEPS = 1024
_PIECE = 1 << 16


def blockwise(make: Callable[[int, int], Array], size: int) -> Source:
    """A source made in fixed blocks, so that its values do not depend on how it is read."""

    @lru_cache(maxsize=4)
    def block(index: int) -> Array:
        return make(index * size, (index + 1) * size)

    def read(start: int, stop: int) -> Array:
        indices = range(start // size, max(stop - 1, start) // size + 1)
        return np.concatenate(
            [block(k)[max(start - k * size, 0) : stop - k * size] for k in indices]
        )

    return read


def shaped(symbols: Source, pulse: FloatArray) -> Source:
    """`STEPS` samples a symbol, by `pulse`, which is centred and has 2 k `STEPS` + 1 taps."""
    half = len(pulse) // (2 * STEPS)
    phases = np.append(pulse, np.zeros(STEPS - 1)).reshape(-1, STEPS)[::-1]

    def make(start: int, stop: int) -> Array:
        around = symbols(start // STEPS - half, stop // STEPS + half)
        windows = np.lib.stride_tricks.sliding_window_view(around, 2 * half + 1)
        return np.asarray(np.ascontiguousarray(windows) @ phases).ravel()

    return blockwise(make, 256 * STEPS)


def interpolated(baseband: Source, positions: FloatArray) -> ComplexArray:
    """`baseband` at ascending, fractional `positions`."""
    first = math.floor(positions[0]) - _NODES // 2 + 1
    samples = baseband(first, math.floor(positions[-1]) + _NODES // 2 + 2)
    return _interpolate(samples.astype(complex, copy=False), positions - first, _polynomials())


def carrier(frequency: float, first: int, count: int) -> ComplexArray:
    """exp(2 pi j frequency n) for `count` n from `first`, as a product of two short tables."""
    coarse = np.exp(2j * np.pi * (frequency * np.arange(first, first + count, 128) % 1))
    return np.outer(coarse, np.exp(2j * np.pi * frequency * np.arange(128))).ravel()[:count]


def to_baseband(
    samples: Source, length: int, frequency: float, times: FloatArray, rate: float
) -> ComplexArray:
    """A record of `length` `samples`, moved down by `frequency`, at `times` 1 / `rate` apart.

    What lies within a sixteenth of `rate` passes, and what would fold onto that is 100 dB down.
    """
    scale, half = min(rate, 1.0), 4 if rate <= 1 else 24
    first = max(math.floor(times[0] - half / scale), 0)
    last = min(math.ceil(times[-1] + half / scale), length)
    result = np.zeros(len(times), complex)
    for start in range(first, last, _PIECE):
        count = min(_PIECE, last - start)
        moved = samples(start, start + count).ravel() * carrier(-frequency, start, count)
        _add_filtered(moved, times - start, scale, _half_response(half), result)
    result *= scale
    return result


def low_pass(cutoff: float, half: int, beta: float) -> FloatArray:
    """A Kaiser filter of gain 1: `cutoff` in cycles, and `half` its length, in symbols."""
    taps = np.sinc(2 * cutoff * np.arange(-half * STEPS, half * STEPS + 1) / STEPS)
    taps *= np.kaiser(len(taps), beta)
    return np.asarray(taps / taps.sum())


@cache
def _polynomials() -> FloatArray:
    nodes = np.arange(_NODES) - (_NODES - 1) / 2
    return np.linalg.inv(np.vander(nodes)).astype(np.float64)


@cache
def _half_response(half: int) -> FloatArray:
    lag = np.arange(half * _TABLE_STEPS + 1) / _TABLE_STEPS
    return np.asarray(np.sinc(lag) * np.i0(10 * np.sqrt(1 - (lag / half) ** 2)) / np.i0(10))


@fast_kernel
def _interpolate(samples: ComplexArray, positions: FloatArray, weights: FloatArray) -> ComplexArray:
    result = np.empty(len(positions), np.complex128)
    real, imag, current = np.empty(_NODES), np.empty(_NODES), -1
    for n in range(len(positions)):
        whole = int(positions[n])
        if whole != current:
            current = whole
            for power in range(_NODES):
                a = b = 0.0
                for node in range(_NODES):
                    sample = samples[np.uint64(whole - _NODES // 2 + 1 + node)]
                    a += weights[power, node] * sample.real
                    b += weights[power, node] * sample.imag
                real[power], imag[power] = a, b
        offset, a, b = positions[n] - whole - 0.5, 0.0, 0.0
        for power in range(_NODES):
            a, b = a * offset + real[power], b * offset + imag[power]
        result[n] = complex(a, b)
    return result


@fast_kernel
def _add_filtered(
    samples: ComplexArray, times: FloatArray, scale: float, table: FloatArray, result: ComplexArray
) -> None:
    step = scale * _TABLE_STEPS
    reach = (len(table) - 2) / step
    for m in range(len(times)):
        a = b = 0.0
        first, last = math.ceil(times[m] - reach), math.floor(times[m] + reach)
        for n in range(max(first, 0), min(last + 1, len(samples))):
            lag = abs(n - times[m]) * step
            row = int(lag)
            weight = table[row] + (lag - row) * (table[row + 1] - table[row])
            a, b = a + weight * samples[n].real, b + weight * samples[n].imag
        result[m] += complex(a, b)
