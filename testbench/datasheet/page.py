"""A datasheet as a table, a figure and one page, with the designs side by side."""

import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from subnyq.emulator.parameters.quantities import format_quantity
from subnyq.scenarios.framework.metrics import Interval
from subnyq.testbench.datasheet import _conditions as terms
from subnyq.testbench.datasheet._sheet import FIGURES, Datasheet, Sheet
from subnyq.testbench.io import refuse_overwrite, write_atomically
from subnyq.testbench.report.tables import Cell, Table, csv_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_PANELS = ("sensitivity_dbm", "occupancy", "pulse_pd", "noise_figure_db", "power_w")
_UNITS = {
    "link_rate": (1e-6, "Link rate (Mbit/s)"),
    "occupancy": (100, "Occupancy at breakdown (%)"),
}


def names(sheet: Datasheet) -> list[str]:
    """What tells each row from the others."""
    declared, several = (
        sheet.setup.scenario.settings.declarations(),
        len(sheet.setup.estimators) > 1,
    )

    def name(row: Sheet) -> str:
        parts = [
            value
            if isinstance(value, str)
            else f"{path} {format_quantity(value, declared[path].unit)}"
            for path, value in row.params.items()
        ]
        kind = sheet.setup.settings(check=False).values()["receiver.kind"]
        return ", ".join([*(parts or [kind]), *[row.estimator] * several])

    return [name(row) for row in sheet.rows]


def table(sheet: Datasheet) -> Table:
    """A line for each figure and a column for each receiver."""
    rows, lines = sheet.rows, []
    for figure in FIGURES:
        scale, label = _UNITS.get(figure, (1.0, FIGURES[figure].label))
        if figure == "dynamic_range_db":
            for offset in dict.fromkeys(offset for row in rows for offset in row.dynamic_range):
                at = f"Dynamic range at {_rounded(offset, 'Hz')} (dB)"
                lines.append(_line(at, figure, [row.dynamic_range.get(offset) for row in rows], 1))
        elif any(figure in row.metrics for row in rows):
            lines.append(_line(label, figure, [row.metrics.get(figure) for row in rows], scale))
    converters = (
        f"{h['converters']} x {_rounded(h['adc_rate_hz'], 'Hz')}, {h['adc_bits']} bits"
        for h in (row.hardware for row in rows)
    )
    lines.append([Cell("Converters"), *map(Cell, converters)])
    title = f"{sheet.setup.name} datasheet: values with 95% intervals"
    star = ["A star marks a receiver that is clear of all others."] * (len(rows) > 1)
    return Table(title, ["", *names(sheet)], lines, 1, _conditions(sheet) + star)


def alerts(sheet: Datasheet) -> list[str]:
    """What went wrong, receiver by receiver."""
    pairs = zip(names(sheet), sheet.rows, strict=True)
    return [f"{name}: {note}" for name, row in pairs for note in row.notes]


def draw(sheet: Datasheet) -> "Figure":
    """A panel for each of the main figures."""
    from subnyq.scenarios.framework.style import drawing, plain, series_style
    from subnyq.testbench.study.plots.labels import captioned

    rows, labels = sheet.rows, [plain(name) for name in names(sheet)]
    shown = [name for name in _PANELS if any(name in row.metrics for row in rows)]
    curves = any(row.dynamic_range for row in rows)
    lines = math.ceil((len(shown) + curves) / 3)
    with drawing(11, lines * max(2.6, 0.9 + 0.28 * len(rows))) as figure:
        panels = iter(figure.subplots(lines, 3, squeeze=False).ravel())
        for name in shown:
            _compare(next(panels), name, rows, labels)
        if curves:
            axes = next(panels)
            scale, unit = (1e-6, "MHz") if rows[0].terms["band_width_hz"] > 1e5 else (1.0, "Hz")
            for index, row in enumerate(rows):
                offsets = sorted(row.dynamic_range)
                values, errors = _bars([row.dynamic_range[offset] for offset in offsets])
                axes.errorbar(np.multiply(offsets, scale), values, errors, **series_style(index))
            axes.set(xlabel=f"Offset of the blocker ({unit})", title="Dynamic range (dB)")
        for unused in panels:
            unused.remove()
        captioned(figure, f"{sheet.setup.name}: datasheet, with 95% intervals", _conditions(sheet))
    return figure


def write_datasheet(folder: Path, sheet: Datasheet) -> Path:
    """Write ``datasheet.html``, its figure and ``datasheet.csv``, and return the first."""
    from subnyq.testbench.report.page import Section, write_page

    refuse_overwrite(folder / "datasheet.csv", sheet.setup.inputs)
    write_atomically(folder / "datasheet.csv", csv_text(sheet.records()))
    bases = [
        [Cell(name), Cell(row.power_basis)]
        for name, row in zip(names(sheet), sheet.rows, strict=True)
    ]
    section = Section(
        title="Datasheet",
        alerts=alerts(sheet),
        figures={"datasheet": draw(sheet)},
        tables=[table(sheet), Table("What the power counts", ["receiver", "basis"], bases)],
        command=sheet.command,
    )
    title = f"subnyq: {sheet.setup.name} datasheet"
    return write_page(folder / "datasheet.html", title, [section], sheet.setup.inputs)


def _line(label: str, figure: str, values: Sequence[Interval | None], scale: float) -> list[Cell]:
    """A star marks a receiver whose interval lies clear of all the others on the better side."""
    sign = {"lower": -1, "higher": 1, "": 0}[FIGURES[figure].better]
    spans = [
        sorted(sign * (i.value if math.isnan(end) else end) for end in (i.low, i.high))
        if i
        else [-math.inf] * 2
        for i in values
    ]
    cells = [Cell(label)]
    for index, interval in enumerate(values):
        others = [span[1] for other, span in enumerate(spans) if other != index]
        star = " *" * bool(others and spans[index][0] > max(others))
        cells.append(Cell(_text(interval, figure, scale) + star) if interval else Cell("-"))
    return cells


def _text(interval: Interval, figure: str, scale: float) -> str:
    if math.isnan(interval.value):
        return "-"
    if math.isinf(interval.value):
        is_better = (interval.value > 0) == (FIGURES[figure].better == "higher")
        return "beyond the test" if is_better else "never reached"
    form = ".1f" if "_db" in figure else ".0f" if figure == "occupancy" else ".3g"

    def shown(number: float) -> str:
        return format(float(format(number * scale, form)) + 0.0, form if "f" in form else "g")

    ends = "" if math.isnan(interval.low) else f" [{shown(interval.low)}, {shown(interval.high)}]"
    return shown(interval.value) + ends


def _conditions(sheet: Datasheet) -> list[str]:
    def each(key: str, text: Callable[[float], str]) -> str:
        return " or ".join(dict.fromkeys(text(row.terms[key]) for row in sheet.rows))

    time, pulse = (each(key, lambda value: _rounded(value, "s")) for key in ("time_s", "pulse_s"))
    width = each("band_width_hz", lambda value: _rounded(value, "Hz"))
    given = sheet.conditions
    pfa, fill = each("asked_pfa", "{:g}".format), terms.FILL_OVER_NOISE_DB
    notes = {
        "dynamic_range": f"Dynamic range is how far under a blocker of {given.blocker:g} dBm that "
        "signal is still listed.",
        "occupancy": f"Occupancy is the share of the band that such signals, {fill:g} dB over kTB, "
        f"may fill while one {terms.PROBE_UNDER_FILL_DB:g} dB weaker is still listed; the test "
        "ends two bands short of full.",
        "pulse": f"The pulse is a carrier of {pulse}, {terms.PULSE_OVER_NOISE_DB:g} dB over a "
        "band's kTB, at a random time and frequency.",
    }
    levels = (
        f"Levels are for Pd {given.pd:g} and Pfa {pfa} in one decision of {time}, on QPSK that "
        f"fills one of the detector's bands of {width}."
    )
    return [
        " ".join([levels, *(text for name, text in notes.items() if name in given.measure)]),
        "Power is that of the analog parts and converters, from their own figures or else from "
        "figures of merit. It leaves out the core, the link and the estimator.",
        f"--trials {sheet.trials}, seed {sheet.setup.seed}, through the bitstream of the "
        f"{sheet.setup.core} core. The back end was told nothing about the scene.",
    ]


def _rounded(value: float, unit: str) -> str:
    return format_quantity(float(f"{value:.4g}"), unit)


def _bars(intervals: Sequence[Interval | None]) -> tuple[list[float], list[list[float]]]:
    """Values and error bars, without what is missing or out of range."""
    rows = np.array([(i.value, i.low, i.high) if i else [math.nan] * 3 for i in intervals])
    rows = np.where(np.isfinite(rows), rows, math.nan).reshape(-1, 3)
    return rows[:, 0].tolist(), np.nan_to_num(np.abs(rows[:, 1:] - rows[:, :1])).T.tolist()


def _compare(axes: "Axes", figure: str, rows: Sequence[Sheet], labels: Sequence[str]) -> None:
    from subnyq.scenarios.framework.style import series_style

    for index, row in enumerate(rows):
        values, errors = _bars([row.metrics.get(figure)])
        style = {**series_style(index, joined=False), "markersize": 6}
        axes.errorbar(values, [index], xerr=errors, capsize=3, **style)
    axes.set_yticks(range(len(rows)), labels)
    axes.set(title=FIGURES[figure].label, ylim=(len(rows) - 0.5, -0.5))
    if figure in ("occupancy", "pulse_pd"):
        axes.set_xlim(0, 1.03)
    elif figure == "power_w":
        axes.set_xlim(left=0)
