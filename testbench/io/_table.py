"""Tables of numbers as people type them and as spreadsheets and instruments export them."""

import csv
import re
from array import array
from collections import Counter, deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import groupby, islice
from pathlib import Path

import numpy as np

from subnyq._numeric import Array, IntArray
from subnyq.errors import InputError
from subnyq.testbench.io import limits
from subnyq.testbench.io._reading import PathLike
from subnyq.testbench.io._text import read_text

_DELIMITERS = (";", "\t", "|", ",", " ")  # the likelier first: a comma may be a decimal mark
_COMMENTS = ("#", "%", "//")
_SAMPLE_LINES = 200
_LOOKALIKES = {"\u2212": "-", "\u00a0": " ", "\u202f": " ", "\u200b": "", "\ufeff": ""}
_LOOKALIKES |= {"\uff0b": "+", "\uff0d": "-", "\uff0e": "."}
_UNIT = re.compile(r"[(\[].*[)\]]|[munµμc]?[svm]|volts?|seconds?|met(er|re)s?|-", re.I)
_DECIMAL_COMMA = re.compile(r"[-+]?(0|[1-9]\d*)(,\d+)?([eE][-+]?\d+)?")
_FAILED_CELL = r"#(?:N/A|[A-Z/0]+[!?])"
_SLIP = re.compile(
    rf"[-+]?[\dO]*+[.,][\dO]++\S?|(?i:n/?a|null|none)|{_FAILED_CELL}"
)  # meant as a number
_SUMMARY = re.compile(r"((grand )?totals?|sum|mean|average):?", re.I)
_ONLY_DECIMAL = re.compile(r",0\d|,\d+[eE]")


@dataclass(frozen=True, kw_only=True, eq=False)
class Table:
    """The numeric columns of a text file.

    Attributes:
        names: The header of each column as it was typed; empty strings if there is none.
        values: Shape (rows, columns), finite, real or complex.
        lines: The line that each row came from, counted from 1.
        text_columns: The header of each column that holds no numbers, by its place from 0.
        titles: The rows above the header.
    """

    names: tuple[str, ...]
    values: Array
    lines: IntArray
    text_columns: dict[int, str]
    titles: tuple[str, ...]


def read_table(path: PathLike) -> Table:
    """Read a table, finding its encoding, delimiter, decimal mark and header.

    Raises:
        InputError: A cell is missing, not a finite number or ambiguous; the line is named.
    """
    text, name = read_text(path), Path(path).name
    for lookalike, plain in _LOOKALIKES.items():
        text = text.replace(lookalike, plain)
    # The last rows show the form of the table, because titles of any length come first.
    sample = list(deque(_rows(text, name), _SAMPLE_LINES))
    declared = re.match(r'"?sep=([;\t|, ])"?\n', text, re.I)
    delimiter = declared[1] if declared else _find_delimiter([line for _, line in sample])
    split = _splitter(delimiter)
    columns = _numeric_columns([split(line) for _, line in sample])
    if not columns:
        raise InputError(f"{name} holds no rows of numbers")
    limits.check_limit(name, "columns", len(columns), limits.CHANNELS)
    first = _first_row(text, name, split, columns, sample[-1][1])
    above = [line for _, line in islice(_lines(text), first - 1) if not _is_blank(line)]
    header = _take_header(above, split, columns)
    sample = [row for row in sample if row[0] >= first]
    if delimiter == "," and not declared and _is_one_column(text, name, first, bool(header)):
        delimiter, split, columns = ";", _splitter(";"), [0]
        header = header or _take_header(above, split, columns)
        header = [",".join(header)] if header else []
    header += [""] * (columns[-1] + 1 - len(header))

    cells = [split(line) for _, line in sample]
    is_complex = any(
        re.search(r"[\d.][ij]\)?$", row[k]) for row in cells for k in _in(row, columns)
    )
    values, lines = _read_cells(text, name, first, delimiter, columns, is_complex)
    if _SUMMARY.fullmatch(cells[-1][0].strip()):
        raise InputError(f"{name}, line {lines[-1]}: remove the row {cells[-1][0].strip()!r}")
    filled = {k for row in (header, *cells) for k, cell in enumerate(row) if cell.strip()}
    return Table(
        names=tuple(header[k] for k in columns),
        values=values,
        lines=lines,
        text_columns={k: "".join(header[k : k + 1]) for k in sorted(filled - set(columns))},
        titles=tuple(above),
    )


def split_unit(header: str) -> tuple[str, str]:
    """A header's name and unit in lower case: ``X (mm)`` and ``x_mm`` give ``x`` and ``mm``."""
    header = header.lower().replace("µ", "u").replace("μ", "u").strip()
    if match := re.fullmatch(r"([^(\[]*)[(\[](.*)[)\]]", header):
        return match[1].strip(" _"), match[2].strip()
    if match := re.fullmatch(r"(.*)[ _/]([a-z]+)", header):
        return match[1].removesuffix(" in").strip(" _/"), match[2]
    return header, ""


def _lines(text: str) -> Iterator[tuple[int, str]]:
    """Numbered lines, one at a time, since a list of them would take ten times the text."""
    return enumerate((match[0] for match in re.finditer(r"(?m)^.*", text)), 1)


def _is_blank(line: str) -> bool:
    return not line.strip(' \t;,|"')


def _rows(text: str, name: str, first: int = 1) -> Iterator[tuple[int, str]]:
    """The lines from `first` on that are neither empty nor comments."""
    for number, line in islice(_lines(text), first - 1, None):
        if len(line) > limits.LINE_CHARACTERS:
            place = f"{name}, line {number},"
            limits.check_limit(place, "characters", len(line), limits.LINE_CHARACTERS)
        if not _is_blank(line) and not (line.lstrip().startswith(_COMMENTS) and _is_remark(line)):
            yield number, line


def _is_remark(line: str) -> bool:
    """Whether a line that begins like a comment is one, and not a spreadsheet's failed cell."""
    return not re.match(_FAILED_CELL, line.lstrip())


def _splitter(delimiter: str) -> Callable[[str], list[str]]:
    def split(line: str) -> list[str]:
        if '"' not in line:
            return line.split(None if delimiter == " " else delimiter)
        line = line.strip().replace("\t", " ") if delimiter == " " else line
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))

    return split


def _number(cell: str) -> complex | None:
    """The value of a cell with either decimal mark; None if it is text."""
    try:
        return None if "_" in cell else _complex(cell.replace(",", "."))
    except ValueError:
        return None


def _complex(cell: str) -> complex:
    """A real number, or a complex one as NumPy or MATLAB prints it."""
    if "(" in cell and not re.search("[ij]", cell):  # a spreadsheet's way to show a negative
        raise ValueError
    return complex(re.sub(r"(?<=[\d.])i(?=\)?\s*$)", "j", re.sub(r" ?([-+]) ?", r"\1", cell)))


def _is_number(cell: str) -> bool:
    return cell.strip(" ()+-").lower() != "j" and _number(cell) is not None


def _in(row: list[str], columns: list[int]) -> list[int]:
    return [k for k in columns if k < len(row)]


def _find_delimiter(lines: list[str]) -> str:
    """The likeliest delimiter that frees numbers in about as many lines as any other does."""
    scores = {}
    for delimiter in _DELIMITERS:
        rows = [row for row in map(_splitter(delimiter), lines) if len(row) > 1 or delimiter == " "]
        scores[delimiter] = sum(any(map(_is_number, row)) for row in rows)
    later = lines[len(lines) // 2 :]
    if any(
        re.search(r"\d\s+[-+]?\d", line) and all(map(_is_number, line.split())) for line in later
    ):
        scores[","] = 0  # decimal commas in columns that are set apart by spaces
    best = max(scores.values())
    delimiter = next(mark for mark, score in scores.items() if 2 * score > best or not best)
    is_spaced_complex = any(re.search(r"\d [-+] \d", line) and _is_number(line) for line in later)
    return "|" if delimiter == " " and is_spaced_complex else delimiter


def _numeric_columns(rows: list[list[str]]) -> list[int]:
    """The columns in which most of the last rows, below any row of words, have a number."""
    found = [[k for k, cell in enumerate(row) if _is_number(cell)] for row in rows]
    runs = [list(run) for has_numbers, run in groupby(found, bool) if has_numbers]
    later = runs[-1][-max(3, len(runs[-1]) // 2) :] if runs else []
    counts = Counter(k for columns in later for k in columns)
    return sorted(k for k, count in counts.items() if 2 * count > len(later))


def _first_row(
    text: str, name: str, split: Callable[[str], list[str]], columns: list[int], last: str
) -> int:
    """The line at which the numbers begin. A damaged first row must not pass for a title."""
    has_labels = any(cell.strip() for cell in split(last)[: columns[0]])
    start, doubt = 0, None
    for index, (number, line) in enumerate(_rows(text, name)):
        row = [cell.strip() for cell in split(line)]
        numeric = [k for k in _in(row, columns) if _is_number(row[k])]
        lead = next((cell for cell in row[columns[0] if has_labels else 0 :] if cell), "")
        if index == columns[0] == 0 and row == ["", *map(str, range(len(row) - 1))]:
            continue  # pandas numbers the columns that have no name
        if not (_SLIP.fullmatch(lead) or (numeric and _is_number(lead))):
            # All so far was preamble; but "Samples,1000" just above the numbers may be one of them.
            is_mixed = numeric and len(row) > columns[-1] and numeric != columns
            start, doubt = (
                0,
                _bad_cell(f"{name}, line {number}", row, columns) if is_mixed else None,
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


def _take_header(
    above: list[str], split: Callable[[str], list[str]], columns: list[int]
) -> list[str]:
    """Remove the header, and any row of units under it, from the end of `above`."""
    rows = [[cell.strip() for cell in split(line.lstrip("#%/ "))] for line in above[-2:]]
    rows = [row if len(row) > columns[-1] else [] for row in rows]
    if not rows or not rows[-1] or above[-1].lower().startswith("sep="):
        return []
    above.pop()
    if len(rows) == 2 and rows[0] and all(_UNIT.fullmatch(cell) for cell in rows[1] if cell):
        above.pop()
        pairs = zip(*rows, strict=False)
        return [
            f"{title} ({unit.strip('()[]')})" if unit.strip("-") else title for title, unit in pairs
        ]
    return rows[-1]


def _is_one_column(text: str, name: str, first: int, has_header: bool) -> bool:
    """Whether rows such as ``0,25`` hold one number with a decimal comma, and not two."""
    certain = False
    for _, line in _rows(text, name, first):
        if not _DECIMAL_COMMA.fullmatch(line.strip()):
            return False
        # Rounding also prints -0, so that is weaker evidence than a header of two names.
        minus_zero = not has_header and line.lstrip().startswith("-0,")
        certain = certain or minus_zero or bool(_ONLY_DECIMAL.search(line))
    if certain or has_header:
        return certain
    raise InputError(
        f"{name}, line {first}: {next(_rows(text, name, first))[1].strip()!r:.40} could be two "
        "numbers or one with a decimal comma. For two, add a header such as I,Q; for one, add "
        "the first line sep=;"
    )


def _read_cells(
    text: str, name: str, first: int, delimiter: str, columns: list[int], is_complex: bool
) -> tuple[Array, IntArray]:
    split, wanted = _splitter(delimiter), set(columns)
    values, lines = array("d"), array("q")
    marks = _DecimalMarks(name, delimiter)
    for number, line in _rows(text, name, first):
        row = split(line)
        try:
            cells = [row[k] for k in columns]
            joined = " ".join(cells)
            if "_" in joined:  # which Python alone takes for a digit separator
                raise ValueError
            if "," in joined:
                cells = [cell.replace(",", ".") for cell in cells]
            if is_complex:
                values.extend([part for z in map(_complex, cells) for part in (z.real, z.imag)])
            else:
                values.extend(map(float, cells))
        except (IndexError, ValueError):
            raise _bad_cell(f"{name}, line {number}", row, columns) from None
        marks.see(number, joined)
        lines.append(number)
        if len(row) > len(columns):
            for k, cell in enumerate(row):
                if k not in wanted and cell and _is_number(cell):
                    raise InputError(
                        f"{name}, line {number}: column {k + 1} has a number here, "
                        "but not in the last rows"
                    )
    marks.finish()
    table = np.frombuffer(values, complex if is_complex else float).reshape(-1, len(columns))
    if not np.isfinite(table).all():
        index, k = np.argwhere(~np.isfinite(table))[0]
        value = "NaN" if np.isnan(table[index, k]) else "infinite"
        raise InputError(
            f"{name}, line {lines[index]}: column {columns[k] + 1} must be finite, but is {value}"
        )
    return table, np.frombuffer(lines, np.int64)


def _bad_cell(place: str, row: list[str], columns: list[int]) -> InputError:
    row = row + [""] * (columns[-1] + 1 - len(row))
    k = next((k for k in columns if not _is_number(row[k])), None)
    if k is None:
        return InputError(f"{place}: a complex number stands among real ones")
    if not row[k].strip():
        return InputError(f"{place}: column {k + 1} is empty or missing")
    return InputError(f"{place}: column {k + 1} must be a number, not {row[k].strip()!r:.40}")


class _DecimalMarks:
    """Refuses a table in which a point or a comma could be a thousands separator."""

    _GROUPED = re.compile(r"(?<![\d.,])[1-9]\d{0,2}[.,]\d{3}(?![\deE])")

    def __init__(self, name: str, delimiter: str) -> None:
        self.name = name
        self.doubtful = "." if delimiter == ";" else ","
        self.first: dict[str, tuple[int, str]] = {}
        self.settled = False

    def see(self, number: int, cells: str) -> None:
        for mark in ".,":
            if mark in cells and mark not in self.first:
                self.first[mark] = (number, cells)
        if not self.settled and self.doubtful in cells:
            self.settled = self.doubtful in self._GROUPED.sub("", cells)

    def finish(self) -> None:
        if len(self.first) == 2:
            (earlier, _), (later, cells) = sorted(self.first.values())
            raise InputError(
                f"{self.name}, line {later}: {cells!r:.40} mixes decimal points and commas with "
                f"line {earlier}; use one mark, and no thousands separator"
            )
        if self.doubtful in self.first and not self.settled:
            number, cells = self.first[self.doubtful]
            raise InputError(
                f"{self.name}, line {number}: the {self.doubtful!r} in {cells!r:.40} could mark "
                "decimals or thousands; save it with commas between columns and decimal points"
            )
