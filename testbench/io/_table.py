"""The table in a text file, as people type it and as spreadsheets and instruments export it.

No maker's layout is known here. The last rows show which columns hold numbers, the table begins
at the first row of that form, and whatever stands above it or beside it is kept as settings.
"""

import re
from array import array
from collections import Counter, deque
from dataclasses import dataclass
from itertools import groupby, islice, pairwise
from pathlib import Path

import numpy as np

from subnyq._numeric import Array, IntArray
from subnyq.errors import InputError
from subnyq.testbench.io import limits
from subnyq.testbench.io._cells import (
    FAILED_CELL,
    DecimalMarks,
    Split,
    cell_at,
    filled_rows,
    find_delimiter,
    is_blank,
    is_comment,
    is_number,
    numbered_lines,
    plain_text,
    splitter,
    to_complex,
)
from subnyq.testbench.io._reading import PathLike
from subnyq.testbench.io._text import read_text

_SAMPLE_LINES = 200
_MOST_SETTINGS = 1000
_LONGEST_FOOTER = 4000
_UNIT = re.compile(
    r"[(\[].*[)\]]|[munµμc]?[svm]|(volt|second|ampere|watt|met(er|re))s?|sequence|value|-", re.I
)
_DECIMAL_COMMA = re.compile(r"[-+]?(0|[1-9]\d*)(,\d+)?([eE][-+]?\d+)?")
_ONLY_DECIMAL = re.compile(r",0\d|,\d+[eE]")
# A cell that was meant as a number.
_SLIP = re.compile(rf"[-+]?[\dO]*+[.,][\dO]++\S?|(?i:n/?a|null|none)|{FAILED_CELL}")
_SUMMARY = re.compile(r"((grand )?totals?|sum|mean|average):?", re.I)
_SETTING = re.compile(r"[^\[:=,;]+(?:[:=]|[,;] ?[-+.\d])")
# Rows that begin with a word, set off by an empty one from rows that begin with a number.
_FOOTER = re.compile(r'(?:\n[ "]*+[-+.\d].*+){3}(\n[ \t,;]*+(?:\n"?[^\W\d]{2}.*+|\n[ \t,;]*+)++)\Z')
_CLOSING_WORD = re.compile(r"\n\W{0,9}end\b[^\d\n]{0,40}\s*\Z", re.I)


@dataclass(frozen=True, kw_only=True, eq=False)
class Table:
    """The numeric columns of a text file.

    Attributes:
        names: The header of each column as it was typed; empty strings if there is none.
        values: Shape (rows, columns), finite, real or complex.
        lines: The line that each row came from, counted from 1.
        text_columns: The header of each column that holds no numbers, by its place from 0.
        titles: The rows above the header.
        settings: All that stands above the numbers or beside them, a row of the file each.
        places: The place of each numeric column in the file, from 0.
        delimiter: What sets the cells apart.
    """

    names: tuple[str, ...]
    values: Array
    lines: IntArray
    text_columns: dict[int, str]
    titles: tuple[str, ...]
    settings: tuple[str, ...] = ()
    places: tuple[int, ...] = ()
    delimiter: str = ","


def read_table(path: PathLike) -> Table:
    """Read a table, finding its encoding, delimiter, decimal mark and header.

    Raises:
        InputError: A cell is missing, not a finite number or ambiguous; the line is named.
    """
    return find_table(plain_text(read_text(path)), Path(path).name)


def find_table(text: str, name: str, *, is_record: bool = False) -> Table:
    """The table in the `text` of the file `name`.

    If it `is_record`, a row such as ``Points,1000`` just above the numbers is a setting. In other
    tables, where the first row matters as much as any, it could be a damaged one and is refused.
    """
    text, below = _without_footer(text, is_record)
    sample = list(deque(filled_rows(text, name), _SAMPLE_LINES))
    declared = re.match(r'"?sep=([;\t|, ])"?\n', text, re.I)
    delimiter = declared[1] if declared else find_delimiter([line for _, line in sample])
    split = splitter(delimiter)
    columns = _numeric_columns([split(line) for _, line in sample])
    if not columns:
        raise InputError(f"{name} holds no rows of numbers")
    limits.check_limit(name, "columns", len(columns), limits.CHANNELS)
    first = _first_row(text, name, split, columns, sample[-1][1], is_record)
    above = [line for _, line in islice(numbered_lines(text), first - 1) if not is_blank(line)]
    header, titles, settings = _split_header(above, delimiter, columns)
    if delimiter == "," and not declared and _is_one_column(text, name, first, bool(header)):
        delimiter, split, columns = ";", splitter(";"), [0]
        header, titles, settings = _split_header(above, delimiter, columns)

    cells = [split(line) for number, line in sample if number >= first]
    is_complex = any(re.search(r"[\d.][ij]\)?$", cell_at(row, k)) for row in cells for k in columns)
    values, lines, beside = _read_cells(text, name, first, delimiter, columns, is_complex)
    if _SUMMARY.fullmatch(cells[-1][0].strip()):
        raise InputError(f"{name}, line {lines[-1]}: remove the row {cells[-1][0].strip()!r}")
    shown = cells[len(cells) // 2 :] if is_record else [header, *cells]
    filled = {k for row in shown for k, cell in enumerate(row) if cell.strip()}
    return Table(
        names=tuple(cell_at(header, k) for k in columns),
        values=values,
        lines=lines,
        text_columns={k: cell_at(header, k) for k in sorted(filled - set(columns))},
        titles=tuple(titles),
        settings=(*settings, *beside, *below),
        places=tuple(columns),
        delimiter=delimiter,
    )


def _without_footer(text: str, is_record: bool) -> tuple[str, list[str]]:
    """The text without a closing word, and the remarks or a record's settings under the numbers."""
    tail = max(0, len(text) - _LONGEST_FOOTER)
    if closing := _CLOSING_WORD.search(text, tail):
        text = text[: closing.start()]
    footer = _FOOTER.search(text, tail) if is_record else None
    text, below = (text[: footer.start(1)], footer[1]) if footer else (text, "")
    remarks = filter(is_comment, text[tail:].split("\n"))
    return text, [*remarks, *below.split("\n")]


def _numeric_columns(rows: list[list[str]]) -> list[int]:
    """The columns in which most of the last rows, below any row of words, have a number."""
    found = [[k for k, cell in enumerate(row) if is_number(cell)] for row in rows]
    runs = [list(run) for has_numbers, run in groupby(found, bool) if has_numbers]
    later = runs[-1][-max(3, len(runs[-1]) // 2) :] if runs else []
    counts = Counter(k for columns in later for k in columns)
    return sorted(k for k, count in counts.items() if 2 * count > len(later))


def _first_row(
    text: str, name: str, split: Split, columns: list[int], last: str, is_record: bool
) -> int:
    """The line at which the numbers begin. A damaged first row must not pass for a title."""
    # To the left stand labels, or there is room for a setting and its value.
    skipped = columns[0] * (columns[0] > 1 or bool(split(last)[0].strip()))
    start, doubt = 0, None
    for index, (number, line) in enumerate(filled_rows(text, name)):
        row = [cell.strip() for cell in split(line)]
        numeric = [k for k in columns if is_number(cell_at(row, k))]
        lead = next((cell for cell in row[skipped:] if cell), "")
        if index == columns[0] == 0 and row == ["", *map(str, range(len(row) - 1))]:
            continue  # pandas numbers the columns that have no name
        if not (_SLIP.fullmatch(lead) or (numeric and is_number(lead))):
            is_mixed = numeric and len(row) > columns[-1] and numeric != columns
            is_setting = is_record and re.match(r"[^\W\d]{2}", lead)
            place = f"{name}, line {number}"
            start, doubt = (
                0,
                _bad_cell(place, row, columns) if is_mixed and not is_setting else None,
            )
            continue
        start = start or number
        if numeric == columns and doubt:
            raise InputError(f"{doubt}; if the line is a title, begin it with #")
        if numeric == columns:
            return start
    if start:
        return start
    raise InputError(f"{name} has no row with a number in each of its {len(columns)} columns")


def _split_header(
    above: list[str], delimiter: str, columns: list[int]
) -> tuple[list[str], list[str], list[str]]:
    """The header with any row of units under it, the titles, and the settings among all these."""
    settings = above[-_MOST_SETTINGS:]
    for keys, values in pairwise(map(splitter(delimiter), tuple(settings))):
        if not any(map(is_number, keys)):  # a value may stand under its name
            settings += [f"{k}: {v}" for k, v in zip(keys, values, strict=False)]
    rows = [_header_cells(line, delimiter, columns) for line in above[-2:]]
    if not rows or not rows[-1] or above[-1].lower().startswith("sep="):
        return [], above, settings
    if len(rows) < 2 or not rows[0]:
        return rows[-1], above[:-1], settings
    if not all(_UNIT.fullmatch(rows[1][k]) for k in columns if rows[1][k]):
        return rows[-1], above[:-1], settings
    header = [
        f"{key} ({unit.strip('()[]')})" if unit.strip("-") else key
        for key, unit in zip(*rows, strict=False)
    ]
    return header, above[:-2], settings


def _header_cells(line: str, delimiter: str, columns: list[int]) -> list[str]:
    """The cells of `line`, or none if it is too short for a header or is a setting."""
    line = line.lstrip("#%/ ")
    row = [cell.strip() for cell in splitter(delimiter)(line)]
    if delimiter == " " and columns == [0]:
        row = [line.strip(' \t"')]
    elif delimiter == " " and '"' not in line:
        row = re.findall(r"\S+(?: [(\[][^\s)\]]*[)\]])?", line)
    if len(row) <= columns[-1] or row[0].endswith(":"):
        return []
    if columns == [0] and _SETTING.match(row[0]):
        return []
    if delimiter == " " and len(row) > columns[-1] + 3:  # a sentence
        return []
    # Channels may be named 1 and 2, but any other number is the value of a setting.
    return [] if any(is_number(row[k]) and len(row[k]) > 2 for k in columns) else row


def _is_one_column(text: str, name: str, first: int, has_header: bool) -> bool:
    """Whether rows such as ``0,25`` hold one number with a decimal comma, and not two."""
    certain = False
    for _, line in filled_rows(text, name, first):
        if not _DECIMAL_COMMA.fullmatch(line.strip()):
            return False
        # Rounding also prints -0, so that is weaker evidence than a header of two names.
        minus_zero = not has_header and line.lstrip().startswith("-0,")
        certain = certain or minus_zero or bool(_ONLY_DECIMAL.search(line))
    if certain or has_header:
        return certain
    raise InputError(
        f"{name}, line {first}: {next(filled_rows(text, name, first))[1].strip()!r:.40} could be "
        "two numbers or one with a decimal comma. For two, add a header such as I,Q; for one, add "
        "the first line sep=;"
    )


def _read_cells(
    text: str, name: str, first: int, delimiter: str, columns: list[int], is_complex: bool
) -> tuple[Array, IntArray, list[str]]:
    """The numbers, their lines, and what stands beside the first of them."""
    split, wanted = splitter(delimiter), set(columns)
    values, lines, beside = array("d"), array("q"), list[str]()
    marks = DecimalMarks(name, delimiter)
    for number, line in filled_rows(text, name, first):
        row = split(line)
        try:
            cells = [row[k] for k in columns]
            joined = " ".join(cells)
            if "_" in joined:  # which Python alone takes for a digit separator
                raise ValueError
            if "," in joined:
                cells = [cell.replace(",", ".") for cell in cells]
            if is_complex:
                values.extend([part for z in map(to_complex, cells) for part in (z.real, z.imag)])
            else:
                values.extend(map(float, cells))
        except (IndexError, ValueError):
            raise _bad_cell(f"{name}, line {number}", row, columns) from None
        marks.see(number, joined)
        lines.append(number)
        if len(row) > len(columns):
            others = [(k, cell) for k, cell in enumerate(row) if k not in wanted and cell.strip()]
            for (before, _), (k, cell) in pairwise([(-2, ""), *others]):
                if k - 1 != before and is_number(cell):  # a setting's value follows its name
                    raise InputError(
                        f"{name}, line {number}: column {k + 1} has a number here, "
                        "but not in the last rows"
                    )
            if others and len(beside) < _MOST_SETTINGS:
                beside.append("\t".join(cell for _, cell in others))
    marks.finish()
    table = np.frombuffer(values, complex if is_complex else float).reshape(-1, len(columns))
    if not np.isfinite(table).all():
        index, k = np.argwhere(~np.isfinite(table))[0]
        value = "NaN" if np.isnan(table[index, k]) else "infinite"
        raise InputError(
            f"{name}, line {lines[index]}: column {columns[k] + 1} must be finite, but is {value}"
        )
    return table, np.frombuffer(lines, np.int64), beside


def _bad_cell(place: str, row: list[str], columns: list[int]) -> InputError:
    row = row + [""] * (columns[-1] + 1 - len(row))
    k = next((k for k in columns if not is_number(row[k])), None)
    if k is None:
        return InputError(f"{place}: a complex number stands among real ones")
    if not row[k].strip():
        return InputError(f"{place}: column {k + 1} is empty or missing")
    return InputError(f"{place}: column {k + 1} must be a number, not {row[k].strip()!r:.40}")
