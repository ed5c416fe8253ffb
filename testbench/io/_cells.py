"""The lines and cells of a text table: its delimiter, its decimal mark and what is a number."""

import csv
import re
from collections.abc import Callable, Iterator
from itertools import islice

from subnyq.errors import InputError
from subnyq.testbench.io import limits

Split = Callable[[str], list[str]]

COMMENTS = ("#", "%", "//")
FAILED_CELL = r"#(?:N/A|[A-Z/0]+[!?])"
_DELIMITERS = (";", "\t", "|", ",", " ")  # the likelier first: a comma may be a decimal mark
_LOOKALIKES = {"\u2212": "-", "\u00a0": " ", "\u202f": " ", "\u200b": "", "\ufeff": ""}
_LOOKALIKES |= {"\uff0b": "+", "\uff0d": "-", "\uff0e": "."}


def plain_text(text: str) -> str:
    """`text` with typeset signs and spaces as their ASCII forms."""
    for lookalike, plain in _LOOKALIKES.items():
        text = text.replace(lookalike, plain)
    return text


def numbered_lines(text: str) -> Iterator[tuple[int, str]]:
    """One line at a time, since a list of them would take ten times the text."""
    return enumerate((match[0] for match in re.finditer(r"(?m)^.*", text)), 1)


def is_blank(line: str) -> bool:
    return not line.strip(' \t;,|"')


def is_comment(line: str) -> bool:
    return line.lstrip().startswith(COMMENTS) and not re.match(FAILED_CELL, line.lstrip())


def filled_rows(text: str, name: str, first: int = 1) -> Iterator[tuple[int, str]]:
    """The lines from `first` on that are neither empty nor comments."""
    for number, line in islice(numbered_lines(text), first - 1, None):
        if len(line) > limits.LINE_CHARACTERS:
            place = f"{name}, line {number},"
            limits.check_limit(place, "characters", len(line), limits.LINE_CHARACTERS)
        if not is_blank(line) and not is_comment(line):
            yield number, line


def splitter(delimiter: str) -> Split:
    def split(line: str) -> list[str]:
        if '"' not in line:
            return line.split(None if delimiter == " " else delimiter)
        line = line.strip().replace("\t", " ") if delimiter == " " else line
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))

    return split


def cell_at(row: list[str], place: int) -> str:
    """A cell, which is empty if the row ends before it."""
    return row[place] if place < len(row) else ""


def to_complex(cell: str) -> complex:
    """A real number, or a complex one as NumPy or MATLAB prints it."""
    if "(" in cell and not re.search("[ij]", cell):  # a spreadsheet's way to show a negative
        raise ValueError
    return complex(re.sub(r"(?<=[\d.])i(?=\)?\s*$)", "j", re.sub(r" ?([-+]) ?", r"\1", cell)))


def is_number(cell: str) -> bool:
    """Whether a cell is a number with either decimal mark."""
    try:
        to_complex(cell.replace(",", "."))
    except ValueError:
        return False
    return "_" not in cell and cell.strip(" ()+-").lower() != "j"


def find_delimiter(lines: list[str]) -> str:
    """The likeliest delimiter that frees numbers in about as many lines as any other does."""
    scores = {}
    for delimiter in _DELIMITERS:
        rows = [row for row in map(splitter(delimiter), lines) if len(row) > 1 or delimiter == " "]
        scores[delimiter] = sum(any(map(is_number, row)) for row in rows)
    later = lines[len(lines) // 2 :]
    if any(
        re.search(r"\d\s+[-+]?\d", line) and all(map(is_number, line.split())) for line in later
    ):
        scores[","] = 0  # decimal commas in columns that are set apart by spaces
    best = max(scores.values())
    delimiter = next(mark for mark, score in scores.items() if 2 * score > best or not best)
    is_spaced_complex = any(re.search(r"\d [-+] \d", line) and is_number(line) for line in later)
    return "|" if delimiter == " " and is_spaced_complex else delimiter


def split_unit(header: str) -> tuple[str, str]:
    """A header's name and unit in lower case: ``X (mm)`` and ``x_mm`` give ``x`` and ``mm``."""
    header = header.lower().replace("µ", "u").replace("μ", "u").strip()
    if match := re.fullmatch(r"([^(\[]*)[(\[](.*)[)\]]", header):
        return match[1].strip(" _"), match[2].strip()
    if match := re.fullmatch(r"(.*)[ _/]([a-z]+)", header):
        return match[1].removesuffix(" in").strip(" _/"), match[2]
    return header, ""


class DecimalMarks:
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
