"""The frequency axis, and the transforms between a frame's samples and its bins."""

import math

import numpy as np

from subnyq._numeric import Array, ComplexArray, FloatArray, IntArray
from subnyq.scenarios.wideband.settings import WidebandSettings


def bin_numbers(nominal: WidebandSettings) -> IntArray:
    """The signed DFT index of each bin, ascending."""
    return np.arange(nominal.bins) - (0 if nominal.signal.real else nominal.bins // 2)


def bin_frequencies(nominal: WidebandSettings) -> FloatArray:
    """The frequency of each bin in cycles per sample."""
    return bin_numbers(nominal) / nominal.aic.frame


def subchannel_sizes(nominal: WidebandSettings) -> IntArray:
    """Bins in each sub-channel."""
    if nominal.aic.subchannel_sizes:
        return np.array(nominal.aic.subchannel_sizes)
    return np.full(nominal.aic.subchannels, nominal.bins // nominal.aic.subchannels)


def subchannel_powers(nominal: WidebandSettings, spectra: ComplexArray) -> FloatArray:
    """Mean power of a bin in each sub-channel (3.38): (frames, bins) to (frames, sub-channels)."""
    sizes = subchannel_sizes(nominal)
    return np.add.reduceat(np.abs(spectra) ** 2, np.cumsum(sizes) - sizes, axis=-1) / sizes


def frame_spectra(nominal: WidebandSettings, samples: Array) -> ComplexArray:
    """The unitary DFT of each frame of `samples`, shape (frames, bins)."""
    frames = samples.reshape(-1, nominal.aic.frame)
    return np.fft.fft(frames, norm="ortho")[:, bin_numbers(nominal)]


def frame_samples(nominal: WidebandSettings, spectra: ComplexArray) -> Array:
    """The record whose `frame_spectra` are `spectra`."""
    if nominal.signal.real:
        return np.fft.irfft(spectra, nominal.aic.frame, norm="ortho").ravel()
    return np.fft.ifft(np.fft.ifftshift(spectra, axes=1), norm="ortho").ravel()


def synthesise(nominal: WidebandSettings, spectrum: ComplexArray, oversampling: int) -> Array:
    """One period of the signal whose frames have `spectrum`, at `oversampling` points a chip."""
    points = nominal.aic.frame * oversampling
    scaled = spectrum / math.sqrt(nominal.aic.frame)
    if nominal.signal.real:
        return np.fft.irfft(scaled, points, norm="forward")
    padded = np.zeros(points, complex)
    padded[bin_numbers(nominal)] = scaled
    return np.fft.ifft(padded, norm="forward")
