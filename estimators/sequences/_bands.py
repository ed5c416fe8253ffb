"""The design problem, and the figures by which a sequence is judged against it."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from subnyq._checks import check_array, check_integer, check_number
from subnyq._numeric import Array, ComplexArray, FloatArray, IntArray
from subnyq.errors import InputError
from subnyq.estimators.result import Result

NULL = 1e-9
"""Magnitudes below this are exact nulls."""
MAX_LENGTH = 16384
MAX_TABLE = 2**24
_GRID = 2.0**-36
SEARCH_POINTS = 8
"""Points per bin at which a designer looks at a continuous notch."""
REPORT_POINTS = 64
"""Points per bin at which the result is judged, so that no ripple hides between the former."""


@dataclass(frozen=True, kw_only=True, eq=False)
class ShapedSequence(Result):
    """A sequence and its figures. Powers are sums of ``|X_k|**2`` over the listed bins.

    Attributes:
        chips: Integers +1 and -1, or complex numbers of modulus 1 from a unimodular designer.
        rejection_db: Weakest message bin over the strongest point of the notch (29). It is +inf
            for an exact null, and -inf whenever a message bin is null.
        message_power: The objective of (24).
        interferer_power: The constraint of (24); each bin of a wide notch gives its mean.
        flatness: Weakest over strongest message magnitude (30), 0 to 1.
    """

    chips: Array
    rejection_db: float
    message_power: float
    interferer_power: float
    flatness: float


class Bands:
    """A checked design problem.

    Args:
        length: Chips in one period, N.
        message: Bins to pass, 0 to N - 1.
        interferer: Bins to notch.
        notch_width: Width in bins of the notch centred on each interferer bin, 0 to 1. At 0 only
            the bins count; at 1 adjacent bins merge into a continuous band.

    Raises:
        InputError: A band is empty or out of range, or the two overlap or mirror each other.
    """

    def __init__(
        self,
        length: int,
        message: Iterable[int],
        interferer: Iterable[int],
        notch_width: float = 0.0,
    ) -> None:
        self.length = check_integer("length", length, 2, MAX_LENGTH)
        self.message = _check_bins("message", message, self.length)
        self.interferer = _check_bins("interferer", interferer, self.length)
        self.notch_width = check_number("notch_width", notch_width, 0, 1)
        shared = np.intersect1d(self.message, self.interferer)
        if shared.size:
            raise InputError(
                f"message and interferer must not overlap, but both hold bin {shared[0]}"
            )
        mirrored = np.intersect1d(-self.message % self.length, self.interferer)
        if mirrored.size:
            raise InputError(
                f"interferer bin {mirrored[0]} mirrors message bin {self.length - mirrored[0]}: "
                f"{self.length} real chips have the same magnitude at both"
            )

    def notch(self, points_per_bin: int = SEARCH_POINTS) -> FloatArray:
        """Frequencies in bins that sample the notch, its edges and its centres included."""
        return around(self.interferer, self.notch_width, points_per_bin)

    @property
    def notch_weight(self) -> float:
        """Share of one point of `notch` in the interferer power."""
        return self.interferer.size / self.notch().size

    @cached_property
    def rows(self) -> FloatArray:
        """Real and imaginary DFT rows, 2 x frequencies x N: the message first, then the notch."""
        frequencies = np.concatenate([self.message, self.notch()])
        if frequencies.size * self.length > MAX_TABLE:
            raise InputError(
                f"message and interferer may hold {MAX_TABLE // self.length} frequencies at length "
                f"{self.length}, not {frequencies.size}; shorten the sequence or narrow the bands"
            )
        rows = dft_rows(frequencies, self.length)
        return np.stack([rows.real, rows.imag])

    def powers(self, candidates: FloatArray) -> tuple[FloatArray, FloatArray]:
        """``|X|**2`` of real `candidates` (count x N), as frequencies x count: message, notch."""
        parts = self.rows.reshape(-1, self.length) @ candidates.T
        real, imaginary = np.split(np.square(parts, out=parts), 2)
        power = real + imaginary
        return power[: self.message.size], power[self.message.size :]

    def judge(self, chips: Array, *, iterations: int = 0, trouble: str = "") -> ShapedSequence:
        """The figures of `chips`. They count as converged unless there is `trouble` or a null."""
        passed = np.abs(spectrum(chips, self.message))
        leaked = np.abs(spectrum(chips, self.notch(REPORT_POINTS)))
        passed[passed < NULL] = 0
        leaked[leaked < NULL] = 0
        if passed.min() == 0:
            rejection_db = -math.inf
            null = f"message bin {self.message[passed.argmin()]} is null"
            trouble = f"{null}; {trouble}" if trouble else null
        elif leaked.max() == 0:
            rejection_db = math.inf
        else:
            rejection_db = 20 * math.log10(passed.min() / leaked.max())
        return ShapedSequence(
            chips=chips if np.iscomplexobj(chips) else chips.astype(np.int64),
            rejection_db=rejection_db,
            message_power=float(np.sum(passed**2)),
            interferer_power=float(np.mean(leaked**2) * self.interferer.size),
            flatness=float(passed.min() / passed.max()) if passed.max() else 0.0,
            converged=not trouble,
            iterations=iterations,
            message=trouble,
        )


def spectrum(chips: ArrayLike, bins: ArrayLike) -> ComplexArray:
    """Unitary transform of one period of `chips` at `bins`, which may be fractional.

    Between the bins this is the gain of a mixer whose output is integrated over one period.
    """
    values = check_array("chips", chips, ndim=1)
    frequencies = check_array("bins", bins, ndim=1)
    whole = np.floor(frequencies).astype(np.int64)
    # Rounding merges fractions that differ only in their last bits, so that they share an FFT.
    fractions, group = np.unique(np.round(frequencies - whole, 12), return_inverse=True)
    result = np.empty(frequencies.size, dtype=np.complex128)
    for index, fraction in enumerate(fractions):
        shifted = values * np.exp(-2j * np.pi * fraction * np.arange(values.size) / values.size)
        members = group == index
        result[members] = np.fft.fft(shifted, norm="ortho")[whole[members] % values.size]
    return result


def around(bins: IntArray, width: float, points_per_bin: int) -> FloatArray:
    """Frequencies that sample `width` bins about each of `bins`, edges and centres included."""
    side = math.ceil(width * points_per_bin / 2)
    return np.add.outer(bins, np.linspace(-width / 2, width / 2, 2 * side + 1)).ravel()


def on_grid(values: FloatArray) -> FloatArray:
    """`values` on a binary grid, on which a search's running sums are exact on any machine."""
    return np.rint(values / _GRID) * _GRID


def dft_rows(bins: Array, length: int) -> ComplexArray:
    """Rows of the unitary DFT at `bins`: ``rows @ chips`` is the spectrum."""
    turns = np.outer(bins, np.arange(length)) % length / length
    rows: ComplexArray = np.exp(-2j * np.pi * turns) / math.sqrt(length)
    return rows


def signs(values: Array) -> FloatArray:
    """+1 or -1 by the sign of the real part. Zero, give or take rounding, becomes +1."""
    chips = (values.real > -1e-12).astype(np.float64)
    chips *= 2
    chips -= 1
    return chips


def generator(seed: int) -> np.random.Generator:
    """The random generator of a checked `seed`."""
    return np.random.default_rng(check_integer("seed", seed))


def _check_bins(name: str, bins: Iterable[int], length: int) -> IntArray:
    try:
        listed = iter(bins)
    except TypeError:
        raise InputError(f"{name} must be a list of bins, not {bins!r}") from None
    checked = {check_integer(f"{name} bin", value, 0, length - 1) for value in listed}
    if not checked:
        raise InputError(f"{name} must hold at least one bin, but is empty")
    return np.array(sorted(checked), dtype=np.int64)
