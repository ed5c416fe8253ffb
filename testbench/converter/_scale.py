"""A converter's full scale and width, from what its samples and the user say."""

import math
from dataclasses import dataclass

import numpy as np

from subnyq._checks import check_integer, check_positive
from subnyq._numeric import Array, FloatArray
from subnyq.errors import InputError
from subnyq.testbench.converter._linearity import as_codes

_FINEST_BITS = 24
_SLACK = 1.001  # for printed digits


@dataclass(frozen=True)
class Scale:
    """The peak of a full-scale tone and one LSB, both in the units of the samples.

    Attributes:
        step: 0 if the samples lie on no codes.
        is_stated: Whether `peak` came from the user, and is neither a count of codes nor 1.
        guess: What was assumed, if anything.
    """

    peak: float
    step: float
    is_stated: bool = False
    guess: str = ""

    @property
    def bits(self) -> int | None:
        """The width whose codes span full scale."""
        return round(math.log2(2 * self.peak / self.step)) if self.step else None


def find_scale(
    samples: Array,
    rails: tuple[float, float] | None = None,
    bits: int | None = None,
    full_scale: float | None = None,
) -> Scale:
    """Full scale by `bits`, else by `full_scale`, else by the format's `rails`, else guessed."""
    values = np.unique(np.ascontiguousarray(samples).view(np.float64))
    step, swing = _step(values), float(values[-1] - values[0]) / 2
    largest, is_whole = float(np.abs(values).max()), bool((values == np.round(values)).all())
    if bits is not None and step:
        peak = step * 2 ** (check_integer("bits", bits, 1, 32) - 1)
        # A record that skips codes, as with a stuck bit, must not widen the range.
        most = 1.0 if rails else 2.0 ** (8 * math.ceil(bits / 8 + 0.01) - 1) if is_whole else peak
        most = min(most, 2.0**15) if is_whole and bits <= 16 else most
        scale = Scale(min(peak, most), step)
    elif full_scale is not None:
        scale = Scale(check_positive("full_scale", full_scale), step, is_stated=True)
    elif rails:
        scale = Scale(1.0, step)
    elif is_whole and largest > 1:
        extent = max(values[-1] + 1, -values[0])
        peak = 2.0 ** (math.ceil(math.log2(extent)) - bool(values[0] >= 0))
        scale = Scale(peak, step, guess=f"{Scale(peak, step).bits} bits, the fewest that fit")
    else:
        peak = 2.0 ** max(0, math.ceil(math.log2(largest / _SLACK)))
        peak /= 2 if values[0] >= 0 else 1  # a range that begins at 0
        scale = Scale(peak, step, guess=f"a full scale of {peak:g}")
    if swing > _SLACK * scale.peak:
        given = f"{bits} bits" if bits is not None and step else f"a full scale of {scale.peak:g}"
        raise InputError(
            f"the samples must fit in {given}, but span {values[0]:.6g} to {values[-1]:.6g}"
            + (f", which takes {math.ceil(math.log2(2 * swing / step + 1))} bits" if step else "")
            + "; --full-scale states it in the units of the file" * scale.is_stated
        )
    return scale


def _step(values: FloatArray) -> float:
    """The step between codes. A tone leaves most codes of a wide converter unused."""
    if len(values) < 2:
        return 0.0
    unit = 2.0 ** (math.ceil(math.log2(values[-1] - values[0])) - _FINEST_BITS)
    if unit > 1 and values[-1] - values[0] < 2**53:  # whole numbers in words of over 24 bits
        unit = 1.0
    gaps = np.diff(values) / unit
    if (gaps == np.round(gaps)).all():
        return float(np.gcd.reduce(gaps.astype(np.int64))) * unit
    lattice = as_codes(values)
    return lattice[1] if lattice else 0.0
