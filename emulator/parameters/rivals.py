"""Rivals: parameters that set one effect in different ways, such as volts and a noise figure."""

from collections.abc import Iterator, Mapping
from typing import Any

from subnyq.emulator.parameters.declaration import LEVELS, Declaration
from subnyq.errors import InputError


def rivals_of(declared: Mapping[str, Declaration], path: str) -> list[str]:
    """The other paths that set the effect of `path`."""
    return [b if a == path else a for a, b in _pairs(declared) if path in (a, b)]


def settled(declared: Mapping[str, Declaration], values: Mapping[str, Any]) -> dict[str, Any]:
    """`values`, and the rivals that they displace set to off.

    Where both rivals are given by the name of a level, as for a corner, the plain one counts.

    Raises:
        InputError: `values` sets one effect in two ways. It names both.
    """
    result = dict(values)

    def is_set(path: str) -> bool:
        return path in result and declared[path].check(path, result[path]) != declared[path].idle

    for figure, plain in _pairs(declared):
        if is_set(figure) and is_set(plain):
            if not all(isinstance(result[p], str) and result[p] in LEVELS for p in (figure, plain)):
                raise InputError(
                    f"{figure} and {plain} set one effect in two ways, so only one may be given, "
                    f"not {values[figure]} and {values[plain]}"
                )
            result[figure] = declared[figure].idle
        elif is_set(figure):
            result.setdefault(plain, declared[plain].idle)
        elif is_set(plain):
            result.setdefault(figure, declared[figure].idle)
    return result


def _pairs(declared: Mapping[str, Declaration]) -> Iterator[tuple[str, str]]:
    for path, declaration in declared.items():
        for name in declaration.instead_of:
            if (rival := path[: path.rfind(".") + 1] + name) in declared:
                yield path, rival
