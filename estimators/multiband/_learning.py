"""Learning the input's spectrum from the measurements, one pool of frames after another."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from subnyq._numeric import Array, ComplexArray, FloatArray
from subnyq.errors import CheckError
from subnyq.estimators.multiband._fit import Fit, Pool, Record
from subnyq.estimators.multiband._grid import Grid
from subnyq.estimators.multiband._onset import with_onset

Solver = Callable[[Array, Array], Any]
"""Takes A and y, and gives a result whose ``x`` solves y = A x."""

_COLD_ROUNDS = 12  # more rounds only fit the noise
_WARM_ROUNDS = 4
_FRAME_ROUNDS = 2
_RESTART = 10.0  # a frame's misfit that means a new emitter
_RISE = 10.0  # of a group's power since the last pool, from which a burst may have started in it
_GROWTH, _DECAY = 6.0, 0.08  # changes of a group's power that are worth another round


@dataclass(frozen=True, eq=False)
class Learnt:
    """What one pool gave.

    Attributes:
        samples: The recovered frames, shape (frames, samples in a frame).
        powers: The input's power in each cell.
        noise: The power of all that is white in a measurement, folded input noise included.
        rounds: Factorisations of the pool, or a solver's iterations.
        unsettled: Frames in which the method did not converge.
    """

    samples: ComplexArray
    powers: FloatArray
    noise: float
    rounds: int = 0
    unsettled: int = 0


class Learner:
    """MacKay's fixed point for the groups' powers, each pool starting from the one before."""

    def __init__(self, record: Record) -> None:
        self._record, self._grid = record, record.grid
        self._powers = np.zeros(len(record.grid.group_starts))
        self._noise = 0.0

    def __call__(self, pool: Pool) -> Learnt:
        rounds, fit, before = 0, None, self._floored()
        if self._powers.any():
            rounds, fit = self._warm(pool)
        # A pool that took more than one round holds a change, which its frames do not share.
        has_changed = rounds > 1 or (rounds > 0 and fit is None)
        if fit is None:
            self._powers[:] = pool.power / self._record.white_gain
            self._noise, rounds = 0.1 * pool.power, rounds + _COLD_ROUNDS
            for _ in range(_COLD_ROUNDS):
                fit = Fit(pool, self._grid.spread(self._powers), self._noise)
                self._update(fit)
        assert fit
        samples = self._grid.synthesise(fit.powers * fit.matches)
        for index in np.flatnonzero(pool.counts) if has_changed else ():
            samples[index] = self._alone(pool.frames.starts[index], before)
        weight = pool.weights.sum() / pool.counts.sum()
        noise = weight * self._noise + _white_part(self._record, self._powers)
        return Learnt(samples, self._grid.spread(self._powers), noise, rounds)

    def _floored(self) -> FloatArray:
        """A power that has fallen far under the noise would take many rounds to grow back."""
        return np.maximum(self._powers, self._noise / self._record.white_gain)

    def _warm(self, pool: Pool) -> tuple[int, Fit | None]:
        """The rounds spent from the last pool's spectrum, and no fit if that is far off."""
        self._powers = self._floored()
        for rounds in range(1, _WARM_ROUNDS + 1):
            fit = Fit(pool, self._grid.spread(self._powers), self._noise)
            if fit.misfits.max() > _RESTART:
                return rounds, None
            growth = self._update(fit)
            if growth.min() > _DECAY and growth.max() < _GROWTH:
                break
        return rounds, fit

    def _update(self, fit: Fit) -> FloatArray:
        """One round. Returns the factor by which each group's power grew."""
        growth, noise_growth = self._growth(fit)
        self._powers, self._noise = self._powers * growth, fit.noise * noise_growth
        return growth

    def _growth(self, fit: Fit) -> tuple[FloatArray, float]:
        """What the frames show of each group and of the noise, over what the model expects."""
        counts = fit.pool.counts
        # The denominators hardly differ between frames, so one frame stands for all.
        index = int(np.argmax(counts))
        cells, noise = fit.expected(index)
        frames = counts.sum() / counts[index]
        growth = self._grid.group_sums(fit.energies.sum(axis=0)) / self._grid.group_sums(cells)
        growth = (growth + growth[::-1] if self._record.real else 2 * growth) / (2 * frames)
        return growth, fit.noise_energies.sum() / (frames * noise)

    def _alone(self, start: int, before: FloatArray) -> ComplexArray:
        """One frame's samples, once the pool's spectrum has been bent towards its own."""
        pool, powers = self._record.pool(np.array([start])), self._floored()
        for _ in range(_FRAME_ROUNDS):
            growth = self._growth(Fit(pool, self._grid.spread(powers), self._noise))[0]
            powers = powers * _smoothed(growth)
        fit = Fit(pool, self._grid.spread(powers), self._noise)
        risen = powers > _RISE * np.maximum(before, _smoothed(before))
        if risen.any() and self._record.response.memoryless:
            return with_onset(fit, self._grid.spread(np.where(risen, before, powers)))
        return self._grid.synthesise(fit.powers * fit.matches[0])


def _smoothed(groups: FloatArray) -> FloatArray:
    return np.convolve(groups, np.full(3, 1 / 3), "same")


def _white_part(record: Record, powers: FloatArray) -> float:
    """What the level of the quieter cells puts into a measurement."""
    rank = len(powers) * 2 // 5
    return float(np.partition(powers, rank)[rank]) * record.white_gain


def periodogram(grid: Grid, frames: ComplexArray) -> FloatArray:
    """The power in each cell of frames that another method has recovered."""
    taper = np.hanning(grid.frame + 2)[1:-1]
    spectra = np.abs(grid.analyse(frames * taper)) ** 2
    return np.asarray(spectra.mean(axis=0) / (grid.cells * taper @ taper))


def solved_by(solver: Solver, record: Record, pool: Pool) -> Learnt:
    """What a sparse `solver` makes of each frame, in the basis of the frame's DFT."""
    length = record.grid.frame
    frequencies: Array = np.fft.rfftfreq(length) if record.real else np.fft.fftfreq(length)
    if record.real:
        frequencies = frequencies[: (length + 1) // 2]
    samples = np.zeros((len(pool.y), length), complex)
    rounds = unsettled = 0
    residual = 0.0
    for index in np.flatnonzero(pool.counts).tolist():
        present = pool.weights[index] > 0
        A: Array = pool.frames.columns(index, frequencies)[present]
        y: Array = pool.y[index, present]
        if record.real:  # the DC bin twice would make A singular, so its sine stays zero
            A, y = np.ascontiguousarray(A.conj()).view(float), y.real
        norms = np.linalg.norm(A, axis=0)
        norms = np.where(norms > 1e-6 * norms.max(), norms, np.inf)
        result = solver(A / norms, y)
        x = np.asarray(result.x)
        if x.shape != A.shape[1:] or not np.isfinite(x).all():
            raise CheckError(f"the estimate x must be {A.shape[1]} finite numbers")
        x = x / norms
        residual += float(np.sum(np.abs(y - A @ x) ** 2))
        bins = np.ascontiguousarray(x.real).view(complex) if record.real else x
        frame = np.fft.ifft(bins, length, norm="forward")
        samples[index] = frame.real if record.real else frame
        rounds, unsettled = rounds + result.iterations, unsettled + (not result.converged)
    powers = periodogram(record.grid, samples)
    noise = residual / pool.counts.sum() + _white_part(record, powers)
    return Learnt(samples, powers, max(noise, 1e-12 * pool.power), rounds, unsettled)
