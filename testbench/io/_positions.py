"""The positions of an array's elements."""

import re
from pathlib import Path

import numpy as np

from subnyq._numeric import FloatArray
from subnyq.errors import InputError
from subnyq.testbench.io import limits
from subnyq.testbench.io._cells import cell_at, is_comment, plain_text, split_unit, splitter
from subnyq.testbench.io._reading import PathLike, warn
from subnyq.testbench.io._table import Table, find_table
from subnyq.testbench.io._text import read_text

_METRES = {"m": 1, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "in": 0.0254, "ft": 0.3048}
_SPELLED = {"": "m", "centi": "cm", "milli": "mm", "micro": "um"}
_UNITS = {f"{k}met{end}": v for k, v in _SPELLED.items() for end in ("er", "ers", "re", "res")}
_UNITS |= {"inch": "in", "inches": "in", "foot": "ft", "feet": "ft", "µm": "um", "μm": "um"}
_UNITS |= {unit: unit for unit in _METRES}
_ANY_UNIT = "|".join(sorted(_UNITS, key=len, reverse=True))
_WITH_UNIT = re.compile(rf"(?<![\w.])([-+]?[\d.]*\d\.?(?:e[-+]?\d+)?) ?({_ANY_UNIT})\b(?!\w)", re.I)
# The words m and in are units only where they are introduced as such.
_IN_TITLE = re.compile(
    rf"(?:\bin |\bunits?\W{{1,4}}|[(\[])({_ANY_UNIT})\b"
    rf"|\b(?!m\b|in\b)({_ANY_UNIT})\b"
    r"|(?:\bin |\bunits?\W{1,4}|[(\[])(wavelengths?|lambdas?|λ|[kdn]m|kilomet\w+|mils?|yards?)\b",
    re.I,
)
_AXIS = re.compile(
    r"(?:pos(?:ition)?[ _.]?)?([xyz]|height|up|altitude)(?:[ _-]?(?:pos|coord)[a-z]*)?"
)
_NUMBERING = re.compile(r"|#|n|no\.?|nr|id|index|number|ch|channel|element|mic(rophone)?|antenna")


def read_positions(path: PathLike) -> FloatArray:
    """Positions in metres, shape (elements, 2 or 3), in the order of the file's rows.

    The columns are x, y and perhaps z or height. A header lets them come in any order, beside
    other columns. Their unit may stand in the cells, a column of units, the header or a title.

    Args:
        path: A text table with a row for each element of an array.

    Returns:
        The positions in metres, shape (elements, 2 or 3).

    Raises:
        InputError: A cell is no number, or a coordinate is missing.

    Example:
        >>> np.savetxt("array.csv", [[0, 0], [40, 0]], "%d", ",", header="x mm,y mm", comments="")
        >>> read_positions("array.csv").tolist()
        [[0.0, 0.0], [0.04, 0.0]]
    """
    text, name = plain_text(read_text(path)), Path(path).name
    table = find_table(_WITH_UNIT.sub(r"\1", text), name)
    limits.check_limit(name, "elements", len(table.values), limits.ELEMENTS)
    if table.values.dtype.kind == "c":
        raise InputError(f"{name} must hold real numbers, not complex ones")
    lines, split = _WITH_UNIT.sub(r"\1\2", text).split("\n"), splitter(table.delimiter)
    rows = [[cell.strip().lower() for cell in split(lines[line - 1])] for line in table.lines]
    unit_places = [
        k
        for k, title in table.text_columns.items()
        if title.lower() in ("unit", "units") or all(cell_at(row, k) in _UNITS for row in rows)
    ]
    axes = _by_header(table, name) if any(table.names) else _by_order(table, name, unit_places)
    title = "\n".join([*table.titles, *filter(is_comment, text.split("\n")[table.lines[0] :])])
    positions = table.values[:, list(axes)] * _scales(table, name, title, axes, rows, unit_places)
    seen: dict[tuple[float, ...], int] = {}
    for position, line in zip(positions.tolist(), table.lines.tolist(), strict=True):
        if (earlier := seen.setdefault(tuple(position), line)) != line:
            raise InputError(f"{name}, line {line}: the same position as on line {earlier}")
    return positions


def _axis(title: str) -> tuple[str, str]:
    """The axis that a header names, if any, and its unit."""
    whole = _AXIS.fullmatch(title.lower().strip())
    quantity, unit = (title.lower().strip(), "") if whole else split_unit(title)
    match = _AXIS.fullmatch(quantity)
    return "" if not match else match[1] if match[1] in "xy" else "z", unit


def _by_header(table: Table, name: str) -> dict[int, str]:
    """The columns of x, y and z, each with the unit in its header."""
    place = f"{name}, the header above line {table.lines[0]}"
    for title in table.text_columns.values():
        if _axis(title)[0]:
            raise InputError(
                f"{name}, line {table.lines[-1]}: column {title} must hold plain numbers, "
                "or lengths in m, cm, mm, um, in or ft"
            )
    columns: dict[str, tuple[int, str]] = {}
    for k, (axis, unit) in enumerate(map(_axis, table.names)):
        if axis in columns:
            raise InputError(f"{place}: there are two columns {axis}")
        if axis:
            columns[axis] = k, unit
    if not {"x", "y"} <= set(columns):
        found = ", ".join(table.names)
        raise InputError(f"{place}: the columns must include x and y, but are {found:.200}")
    for title in table.names:
        if not _axis(title)[0] and not _NUMBERING.fullmatch(title.lower()):
            warn(f"{name}: column {title:.80} is not x, y, z or height, and was left out")
    return dict(columns[axis] for axis in sorted(columns))


def _by_order(table: Table, name: str, unit_places: list[int]) -> dict[int, str]:
    place, (rows, width) = f"{name}, line {table.lines[0]}", table.values.shape
    if late_text := [k for k in table.text_columns if k > 0 and k not in unit_places]:
        raise InputError(f"{place}: column {late_text[0] + 1} is not a number; add a header")
    if width not in (2, 3):
        raise InputError(f"{place}: without a header there must be 2 or 3 columns, not {width}")
    first = table.values[:, 0]
    if width == 3 and rows > 1 and first[0] in (0, 1) and (np.diff(first) == 1).all():
        raise InputError(
            f"{place}: the first column could be x or the element's number; "
            "add a header such as x,y,z or element,x,y"
        )
    return dict.fromkeys(range(width), "")


def _scales(
    table: Table,
    name: str,
    title: str,
    axes: dict[int, str],
    rows: list[list[str]],
    unit_places: list[int],
) -> FloatArray:
    """Metres for a unit of each cell. A cell without one takes the only unit in the file."""
    units, suffixed = np.full((len(rows), len(axes)), "", object), ""
    for index, (row, line) in enumerate(zip(rows, table.lines, strict=True)):
        for axis, (k, in_header) in enumerate(axes.items()):
            own = _WITH_UNIT.search(row[table.places[k]])
            suffixed = suffixed or (own and (table.names[k] or str(table.places[k] + 1))) or ""
            # A column of units serves the whole row, unless each number is followed by one.
            beside = [p for p in unit_places if len(unit_places) == 1 or p == table.places[k] + 1]
            stated = [in_header, own[2] if own else "", *(cell_at(row, p) for p in beside)]
            units[index, axis] = _only_unit(stated, f"{name}, line {line}")
    bare = (units == "") & (table.values[:, list(axes)] != 0)
    if bare.any():
        line = table.lines[np.argwhere(bare)[0, 0]]
        titled = ["".join(found) for found in _IN_TITLE.findall(title.replace("_", " "))]
        if suffixed and not titled:
            raise InputError(
                f"{name}, line {line}: a number has no unit, while others have one in their cell; "
                f"column {suffixed} must hold plain numbers, or every number needs a unit"
            )
        unit = _only_unit(titled or list(units.flat), f"{name}, line {line}")
        if unit and not titled:
            warn(f"{name}, line {line}: numbers without a unit were taken as {unit}, like the rest")
        units[bare] = unit
    return np.array([[_METRES.get(unit, 1) for unit in row] for row in units], float)


def _only_unit(stated: list[str], place: str) -> str:
    units = sorted({_UNITS.get(unit.lower(), unit) for unit in stated if unit})
    for unit in units:
        if unit not in _METRES:
            raise InputError(f"{place}: the unit must be m, cm, mm, um, in or ft, not {unit!r:.40}")
    if len(units) > 1:
        raise InputError(f"{place}: the unit could be {' or '.join(units)}; give each column one")
    return "".join(units)
