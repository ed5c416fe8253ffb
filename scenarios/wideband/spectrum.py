"""The frequency axis, and the transforms between a frame's samples and its bins."""

import math

import numpy as np

from subnyq._numeric import Array, ComplexArray, FloatArray, IntArray
from subnyq.scenarios.wideband.settings import WidebandSettings


def bin_numbers(design: WidebandSettings) -> IntArray:
    """The signed DFT index of each bin, ascending."""
    return np.arange(design.bins) - (0 if design.signal.real else design.bins // 2)


def bin_frequencies(design: WidebandSettings) -> FloatArray:
    """The frequency of each bin in cycles per sample."""
    return bin_numbers(design) / design.aic.frame


def subchannel_sizes(design: WidebandSettings) -> IntArray:
    """Bins in each sub-channel."""
    if design.aic.subchannel_sizes:
        return np.array(design.aic.subchannel_sizes)
    return np.full(design.aic.subchannels, design.bins // design.aic.subchannels)


def subchannel_powers(design: WidebandSettings, spectra: ComplexArray) -> FloatArray:
    """Mean power of a bin in each sub-channel (3.38): (frames, bins) to (frames, sub-channels)."""
    sizes = subchannel_sizes(design)
    return np.add.reduceat(np.abs(spectra) ** 2, np.cumsum(sizes) - sizes, axis=-1) / sizes


def frame_spectra(design: WidebandSettings, samples: Array) -> ComplexArray:
    """The unitary DFT of each frame of `samples`, shape (frames, bins)."""
    frames = samples.reshape(-1, design.aic.frame)
    return np.fft.fft(frames, norm="ortho")[:, bin_numbers(design)]


def frame_samples(design: WidebandSettings, spectra: ComplexArray) -> Array:
    """The record whose `frame_spectra` are `spectra`."""
    if design.signal.real:
        return np.fft.irfft(spectra, design.aic.frame, norm="ortho").ravel()
    return np.fft.ifft(np.fft.ifftshift(spectra, axes=1), norm="ortho").ravel()


def synthesise(design: WidebandSettings, spectrum: ComplexArray, oversampling: int) -> Array:
    """One period of the signal whose frames have `spectrum`, at `oversampling` points a chip."""
    points = design.aic.frame * oversampling
    scaled = spectrum / math.sqrt(design.aic.frame)
    if design.signal.real:
        return np.fft.irfft(scaled, points, norm="forward")
    padded = np.zeros(points, complex)
    padded[bin_numbers(design)] = scaled
    return np.fft.ifft(padded, norm="forward")
