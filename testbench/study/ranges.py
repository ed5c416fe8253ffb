"""The values that ``--vary`` asks for, and the points that they span."""

import itertools
import math
import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from subnyq._checks import check_integer
from subnyq.emulator.parameters import PART, Settings
from subnyq.emulator.parameters.declaration import Declaration
from subnyq.emulator.parameters.offsets import DENSITY, SPUR
from subnyq.emulator.parameters.rivals import respelled
from subnyq.errors import InputError
from subnyq.testbench.config.tables import is_touchstone, loaded

MOST_POINTS = 100_000
_DEFAULT_COUNT = 9
_RANGE = re.compile(r"([^:,]+?)\.\.([^:,]+)((?::[^:,]*){0,2})")

Vary = Mapping[str, str | float | Iterable[Any]]
"""For each path a list of values, or text: ``4,6,8``, ``1..14`` or ``0.1ps..100ps:7:log``."""


@dataclass(frozen=True)
class Axis:
    """One varied parameter: either a list of values, or `count` steps between two ends.

    A range is `continuous` if no count was given and its steps leave out values.
    """

    path: str
    declaration: Declaration
    listed: tuple[Any, ...] = ()
    ends: tuple[float, float] = (0, 0)
    count: int = 0
    log: bool = False
    continuous: bool = False

    @property
    def size(self) -> int:
        """The number of values on a grid, known before any is made."""
        return len(self.listed) or self.count

    def values(self) -> list[Any]:
        """The values on a grid, without repeats."""
        steps = [self._between(share) for share in np.linspace(0, 1, self.count)]
        return list(dict.fromkeys(self.listed or steps))

    def sample(self, share: float) -> Any:
        """The value for a uniform number from 0 to 1."""
        if self.listed:
            return self.listed[int(share * len(self.listed))]
        if self.declaration.is_integer and not self.log:  # the ends get their full share too
            return min(self.ends) + int(share * (abs(self.ends[1] - self.ends[0]) + 1))
        return self._between(share)

    def midway(self, first: float, last: float, resolution: float) -> Any:
        """A round value between two others; None if they agree to the share `resolution`.

        Levels in dB agree to what that share is of an amplitude.
        """
        size = 8.686 if self.declaration.unit.startswith("dB") else max(abs(first), abs(last))
        finest = 0 if self.log else 1e-4 * abs(self.ends[1] - self.ends[0])
        if abs(last - first) <= max(resolution * size, finest):
            return None
        middle = math.copysign(math.sqrt(first * last), first) if self.log else (first + last) / 2
        digits = -math.floor(math.log10(abs(last - first) / 4))
        middle = round(middle) if self.declaration.is_integer else round(middle, digits)
        return middle if min(first, last) < middle < max(first, last) else None

    def _between(self, share: float) -> Any:
        first, last = self.ends
        value = first * (last / first) ** share if self.log else first + (last - first) * share
        if self.declaration.is_integer:
            return round(value)
        # Rounding lets 1 ps from a range meet 1 ps from a list in the store.
        return min(max(float(f"{value:.12g}"), min(self.ends)), max(self.ends))


def parse_axes(settings: Settings, vary: Vary) -> list[Axis]:
    """The axes of `vary`, each value checked against its declaration."""
    if not isinstance(vary, Mapping):
        raise InputError(
            f"vary must map paths to values, as in {{'adc.bits': [4, 8]}}, not {vary!r}"
        )
    if not vary:
        raise InputError("vary must name at least one parameter, as in --vary adc.bits=4,6,8")
    named = {PART if path == "parts" else path: spec for path, spec in vary.items()}
    if len(named) < len(vary):
        raise InputError("vary must name either part or parts, not both")
    named = respelled(settings.declarations(), named)
    return [parse_axis(path, settings.declaration(path), spec) for path, spec in named.items()]


def parse_axis(path: str, declaration: Declaration, spec: str | float | Iterable[Any]) -> Axis:
    """One axis. In text, commas inside brackets belong to a value."""
    names_files = path == PART or is_touchstone(path) or declaration.unit in (DENSITY, SPUR)
    if (
        isinstance(spec, str)
        and not names_files
        and (match := _RANGE.fullmatch(spec.strip()[:500]))
    ):
        return _range_axis(path, declaration, match[1], match[2], match[3].split(":")[1:])
    items = _split(spec) if isinstance(spec, str) else spec
    items = (
        list(itertools.islice(items, MOST_POINTS + 1)) if isinstance(items, Iterable) else [spec]
    )
    if not 0 < len(items) <= MOST_POINTS:
        raise InputError(f"{path} must vary over 1 to {MOST_POINTS} values, not {spec!r:.60}")
    items = [os.fspath(item) if isinstance(item, os.PathLike) else item for item in items]
    values = (declaration.check(path, loaded(path, declaration, item)) for item in items)
    return Axis(path, declaration, tuple(values))


def _split(text: str) -> list[str]:
    items, depth, start = [], 0, 0
    for index, character in enumerate(text):
        depth += (character in "[(") - (character in "])")
        if character == "," and depth == 0:
            items.append(text[start:index])
            start = index + 1
    return [item.strip() for item in (*items, text[start:]) if item.strip()]


def _range_axis(
    path: str, declaration: Declaration, first: str, last: str, options: list[str]
) -> Axis:
    if last.startswith("."):  # 1...5 could end at 5 or at 0.5
        raise InputError(f"the range of {path} must have two dots, not {first}..{last}")
    ends = declaration.check(path, first.strip()), declaration.check(path, last.strip())
    if not all(type(end) in (int, float) for end in ends):
        raise InputError(f"{path} is no number, so it needs a list, not the range {first}..{last}")
    log, count = False, 0
    for option in map(str.strip, options):
        if option in ("log", "lin"):
            log = option == "log"
        elif re.fullmatch(r"0*[1-9][0-9]{0,17}", option) and not count:
            count = int(option)
        else:
            raise InputError(
                f"the range of {path} must be FIRST..LAST[:COUNT][:log] with a COUNT of at "
                f"least 1, but has {option!r}"
            )
    if log and not (min(ends) > 0 or max(ends) < 0):
        raise InputError(f"a log range of {path} must not touch or cross 0, not {first}..{last}")
    every_integer = declaration.is_integer and not log
    continuous = not count and not every_integer
    count = count or (abs(ends[1] - ends[0]) + 1 if every_integer else _DEFAULT_COUNT)
    return Axis(path, declaration, ends=ends, count=count, log=log, continuous=continuous)


def grid_points(axes: list[Axis]) -> list[dict[str, Any]]:
    """Every combination; the last axis changes fastest."""
    size = math.prod(axis.size for axis in axes)
    if size > MOST_POINTS:
        shape = " x ".join(str(axis.size) for axis in axes)
        raise InputError(
            f"the grid has {size} points ({shape}), and the limit is {MOST_POINTS}; "
            "use fewer values, or sample the space with --sobol"
        )
    paths = [axis.path for axis in axes]
    combinations = itertools.product(*(axis.values() for axis in axes))
    return [dict(zip(paths, values, strict=True)) for values in combinations]


def sobol_points(axes: list[Axis], count: int, seed: int) -> list[dict[str, Any]]:
    """The first `count` points of a scrambled Sobol sequence, so a larger count extends it."""
    from scipy.stats import qmc

    check_integer("sobol", count, 1, MOST_POINTS)
    shares = qmc.Sobol(len(axes), rng=seed).random_base2((count - 1).bit_length())[:count]
    samples = [tuple(map(Axis.sample, axes, row)) for row in shares.tolist()]
    paths = [axis.path for axis in axes]
    return [dict(zip(paths, values, strict=True)) for values in dict.fromkeys(samples)]
