"""One ADC that takes some of the Nyquist samples, in no repeating pattern."""

import numpy as np
from numpy.typing import ArrayLike

from subnyq._checks import check_integer
from subnyq._numeric import ComplexArray, FloatArray, IntArray, kernel
from subnyq.errors import InputError
from subnyq.estimators.multiband._grid import Grid
from subnyq.estimators.multiband._response import Frames, Response, Transfer, transfer_at


class Sampler(Response):
    """A non-uniform sampler on the Nyquist grid.

    Args:
        times: The sample that each measurement takes: whole numbers, rising.
        samples: The length of the record.
        transfer: The frequency response before the sampler, as a function of cycles a sample.

    Raises:
        InputError: `times` does not rise, or lies outside the record.

    Example:
        >>> Sampler([0, 3, 7, 9], 16).size
        4
    """

    step = 1
    memoryless = True

    def __init__(self, times: ArrayLike, samples: int, transfer: Transfer | None = None) -> None:
        self.samples, self.transfer = check_integer("samples", samples, 1), transfer
        self.times = check_instants("times", times, self.samples)
        self.size = len(self.times)

    def rows(self, starts: IntArray, length: int) -> IntArray:
        first, stop = np.searchsorted(self.times, [starts, starts + length])
        rows = first[:, None] + np.arange(max(1, (stop - first).max()))
        return np.where(rows < stop[:, None], rows, -1)

    def columns(self, start: int, length: int, frequencies: FloatArray) -> ComplexArray:
        first, stop = np.searchsorted(self.times, [start, start + length])
        tones = np.exp(2j * np.pi * np.outer(self.times[first:stop] - start, frequencies))
        return np.asarray(tones * transfer_at(self.transfer, frequencies))

    def frames(self, grid: Grid, starts: IntArray) -> Frames:
        return _SampleFrames(self, grid, starts)


def check_instants(name: str, value: ArrayLike, limit: int) -> IntArray:
    """`value` as rising whole numbers from 0 to under `limit`."""
    instants = np.asarray(value)
    if instants.ndim != 1 or not instants.size or instants.dtype.kind not in "iu":
        raise InputError(f"{name} must be a list of one or more whole numbers, not {value!r:.60}")
    instants = instants.astype(np.int64, copy=False)
    if instants[0] < 0 or instants[-1] >= limit or (instants[1:] <= instants[:-1]).any():
        raise InputError(f"{name} must rise and lie from 0 to {limit - 1}, not {value!r:.60}")
    return instants


class _SampleFrames(Frames):
    """The covariance of two samples is the input's at their lag."""

    def __init__(self, response: Sampler, grid: Grid, starts: IntArray) -> None:
        super().__init__(response, grid, starts)
        self._counts = np.count_nonzero(self.rows >= 0, axis=1)
        self._times = response.times[self.rows] - starts[:, None]
        self._transfer = transfer_at(response.transfer, grid.frequencies)
        self._power_gain = np.abs(self._transfer) ** 2

    def covariances(self, powers: FloatArray) -> ComplexArray:
        return _at_lags(self.grid.synthesise(powers * self._power_gain), self._times, self._counts)

    def correlate(self, vectors: ComplexArray) -> ComplexArray:
        samples = np.zeros((len(vectors), self.grid.frame), complex)
        taken = self.rows >= 0
        samples[np.nonzero(taken)[0], self._times[taken]] = vectors[taken]
        return np.asarray(self.grid.analyse(samples) * self._transfer.conj())

    def diagonal(self, index: int, matrix: ComplexArray) -> FloatArray:
        sums = _lag_sums(matrix, self._times[index, : self._counts[index]], self.grid.frame)
        return np.asarray(self.grid.lag_spectrum(sums) * self._power_gain)


@kernel
def _at_lags(lags: ComplexArray, times: IntArray, counts: IntArray) -> ComplexArray:
    frames, size = times.shape
    result = np.zeros((frames, size, size), np.complex128)
    for frame in range(frames):
        for row in range(counts[frame]):
            for column in range(row + 1):
                result[frame, row, column] = lags[times[frame, row] - times[frame, column]]
    return result


@kernel
def _lag_sums(matrix: ComplexArray, times: IntArray, length: int) -> ComplexArray:
    sums = np.zeros(length, np.complex128)
    for row in range(len(times)):
        for column in range(row + 1):
            sums[times[row] - times[column]] += matrix[row, column]
    return sums
