"""Checks and scaling that every recovery method shares."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from subnyq._checks import check_array, check_integer, check_number
from subnyq._numeric import Array, FloatArray, IntArray
from subnyq.errors import InputError
from subnyq.estimators.result import Result

Blocks = int | Sequence[int] | IntArray
"""One size for all blocks, or the size of each in order."""

NOISE_FLOOR = 1e-12
"""The least noise power that a Bayesian method assumes, as a share of y's."""

# Columns weaker than this share of the strongest are not lifted all the way, or a column of
# rounding error would explain the data as cheaply as a real one.
_WEAKEST_GAIN = 1e-4


@dataclass(frozen=True, kw_only=True, eq=False)
class Recovery(Result):
    """The result of a recovery method.

    Attributes:
        x: The estimate, shape (N,); complex if A or y is. Always finite.
        diverged: Message passing blew up, and `x` is only its best estimate before that.

    Example:
        >>> found = block_sbl(np.eye(4), np.array([0, 0, 3.0, 4.0]), blocks=2, noise_std=0.001)
        >>> found.converged, abs(found.x).round(2).tolist()
        (True, [0.0, 0.0, 3.0, 4.0])
    """

    x: Array
    diverged: bool = False


@dataclass(frozen=True, eq=False)
class Problem:
    """y = A x + noise, scaled so that y has unit rms and A's columns about unit norm.

    Attributes:
        borders: Block i is x[borders[i]:borders[i + 1]].
        noise_std: Root mean square of one measurement's noise; None if unknown.
    """

    A: Array
    y: Array
    borders: IntArray
    noise_std: float | None

    @property
    def sizes(self) -> IntArray:
        return np.diff(self.borders)

    @property
    def parts(self) -> int:
        """Real numbers in one element of x."""
        return 2 if np.iscomplexobj(self.A) else 1


def recover(
    method: Callable[[Problem], Recovery],
    A: ArrayLike,
    y: ArrayLike,
    blocks: Blocks,
    noise_std: float | None,
    *,
    equalize: bool = True,
) -> Recovery:
    """Check and scale the arguments, run `method`, and return its answer in the caller's units.

    With `equalize` every block of columns gets the same mean energy, so that a front end's
    roll-off does not bias a method against the weak end of the band.
    """
    matrix, data = check_array("A", A, ndim=2), check_array("y", y, ndim=1)
    rows, columns = matrix.shape
    if data.size != rows:
        raise InputError(f"y must have one entry for each of A's {rows} rows, not {data.size}")
    borders = block_borders(blocks, columns)
    if noise_std is not None:
        noise_std = check_number("noise_std", noise_std, low=0)

    dtype = np.result_type(matrix, data)
    # Dividing by the peaks first keeps the squares below from overflowing at any scale.
    matrix_peak, data_peak = _peak(matrix), _peak(data)
    if matrix_peak == 0 or data_peak == 0:
        message = "A is zero, so y says nothing about x" if data_peak else ""
        return Recovery(
            x=np.zeros(columns, dtype), converged=not message, iterations=0, message=message
        )
    matrix, data = np.multiply(matrix, 1 / matrix_peak, dtype=dtype, order="C"), data / data_peak
    gains = _column_gains(matrix, borders if equalize else np.array([0, columns]))
    matrix *= 1 / gains
    data_rms = float(np.sqrt(power(data).mean()))
    problem = Problem(
        A=matrix,
        y=np.ascontiguousarray(data / data_rms, dtype),
        borders=borders,
        noise_std=None if noise_std is None else min(noise_std / data_peak / data_rms, 1e50),
    )
    result = method(problem)
    return replace(result, x=result.x * (data_rms / gains) * (data_peak / matrix_peak))


def at_limit(x: Array, iterations: int) -> Recovery:
    """The result of a method that was still moving when it ran out of iterations."""
    message = f"still changing after max_iterations={iterations}"
    return Recovery(x=x, converged=False, iterations=iterations, message=message)


def block_borders(blocks: Blocks, length: int) -> IntArray:
    """The L + 1 borders of `blocks`, which must tile `length` elements."""
    if isinstance(blocks, Integral):
        size = check_integer("blocks", blocks, 1)
        if length % size:
            raise InputError(f"blocks must divide A's {length} columns evenly, not {size}")
        return np.arange(0, length + 1, size)
    if isinstance(blocks, str) or not np.iterable(blocks):
        raise InputError(f"blocks must be a whole number or a list of them, not {blocks!r}")
    sizes = [
        size if type(size) is int and size > 0 else check_integer(f"blocks[{i}]", size, 1)
        for i, size in enumerate(blocks)
    ]
    if sum(sizes) != length:
        raise InputError(f"blocks must add up to A's {length} columns, not {sum(sizes)}")
    return np.cumsum([0, *sizes])


def power(values: Array) -> FloatArray:
    """Squared magnitude of each element."""
    squares: FloatArray = (values * values.conj()).real
    return squares


def block_sums(values: FloatArray, borders: IntArray) -> FloatArray:
    """The sum of `values` over each block."""
    return np.add.reduceat(values, borders[:-1])


def block_norms(x: Array, borders: IntArray) -> FloatArray:
    """The Euclidean norm of each block of `x`."""
    return np.sqrt(block_sums(power(x), borders))


def orthogonal_rows(problem: Problem) -> tuple[Array, Array, FloatArray]:
    """A and y after the rotation that makes A's rows orthogonal, and those rows' energies."""
    energies, basis = np.linalg.eigh(problem.A @ problem.A.conj().T)
    energies[energies < 1e-13 * energies[-1]] = 0
    rotation = basis.conj().T
    return rotation @ problem.A, rotation @ problem.y, energies


def _peak(values: Array) -> float:
    parts = np.ascontiguousarray(values).view(np.float64)
    return float(max(parts.max(), -parts.min()))


def _column_gains(matrix: Array, borders: IntArray) -> FloatArray:
    sizes = np.diff(borders)
    parts = matrix.view(np.float64)
    energies = np.einsum("ij,ij->j", parts, parts).reshape(matrix.shape[1], -1).sum(axis=1)
    gains = np.sqrt(block_sums(energies, borders) / sizes)
    return np.repeat(np.maximum(gains, _WEAKEST_GAIN * gains.max()), sizes)
