"""Argument checks, so that every message has one shape: name, rule, value."""

import math
from collections.abc import Collection
from numbers import Integral, Real

import numpy as np

from subnyq._numeric import Array
from subnyq.errors import InputError, unknown_name


def check_array(name: str, value: object, *, ndim: int | Collection[int]) -> Array:
    """`value` as a non-empty, finite float64 or complex128 array with `ndim` axes."""
    try:
        array = np.asarray(value)
        array = array.astype(np.complex128 if array.dtype.kind == "c" else np.float64, copy=False)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of numbers, not {value!r:.60}") from None
    allowed = [ndim] if isinstance(ndim, int) else sorted(ndim)
    if array.ndim not in allowed:
        axes = " or ".join(map(str, allowed))
        raise InputError(f"{name} must be {axes}-dimensional, not of shape {array.shape}")
    if array.size == 0:
        raise InputError(f"{name} must not be empty, but has shape {array.shape}")
    finite = np.isfinite(array)
    if not finite.all():
        index = tuple(int(i) for i in np.argwhere(~finite)[0])
        raise InputError(f"{name} must be finite, but {name}{list(index)} is {array[index]}")
    return array


def check_integer(name: str, value: object, low: float = 0, high: float = math.inf) -> int:
    """`value` as an int from `low` to `high`, both included."""
    if isinstance(value, bool) or not isinstance(value, (int, Integral)):  # int is quick to test
        raise InputError(f"{name} must be a whole number, not {value!r}")
    if not low <= int(value) <= high:
        raise InputError(f"{name} must be {describe_range(low, high)}, not {value}")
    return int(value)


def check_number(name: str, value: object, low: float = -math.inf, high: float = math.inf) -> float:
    """`value` as a finite float from `low` to `high`, both included."""
    if isinstance(value, bool) or not isinstance(value, (float, Real)) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}")
    if not low <= float(value) <= high:
        raise InputError(f"{name} must be {describe_range(low, high)}, not {value}")
    return float(value)


def check_positive(name: str, value: object) -> float:
    """`value` as a finite float above zero."""
    number = check_number(name, value)
    if number <= 0:
        raise InputError(f"{name} must be above 0, not {value}")
    return number


def check_choice(name: str, value: str, choices: Collection[str]) -> str:
    """`value` if it is one of `choices`."""
    if value not in choices:
        raise unknown_name(name, str(value), choices)
    return value


def describe_range(low: float, high: float) -> str:
    """An inclusive range in words, such as ``1 to 24`` or ``at least 0``."""
    if high == math.inf and low != -math.inf:
        return f"at least {low:.10g}"
    if low == -math.inf and high != math.inf:
        return f"at most {high:.10g}"
    return f"{low:.10g} to {high:.10g}"
