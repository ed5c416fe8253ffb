"""Rivals: parameters that set one effect in different ways, such as volts and a noise figure."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

from subnyq.emulator.parameters.declaration import LEVELS, Declaration
from subnyq.errors import InputError

_Declared = Mapping[str, Declaration]
_DATASHEET_UNIT = re.compile(r"(dbm|vpp)\s*(?:$|[,:]|\.\.)", re.IGNORECASE)


def rivals_of(declared: _Declared, paths: Iterable[str]) -> dict[str, list[str]]:
    """For each of `paths`, the other paths that set its effect."""
    names: dict[str, dict[str, None]] = {}
    for path, declaration in declared.items():
        for other in declaration.instead_of:
            name = path.rpartition(".")[2]
            names.setdefault(name, {})[other] = names.setdefault(other, {})[name] = None
    rivals = {}
    for path in paths:
        head, dot, name = path.rpartition(".")
        rivals[path] = [
            rival
            for other in names.get(name, ())
            if path in declared
            and (rival := head + dot + other) in declared
            and (other in declared[path].instead_of or name in declared[rival].instead_of)
        ]
    return rivals


def respelled(declared: _Declared, values: Mapping[str, Any]) -> dict[str, Any]:
    """`values`, where one that is typed in a rival's unit goes to that rival.

    So ``adc.full_scale=2Vpp`` becomes ``adc.full_scale_vpp=2Vpp``.
    """
    result = {}
    for path, value in values.items():
        if isinstance(value, str) and path in declared and (typed := _DATASHEET_UNIT.search(value)):
            for candidate in (path, *rivals_of(declared, [path])[path]):
                if declared[candidate].unit.lower() == typed[1].lower():
                    if candidate != path and candidate in values:
                        raise two_ways(candidate, path, values)
                    path = candidate
                    break
        result[path] = value
    return result


def settled(declared: _Declared, values: Mapping[str, Any]) -> dict[str, Any]:
    """`values`, respelled, and the rivals that they displace set to off.

    Where two rivals are both given by the name of a level, as for a corner, the plain one counts.

    Raises:
        InputError: `values` sets one effect in two ways. It names both.
    """
    values = respelled(declared, values)
    result = dict(values)

    def is_set(path: str) -> bool:
        return path in result and declared[path].check(path, result[path]) != declared[path].idle

    for path, rivals in rivals_of(declared, values).items():
        for rival in rivals if rivals and is_set(path) else ():
            if not is_set(rival):
                result[rival] = declared[rival].idle
            elif all(str(result[p]).strip().lower() in LEVELS for p in (path, rival)):
                figure = path if declared[path].instead_of else rival
                result[figure] = declared[figure].idle
            else:
                raise two_ways(path, rival, values)
    return result


def two_ways(path: str, rival: str, values: Mapping[str, Any]) -> InputError:
    """The error for two rivals that are both in `values`."""
    return InputError(
        f"{path} and {rival} set one effect in two ways, so only one may be given, "
        f"not {values[path]} and {values[rival]}"
    )
