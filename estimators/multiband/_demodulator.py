"""The random demodulator: chips, and an integrator that is dumped after each window."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from subnyq._checks import check_array, check_positive
from subnyq._numeric import Array, ComplexArray, FloatArray, IntArray, fast_kernel
from subnyq.errors import InputError
from subnyq.estimators.multiband._grid import Grid
from subnyq.estimators.multiband._response import Frames, Response

_HELD_CHIPS = 1 << 20
_SMALL_SKEW = 0.005  # samples; its second order is 78 dB down at the band's edge


class ChipStream:
    """The chips of a record too long to hold: ``make(first, stop)`` gives those windows."""

    def __init__(self, make: Callable[[int, int], Array], shape: tuple[int, int, int]) -> None:
        self.shape, self._make = shape, make
        self._first, self._held = 0, np.zeros((0, *shape[1:]), np.int8)

    def __getitem__(self, windows: slice) -> Array:
        first, stop, _ = windows.indices(self.shape[0])
        if first < self._first or stop > self._first + len(self._held):
            spare = max(_HELD_CHIPS // math.prod(self.shape[1:]), 1)
            self._first = max(first - spare // 8, 0)  # the detector steps back over a decision
            self._held = self._make(self._first, min(stop + spare, self.shape[0]))
        return self._held[first - self._first : stop - self._first]


class Demodulator(Response):
    """A random demodulator. Its measurements are in order of window, then branch.

    Chip n averages the input over one sample period centred on sample n.

    Args:
        chips: What the input is multiplied by, shape (windows, branches, chips in a window).
            It is not copied, so int8 keeps a record small; a `ChipStream` holds only a piece.
        gain: The measurement that one chip of a unit input gives. None means 1 / sqrt(window).
        delays: How late each branch's clock is, in samples. The back end then takes twice as
            long, or five times if they differ by over a hundredth of a sample.

    Raises:
        InputError: `chips` is not a real array with three axes, or `delays` does not fit it.

    Example:
        >>> Demodulator(np.ones((10, 8, 32), np.int8)).samples
        320
    """

    memoryless = True

    def __init__(
        self,
        chips: ArrayLike | ChipStream,
        gain: float | None = None,
        delays: ArrayLike | None = None,
    ) -> None:
        self.chips = chips if isinstance(chips, ChipStream) else _checked(np.asarray(chips))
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
        return np.asarray(first[:, None] + np.arange(length // self.step * self.branches))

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
        if self.delays is None or not self.delays.any():
            return _ChipFrames(self, grid, starts)
        if np.ptp(self.delays) <= 2 * _SMALL_SKEW:
            return _SkewedFrames(self, grid, starts, self.delays)
        return Frames(self, grid, starts)


def _checked(chips: Array) -> Array:
    if chips.ndim != 3 or not chips.size or chips.dtype.kind not in "if":
        raise InputError(
            "chips must be signed real numbers of shape (windows, branches, window), "
            f"not {chips.dtype} of shape {chips.shape}"
        )
    if chips.dtype.kind == "f":
        check_array("chips", chips, ndim=3)
    return chips


class _ChipFrames(Frames):
    """The chips' charges have a Toeplitz covariance, and overlapping frames share its blocks."""

    def __init__(self, response: Demodulator, grid: Grid, starts: IntArray) -> None:
        super().__init__(response, grid, starts)
        self._first = (starts - starts[0]) // response.step
        self._windows = grid.frame // response.step
        begin = starts[0] // response.step
        self._chips = (
            response.gain * response.chips[begin : begin + self._first[-1] + self._windows]
        )
        self._droop = np.sinc(grid.frequencies)

    @cached_property
    def _frame_chips(self) -> FloatArray:
        return np.asarray(self._chips[self._first[:, None] + np.arange(self._windows)])

    def covariances(self, powers: FloatArray) -> ComplexArray:
        lags = self.grid.synthesise(powers * self._droop**2)
        return _covariances(lags, self._chips, self._first)

    def correlate(self, vectors: ComplexArray) -> ComplexArray:
        chips = self._frame_chips
        parts = vectors.view(float).reshape(*chips.shape[:3], 2)
        samples = (chips.transpose(0, 1, 3, 2) @ parts).reshape(len(vectors), -1).view(complex)
        return np.asarray(self.grid.analyse(samples) * self._droop)

    def diagonal(self, index: int, matrix: ComplexArray) -> FloatArray:
        sums = _diagonal_sums(matrix, self._frame_chips[index])
        return np.asarray(self.grid.lag_spectrum(sums) * self._droop**2)


class _SkewedFrames(_ChipFrames):
    """A branch's skew d turns a tone by 1 + j w d, so each product is a few of those without."""

    def __init__(
        self, response: Demodulator, grid: Grid, starts: IntArray, delays: FloatArray
    ) -> None:
        super().__init__(response, grid, starts)
        common, self._radians = (delays.max() + delays.min()) / 2, 2 * np.pi * grid.frequencies
        self._skews = np.tile(delays - common, self._windows)
        self._earlier = np.exp(-1j * common * self._radians)
        self._first_order = 1j * np.subtract.outer(self._skews, self._skews)
        self._second_order = np.outer(self._skews, self._skews)

    def covariances(self, powers: FloatArray) -> ComplexArray:
        total = super().covariances(powers)
        total += self._first_order * super().covariances(powers * self._radians)
        total += self._second_order * super().covariances(powers * self._radians**2)
        return total

    def correlate(self, vectors: ComplexArray) -> ComplexArray:
        turned = 1j * self._radians * super().correlate(vectors * self._skews)
        return np.asarray(self._earlier * (super().correlate(vectors) - turned))

    def diagonal(self, index: int, matrix: ComplexArray) -> FloatArray:
        total = super().diagonal(index, matrix)
        total -= self._radians * super().diagonal(index, self._first_order * matrix)
        total += self._radians**2 * super().diagonal(index, self._second_order * matrix)
        return total


@fast_kernel
def _covariances(lags: ComplexArray, chips: FloatArray, first: IntArray) -> ComplexArray:
    """C T C^T for frames that start at the windows `first`. T is Toeplitz, with these `lags`."""
    count, branches, window = chips.shape
    span = len(lags) // window
    toeplitz = np.empty((2 * len(lags), window))
    for t in range(len(lags)):
        for j in range(window):
            lag = lags[t - j] if t >= j else lags[j - t].conjugate()
            toeplitz[2 * t, j], toeplitz[2 * t + 1, j] = lag.real, lag.imag
    reach = np.zeros(count, np.int64)  # windows from each one to the end of its last frame
    for start in first:
        for early in range(start, start + span):
            reach[early] = start + span - early
    result = np.zeros((len(first), span * branches, span * branches), np.complex128)
    block = np.empty((branches, branches), np.complex128)
    for length in range(1, span + 1):
        chosen = np.flatnonzero(reach == length)
        if not len(chosen):
            continue
        # The covariance of each of their measurements with each later chip's charge.
        charges = np.dot(chips[chosen].reshape(-1, window), toeplitz[: 2 * length * window].T)
        for index in range(len(chosen)):
            early = int(chosen[index])
            for late in range(early, early + length):
                _mix(charges, index * branches, (late - early) * window, chips[late], block)
                for frame in range(len(first)):
                    if first[frame] <= early and late < first[frame] + span:
                        top = (late - first[frame]) * branches
                        left = (early - first[frame]) * branches
                        for row in range(branches):
                            for column in range(branches):
                                result[frame, top + row, left + column] = block[row, column]
    return result


@fast_kernel
def _mix(charges: FloatArray, top: int, left: int, chips: FloatArray, block: ComplexArray) -> None:
    """One window's `chips` times a block of `charges`, whose Re and Im are interleaved."""
    branches, window = chips.shape
    last = branches - 1
    for column in range(branches):
        lags = charges[top + column, 2 * left :]
        # Four rows at once give the processor eight independent sums.
        for a in range(0, branches, 4):
            b, c, d = min(a + 1, last), min(a + 2, last), min(a + 3, last)
            ar = ai = br = bi = cr = ci = dr = di = 0.0
            for j in range(window):
                real, imag = lags[np.uint64(2 * j)], lags[np.uint64(2 * j + 1)]
                ar, ai = ar + chips[a, j] * real, ai + chips[a, j] * imag
                br, bi = br + chips[b, j] * real, bi + chips[b, j] * imag
                cr, ci = cr + chips[c, j] * real, ci + chips[c, j] * imag
                dr, di = dr + chips[d, j] * real, di + chips[d, j] * imag
            block[a, column], block[b, column] = complex(ar, ai), complex(br, bi)
            block[c, column], block[d, column] = complex(cr, ci), complex(dr, di)


@fast_kernel
def _diagonal_sums(matrix: ComplexArray, chips: FloatArray) -> ComplexArray:
    """The sums along the lower diagonals of C^T `matrix` C, for a Hermitian matrix."""
    windows, branches, window = chips.shape
    size = windows * branches
    # Blocks at one lag add up before their diagonals are summed, so each lag is two products.
    stacked, sums = chips.reshape(size, window), np.zeros(windows * window, np.complex128)
    halves = np.empty((windows, size, 2 * window))
    parts = np.empty((2 * size, branches))
    for late in range(windows):
        count = (late + 1) * branches
        for column in range(count):
            for b in range(branches):
                value = matrix[column, late * branches + b]
                parts[2 * column, b], parts[2 * column + 1, b] = value.real, -value.imag
        products = np.dot(parts[: 2 * count], chips[late]).reshape(late + 1, -1)
        for early in range(late + 1):
            target = halves[late - early, early * branches : (early + 1) * branches].reshape(-1)
            for i in range(len(target)):
                target[i] = products[early, i]
    for lag in range(windows):
        count = size - lag * branches
        block = np.dot(stacked[:count].T, halves[lag, :count])
        for early in range(window):
            shift = lag * window - early
            for j in range(max(0, -shift), window):
                sums[shift + j] += complex(block[early, j], block[early, window + j])
    return sums
