"""Levels against the offset from a carrier: tables of phase noise, and lists of spurs.

As a parameter's value, either is text such as ``1kHz:-100,1MHz:-135``, so that it needs no file.
"""

import re
from collections.abc import Iterable, Sized
from functools import lru_cache
from itertools import pairwise
from typing import Any

from subnyq._checks import check_number
from subnyq.emulator.parameters.quantities import format_quantity, parse_quantity
from subnyq.errors import InputError

NO_POINTS = "none"
DENSITY, SPUR = "dBc/Hz", "dBc"
"""A text parameter with one of these units is such a table."""

Points = tuple[tuple[float, float], ...]
"""(offset in Hz, level) in order of offset."""

_MOST_POINTS = 20_000
_OFFSETS = 1e-3, 1e12
_LEVELS = {DENSITY: (-300.0, 60.0), SPUR: (-300.0, -10.0)}
_PREFIXES = (("G", 1e9), ("M", 1e6), ("k", 1e3))


def table_text(path: str, value: object, unit: str) -> str:
    """`value`, text or pairs of offset and level, in the one spelling that is stored.

    Raises:
        InputError: It is no such table. The message names `path`.
    """
    points = sorted(_point(path, pair, unit) for pair in _pairs(path, value))
    if len(points) > _MOST_POINTS:
        raise InputError(f"{path} must have at most {_MOST_POINTS} points, not {len(points)}")
    if unit == DENSITY and len(points) == 1:
        raise InputError(
            f"{path} must have at least 2 points, not only {value!r}; in --vary, put each table "
            "in brackets"
        )
    for (offset, _), (following, _) in pairwise(points):
        if offset == following:
            raise InputError(
                f"{path} must give each offset once, but has {format_quantity(offset, 'Hz')} twice"
            )
    return ",".join(f"{_hertz(offset)}:{level:.10g}" for offset, level in points) or NO_POINTS


@lru_cache(maxsize=64)
def table_points(text: str) -> Points:
    """The points of what `table_text` gave."""
    return tuple((parse_quantity("offset", f, "Hz"), float(level)) for f, level in _pairs("", text))


def _pairs(path: str, value: object) -> list[Any]:
    if isinstance(value, str):
        text = value.strip("[]() ")
        items = [] if text.lower() == NO_POINTS else re.split(r"[,;\n]", text)
    else:
        items = list(value) if isinstance(value, Iterable) else [] if value is None else [value]
    pairs = [i.split(":") if isinstance(i, str) else i for i in items if str(i).strip()]
    for item in pairs:
        if not isinstance(item, Sized) or len(item) != 2:
            raise InputError(
                f"{path} must be pairs of OFFSET:LEVEL such as 1kHz:-100,1MHz:-135, or a CSV "
                f"file, not {value!r:.80}"
            )
    return pairs


def _point(path: str, pair: Any, unit: str) -> tuple[float, float]:
    def number(name: str, item: object, unit: str, limits: tuple[float, float]) -> float:
        name = f"{name} in {path}"
        parsed = parse_quantity(name, item, unit) if isinstance(item, str) else item
        return float(f"{check_number(name, parsed, *limits):.10g}")

    offset, level = pair
    return number("an offset", offset, "Hz", _OFFSETS), number(
        "a level", level, unit, _LEVELS[unit]
    )


def _hertz(offset: float) -> str:
    prefix, size = next(((p, size) for p, size in _PREFIXES if offset >= size), ("", 1.0))
    return f"{offset / size:.10g}{prefix}Hz"
