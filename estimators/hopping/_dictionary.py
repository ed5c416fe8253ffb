"""The candidate carriers and chirp rates."""

from dataclasses import dataclass
from functools import lru_cache
from numbers import Number

import numpy as np
from numpy.typing import ArrayLike

from subnyq._checks import check_array, check_integer
from subnyq._numeric import ComplexArray, FloatArray
from subnyq.errors import InputError

MAX_COLUMNS = 8192


def carrier_grid(count: int) -> FloatArray:
    """The `count` carriers (2p - count - 1) pi / count, p = 1..count, in radians per sample."""
    count = check_integer("carriers", count, 1, MAX_COLUMNS)
    return np.asarray(np.arange(1.0 - count, count, 2) * np.pi / count)


def wrap(angle: ArrayLike) -> FloatArray:
    """`angle` brought into -pi to pi."""
    return np.asarray((np.asarray(angle, np.float64) + np.pi) % (2 * np.pi) - np.pi)


@dataclass(frozen=True, eq=False)
class Dictionary:
    """Column p is exp(j (carriers[p] n + chirps[p] n^2 / 2)).

    Attributes:
        carriers: Radians per sample at n = 0, one per column.
        chirps: Radians per sample squared, one per column.
        step: Spacing of the carriers. Tones less than half of it apart count as one carrier.
    """

    carriers: FloatArray
    chirps: FloatArray
    step: float

    @classmethod
    def checked(cls, carriers: ArrayLike, chirps: ArrayLike) -> "Dictionary":
        """Every carrier at every chirp rate; the carrier runs fastest."""
        if type(carriers) is int and isinstance(chirps, tuple) and {*map(type, chirps)} == {float}:
            return _usual(carriers, chirps)
        return cls._built(carriers, chirps)

    @classmethod
    def _built(cls, carriers: ArrayLike, chirps: ArrayLike) -> "Dictionary":
        if isinstance(carriers, Number):
            grid = carrier_grid(check_integer("carriers", carriers, 1, MAX_COLUMNS))
            step = 2 * np.pi / len(grid)
        else:
            grid = _angles("carriers", carriers, "radians per sample")
            ring = np.sort(wrap(grid))
            # A short list of channels says nothing about how far a carrier may drift.
            step = min(float(np.median(np.diff(ring, append=ring[0] + 2 * np.pi))), np.pi / 8)
        rates = _angles("chirps", chirps, "radians per sample squared")
        check_integer("carriers times chirps", len(grid) * len(rates), 1, MAX_COLUMNS)
        return cls(np.tile(grid, len(rates)), np.repeat(rates, len(grid)), step)

    def starting_at(self, origin: int) -> "Dictionary":
        """The same columns, but for a constant phase, with time counted from sample `origin`."""
        if not (origin and self.chirps.any()):
            return self
        return Dictionary(self.carriers + wrap(self.chirps * origin), self.chirps, self.step)

    def matrix(self, samples: int) -> ComplexArray:
        """The columns at n = 0..samples-1, shape (samples, columns)."""
        n = np.arange(samples)[:, None]
        # Two running products cost far less than one exponential for each entry.
        turns = np.exp(1j * self.chirps) * np.ones_like(n)
        turns[0] = np.exp(1j * (self.carriers - self.chirps / 2))
        turns = np.cumprod(turns, axis=0)
        turns[0] = 1
        return np.cumprod(turns, axis=0, dtype=np.complex128)


_usual = lru_cache(maxsize=4)(Dictionary._built)


def _angles(name: str, value: ArrayLike, unit: str) -> FloatArray:
    angles = np.atleast_1d(check_array(name, value, ndim=(0, 1)))
    if np.iscomplexobj(angles) or np.abs(angles).max() > 2 * np.pi:
        worst = angles[np.argmax(np.abs(angles))]
        raise InputError(f"{name} must be real {unit}, from -2 pi to 2 pi, not {worst}")
    if len(np.unique(angles)) < len(angles):
        raise InputError(f"{name} must all differ, but are {np.array2string(angles, threshold=8)}")
    return angles
