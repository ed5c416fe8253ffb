"""A receiver's linear response, which is all that the back end knows of it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property

import numpy as np

from subnyq._numeric import Array, ComplexArray, FloatArray, IntArray
from subnyq._scipy import blas
from subnyq.estimators.multiband._grid import Grid

Transfer = Callable[[FloatArray], Array]
"""A frequency response: cycles a sample in, complex gains out, with frequency on the last axis."""

_FRAME_SAMPLES = 256
_FRAME_MEASUREMENTS = 64
_LONGEST_FRAME = 2048


class Response(ABC):
    """What a receiver measures of a tone, measurement by measurement.

    Time is counted in Nyquist samples from 0, and frequency in cycles a sample from -0.5 to 0.5.
    To describe another receiver, set the attributes and write `rows` and `columns`.

    Attributes:
        samples: Nyquist samples that the record spans, a multiple of `step`.
        size: Measurements in the record.
        step: Frames start at multiples of this many samples, such as an integrator's window.
        overhang: Samples beyond each end of the record that are also measured, and that a frame
            may reach into. A multiple of `step`.
        memoryless: Whether each measurement holds the input of its own step alone, as it does
            not behind a filter. The start of a burst can then be placed within a frame.
    """

    samples: int
    size: int
    step: int
    overhang = 0
    memoryless = False

    @abstractmethod
    def rows(self, starts: IntArray, length: int) -> IntArray:
        """The measurements in each frame, shape (frames, most in a frame), padded with -1."""

    @abstractmethod
    def columns(self, start: int, length: int, frequencies: FloatArray) -> ComplexArray:
        """One frame's measurements of unit tones whose phase is 0 at `start`: (rows, tones)."""

    @property
    def frame(self) -> int:
        """The frame length that suits the receiver, in samples."""
        filled = round(_FRAME_MEASUREMENTS * self.samples / self.size / 64) * 64
        return min(max(_FRAME_SAMPLES, filled), _LONGEST_FRAME)

    def frames(self, grid: Grid, starts: IntArray) -> "Frames":
        """The products with the columns of some frames. A receiver with structure has its own."""
        return Frames(self, grid, starts)


def transfer_at(transfer: Transfer | None, frequencies: FloatArray) -> ComplexArray:
    """The gains of `transfer`, or ones without it."""
    return np.asarray(transfer(frequencies) if transfer else np.ones(len(frequencies)), complex)


def frame_grid(response: Response, frame: int | None) -> Grid:
    """The grid of a frame that is an even number of steps long, or else the whole record."""
    pairs = math.ceil((frame or response.frame) / (2 * response.step))
    return Grid(min(2 * pairs * response.step, response.samples))


class Frames:
    """The three products with the columns A of some frames that the method needs.

    Attributes:
        rows: The measurements in each frame, padded with -1.
        alike: True if all frames have the same columns. `covariances` then gives one matrix.
    """

    alike = False

    def __init__(self, response: Response, grid: Grid, starts: IntArray) -> None:
        self.response, self.grid, self.starts = response, grid, starts
        self.rows = response.rows(starts, grid.frame)

    def columns(self, index: int, frequencies: FloatArray) -> ComplexArray:
        """The columns of one frame, with zeros where its rows are padded."""
        columns = self.response.columns(int(self.starts[index]), self.grid.frame, frequencies)
        padding = self.rows.shape[1] - len(columns)
        return np.pad(columns, ((0, padding), (0, 0))) if padding else columns

    @cached_property
    def _dense(self) -> ComplexArray:
        return np.array([self.columns(i, self.grid.frequencies) for i in range(len(self.starts))])

    def covariances(self, powers: FloatArray) -> ComplexArray:
        """A diag(powers) A^H of each frame. Only the lower triangles count."""
        # BLAS reads by columns, so it sees each A transposed and gives the transposed product.
        scaled = self._dense * np.sqrt(powers)
        return np.array([blas.zherk(1.0, A.T, trans=2).T for A in scaled])

    def correlate(self, vectors: ComplexArray) -> ComplexArray:
        """A^H v for one vector in each frame, shape (frames, cells)."""
        return np.asarray((vectors.conj()[:, None] @ self._dense)[:, 0].conj())

    def diagonal(self, index: int, matrix: ComplexArray) -> FloatArray:
        """The diagonal of A^H `matrix` A in one frame, for a Hermitian matrix."""
        columns = self._dense[index]
        return np.asarray((columns.conj() * (matrix @ columns)).real.sum(axis=0))
