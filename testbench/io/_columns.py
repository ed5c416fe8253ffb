"""Samples in the columns of a text file, as instruments, LabVIEW and scripts write them."""

import re
from dataclasses import replace

import numpy as np

from subnyq._numeric import FloatArray
from subnyq.errors import InputError
from subnyq.testbench.io._cells import is_blank, numbered_lines, plain_text, split_unit
from subnyq.testbench.io._probes import Column, as_levels, sampled_rows, with_buses
from subnyq.testbench.io._reading import warn
from subnyq.testbench.io._source import Request, Source, find_channel, hertz, iq_pair
from subnyq.testbench.io._stated import Stated, stated_rate, with_stated
from subnyq.testbench.io._table import Table, find_table
from subnyq.testbench.io._text import read_text
from subnyq.testbench.io._words import COUNTERS, as_decimals

_SECONDS = {"ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12}
_SECONDS |= dict.fromkeys(("s", "sec", "second", "seconds"), 1)
_TIME_NAMES = ("t", "time", "timestamp", "second", "seconds", "x_value")
_ROW_NAMES = ("", "index", "n", "nr", "sample", "samples", "sample number", "x (sequence)")
_FEWEST_AXIS_ROWS = 8
_ONLY_TIME = r"[-+]?[\d.]++(?:[eE][-+]?\d+)?[,;]++ *+\n"
_TIME_HEADER = re.compile(
    rf"(?im)^[^\w\n]*+(?:second|time).*\n((?:{_ONLY_TIME})*+)(?=[-+]?[\d.]++\S*[,;] ?[-+.\d])"
)


def open_columns(request: Request) -> Source:
    name = request.path.name
    decimals = as_decimals(plain_text(read_text(request.path)), name, request.radix)
    text = _without_empty_ends(decimals.text, name)
    table = _without_bare_header(find_table(text, name, is_record=True))
    columns = [
        Column(title or str(k + 1), table.values[:, k], decimals.radices.get(place, 10))
        for k, (title, place) in enumerate(zip(table.names, table.places, strict=True))
    ]
    notes = [f"the numbers begin on line {table.lines[0]}"] * bool(table.titles)
    kept, rate, is_complete = _drop_axes(table, columns, name, notes)
    if not is_complete:
        _refuse_empty_rows(text, table, name)
    for k, title in table.text_columns.items():
        if title not in ("X_Value", "Comment"):  # LabVIEW writes these whether used or not
            warn(f"{name}: column {title or k + 1} does not hold numbers and was left out")

    if decimals.is_analyser:
        kept = with_buses([column for column in kept if column.label.lower() not in COUNTERS])
        if not kept:
            raise InputError(f"{name} holds no probe with numbers")
        rows, rows_a_sample = sampled_rows(kept, notes)
        rate = rate / rows_a_sample if rate and rows_a_sample else None
        columns = [replace(column, values=column.values[rows]) for column in kept]
        kept = [column for column in columns if not column.is_flag] or columns
        if len(kept) < len(columns) and request.variable is None:
            notes.append("probes of one bit were left out; --variable chooses one")
    if request.variable is not None:
        kept = [columns[find_channel(request.variable, [c.label for c in columns], name)]]
    kept, widths = map(
        list, zip(*(as_levels(c, request.codes, name, notes) for c in kept), strict=True)
    )
    labels, values = [c.label for c in kept], np.column_stack([c.values for c in kept])
    if len(kept) == 2 and values.dtype.kind == "f" and (pair := iq_pair(labels)):
        values = values[:, [labels.index(pair[0])]] + 1j * values[:, [labels.index(pair[1])]]
        notes.append(f"I and Q are the columns {pair[0]} and {pair[1]}")
        labels = [" + j ".join(pair)]
    source = replace(
        Source.from_array(values),
        sample_rate=rate,
        rails=(-1, 1 - 2.0 ** (1 - min(widths))) if all(widths) else None,
        names=tuple(labels) if any(table.names) else (),
        notes=tuple(notes),
    )
    return with_stated(source, table.settings)


def _without_empty_ends(text: str, name: str) -> str:
    """Oscilloscopes write rows that have a time and no voltage before and after their record."""
    header = _TIME_HEADER.search(text, 0, 1 << 20)
    if not header:
        return text
    body = text[header.end() :].rstrip() + "\n"
    end = len(body)
    while re.fullmatch(_ONLY_TIME, body[(start := body.rfind("\n", 0, end - 1) + 1) : end]):
        end = start
    if header[1] or end < len(body):
        warn(f"{name}: the rows at its ends that hold only a time were left out")
    return text[: header.start(1)] + "\n" * header[1].count("\n") + body[:end]


def _without_bare_header(table: Table) -> Table:
    """Tektronix's files for Mathcad begin with 4 or 5 numbers: the length, the interval, ..."""
    values = table.values[:, 0].real
    extra = len(values) - values[0]
    if table.values.shape[1] > 1 or extra not in (4, 5) or values[0] < _FEWEST_AXIS_ROWS:
        return table
    if not 0 < values[1] < 1:
        return table
    return replace(
        table,
        values=table.values[int(extra) :],
        lines=table.lines[int(extra) :],
        titles=tuple(map(str, values[: int(extra)])),
        settings=(f"Sample Interval: {values[1]}",),
    )


def _refuse_empty_rows(text: str, table: Table, name: str) -> None:
    """An empty row amid the samples is a missing one, unless every row is followed by one."""
    if table.lines[-1] - table.lines[0] < len(table.lines):
        return
    first, last = table.lines[[0, -1]]
    empty = [k for k, line in numbered_lines(text) if first < k < last and is_blank(line)]
    between = np.diff(np.searchsorted(empty, table.lines))
    if (extra := np.flatnonzero(between > between.min())).size:
        line = empty[int(np.searchsorted(empty, table.lines[extra[0]]))]
        raise InputError(
            f"{name}, line {line}: the row is empty, and leaving it out would shift the later "
            "samples; fill it in, or delete the line if no sample is missing"
        )


def _drop_axes(
    table: Table, columns: list[Column], name: str, notes: list[str]
) -> tuple[list[Column], float | None, bool]:
    """The columns but those of time and row numbers, their rate, and whether no row is missing."""
    kept, axes, rate = list(columns), list[FloatArray](), None
    stated = stated_rate(table.settings)
    for k, (column, title) in enumerate(zip(columns, table.names, strict=True)):
        axis = column.values.real
        if len(kept) == 1 or len(axis) < 2:
            break
        quantity, unit = split_unit(re.sub(r"(?i)time unit: ?", "time ", title))
        if title.lower() in _TIME_NAMES:
            quantity, unit = title.lower(), ""
        is_first, step = column is kept[0], (axis[-1] - axis[0]) / (len(axis) - 1)
        is_index = any(table.names) and title.lower() in _ROW_NAMES
        if any(np.array_equal(axis, earlier) for earlier in axes):
            pass  # each channel has its own copy
        elif quantity in _TIME_NAMES or (k == 0 and unit in _SECONDS):
            rate = _rate_from_time(axis, unit, title, table, name) or rate
            if rate and not (stated and abs(stated.value / rate - 1) < 0.01):
                notes.append(_time_note(title, unit, rate, stated))
            else:
                notes.append(f"column {title} is time")
                rate = None
        elif is_first and stated and abs(step * stated.value - 1) < 0.01 and _never_falls(axis):
            _rate_from_time(axis, "s", title, table, name)
            notes.append(f"column {column.label} is time")
        elif is_first and (is_index or len(axis) >= _FEWEST_AXIS_ROWS) and not _uneven_row(axis):
            notes.append(f"column {column.label} rises evenly, so it was taken as an axis")
        elif is_first and (is_index or title.lower() == COUNTERS[0]) and _skips(axis):
            raise InputError(
                f"{name}, line {table.lines[_uneven_row(axis)]}: column {column.label} skips "
                "a number, so samples are missing, and closing the gap would shift the rest"
            )
        else:
            continue
        kept.remove(column)
        axes.append(axis)
    return kept, rate, any(not _uneven_row(axis) for axis in axes)


def _time_note(title: str, unit: str, rate: float, stated: Stated | None) -> str:
    note = f"column {title} is time{', taken as seconds,' * (not unit)} and gives a sample rate of"
    return f"{note} {hertz(rate)}" + (
        f"; {stated.key} gives {hertz(stated.value)}" if stated else ""
    )


def _never_falls(axis: FloatArray) -> bool:
    return bool((np.diff(axis) >= 0).all())


def _skips(axis: FloatArray) -> bool:
    return _never_falls(axis) and len(axis) >= _FEWEST_AXIS_ROWS and np.median(np.diff(axis)) == 1


def _uneven_row(axis: FloatArray) -> int:
    """The row that breaks an even rise, allowing for rounded digits; 0 if there is none."""
    with np.errstate(over="ignore", invalid="ignore"):
        step = (axis[-1] - axis[0]) / (len(axis) - 1)
        errors = np.abs(np.diff(axis) - step)
        drift = np.abs(axis - axis[0] - step * np.arange(len(axis))).max()
    return 0 if max(errors.max(), drift) < 0.4 * step else int(errors.argmax()) + 1


def _rate_from_time(
    time: FloatArray, unit: str, title: str, table: Table, name: str
) -> float | None:
    if row := _uneven_row(time):
        warn(
            f"{name}, line {table.lines[row]}: time does not rise evenly, so rows are missing or "
            "it has too few digits; it gives no sample rate, and the samples are taken as even"
        )
        return None
    if unit not in _SECONDS and (unit or (time == np.round(time)).all()):
        return None  # whole numbers without a unit may be anything from ticks to seconds
    rate = (len(time) - 1) / float(time[-1] - time[0]) / _SECONDS.get(unit, 1)
    is_count = time[1] - time[0] == 1 and unit in ("s", "ns", "ps")
    if title.lower().startswith("time unit") and is_count:
        return None  # Signal Tap counts rows unless it was told the clock's period
    return float(f"{rate:.10g}") if 0 < rate < 1e30 else None
