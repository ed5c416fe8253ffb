"""The positions of an array's elements."""

from pathlib import Path

import numpy as np

from subnyq._numeric import FloatArray
from subnyq.errors import InputError
from subnyq.testbench.io import limits
from subnyq.testbench.io._reading import PathLike
from subnyq.testbench.io._table import Table, read_table, split_unit

_METRES = {"": 1, "m": 1, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "in": 0.0254, "ft": 0.3048}
_METRES |= dict.fromkeys(("meter", "meters", "metre", "metres"), 1)


def read_positions(path: PathLike) -> FloatArray:
    """Positions in metres, shape (elements, 2 or 3), in the order of the file's rows.

    The columns are x, y and perhaps z. A header lets them come in any order, beside other
    columns, and in another unit, as in ``x (mm)``.
    """
    table, name = read_table(path), Path(path).name
    limits.check_limit(name, "elements", len(table.values), limits.ELEMENTS)
    if table.values.dtype.kind == "c":
        raise InputError(f"{name} must hold real numbers, not complex ones")
    positions = _by_header(table, name) if any(table.names) else _by_order(table, name)
    seen: dict[tuple[float, ...], int] = {}
    for position, line in zip(positions.tolist(), table.lines.tolist(), strict=True):
        if (earlier := seen.setdefault(tuple(position), line)) != line:
            raise InputError(f"{name}, line {line}: the same position as on line {earlier}")
    return positions


def _by_header(table: Table, name: str) -> FloatArray:
    place = f"{name}, the header above line {table.lines[0]}"
    for title in table.text_columns.values():
        if split_unit(title)[0] in ("x", "y", "z"):
            raise InputError(
                f"{name}, line {table.lines[-1]}: column {title} must hold plain numbers; "
                "a unit belongs in the header, as in x (mm)"
            )
    columns: dict[str, FloatArray] = {}
    for title, values in zip(table.names, table.values.T, strict=True):
        axis, unit = split_unit(title)
        if axis not in ("x", "y", "z"):
            continue
        if axis in columns:
            raise InputError(f"{place}: there are two columns {axis}")
        if unit not in _METRES:
            raise InputError(f"{place}: the unit must be m, cm, mm, um, in or ft, not {unit!r}")
        columns[axis] = values * _METRES[unit]
    if not {"x", "y"} <= set(columns):
        found = ", ".join(table.names)
        raise InputError(f"{place}: the columns must include x and y, but are {found:.200}")
    return np.column_stack([columns[axis] for axis in sorted(columns)])


def _by_order(table: Table, name: str) -> FloatArray:
    place, (rows, width) = f"{name}, line {table.lines[0]}", table.values.shape
    if late_text := [k for k in table.text_columns if k > 0]:
        raise InputError(f"{place}: column {late_text[0] + 1} is not a number; add a header")
    if width not in (2, 3):
        raise InputError(f"{place}: without a header there must be 2 or 3 columns, not {width}")
    first = table.values[:, 0]
    if width == 3 and rows > 1 and first[0] in (0, 1) and (np.diff(first) == 1).all():
        raise InputError(
            f"{place}: the first column could be x or the element's number; "
            "add a header such as x,y,z or element,x,y"
        )
    return table.values.copy()
