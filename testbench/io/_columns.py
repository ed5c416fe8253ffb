"""Samples in the columns of a text file, as oscilloscopes, LabVIEW and scripts write them."""

import re
from dataclasses import replace

import numpy as np

from subnyq._numeric import FloatArray
from subnyq.errors import InputError, unknown_name
from subnyq.testbench.io._reading import warn
from subnyq.testbench.io._source import Request, Source, hertz, iq_pair
from subnyq.testbench.io._table import Table, read_table, split_unit

_SECONDS = {"ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12}
_SECONDS |= dict.fromkeys(("s", "sec", "second", "seconds"), 1)
_TIME_NAMES = ("t", "time", "timestamp", "second", "seconds", "x_value")
_ROW_NAMES = ("", "index", "n", "sample")
_FEWEST_AXIS_ROWS = 8
_LABVIEW_STEP = re.compile(r"Delta_X[\t,](\d+(?:[.,]\d+)?(?:[eE][-+]?\d{1,2})?)(?:[\t,]|$)")


def open_columns(request: Request) -> Source:
    name = request.path.name
    table = read_table(request.path)
    labels = [title or str(k + 1) for k, title in enumerate(table.names)]
    kept, rate, notes = _drop_axes(table, labels, name)
    if rate is None and (rate := _labview_rate(table)):
        notes.append(f"Delta_X gives a sample rate of {hertz(rate)}")
    if table.titles:
        notes.append(f"the numbers begin on line {table.lines[0]}")
    for k, title in table.text_columns.items():
        if title not in ("X_Value", "Comment"):  # LabVIEW writes these whether used or not
            warn(f"{name}: column {title or k + 1} does not hold numbers and was left out")

    if request.variable is not None:
        kept = [k for k, label in enumerate(labels) if label.lower() == request.variable.lower()]
        if not kept:
            raise unknown_name(f"column of {name}", request.variable, labels)
        if len(kept) > 1:
            raise InputError(f"{name} has {len(kept)} columns named {request.variable}")
    values = table.values[:, kept]
    chosen = [labels[k] for k in kept]
    if len(kept) == 2 and values.dtype.kind == "f" and (pair := iq_pair(chosen)):
        real, imaginary = (values[:, [chosen.index(part)]] for part in pair)
        values = real + 1j * imaginary
        notes.append(f"I and Q are the columns {pair[0]} and {pair[1]}")
    return replace(Source.from_array(values), sample_rate=rate, notes=tuple(notes))


def _drop_axes(
    table: Table, labels: list[str], name: str
) -> tuple[list[int], float | None, list[str]]:
    """The columns left after those of time and row numbers, the rate that these give, and notes."""
    kept, rate, notes = list(range(len(labels))), None, []
    for k, title in enumerate(table.names):
        axis = table.values[:, k].real
        if len(kept) == 1 or len(axis) < 2:
            break
        quantity, unit = split_unit(title)
        if title.lower() in _TIME_NAMES:
            quantity, unit = title.lower(), ""
        counts_rows = any(table.names) and title.lower() in _ROW_NAMES
        if quantity in _TIME_NAMES or (k == 0 and unit in _SECONDS):
            rate = _rate_from_time(axis, unit, table, name) or rate
            gives = f" and gives a sample rate of {hertz(rate)}" if rate else ""
            notes.append(
                f"column {title} is time{', taken as seconds,' * (bool(rate) and not unit)}{gives}"
            )
        elif (
            k == kept[0]
            and (counts_rows or len(axis) >= _FEWEST_AXIS_ROWS)
            and _uneven_row(axis) is None
        ):
            notes.append(f"column {labels[k]} rises evenly, so it was taken as an axis")
        else:
            continue
        kept.remove(k)
    return kept, rate, notes


def _uneven_row(axis: FloatArray) -> int | None:
    """The row that breaks an even rise, allowing for rounded digits; None if there is none."""
    with np.errstate(over="ignore", invalid="ignore"):
        step = (axis[-1] - axis[0]) / (len(axis) - 1)
        errors = np.abs(np.diff(axis) - step)
        drift = np.abs(axis - axis[0] - step * np.arange(len(axis))).max()
    return None if max(errors.max(), drift) < 0.4 * step else int(errors.argmax()) + 1


def _rate_from_time(time: FloatArray, unit: str, table: Table, name: str) -> float | None:
    if (row := _uneven_row(time)) is not None:
        warn(
            f"{name}, line {table.lines[row]}: time does not rise evenly, so rows are missing or "
            "it has too few digits; it gives no sample rate, and the samples are taken as even"
        )
        return None
    if unit not in _SECONDS and (unit or (time == np.round(time)).all()):
        return None  # whole numbers without a unit may be anything from ticks to seconds
    rate = (len(time) - 1) / float(time[-1] - time[0]) / _SECONDS.get(unit, 1)
    return float(f"{rate:.10g}") if 0 < rate < 1e30 else None


def _labview_rate(table: Table) -> float | None:
    for line in table.titles:
        if match := _LABVIEW_STEP.match(line):
            step = float(match[1].replace(",", "."))
            # LabVIEW writes 1 when it was given no timing.
            return float(f"{1 / step:.10g}") if step not in (0, 1) and step < 1e30 else None
    return None
