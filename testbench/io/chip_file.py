"""Chips as people log them: bits, +1 and -1, or words in binary, decimal or hexadecimal."""

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from subnyq.errors import InputError
from subnyq.testbench.io._reading import existing_file, parsing
from subnyq.testbench.io._text import read_text

_NUMBER = re.compile(r"[+-]?(0[xb])?[0-9a-f_]+(\.0*(e\+0+)?)?", re.I)
_MOST_WIDTH = 64


def chip_readings(path: Path, width: int | None) -> Iterator[tuple[list[int], int]]:
    """Each way in which the file can be read, as (words, width). -1 is a bit of 1.

    Digits alone do not tell the radix, so the caller keeps the reading that makes sense.
    """
    rows = _rows(path)
    cells = [cell for row in rows for cell in row]
    if {*cells} <= {"1", "+1", "-1"} or {*cells} <= {"0", "1"}:
        one = "-1" if "-1" in cells else "1"
        columns = len(rows[0]) if len(rows) > 1 and len(rows[0]) <= _MOST_WIDTH else 1
        yield from _grouped([cell == one for cell in cells], [width] if width else [1, columns])
        return
    for radix in (2, 10, 16):
        with suppress(ValueError):
            words = [int(cell, radix) for cell in cells]
            needed = max(words).bit_length()
            if min(words) >= 0 and 0 < needed <= (width or _MOST_WIDTH):
                yield words, width or needed
    if not (text := "".join(cells)).strip("01"):
        yield from _grouped([digit == "1" for digit in text], [width or 1])


def _grouped(bits: list[bool], widths: list[int]) -> Iterator[tuple[list[int], int]]:
    for width in dict.fromkeys(widths):
        starts = range(0, len(bits) - width + 1, width)
        yield [sum(bit << b for b, bit in enumerate(bits[k : k + width])) for k in starts], width


def _rows(path: Path) -> list[list[str]]:
    """The numbers in each line, below any headings."""
    if path.suffix.lower() == ".npy":
        with parsing(existing_file(path), "an array of chips"):
            text = "\n".join(" ".join(map(str, map(int, np.ravel(row)))) for row in np.load(path))
    else:
        text = read_text(path)
    rows: list[list[str]] = []
    for number, line in enumerate(text.splitlines(), 1):
        cells = re.findall(r"[^\s,;\[\]\"]+", re.split("#|//", line)[0])
        strays = [cell for cell in cells if not _NUMBER.fullmatch(cell)]
        if strays and rows:
            raise InputError(f"{path}, line {number}: a chip must be a number, not {strays[0]!r}")
        if cells and not strays:
            rows.append([cell.partition(".")[0] for cell in cells])
    if not rows:
        raise InputError(f"{path} must hold chips, but has no line of numbers")
    return rows
