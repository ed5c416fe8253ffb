"""The spectrogram of the recovered samples, made as they pass."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from subnyq._numeric import Array, FloatArray, IntArray, kernel

WINDOW = 512
_HOP = 128
_MOST_ROWS = 20_000
_BLACKMAN_HARRIS = (0.35875, -0.48829, 0.14128, -0.01168)  # sidelobes 92 dB down


def bin_frequencies(real: bool) -> FloatArray:
    """The centres of a survey's bins in cycles a sample."""
    return (np.arange(0 if real else -WINDOW // 2, WINDOW // 2) + 0.5) / WINDOW


class Waterfall:
    """Takes a record's samples in order.

    Attributes:
        row_samples: Samples to a row. It grows with the record, up to `longest_row`.
        frequencies: The bins' centres in cycles a sample; from 0 up for a real input.
        powers: Shape (rows, bins). A row adds up to the mean power there.
    """

    def __init__(self, samples: int, real: bool, longest_row: int) -> None:
        self.row_samples = _HOP
        while samples > _MOST_ROWS * self.row_samples and 2 * self.row_samples <= longest_row:
            self.row_samples *= 2
        self._first_bin = WINDOW // 2 if real else 0
        self.frequencies = bin_frequencies(real)
        self.powers = np.zeros((-(-samples // self.row_samples), len(self.frequencies)), np.float32)
        length = min(WINDOW, samples)
        angles = 2 * np.pi * (np.arange(length) + 0.5) / length
        taper = np.cos(np.outer(angles, np.arange(4))) @ _BLACKMAN_HARRIS
        taper *= np.sqrt((2 if real else 1) / (taper @ taper))
        self._taper = taper * np.exp(-2j * np.pi * bin_frequencies(False)[0] * np.arange(length))
        self._taper = self._taper.astype(np.complex64)  # rounds 130 dB under the strongest bin
        self._samples, self._hops = samples, -(-samples // _HOP)
        self._held: Array = np.zeros(0, np.complex64)
        self._offset = self._done = 0

    def add(self, block: Array) -> None:
        held, length = np.concatenate([self._held, block], dtype=np.complex64), len(self._taper)
        hops = np.arange(self._done, min(self._hops, (self._offset + len(held)) // _HOP + 1))
        # Windows stay inside the record, since its ends would splatter like a burst's.
        starts = np.clip(hops * _HOP + (_HOP - length) // 2, 0, self._samples - length)
        ready = starts + length <= self._offset + len(held)
        hops, starts = hops[ready], starts[ready] - self._offset
        if len(hops):
            windows = sliding_window_view(held, length)[starts] * self._taper
            spectra = np.fft.fft(windows, WINDOW, norm="ortho")[:, self._first_bin :]
            merged = self.row_samples // _HOP
            shares = np.minimum(merged, self._hops - hops // merged * merged)
            _add_powers(spectra, hops // merged, shares, self.powers)
            self._done = int(hops[-1]) + 1
            held, self._offset = held[starts[-1] :], self._offset + int(starts[-1])
        self._held = held


@kernel
def _add_powers(spectra: Array, rows: IntArray, shares: IntArray, powers: Array) -> None:
    for hop in range(len(rows)):
        row, share = powers[rows[hop]], np.float32(1 / shares[hop])
        for column in range(len(row)):
            row[column] += share * (spectra[hop, column].real ** 2 + spectra[hop, column].imag ** 2)
