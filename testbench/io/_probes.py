"""The probes of a logic analyser as channels: buses, their clock and their valid flag."""

import re
from dataclasses import dataclass, replace

import numpy as np

from subnyq._numeric import Array
from subnyq.errors import InputError
from subnyq.testbench.io._codes import likelier_kind, signed_codes, width_of
from subnyq.testbench.io._source import CODE_NAMES, WIDEST_WORD, CodeFormat
from subnyq.testbench.io._words import RADIX_NAMES, bus_width

_BIT = re.compile(r"(.+)\[(\d{1,3})\]")
_VALID = re.compile(r".*(valid|vld)(_\w+)?", re.I)
_VALID_WHEN_LOW = re.compile(r"(?<![a-z])invalid|(valid|vld)_ni?(?![a-z])", re.I)


@dataclass(frozen=True, eq=False)
class Column:
    """A column of a table, with its header and the radix in which it was written."""

    label: str
    values: Array
    radix: int = 10

    @property
    def is_flag(self) -> bool:
        return (bus_width(self.label) or 1) == 1 and bool(np.isin(self.values, (0, 1)).all())


def with_buses(columns: list[Column]) -> list[Column]:
    """`columns`, and a bus for bits such as ``adc[0]`` to ``adc[11]`` that have none."""
    groups: dict[str, dict[int, Column]] = {}
    for column in columns:
        if (match := _BIT.fullmatch(column.label)) and column.is_flag:
            groups.setdefault(match[1], {})[int(match[2])] = column
    present = {column.label.rpartition("[")[0] for column in columns if bus_width(column.label)}
    buses = []
    for name, bits in groups.items():
        low, high = min(bits), max(bits)
        if name not in present and 1 < len(bits) == high - low + 1:
            words = np.sum([bit.values * 2.0 ** (k - low) for k, bit in bits.items()], axis=0)
            buses.append(Column(f"{name}[{high}:{low}]", words, 2))
    return [*buses, *columns]


def sampled_rows(columns: list[Column], notes: list[str]) -> tuple[Array, float | None]:
    """The rows that hold a new sample, and how many rows one takes if that is constant."""
    rows = np.arange(len(columns[0].values))
    flags = [column for column in columns if column.is_flag]
    buses = [column.values for column in columns if not column.is_flag]
    clock = next((flag for flag in flags if np.diff(flag.values).all()), None)
    for first in (0, 1) if clock and buses and len(rows) > 3 else ():
        if clock and not any(np.diff(bus)[first::2].any() for bus in buses):
            notes.append(f"both levels of {clock.label} have a row, so every second was taken")
            rows = rows[first::2]
            break
    valid = [flag for flag in flags if _VALID.fullmatch(flag.label.removesuffix("[0:0]"))]
    if buses and len(valid) == 1 and 0 < valid[0].values[rows].sum() < len(rows):
        level = 0 if _VALID_WHEN_LOW.search(valid[0].label) else 1
        notes.append(f"only the rows in which {valid[0].label} is {level} were taken")
        rows = rows[valid[0].values[rows] == level]
    steps = np.unique(np.diff(rows))
    return rows, float(steps[0]) if len(steps) == 1 else None


def as_levels(
    column: Column, codes: CodeFormat | None, name: str, notes: list[str]
) -> tuple[Column, int | None]:
    """A column of words as levels, with full scale 1 if their width is stated; and that width."""
    words = column.values
    bits = (codes.bits if codes else None) or bus_width(column.label)
    is_whole = words.dtype.kind == "f" and (words == np.round(words)).all()
    if not codes and column.radix == 10 and not (bits and is_whole and width_of(words) <= bits):
        return column, None
    if not is_whole:
        raise InputError(f"--codes needs whole numbers, and {name} holds others")
    width = bits or width_of(words)
    if width > WIDEST_WORD:
        raise InputError(
            f"{name}: the words of {column.label:.80} must have at most {WIDEST_WORD} bits, not "
            f"{width}; choose another column with --variable"
        )
    kind, reason = codes.kind if codes else "twos", ""
    if not codes and words.min() >= 0:
        likelier = likelier_kind(words, width, name)
        # With one value of the top bit, the formats differ only by an offset.
        if likelier or words.min() < 2 ** (width - 1) <= words.max():
            reason = ", which fits the waveform" if likelier else ", though nothing shows that"
            reason += "; see --codes"
        kind = likelier or ("twos" if column.radix != 10 else "offset")
    notes.append(
        f"column {column.label} is {RADIX_NAMES[column.radix]}, read as {CODE_NAMES[kind]} "
        f"of {width} bits{reason}"
    )
    levels = signed_codes(words, kind, width, name) / (2.0 ** (width - 1) if bits else 1)
    return replace(column, values=levels), bits
