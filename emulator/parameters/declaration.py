"""One parameter's declaration, and the check of a value against it."""

import json
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Real
from types import NoneType, UnionType
from typing import Any, Literal, Union, get_args, get_origin

from subnyq._checks import check_number
from subnyq.emulator.parameters.offsets import DENSITY, SPUR, table_text
from subnyq.emulator.parameters.quantities import format_quantity, parse_quantity
from subnyq.errors import InputError

__all__ = ["LEVELS", "Declaration"]

LEVELS = ("off", "typical", "severe")
_TRUTH_WORDS = {"true": True, "on": True, "yes": True, "1": True}
_TRUTH_WORDS |= {"false": False, "off": False, "no": False, "0": False}


@dataclass(frozen=True, kw_only=True)
class Declaration:
    """All that the command line, files, sweeps and the reference know about a parameter.

    Attributes:
        kind: Its type: bool, int, float, str, a Literal, a tuple of these, or one of them or None.
        low: Least value, of each element if it is a tuple.
        high: Greatest value.
        periods: For a time, its greatest value in periods of ``clock.rate``.
        off: For a nonideality, the value at which it has no effect; else None.
        given: Other values without which the nonideality means nothing, such as the ADC width
            for an error in LSB. A sensitivity study sets them on both sides of the comparison.
        model: The equation behind it and its limits, for the reference.
        known: Whether a real receiver knows it. Only such values reach a Capture.
        opt_in: Whether it stays out of the way until it is set: a level for the whole receiver
            leaves it off, and a capture does not name it. Presets, corners and captures that
            users hold then keep their meaning when a block gains a parameter.
        instead_of: Fields of the same block whose effect it sets in another way.
    """

    default: Any
    help: str
    kind: Any = float
    unit: str = ""
    low: float = -math.inf
    high: float = math.inf
    periods: float | None = None
    off: Any = None
    typical: Any = None
    severe: Any = None
    given: Mapping[str, Any] = field(default_factory=dict)
    model: str = ""
    known: bool | None = None
    opt_in: bool = False
    instead_of: tuple[str, ...] = ()

    @property
    def is_nonideality(self) -> bool:
        """Whether it has *off*, *typical* and *severe* values."""
        return self.off is not None

    @property
    def idle(self) -> Any:
        """The value at which it has no effect."""
        return self.off if self.is_nonideality else self.default

    @property
    def is_integer(self) -> bool:
        """Whether its value is one whole number, if it has one."""
        return self.kind in (int, int | None)

    @property
    def needs(self) -> dict[str, Any]:
        """The part of `given` without which it has no effect: all but what only sizes an LSB."""
        return {
            path: value
            for path, value in self.given.items()
            if path != "adc.full_scale" and not (path == "adc.bits" and value > 1)
        }

    @property
    def choices(self) -> tuple[Any, ...]:
        """The allowed words, or () if it is not a choice."""
        return get_args(self.kind) if get_origin(self.kind) is Literal else ()

    @property
    def rule(self) -> str:
        """The allowed values in words, or "" if any value of its type will do."""
        low, high = (format_quantity(limit, self.unit) for limit in (self.low, self.high))
        if self.periods:
            return f"0 to {self.periods:g} of a clock period"
        if self.kind is str:
            return ""
        if self.choices:
            return "one of " + ", ".join(map(str, self.choices))
        if math.isfinite(self.low):
            if not math.isfinite(self.high):
                return f"at least {low}"
            same_unit = low.endswith(f" {self.unit}") and high.endswith(f" {self.unit}")
            return f"{low.split()[0] if same_unit else low} to {high}"
        return f"at most {high}" if math.isfinite(self.high) else ""

    def shown(self, level: str) -> str:
        """The value at `level`, or the ``default``, with its unit."""
        return format_quantity(getattr(self, level), self.unit)

    def check(self, path: str, value: object) -> Any:
        """`value` in its declared type. Text is parsed; a level's name stands for its value.

        Raises:
            InputError: It names `path`, the rule and the value.
        """
        if self.is_nonideality and isinstance(value, str) and value.strip().lower() in LEVELS:
            value = getattr(self, value.strip().lower())
        if self.kind is str and self.unit in (DENSITY, SPUR):
            return table_text(path, value, self.unit)
        return self._convert(path, value, self.kind)

    def _convert(self, path: str, value: object, kind: Any) -> Any:
        origin, arguments = get_origin(kind), get_args(kind)
        if origin in (Union, UnionType):
            return self._either(path, value, arguments)
        if origin is tuple:
            return tuple(self._convert(path, item, arguments[0]) for item in _items(path, value))
        if origin is Literal:
            for spelled in (str, lambda word: str(word).strip().lower()):
                for choice in arguments:
                    if spelled(choice) == spelled(value):
                        return choice
            allowed = ", ".join(map(str, arguments))
            raise InputError(f"{path} must be one of {allowed}, not {value!r}")
        if kind is bool:
            if str(value).lower() not in _TRUTH_WORDS:
                raise InputError(f"{path} must be true or false, not {value!r}")
            return _TRUTH_WORDS[str(value).lower()]
        if kind is str:
            if not isinstance(value, str):
                raise InputError(f"{path} must be text, not {value!r}")
            return value
        return self._number(path, value, kind)

    def _either(self, path: str, value: object, kinds: tuple[Any, ...]) -> Any:
        """A value of the first of `kinds`, or None or a word, as in ``float | Literal["auto"]``."""
        text = value.strip().lower() if isinstance(value, str) else None
        if NoneType in kinds and (
            value is None or text in ("none", "null", *(["off"] * self.opt_in))
        ):
            return None
        first, *others = (kind for kind in kinds if kind is not NoneType)
        words = [word for kind in others if get_origin(kind) is Literal for word in get_args(kind)]
        if text in words:
            return text
        try:
            return self._convert(path, value, first)
        except InputError as error:
            allowed = "".join(f" or {word}" for word in words)
            raise InputError(str(error).replace(", not ", f"{allowed}, not ", 1)) from None

    def _number(self, path: str, value: object, kind: type) -> float:
        number = value
        if isinstance(value, str):
            whole = re.fullmatch(r"0[xX][0-9a-fA-F]{1,16}|0[bB][01]{1,64}|[1-9][0-9]{0,19}", value)
            number = int(value, 0) if whole else parse_quantity(path, value, self.unit)
        if not isinstance(number, int) or isinstance(number, bool):
            number = check_number(path, number)
        elif abs(number) >= 2**64:
            raise InputError(f"{path} must fit in 64 bits, not take {number.bit_length()}")
        if kind is int and number != int(number):
            raise InputError(f"{path} must be a whole number, not {value}")
        if not self.low <= number <= self.high:
            shown = format_quantity(value) if isinstance(value, Real) else value
            raise InputError(f"{path} must be {self.rule}, not {shown}")
        return int(number) if kind is int else float(number)


def _items(path: str, value: object) -> list[object]:
    """The elements of a list, of JSON text, or of text that commas separate."""
    if isinstance(value, str):
        try:
            value = json.loads(value)
        except (ValueError, RecursionError):
            return [item.strip() for item in str(value).strip("[]() ").split(",") if item.strip()]
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple | range):
        return list(value)
    if isinstance(value, Real):
        return [value]
    raise InputError(f"{path} must be a list, not {value!r}")
