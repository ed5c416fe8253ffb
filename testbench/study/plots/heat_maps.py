"""Heat maps: the ranked sensitivity matrix, and sweeps over two parameters."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import SymLogNorm
from matplotlib.figure import Figure

from subnyq.emulator.parameters.declaration import Declaration
from subnyq.emulator.parameters.quantities import format_quantity
from subnyq.scenarios.framework.metrics import Metric
from subnyq.scenarios.framework.style import drawing, ink, plain
from subnyq.testbench.study.plots.labels import caption, metric_label, metric_words, parameter_label
from subnyq.testbench.study.row_set import RowSet
from subnyq.testbench.study.rows import LEVELS, Row, harm

_GIVEN = " \N{DAGGER}"
_LONGEST_VALUE = 12


def draw_sensitivity(results: RowSet, metric: Metric, paths: Sequence[str]) -> Figure:
    """The change of `metric` for each nonideality and estimator, in the order of `paths`."""
    names = results.plan.estimators
    cells = {(row.level, next(iter(row.params)), row.estimator): row for row in results.rows}
    harms = np.abs([harm(row, metric) for row in results.rows])
    top = float(np.max(harms[np.isfinite(harms)], initial=0)) or 1.0
    norm = SymLogNorm(top / 3, vmin=-top, vmax=top)
    declared = results.setup.scenario.settings.declarations()
    labels = {level: [_label(path, level, declared) for path in paths] for level in LEVELS}
    margins = sum(max(map(len, each), default=0) for each in labels.values()) / 15  # inches
    with drawing(max(margins + 1, 5.5) + 1.15 * len(names), 2 + 0.21 * len(paths)) as figure:
        for axes, level in zip(figure.subplots(1, 2), LEVELS, strict=True):
            grid = [[cells.get((level, path, name)) for name in names] for path in paths]
            colours = np.array(
                [[harm(r, metric) if r else math.nan for r in line] for line in grid]
            )
            colours = np.clip(colours, -top, top)
            image = axes.imshow(colours, cmap="RdBu_r", norm=norm, aspect="auto")
            for (y, x), colour in np.ndenumerate(colours):
                if row := grid[y][x]:
                    _write_cell(axes, x, y, row, metric, ink(image.cmap(norm(colour))))
            axes.set_yticks(range(len(paths)), labels[level], fontsize=8)
            axes.set_xticks(range(len(names)), map(plain, names), rotation=45, ha="left")
            axes.tick_params(top=True, labeltop=True, bottom=False, labelbottom=False, length=0)
            axes.set_title(level, weight="bold")
            axes.grid(False)
        title = f"{metric_words(metric)}, change from the ideal receiver; red is worse"
        key = (
            f"Cells show the change of {metric.name}. (…): the 95% interval includes 0. *: some "
            f"trials failed.{_GIVEN}: compared with what it presupposes, such as a 10-bit ADC."
        )
        caption(figure, results, title, key)
    return figure


def _label(path: str, level: str, declared: Mapping[str, Declaration]) -> str:
    value = declared[path].shown(level)
    if len(value) > _LONGEST_VALUE:
        value = value[: _LONGEST_VALUE - 1] + "\N{HORIZONTAL ELLIPSIS}"
    return f"{path} = {value}{_GIVEN * _is_given(path, declared)}"


def _is_given(path: str, declared: Mapping[str, Declaration]) -> bool:
    """Whether the receiver that `path` is compared with differs noticeably from the ideal one."""
    return bool(declared[path].given.keys() - {"adc.full_scale"})


def _write_cell(axes: Axes, x: int, y: int, row: Row, metric: Metric, colour: str) -> None:
    text = "failed" if row.failed == row.trials else "no score"
    if change := row.metrics.get(metric.name):
        size = abs(change.value)
        text = f"{change.value:+.0f}" if size >= 10 else f"{change.value:+.2g}"
        text = "0" if size < 1e-9 else f"{change.value:+.0e}" if size < 1e-3 else text
        text = text if change.low > 0 or change.high < 0 else f"({text})"
        text += "*" * (row.failed > 0)
    axes.text(x, y, text, ha="center", va="center", fontsize=7, color=colour)


def draw_plane(results: RowSet, metric: Metric) -> Figure:
    """`metric` over a grid of two parameters, with a panel for each estimator."""
    names, paths = results.plan.estimators, results.plan.paths
    ticks = [list(dict.fromkeys(row.params[path] for row in results.rows)) for path in paths]
    ticks = [sorted(t) if all(type(v) in (int, float) for v in t) else t for t in ticks]
    values = np.full((len(names), len(ticks[1]), len(ticks[0])), math.nan)
    for row in results.rows:
        if metric.name in row.metrics:
            x, y = (axis.index(row.params[path]) for axis, path in zip(ticks, paths, strict=True))
            values[names.index(row.estimator), y, x] = row.metrics[metric.name].value
    columns = min(len(names), 3)
    lines = -(-len(names) // columns)
    with drawing(2.6 + 3.6 * columns, 0.7 + 3.3 * lines) as figure:
        for index, name in enumerate(names):
            axes = figure.add_subplot(lines, columns, index + 1, title=plain(name))
            image = axes.imshow(values[index], origin="lower", aspect="auto")
            image.set_clim(np.nanmin(values), np.nanmax(values))
            image.set_cmap("viridis_r" if metric.better == "lower" else "viridis")
            for axis, path, shown in zip((axes.xaxis, axes.yaxis), paths, ticks, strict=True):
                declared = results.setup.scenario.settings.declaration(path)
                places = range(0, len(shown), -(-len(shown) // 7))
                axis.set_ticks(
                    places, [plain(format_quantity(shown[n], declared.unit)) for n in places]
                )
                axis.set_label_text(parameter_label(path, declared))
            axes.tick_params("x", rotation=30)
            axes.grid(False)
        figure.colorbar(image, ax=figure.axes, label=metric_label(metric))
        caption(figure, results, f"{metric.name} over {' and '.join(paths)}")
    return figure
