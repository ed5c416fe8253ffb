"""A measured two-port as a filter: S21 from a Touchstone file, fitted with poles and residues."""

import os
import warnings
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from subnyq._numeric import ComplexArray, FloatArray
from subnyq.errors import InputError, SubnyqWarning

_PAIRS = (2, 4, 8, 16, 32, 48)  # of complex poles, tried in turn
_GOOD, _DOUBTFUL, _USELESS = 0.003, 0.01, 0.1  # largest error of the fit, over the largest gain
_MOST_POINTS = 2500
_FEWEST_POINTS = 8
_HEAD = 4


class Fit(NamedTuple):
    """The gain ``direct + sum(residues / (j f - poles))``, with f in Hz.

    Attributes:
        low, high: The frequencies between which the file has data.
        error: The largest difference from the file's S21 there.
        poles, residues: With both of each conjugate pair.
    """

    low: float
    high: float
    error: float
    direct: float
    poles: ComplexArray
    residues: ComplexArray

    def response(self, frequencies: FloatArray) -> ComplexArray:
        """The gain at `frequencies`."""
        terms = self.residues / (1j * frequencies[:, None] - self.poles)
        return np.asarray(self.direct + terms.sum(axis=1))

    def numbers(self) -> tuple[float, ...]:
        """As a parameter holds it: the first four fields, then each upper pole and its residue."""
        pairs = np.column_stack([self.poles, self.residues])[self.poles.imag >= 0]
        values = (*self[:_HEAD], *pairs.view(np.float64).ravel())
        return tuple(float(f"{value:.12g}") for value in np.array(values))

    @classmethod
    def from_numbers(cls, numbers: tuple[float, ...]) -> "Fit":
        """The inverse of `numbers`."""
        if len(numbers) <= _HEAD or len(numbers) % 4 or max(numbers[_HEAD::4]) >= 0:
            raise InputError("a filter's fit must come from a Touchstone file; give that instead")
        upper = np.array(numbers[_HEAD:]).view(np.complex128).reshape(-1, 2)
        poles, residues = np.concatenate([upper, upper[upper[:, 0].imag > 0].conj()]).T
        return cls(numbers[0], numbers[1], numbers[2], numbers[3], poles, residues)


def fit_touchstone(path: str) -> tuple[float, ...]:
    """`Fit.numbers` for the two-port in the file `path`.

    Raises:
        InputError: The file cannot be read, is no two-port, or cannot be fitted.
    """
    try:
        status = os.stat(path)
    except (OSError, ValueError) as error:
        raise InputError(f"{path} cannot be read: {getattr(error, 'strerror', error)}") from None
    return _fitted(os.path.abspath(path), status.st_mtime_ns, status.st_size)


@lru_cache(maxsize=16)
def _fitted(path: str, *version: int) -> tuple[float, ...]:
    name = os.path.basename(path)
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # of convergence; the error is what counts
        frequencies, s21 = _read(path)
        peak, fits = float(np.abs(s21).max()), []
        beyond = np.linspace(0, 4 * frequencies[-1], 4000)
        for pairs in (n for n in _PAIRS if 4 * n <= len(frequencies)):
            fit = _vector_fit(frequencies, s21, pairs)
            # A pole outside the data may invent a gain there, which would amplify noise.
            if np.abs(fit.response(beyond)).max() <= (1 + _USELESS) * peak:
                fits.append(fit)
                if fit.error <= _GOOD * peak:
                    break
    best = min(fits, key=lambda fit: fit.error, default=None)
    if best is None or not best.error <= _USELESS * peak:
        raise InputError(
            f"S21 of {name} cannot be followed to {_USELESS:.0%} with up to {2 * _PAIRS[-1] + 1} "
            "poles; export a narrower span, or take a long delay out of it"
        )
    if best.error > _DOUBTFUL * peak:
        warnings.warn(
            f"the emulated filter departs from S21 of {name} by up to "
            f"{20 * np.log10(best.error):.0f} dB, so a deeper stop band is not reproduced",
            SubnyqWarning,
            stacklevel=2,
        )
    return best.numbers()


def _read(path: str) -> tuple[FloatArray, ComplexArray]:
    # Not skrf.Network, which first tries to unpickle a file and so would run code from it.
    from skrf.io.touchstone import Touchstone

    try:
        frequencies, s = Touchstone(path).get_sparameter_arrays()
    except Exception as error:  # the parser raises whatever a damaged line happens to cause
        raise InputError(f"{path} must be a Touchstone file, but: {error!s:.120}") from None
    if len(frequencies) < _FEWEST_POINTS:
        raise InputError(
            f"{path} must have at least {_FEWEST_POINTS} frequencies, not {len(frequencies)}"
        )
    if s.shape[1] != 2:
        raise InputError(f"{path} must describe 2 ports, not {s.shape[1]}")
    rising = frequencies[0] >= 0 and np.all(np.diff(frequencies) > 0)
    if not (rising and np.isfinite(frequencies[-1]) and np.isfinite(s).all() and s[:, 1, 0].any()):
        raise InputError(f"{path} must have rising frequencies and a finite S21 that is not 0")
    return frequencies, s[:, 1, 0]


def _vector_fit(frequencies: FloatArray, s21: ComplexArray, pairs: int) -> Fit:
    import skrf

    step = -(-len(frequencies) // _MOST_POINTS)
    grid: Any = skrf.Frequency.from_f(frequencies[::step], unit="hz")
    fitting: Any = skrf.vectorFitting.VectorFitting(skrf.Network(frequency=grid, s=s21[::step]))
    fitting.max_iterations = 12
    fitting.vector_fit(n_poles_real=1, n_poles_cmplx=pairs)
    upper = np.column_stack([fitting.poles, fitting.residues[0]]).astype(complex) / (2 * np.pi)
    upper[:, 0] -= 1e-9 * frequencies[-1] * (upper[:, 0].real == 0)
    head = (frequencies[0], frequencies[-1], 0.0, float(fitting.constant_coeff[0].real))
    fit = Fit.from_numbers((*head, *upper.view(np.float64).ravel()))
    return fit._replace(error=float(np.abs(fit.response(frequencies) - s21).max()))
