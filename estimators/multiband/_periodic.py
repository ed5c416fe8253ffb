"""Receivers that repeat: multicoset, the modulated wideband converter and the Nyquist sampler."""

from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from subnyq._checks import check_array, check_integer
from subnyq._numeric import ComplexArray, FloatArray, IntArray, kernel
from subnyq.errors import InputError
from subnyq.estimators.multiband._grid import Grid
from subnyq.estimators.multiband._response import Frames, Response, Transfer, transfer_at
from subnyq.estimators.multiband._sampler import check_instants


class Periodic(Response):
    """A receiver that does the same in every period. Measurements are in order of period.

    Args:
        period: Samples in a period.
        periods: Periods in the record.
        response: Gives the steady-state measurements of period 0 for unit tones whose phase is 0
            at sample 0: frequencies in, shape (measurements in a period, frequencies) out. Behind
            a filter, take the measurements later by its delay, so that they tell of period 0.
        frame: The frame length that suits it. A filter needs several times its memory.
        cosets: For a receiver that samples the input itself, the sample that each channel takes.
        extra: Periods that are also measured before the record, and as many after it. Behind a
            filter the record's ends need them.

    Raises:
        InputError: A count is not positive, or `response` gives another shape.

    Example:
        >>> Periodic.multicoset([0, 3, 4, 5, 15, 17, 22, 26], 32, periods=100).size
        800
    """

    def __init__(
        self,
        period: int,
        periods: int,
        response: Transfer,
        frame: int | None = None,
        *,
        cosets: ArrayLike | None = None,
        extra: int = 0,
    ) -> None:
        self.step = check_integer("period", period, 1)
        self.periods = check_integer("periods", periods, 1)
        self.response = response
        self._frame = None if frame is None else check_integer("frame", frame, 2)
        probe = check_array("response(f)", response(np.array([-0.3, 0.1, 0.2])), ndim=2)
        if probe.shape[1] != 3:
            raise InputError(f"response(f) must have a column for each f, not shape {probe.shape}")
        self.channels = len(probe)
        self.overhang = period * check_integer("extra", extra)
        self.samples, self.size = period * periods, self.channels * (periods + 2 * extra)
        self.cosets = None if cosets is None else check_instants("cosets", cosets, period)
        self.memoryless = cosets is not None
        self._folded: dict[Grid, _Folded] = {}

    @classmethod
    def multicoset(
        cls, cosets: ArrayLike, period: int, periods: int, transfer: Transfer | None = None
    ) -> Self:
        """Samplers that take the samples `cosets` of every period.

        `transfer` is the response before them, for all or for each: skew, gain and bandwidth.
        """
        offsets = check_instants("cosets", cosets, check_integer("period", period, 1))

        def response(f: FloatArray) -> ComplexArray:
            return np.asarray(np.exp(2j * np.pi * np.outer(offsets, f)) * transfer_at(transfer, f))

        return cls(period, periods, response, cosets=offsets)

    @classmethod
    def nyquist(cls, samples: int, transfer: Transfer | None = None) -> Self:
        """A sampler that takes every sample."""
        return cls.multicoset([0], 1, samples, transfer)

    @property
    def frame(self) -> int:
        return self._frame or super().frame

    def rows(self, starts: IntArray, length: int) -> IntArray:
        first = (starts + self.overhang) // self.step * self.channels
        return first[:, None] + np.arange(length // self.step * self.channels)

    def columns(self, start: int, length: int, frequencies: FloatArray) -> ComplexArray:
        turns = np.exp(2j * np.pi * np.outer(np.arange(0, length, self.step), frequencies))
        return np.asarray(turns[:, None] * self.response(frequencies)).reshape(-1, len(frequencies))

    def frames(self, grid: Grid, starts: IntArray) -> Frames:
        if grid not in self._folded:
            self._folded[grid] = _Folded(self, grid)
        return _PeriodicFrames(self, grid, starts, self._folded[grid])


class _Folded:
    """The response sorted by alias: cells one period rate apart turn alike from period to period.

    Attributes:
        gains: Shape (aliases, channels, cells in an alias).
        turns: The phase of each alias in each period of a frame, shape (periods, aliases).
    """

    def __init__(self, response: Periodic, grid: Grid) -> None:
        aliases = grid.cells // response.step
        gains = np.asarray(response.response(grid.frequencies), complex)
        self.gains = gains.reshape(len(gains), -1, aliases).transpose(2, 0, 1).copy()
        instants = np.arange(0, grid.frame, response.step)
        self.turns = np.exp(2j * np.pi * np.outer(instants, grid.frequencies[:aliases]))

    @cached_property
    def conjugates(self) -> ComplexArray:
        return self.gains.conj()


class _PeriodicFrames(Frames):
    """Every frame has the same block-Toeplitz covariance, so one factorisation serves them all."""

    alike = True

    def __init__(self, response: Periodic, grid: Grid, starts: IntArray, folded: _Folded) -> None:
        super().__init__(response, grid, starts)
        self._folded = folded

    def covariances(self, powers: FloatArray) -> ComplexArray:
        folded = self._folded
        aliases, channels, _ = folded.gains.shape
        weighted = folded.gains * powers.reshape(-1, aliases).T[:, None]
        spectra = weighted @ folded.conjugates.transpose(0, 2, 1)
        blocks = folded.turns @ spectra.reshape(aliases, -1)
        return _block_toeplitz(blocks.reshape(-1, channels, channels))[None]

    def correlate(self, vectors: ComplexArray) -> ComplexArray:
        folded = self._folded
        spectra = folded.turns.conj().T @ vectors.reshape(len(vectors), len(folded.turns), -1)
        cells = spectra.transpose(1, 0, 2) @ folded.conjugates
        return np.asarray(cells.transpose(1, 2, 0).reshape(len(vectors), -1))

    def diagonal(self, index: int, matrix: ComplexArray) -> FloatArray:
        folded = self._folded
        channels = folded.gains.shape[1]
        sums = _block_sums(matrix, channels)
        sums[0] /= 2
        spectra = folded.turns.conj().T @ sums.reshape(len(sums), -1)
        products = folded.conjugates * (spectra.reshape(-1, channels, channels) @ folded.gains)
        return np.asarray(2 * products.real.sum(axis=1).T.ravel())


@kernel
def _block_toeplitz(blocks: ComplexArray) -> ComplexArray:
    periods, channels, _ = blocks.shape
    result = np.zeros((periods * channels, periods * channels), np.complex128)
    for late in range(periods):
        for row in range(channels):
            line = result[late * channels + row]
            for early in range(late + 1):
                for column in range(channels):
                    line[early * channels + column] = blocks[late - early, row, column]
    return result


@kernel
def _block_sums(matrix: ComplexArray, channels: int) -> ComplexArray:
    periods = len(matrix) // channels
    sums = np.zeros((periods, channels, channels), np.complex128)
    for late in range(periods):
        for row in range(channels):
            line = matrix[late * channels + row]
            for early in range(late + 1):
                for column in range(channels):
                    sums[late - early, row, column] += line[early * channels + column]
    return sums
