"""What an estimator is given, snapshots or their covariance, as one checked matrix."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from subnyq._checks import check_array, check_integer
from subnyq._numeric import Array, ComplexArray
from subnyq.errors import InputError

_ROUNDING = 1e-4  # of the largest entry; a matrix may come from a text file
_ASSUMED_SNAPSHOTS = 100


@dataclass(frozen=True, eq=False)
class Covariance:
    """A covariance matrix, which every narrowband estimator takes in place of snapshots.

    Args:
        matrix: Entry (i, j) is the mean of y_i conj(y_j). One triangle may be left at 0. A diagonal
            of zeros or NaN counts as not measured, as from a correlator.
        snapshots: How many were averaged. Only ``sources=None`` needs it, and else assumes 100.

    Raises:
        InputError: From the estimator, if the matrix does not fit the array or is not Hermitian.

    Example:
        >>> from subnyq.estimators import doa
        >>> a = doa.steering(doa.ula(6), 25)
        >>> R = a @ a.conj().T - np.eye(6)
        >>> doa.spice_ml(doa.Covariance(R), doa.ula(6), 1).angles.round(2)
        array([25.])
    """

    matrix: object
    snapshots: int | None = None


class Measured(NamedTuple):
    """A covariance scaled to a mean diagonal of 1, that scale, and the snapshots behind it."""

    covariance: ComplexArray
    scale: float
    snapshots: int
    notes: tuple[str, ...] = ()


def check_snapshots(snapshots: object, elements: int | None = None) -> Array:
    """`snapshots` as an array of elements by time; a vector is one snapshot."""
    if isinstance(snapshots, Covariance):
        raise InputError("snapshots must be samples, elements by time, not a Covariance")
    Y = check_array("snapshots", snapshots, ndim=(1, 2))
    Y = Y.reshape(len(Y), -1)
    if elements is not None and len(Y) != elements:
        hint = "; transpose it" if Y.shape[1] == elements else ""
        raise InputError(
            f"snapshots must have a row for each of the {elements} elements, "
            f"not shape {Y.shape}{hint}"
        )
    return Y


def measure(
    data: object, elements: int, response: ComplexArray | None = None, *, counting: bool = False
) -> Measured:
    """The covariance of `data` as ideal elements would have it, given the real ones' `response`."""
    if _lacks_diagonal(data, elements):
        data = Covariance(data)
    notes: tuple[str, ...] = ()
    if isinstance(data, Covariance):
        R, peak = _hermitian(data.matrix, elements)
        count = _ASSUMED_SNAPSHOTS
        if data.snapshots is not None:
            count = check_integer("snapshots", data.snapshots, 1)
        if not R.diagonal().any() or np.linalg.eigvalsh(R)[0] < -_ROUNDING:
            # The noise is then set to twice its eigenvalues' half-width, as so many snapshots give.
            R, count = _with_diagonal(R, response), 16 * elements
        elif counting and data.snapshots is None:
            notes = (f"counted as if the covariance came from {count} snapshots",)
    else:
        Y = check_snapshots(data, elements)
        peak, count = float(np.abs(Y).max()), Y.shape[1]
        Y = (Y / (peak or 1)).astype(np.complex128, copy=False)
        R, peak = Y @ Y.conj().T, peak * peak / count
        if count == elements and np.allclose(Y, Y.conj().T, 0, 1e-9) and np.triu(Y, 1).any():
            notes = ("a Hermitian matrix was read as snapshots; for a covariance use Covariance",)
    if not R.any():  # silence: white noise of no power
        return Measured(np.eye(elements, dtype=np.complex128), 0.0, count)
    if response is not None:
        correction = np.linalg.inv(response)
        R = correction @ R @ correction.conj().T
    mean = float(R.trace().real) / elements
    return Measured(R / mean, peak * mean, count, notes)


def _lacks_diagonal(data: object, elements: int) -> bool:
    """Whether `data` is a Hermitian matrix without a diagonal, which snapshots never are."""
    if not isinstance(data, np.ndarray) or data.shape != (elements, elements):
        return False
    if data.dtype.kind not in "fc" or np.nan_to_num(data.diagonal()).any():
        return False
    slack = _ROUNDING * np.abs(np.nan_to_num(data)).max()
    return bool(slack and np.allclose(data, data.conj().T, 0, slack, equal_nan=True))


def _hermitian(matrix: object, elements: int) -> tuple[ComplexArray, float]:
    """The whole matrix over its largest entry, with 0 for an unknown diagonal, and that entry."""
    try:
        R = np.array(matrix, np.complex128)
    except (TypeError, ValueError):
        raise InputError(f"the covariance must be numbers, not {matrix!r:.60}") from None
    if R.shape != (elements, elements):
        raise InputError(
            f"the covariance must be {elements} x {elements} for this array, not {R.shape}"
        )
    if np.isnan(R.diagonal()).all():
        np.fill_diagonal(R, 0)
    peak = float(np.abs(check_array("covariance", R, ndim=2)).max())
    R /= peak or 1
    if not (np.triu(R, 1).any() and np.tril(R, -1).any()):
        R += (R - np.diag(R.diagonal())).conj().T
    if (skew := np.abs(R - R.conj().T)).max() > _ROUNDING:
        i, j = np.unravel_index(skew.argmax(), skew.shape)
        raise InputError(
            f"the covariance must be Hermitian, but [{i}, {j}] is {peak * R[i, j]:.4g} "
            f"and [{j}, {i}] is {peak * R[j, i]:.4g}"
        )
    return np.asarray((R + R.conj().T) / 2), peak


def _with_diagonal(R: ComplexArray, response: ComplexArray | None) -> ComplexArray:
    """R plus enough white noise to be a covariance.

    Independent sources add the same power at every element, so the diagonal says nothing about
    directions, and any constant does for it.
    """
    sizes = np.ones(len(R)) if response is None else np.abs(response.diagonal())
    values = np.linalg.eigvalsh(R / np.outer(sizes, sizes))
    return np.asarray(R + (np.median(values) - 2 * values[0]) * np.diag(sizes**2))
