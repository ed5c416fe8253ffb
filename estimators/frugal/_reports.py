"""The sensors' reports, checked and scaled, as inequalities on a real vector of lags."""

from dataclasses import dataclass, replace
from functools import cache
from typing import TypedDict

import numpy as np
from numpy.typing import ArrayLike

from subnyq._checks import check_array, check_integer
from subnyq._numeric import Array, BoolArray, FloatArray
from subnyq.errors import InputError
from subnyq.estimators.frugal._moving_average import correlate_rows, factorize

TOLERANCE = 1e-6
"""A power within this share of its threshold agrees with either bit."""
FLAT = 1e-3
"""An estimate has collapsed if every power is within this share of its threshold."""

COLLAPSED = (
    "the estimate collapsed to the flat spectrum at the threshold, which says nothing: "
    "some bits are wrong, the order is too low, or too many bits are ones; try probit"
)
CONTRADICTORY = (
    "the bits contradict each other: no spectrum of this order explains them all; try probit"
)


class Fields(TypedDict):
    """The fields that every result has."""

    autocorrelation: Array
    taps: Array | None
    contradicted: int
    converged: bool
    iterations: int
    message: str


@dataclass(frozen=True, eq=False)
class Reports:
    """Bit m says whether ``A[m] @ lags >= 1``.

    `lags` is r(0), the real parts of r(1) to r(order) and, unless `real`, their imaginary parts,
    all divided by `unit`. A flat spectrum at the median threshold has r(0) = `unit`.
    """

    A: FloatArray
    bits: BoolArray
    order: int
    real: bool
    unit: float

    @property
    def signs(self) -> FloatArray:
        return np.where(self.bits, 1.0, -1.0)

    @property
    def flat(self) -> FloatArray:
        """The lags of white noise at the median threshold."""
        return np.eye(1, self.A.shape[1]).ravel()

    @property
    def grid(self) -> FloatArray:
        """The map from lags to the spectrum at the frequencies where it is kept positive."""
        return _grid(self.order, self.real)

    def cut(self, order: int) -> "Reports":
        """The same reports for a model of no higher `order`."""
        imaginary = self.A[:, self.order + 1 :][:, :order]
        return replace(self, A=np.hstack([self.A[:, : order + 1], imaginary]), order=order)

    def slack(self, lags: FloatArray) -> FloatArray:
        """How far each power is on its bit's side of the threshold, as a share of it."""
        return self.signs * (self.A @ lags - 1)

    def collapsed(self, lags: FloatArray) -> bool:
        return bool(np.abs(self.slack(lags)).max() < FLAT)

    def pack(self, values: Array) -> FloatArray:
        """Lags as a real vector."""
        return values.real if self.real else np.concatenate([values.real, values.imag[1:]])

    def unpack(self, lags: FloatArray) -> Array:
        if self.real:
            return lags
        values: Array = lags[: self.order + 1] + 1j * np.append(0.0, lags[self.order + 1 :])
        return values

    def lags_of(self, taps: Array) -> FloatArray:
        return self.pack(correlate_rows(taps, self.order))

    def taps_of(self, lags: FloatArray) -> Array:
        return factorize(self.unpack(lags))

    def from_taps(self, taps: Array, iterations: int, failure: str = "") -> Fields:
        """Result fields for scaled `taps`. A `failure` marks them as not converged."""
        fields = self.from_lags(self.lags_of(taps), iterations, failure)
        fields["taps"] = taps * np.sqrt(self.unit)
        return fields

    def from_lags(self, lags: FloatArray, iterations: int, failure: str = "") -> Fields:
        """Result fields without taps."""
        wrong = self.slack(lags) < -TOLERANCE
        if self.collapsed(lags):
            # It sits on every threshold, where a comparator says 1.
            wrong, failure = ~self.bits, failure or COLLAPSED
        return Fields(
            autocorrelation=self.unpack(lags) * self.unit,
            taps=None,
            contradicted=int(wrong.sum()),
            converged=not failure,
            iterations=iterations,
            message=failure,
        )


def read_reports(
    filters: ArrayLike, bits: ArrayLike, threshold: ArrayLike, order: int | None, real: bool
) -> Reports:
    """Check an estimator's arguments. An `order` of None takes every lag that the filters see."""
    g = check_array("filters", filters, ndim=2)
    sensors, length = g.shape
    ones = _check_bits(bits, sensors)
    thresholds = _check_thresholds(threshold, sensors)
    order = length - 1 if order is None else check_order(order, length)
    gains = np.abs(g).max(axis=1)
    if not gains.all():
        raise InputError(f"filters must each have a tap, but filters[{gains.argmin()}] is all 0")
    c = correlate_rows(g / gains[:, None], order)
    thresholds = thresholds / gains / gains
    columns = [c.real[:, :1], 2 * c.real[:, 1:]] + ([] if real else [-2 * c.imag[:, 1:]])
    unit = float(np.sort(thresholds / c.real[:, 0])[sensors // 2])
    return Reports(np.hstack(columns) * (unit / thresholds)[:, None], ones, order, real, unit)


def own_stream(seed: int | np.random.Generator) -> np.random.Generator:
    """Random numbers unlike those of ``default_rng(seed)``.

    A simulation that drew its true taps from that would otherwise see them tried as a candidate.
    """
    if isinstance(seed, np.random.Generator):
        return seed
    return np.random.default_rng([check_integer("seed", seed), 0x66727567])


def check_order(order: int, length: int) -> int:
    """`order` as an int, if filters of `length` taps can see that many lags."""
    order = check_integer("order", order, 1)
    if order >= length:
        raise InputError(
            f"order must be below the filter length K = {length}, not {order}: "
            f"a filter of {length} taps sees no lag beyond {length - 1}"
        )
    return order


def _check_bits(bits: ArrayLike, sensors: int) -> BoolArray:
    values = check_array("bits", bits, ndim=1)
    if len(values) != sensors:
        raise InputError(f"bits must have one entry per filter ({sensors}), not {len(values)}")
    ones: BoolArray = values == 1
    stray = ~ones & (values != 0)
    if stray.any():
        raise InputError(f"bits must be 0 or 1, but bits[{stray.argmax()}] is {values[stray][0]:g}")
    if ones.all() or not ones.any():
        kind, remedy = ("ones", "raise") if ones[0] else ("zeros", "lower")
        raise InputError(
            f"bits must hold both values, but all {sensors} are {kind}, which says nothing about "
            f"the spectrum's shape: {remedy} the threshold"
        )
    return ones


def _check_thresholds(threshold: ArrayLike, sensors: int) -> FloatArray:
    values = check_array("threshold", threshold, ndim=(0, 1))
    if values.size not in (1, sensors):
        raise InputError(f"threshold must be one number or {sensors}, not {values.size}")
    if np.iscomplexobj(values) or values.min() <= 0:
        raise InputError(f"threshold must be a real power above 0, not {values.min()}")
    return np.broadcast_to(values, sensors)


@cache
def _grid(order: int, real: bool) -> FloatArray:
    points = max(256, 4 * (order + 1))
    phases = np.outer(2 * np.pi * np.arange(points) / points, np.arange(1, order + 1))
    columns = [np.ones((points, 1)), 2 * np.cos(phases)] + ([] if real else [2 * np.sin(phases)])
    return np.hstack(columns)
