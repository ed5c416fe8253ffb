"""A checked record, cut into the overlapping windows that keep memory flat."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from subnyq._checks import check_array, check_integer
from subnyq._numeric import Array, BoolArray, ComplexArray
from subnyq.errors import InputError
from subnyq.estimators.hopping._dictionary import Dictionary

Progress = Callable[[int, int], None]
"""Called with the steps done so far and the steps in all."""

WINDOW = 640
MIN_SAMPLES = 4
_OUTLIERS = 1000  # one sample in this many may exceed the peak


@dataclass(frozen=True, eq=False)
class Window:
    """Samples `origin` onwards, in units of the record's peak and 0 where missing.

    Attributes:
        dictionary: The record's columns, with time counted from `origin`.
        kept: The part of the window that no other window sees better.
    """

    origin: int
    y: ComplexArray
    present: BoolArray
    dictionary: Dictionary
    kept: slice

    @property
    def basis(self) -> ComplexArray:
        """The dictionary's columns over the window, shape (samples, columns)."""
        return _basis(self.dictionary, len(self.y))


_basis = lru_cache(maxsize=1)(Dictionary.matrix)


@dataclass(frozen=True, eq=False)
class Record:
    """The arguments that all estimators share.

    Attributes:
        peak: Largest magnitude of `y`, leaving out one sample in a thousand; 1 for silence.
    """

    y: Array
    present: BoolArray
    dictionary: Dictionary
    hops: int | None
    window: int
    peak: float

    @classmethod
    def checked(
        cls,
        y: ArrayLike,
        carriers: ArrayLike,
        hops: int | None,
        present: ArrayLike | None,
        chirps: ArrayLike,
        window: int,
    ) -> "Record":
        """Check the arguments of an estimator."""
        samples, mask = samples_and_mask(y, present)
        if hops is not None:
            hops = check_integer("hops", hops, 0, len(samples) - 1)
        window = check_integer("window", window, 40)
        dictionary = Dictionary.checked(carriers, chirps)
        return cls(samples, mask, dictionary, hops, window, _peak(samples))

    @property
    def window_count(self) -> int:
        """Windows that cover the record when neighbours share at least a fifth."""
        stride = self.window - self.window // 5
        return 1 + max(0, -(-(len(self.y) - self.window) // stride))

    def windows(self) -> Iterator[Window]:
        """Evenly spaced windows of one length, in order."""
        length, count = min(self.window, len(self.y)), self.window_count
        origins = [(len(self.y) - length) * k // max(count - 1, 1) for k in range(count)]
        for k, origin in enumerate(origins):
            first = (origins[k - 1] + length - origin) // 2 if k else 0
            last = (origins[k + 1] + length - origin) // 2 if k + 1 < count else length
            part = slice(origin, origin + length)
            yield Window(
                origin,
                (self.y[part] / self.peak).astype(np.complex128),
                self.present[part],
                self.dictionary.starting_at(origin),
                slice(first, last),
            )


def ticker(progress: Progress | None, total: int) -> Callable[[], None]:
    """A function to call after each of `total` steps."""
    done = 0

    def tick() -> None:
        nonlocal done
        done += 1
        if progress is not None:
            progress(done, total)

    return tick


def samples_and_mask(y: ArrayLike, present: ArrayLike | None) -> tuple[Array, BoolArray]:
    """The checked samples, 0 where they are missing, and which are present."""
    mask = None if present is None else np.asarray(present)
    if mask is not None and (mask.dtype != np.bool_ or mask.shape != np.shape(y)):
        raise InputError(
            f"present must be booleans of the shape of y, {np.shape(y)},"
            f" not {mask.dtype} of shape {mask.shape}"
        )
    if isinstance(y, np.ma.MaskedArray):
        unmasked = ~np.ma.getmaskarray(y)
        y, mask = y.data, unmasked if mask is None else mask & unmasked
    samples = check_array("y", y if mask is None else np.where(mask, y, 0), ndim=1)
    mask = np.ones(len(samples), bool) if mask is None else mask
    check_integer("the number of samples present in y", int(mask.sum()), MIN_SAMPLES)
    return samples, mask


def _peak(y: Array) -> float:
    rank = len(y) // _OUTLIERS + 1
    largest = np.zeros(0)
    for start in range(0, len(y), 1 << 14):
        largest = np.sort(np.append(largest, np.abs(y[start : start + (1 << 14)])))[-rank:]
    return float(largest[0] or largest[-1] or 1.0)
