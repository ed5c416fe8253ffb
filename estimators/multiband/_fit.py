"""Some frames' measurements, whitened under one model of the input's spectrum."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from subnyq._numeric import Array, BoolArray, ComplexArray, FloatArray, IntArray, kernel
from subnyq._scipy import lapack
from subnyq.errors import CheckError
from subnyq.estimators.multiband._grid import Grid
from subnyq.estimators.multiband._response import Frames, Response

_LEAST_NOISE = 1e-13  # of the signal's power; under it, rounding would break the factorisation
_LOST = 1e30  # the variance of a lost measurement, over that of the others


@dataclass(frozen=True, eq=False)
class Pool:
    """Frames with their measurements, at the receiver's highest gain.

    Attributes:
        y: Shape (frames, rows); 0 where lost.
        weights: The converter's noise power in each, relative to the least; 0 where lost.
    """

    frames: Frames
    y: ComplexArray
    weights: FloatArray

    @cached_property
    def counts(self) -> IntArray:
        """Measurements that arrived in each frame."""
        return np.asarray(np.count_nonzero(self.weights, axis=1))

    @cached_property
    def power(self) -> float:
        return float(np.vdot(self.y, self.y).real / max(1, self.counts.sum()))

    @cached_property
    def alike(self) -> bool:
        """Whether one factorisation serves every frame."""
        return self.frames.alike and bool((self.weights == self.weights[0]).all())


@dataclass(frozen=True, eq=False)
class Record:
    """A record's measurements, and what the method derives once from the receiver's response."""

    y: Array
    arrived: BoolArray | None
    gain: FloatArray
    response: Response
    grid: Grid

    @property
    def real(self) -> bool:
        return self.y.dtype.kind != "c"

    @cached_property
    def _highest_gain(self) -> float:
        return float(self.gain.max())

    @cached_property
    def strengths(self) -> FloatArray:
        """The mean power of a measurement for a unit tone in each cell."""
        last = (self.response.samples - self.grid.frame) // self.response.step
        total, rows = np.zeros(self.grid.cells), 0
        for start in np.unique(np.linspace(0, last, 4).astype(np.int64)):
            frames = self.response.frames(self.grid, np.array([start * self.response.step]))
            total += frames.diagonal(0, np.eye(frames.rows.shape[1], dtype=complex))
            rows += int(np.count_nonzero(frames.rows >= 0))
        return np.asarray(np.maximum(total, 1e-9 * total.max()) / max(1, rows))

    @cached_property
    def white_gain(self) -> float:
        """The mean power of a measurement when every cell has unit power."""
        return float(self.strengths.sum())

    @cached_property
    def folding(self) -> FloatArray:
        """The power in each cell that equals a unit of noise in the measurements."""
        rows = (
            self.grid.frame
            * self.response.size
            / (self.response.samples + 2 * self.response.overhang)
        )
        return np.asarray(1 / (2 * rows * self.strengths))

    def pool(self, starts: IntArray) -> Pool:
        frames = self.response.frames(self.grid, starts)
        present = frames.rows >= 0
        if self.arrived is not None:
            present &= self.arrived[frames.rows]
        gain = self.gain[frames.rows] if self.gain.ndim else self.gain
        y = np.where(present, self.y[frames.rows] / gain, 0).astype(complex, copy=False)
        return Pool(frames, y, present * (self._highest_gain / gain) ** 2)


class Fit:
    """A pool under the covariance R = A diag(powers) A^H + noise diag(weights) + added.

    Attributes:
        whitened: R^-1 y of each frame.
        matches: A^H R^-1 y of each frame. Times the powers, it is the posterior mean.
    """

    def __init__(
        self, pool: Pool, powers: FloatArray, noise: float, added: ComplexArray | None = None
    ) -> None:
        self.pool, self.powers = pool, powers
        covariances = pool.frames.covariances(powers)
        if added is not None:
            covariances += added
        if len(covariances) == 1 and not pool.alike:
            covariances = np.repeat(covariances, len(pool.y), axis=0)
        diagonals = covariances.reshape(len(covariances), -1)[:, :: pool.y.shape[1] + 1]
        signal = float(diagonals.real.max())
        self.noise = max(noise, _LEAST_NOISE * signal)
        weights = pool.weights[: len(covariances)]
        diagonals += np.where(weights > 0, self.noise * weights, _LOST * (signal + self.noise))
        # LAPACK reads by columns, so it sees the conjugate of each matrix.
        self._factors = []
        for covariance in covariances:
            factor, failed = lapack.zpotrf(covariance.T, lower=0, clean=0, overwrite_a=1)
            if failed:
                raise CheckError("the measurements' covariance is not positive definite")
            self._factors.append(factor)
        conjugates = pool.y.conj()
        if pool.alike:
            solved = lapack.zpotrs(self._factors[0], conjugates.T)[0].T
        else:
            pairs = zip(self._factors, conjugates, strict=True)
            solved = np.array([lapack.zpotrs(factor, y)[0] for factor, y in pairs])
        self.whitened: ComplexArray = np.ascontiguousarray(solved.conj())
        self.matches = pool.frames.correlate(self.whitened)

    @property
    def misfits(self) -> FloatArray:
        """y^H R^-1 y for each measurement of each frame: about 1 if the model is right."""
        energies = (self.pool.y.conj() * self.whitened).real.sum(axis=1)
        return np.asarray(energies / np.maximum(1, self.pool.counts))

    @cached_property
    def log_likelihood(self) -> float:
        """Of the first frame's measurements that arrived, but for a constant."""
        pivots = self._factors[0].diagonal().real[self.pool.weights[0] > 0]
        return -float(np.vdot(self.pool.y[0], self.whitened[0]).real + 2 * np.log(pivots).sum())

    @property
    def energies(self) -> FloatArray:
        """|a^H R^-1 y|^2 for each cell of each frame."""
        return np.asarray(self.matches.real**2 + self.matches.imag**2)

    @property
    def noise_energies(self) -> FloatArray:
        """What `energies` is for a cell, for the converter's noise."""
        return np.asarray((self.pool.weights * np.abs(self.whitened) ** 2).sum(axis=1))

    def inverse(self, index: int) -> ComplexArray:
        """R^-1 of one frame."""
        return _hermitian(lapack.zpotri(self._factors[0 if self.pool.alike else index])[0].T)

    def expected(self, index: int) -> tuple[FloatArray, float]:
        """The means of one frame's `energies` and `noise_energies`, if the model is right."""
        inverse = self.inverse(index)
        cells = self.pool.frames.diagonal(index, inverse)
        noise = float(self.pool.weights[index] @ inverse.diagonal().real)
        return np.maximum(cells, 1e-15 * cells.max()), noise


@kernel
def _hermitian(lower: ComplexArray) -> ComplexArray:
    for row in range(len(lower)):
        for column in range(row):
            lower[column, row] = lower[row, column].conjugate()
    return lower
