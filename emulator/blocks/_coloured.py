"""Gaussian noise of any spectrum, over any number of decades, in flat memory.

The band is cut into layers of two octaves. Each layer is white noise through a short filter, at a
quarter of the rate of the layer above it, and is interpolated and added to that one.
"""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from subnyq._numeric import Array, ComplexArray, FloatArray
from subnyq.emulator.signals.waveform import Source, upsampled, white_noise

Layers = tuple[ComplexArray, ...]
"""The frequency response of each layer's filter, the fastest layer first."""

_STEP = 4
_HANDOVER = 0.05  # cycles a sample; in the octave above, a layer takes over from the slower one
_TRANSFORM = 4096
_HALF_TAPS = 256
_BLOCK = _TRANSFORM - 2 * _HALF_TAPS
_LEAD = _BLOCK // 4  # puts a short record and the history before it into one block


def fit_layers(density: Callable[[FloatArray], FloatArray], lowest: float) -> Layers:
    """Filters for the two-sided `density`, which is taken as flat under the frequency `lowest`.

    Frequencies are in cycles a sample, of both signs. White noise of power 1 has the density 1.
    """
    count = 1 + max(0, math.ceil(math.log(_HANDOVER / lowest, _STEP)))
    signed = np.fft.fftfreq(_TRANSFORM).astype(np.float64)
    frequency = np.abs(signed)
    lag = frequency * _TRANSFORM
    taper = np.cos(np.pi / 2 * np.clip(2 * lag / _HALF_TAPS - 1, 0, 1)) ** 2
    layers = []
    for layer in range(count):
        slowdown = _STEP**layer
        gain = np.sqrt(density(np.copysign(np.maximum(frequency / slowdown, lowest), signed)))
        gain /= math.sqrt(slowdown)
        if layer:
            gain = gain * np.cos(_crossfade(frequency / _STEP))
        if layer < count - 1:
            gain = gain * np.sin(_crossfade(frequency))
        layers.append(np.fft.fft(np.fft.ifft(gain) * taper))
    return tuple(layers)


def _crossfade(frequency: FloatArray) -> FloatArray:
    """An angle that rises smoothly to a right angle. Its sine and cosine share the power."""
    progress = np.clip(frequency / _HANDOVER - 1, 0, 1)
    return np.asarray(np.pi / 2 * np.sin(np.pi / 2 * progress) ** 2)


def coloured_noise(
    layers: Layers, rng: np.random.Generator, channels: int = 1, is_complex: bool = False
) -> Source:
    """Samples that are the same however they are read."""
    white = white_noise(rng, channels, is_complex)
    slower = None
    if layers[1:]:
        slower = upsampled(coloured_noise(layers[1:], rng, channels, is_complex), _STEP)

    @lru_cache(maxsize=3)
    def block(index: int) -> Array:
        start = index * _BLOCK - _LEAD
        forth, back = (np.fft.fft, np.fft.ifft) if is_complex else (np.fft.rfft, np.fft.irfft)
        spectrum = forth(white(start - _HALF_TAPS, start + _BLOCK + _HALF_TAPS), axis=0)
        own: Array = back(spectrum * layers[0][: len(spectrum), None], axis=0)
        own = own[_HALF_TAPS:-_HALF_TAPS]
        return own + slower(start, start + _BLOCK) if slower else own

    def read(start: int, stop: int) -> Array:
        start, stop = start + _LEAD, stop + _LEAD
        return np.concatenate(
            [
                block(index)[max(start - index * _BLOCK, 0) : stop - index * _BLOCK]
                for index in range(start // _BLOCK, max(start, stop - 1) // _BLOCK + 1)
            ]
        )

    return read
