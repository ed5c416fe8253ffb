"""The random demodulator: chips, and an integrator that is dumped after each window."""

import math
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from subnyq._checks import check_array, check_positive
from subnyq._numeric import ComplexArray, FloatArray, IntArray, fast_kernel
from subnyq.errors import InputError
from subnyq.estimators.multiband._grid import Grid
from subnyq.estimators.multiband._response import Frames, Response


class Demodulator(Response):
    """A random demodulator. Its measurements are in order of window, then branch.

    Chip n averages the input over one sample period centred on sample n.

    Args:
        chips: What the input is multiplied by, shape (windows, branches, chips in a window).
            It is not copied, so int8 keeps a long record small.
        gain: The measurement that one chip of a unit input gives. None means 1 / sqrt(window).
        delays: How late each branch's clock is, in samples. The back end then runs about five
            times slower, because the branches no longer share one covariance.

    Raises:
        InputError: `chips` is not a real array with three axes, or `delays` does not fit it.

    Example:
        >>> Demodulator(np.ones((10, 8, 32), np.int8)).samples
        320
    """

    def __init__(
        self, chips: ArrayLike, gain: float | None = None, delays: ArrayLike | None = None
    ) -> None:
        self.chips = np.asarray(chips)
        if self.chips.ndim != 3 or not self.chips.size or self.chips.dtype.kind not in "if":
            raise InputError(
                "chips must be signed real numbers of shape (windows, branches, window), "
                f"not {self.chips.dtype} of shape {self.chips.shape}"
            )
        if self.chips.dtype.kind == "f":
            check_array("chips", self.chips, ndim=3)
        windows, self.branches, self.step = self.chips.shape
        self.samples, self.size = windows * self.step, windows * self.branches
        self.gain = 1 / math.sqrt(self.step) if gain is None else check_positive("gain", gain)
        self.delays = None if delays is None else check_array("delays", delays, ndim=1).real
        if self.delays is not None and len(self.delays) != self.branches:
            raise InputError(
                f"delays must have one entry for each of {self.branches} branches, "
                f"not {len(self.delays)}"
            )

    def rows(self, starts: IntArray, length: int) -> IntArray:
        first = starts // self.step * self.branches
        return first[:, None] + np.arange(length // self.step * self.branches)

    def columns(self, start: int, length: int, frequencies: FloatArray) -> ComplexArray:
        chips = self.gain * self.chips[start // self.step : (start + length) // self.step]
        radians = 2j * np.pi * frequencies
        tones = np.sinc(frequencies) * np.exp(np.outer(np.arange(self.step), radians))
        columns = (chips @ tones.view(float)).view(complex)
        columns *= np.exp(np.outer(np.arange(0, length, self.step), radians))[:, None]
        if self.delays is not None:
            columns *= np.exp(np.outer(self.delays, radians))
        return np.asarray(columns.reshape(-1, len(frequencies)))

    def frames(self, grid: Grid, starts: IntArray) -> Frames:
        if self.delays is not None and self.delays.any():
            return Frames(self, grid, starts)
        return _ChipFrames(self, grid, starts)


class _ChipFrames(Frames):
    """The chips' charges have a Toeplitz covariance, and overlapping frames share its blocks."""

    def __init__(self, response: Demodulator, grid: Grid, starts: IntArray) -> None:
        super().__init__(response, grid, starts)
        self._first = (starts - starts[0]) // response.step
        self._windows = grid.frame // response.step
        begin = starts[0] // response.step
        self._chips = response.gain * response.chips[begin:][: self._first[-1] + self._windows]
        self._droop = np.sinc(grid.frequencies)

    @cached_property
    def _frame_chips(self) -> FloatArray:
        return np.asarray(self._chips[self._first[:, None] + np.arange(self._windows)])

    def covariances(self, powers: FloatArray) -> ComplexArray:
        windows, branches, window = self._chips.shape
        lags = self.grid.synthesise(powers * self._droop**2)
        lags = np.concatenate([lags[window - 1 : 0 : -1].conj(), lags])
        toeplitz = np.ascontiguousarray(sliding_window_view(lags, self.grid.frame)[::-1])
        charges = self._chips.reshape(-1, window) @ toeplitz.view(float)
        return _covariances(
            charges.reshape(windows, branches, self._windows, 2 * window), self._chips, self._first
        )

    def correlate(self, vectors: ComplexArray) -> ComplexArray:
        chips = self._frame_chips
        parts = vectors.view(float).reshape(*chips.shape[:3], 2)
        samples = (chips.transpose(0, 1, 3, 2) @ parts).reshape(len(vectors), -1).view(complex)
        return np.asarray(self.grid.analyse(samples) * self._droop)

    def diagonal(self, index: int, matrix: ComplexArray) -> FloatArray:
        chips = self._frame_chips[index]
        halves = chips.transpose(0, 2, 1) @ matrix.view(float).reshape(*chips.shape[:2], -1)
        by_row = np.ascontiguousarray(halves.view(complex).reshape(self.grid.frame, -1).T)
        sums = _diagonal_sums(by_row.view(float), chips).view(complex)
        return np.asarray(self.grid.lag_spectrum(sums) * self._droop**2)


@fast_kernel
def _covariances(charges: FloatArray, chips: FloatArray, first: IntArray) -> ComplexArray:
    """Mix `charges`: the covariances of each measurement with the chips from its window on."""
    count, branches, span, _ = charges.shape
    window, size = chips.shape[2], span * branches
    result = np.zeros((len(first), size, size), np.complex128)
    block = np.empty((branches, branches), np.complex128)
    for early in range(count):
        for late in range(early, min(early + span, count)):
            ready = False
            for frame in range(len(first)):
                if early < first[frame] or late >= first[frame] + span:
                    continue
                if not ready:
                    ready = True
                    for column in range(branches):
                        lags = charges[early, column, late - early]
                        # Two rows at once give the processor four independent sums.
                        for row in range(0, branches, 2):
                            other = min(row + 1, branches - 1)
                            one, two = chips[late, row], chips[late, other]
                            a = b = c = d = 0.0
                            for j in range(window):
                                real, imag = lags[2 * j], lags[2 * j + 1]
                                a += one[j] * real
                                b += one[j] * imag
                                c += two[j] * real
                                d += two[j] * imag
                            block[row, column], block[other, column] = complex(a, b), complex(c, d)
                top, left = (late - first[frame]) * branches, (early - first[frame]) * branches
                for row in range(branches):
                    for column in range(branches):
                        result[frame, top + row, left + column] = block[row, column]
    return result


@fast_kernel
def _diagonal_sums(by_row: FloatArray, chips: FloatArray) -> FloatArray:
    """The sums along the lower diagonals of C^T M C, from (C^T M)^T. Re and Im are interleaved."""
    windows, branches, window = chips.shape
    sums = np.zeros(by_row.shape[1])
    for w in range(windows):
        for b in range(branches):
            for j in range(window):
                chip, tail = chips[w, b, j], by_row[w * branches + b, 2 * (w * window + j) :]
                for i in range(len(tail)):
                    sums[i] += chip * tail[i]
    return sums
