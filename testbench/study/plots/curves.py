"""Curves with their bands: sweeps, budgets and the Pareto view."""

import itertools
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, LogLocator, MaxNLocator, NullLocator, PercentFormatter

from subnyq.emulator.parameters import PART
from subnyq.emulator.parameters.quantities import format_quantity
from subnyq.scenarios.framework.metrics import Interval, Metric
from subnyq.scenarios.framework.plotting import plot_intervals
from subnyq.scenarios.framework.style import drawing, plain, series_style
from subnyq.testbench.study.costs import COSTS, cost_label, pareto_records
from subnyq.testbench.study.plots.labels import SCALED_UNITS, caption, metric_label, parameter_label
from subnyq.testbench.study.requirement import Requirement
from subnyq.testbench.study.row_set import RowSet
from subnyq.testbench.study.rows import Row

_MOST_PANELS = 12
_LOG_ERROR_SPAN = 8
_BANDS = "Bands are 95% intervals."
_REQUIRED: dict[str, Any] = {"color": "black", "linewidth": 1}
_MISSING = Interval(math.nan, math.nan, math.nan)


def draw_sweep(results: RowSet, metric: Metric) -> Figure:
    """`metric` against the first varied parameter, with a panel for each setting of the others.

    A Sobol sample, or a grid with too many panels, is shown as points against each parameter.
    """
    paths = results.plan.paths
    if not paths:
        return _draw_estimators(results, metric)
    groups: dict[str, list[Row]] = {}
    for row in results.rows:
        others = {path: row.params[path] for path in paths[1:]}
        groups.setdefault(results.params_text(others), []).append(row)
    scatter = results.plan.sampled or len(groups) > _MOST_PANELS
    panels = (
        [(p, "", results.rows) for p in paths]
        if scatter
        else [(paths[0], *g) for g in groups.items()]
    )
    with drawing() as figure:
        for axes, (path, title, rows) in zip(_panels(figure, len(panels)), panels, strict=True):
            _curves(axes, results, rows, path, metric, scatter=scatter)
            axes.set_title(plain(title))
        _metric_axis(figure.axes, metric)
        _legend(figure)
        title = f"{metric.name} against {' and '.join(paths)}"
        caption(figure, results, title, "" if scatter else _BANDS)
    return figure


def draw_budget(
    results: RowSet, metric: Metric, requirements: Sequence[Requirement], limits: Sequence[Row]
) -> Figure:
    """For each parameter its curves and yields, the requirement, and a ring on each of `limits`."""
    plan, (width, height) = results.plan, (3.6, 4.6)
    columns = 2 if len(plan.paths) == 4 else min(len(plan.paths), 3)
    lines = -(-len(plan.paths) // columns)
    with drawing(max(8.5, 2.2 + width * columns), 0.4 + height * lines) as figure:
        grid = figure.add_gridspec(2 * lines, columns, height_ratios=[2, 1] * lines)
        upper: list[Axes] = []
        for place, path in enumerate(plan.paths):
            line, column = divmod(place, columns)
            axes = figure.add_subplot(grid[2 * line, column], sharey=upper[0] if upper else None)
            below = figure.add_subplot(grid[2 * line + 1, column], sharex=axes)
            rows = [row for row in results.rows if list(row.params) == [path]]
            _curves(axes, results, rows, path, metric)
            _yields(below, results, rows, path)
            _limits(axes, below, results, [r for r in limits if path in r.params], metric)
            below.set_xlabel(axes.get_xlabel())
            axes.set_xlabel("")
            axes.tick_params(labelbottom=False)
            upper.append(axes)
        wanted = [requirement for requirement in requirements if requirement.metric == metric.name]
        for axes, requirement in itertools.product(upper, wanted):
            axes.axhline(requirement.limit, label=_label(f"required: {requirement}"), **_REQUIRED)
        _metric_axis(upper, metric)
        for axes, requirement in itertools.product(upper, wanted):
            bottom, top = axes.get_ylim()
            beyond = top if requirement.is_ceiling else bottom
            axes.axhspan(requirement.limit, beyond, color="0.5", alpha=0.12, linewidth=0, zorder=0)
            axes.set_ylim(bottom, top)
        _legend(figure)
        title = f"budget for {' and '.join(plan.requirements)}"
        title += f" with a yield of {plan.min_yield:g}" if plan.min_yield else ""
        caption(figure, results, title, f"{_BANDS} Rings show what the limits gave when confirmed.")
    return figure


def _yields(axes: Axes, results: RowSet, rows: Sequence[Row], path: str) -> None:
    for index, name in enumerate(results.plan.estimators):
        own = [(r.params[path], r.compliance) for r in rows if r.estimator == name and r.compliance]
        if own := sorted(own, key=lambda pair: pair[0]):
            shares = [boards.share for _, boards in own]
            plot_intervals(axes, [x for x, _ in own], shares, **series_style(index))
        if collapsed := [(x, boards.share.value) for x, boards in own if boards.collapsed]:
            mark: dict[str, Any] = {"color": "black", "markersize": 10, "label": "trials collapse"}
            axes.plot(*np.transpose(collapsed), "1", **mark)
    if least := results.plan.min_yield:
        axes.axhline(least, **_REQUIRED)
    axes.set(ylabel="Trials that meet it\nyield", ylim=(-0.08, 1.12))
    axes.yaxis.set_major_formatter(PercentFormatter(1))


def _limits(
    axes: Axes, below: Axes, results: RowSet, limits: Sequence[Row], metric: Metric
) -> None:
    for row in limits:
        ((_, limit),) = row.params.items()
        colour = series_style(results.plan.estimators.index(row.estimator))["color"]
        ring: dict[str, Any] = {"facecolor": "none", "edgecolor": colour, "s": 160, "zorder": 3}
        label = _label(f"limit of {row.estimator}:\n {results.params_text(row.params)}")
        axes.scatter(limit, row.metrics.get(metric.name, _MISSING).value, label=label, **ring)
        if row.compliance:
            below.scatter(limit, row.compliance.share.value, **ring)


def draw_pareto(results: RowSet, metric: Metric) -> Figure:
    """`metric` against each cost that varies, with the front of the designs that none beats."""
    records = pareto_records(results, metric)
    costs = [cost for cost in COSTS if len({record[cost] for record in records}) > 1] or ["seconds"]
    with drawing() as figure:
        for axes, cost in zip(_panels(figure, len(costs)), costs, strict=True):
            for index, name in enumerate(results.plan.estimators):
                own = [(r[cost], r[metric.name]) for r in records if r["estimator"] == name]
                style = series_style(index, joined=False)
                axes.plot(*np.reshape(own, (-1, 2)).T, label=_label(name), **style)
            for record in records if len(records) <= _MOST_PANELS else ():
                if PART in record:
                    place, offset = (record[cost], record[metric.name]), "offset points"
                    name = plain(Path(record[PART]).stem)
                    axes.annotate(name, place, (4, 4), textcoords=offset, fontsize="small")
            front = sorted((r[cost], r[metric.name]) for r in records if r[f"best_for_{cost}"])
            line: dict[str, Any] = {"where": "post", "color": "0.4", "linewidth": 1, "zorder": 1}
            axes.step(*np.reshape(front, (-1, 2)).T, label="Pareto front", **line)
            axes.set(xlabel=cost_label(cost, records), xscale=_scale([r[cost] for r in records]))
            if cost != "branches":
                axes.xaxis.set_major_formatter(EngFormatter("s" * (cost == "seconds")))
        _metric_axis(figure.axes, metric)
        _legend(figure)
        caption(figure, results, f"{metric.name} against cost")
    return figure


def _draw_estimators(results: RowSet, metric: Metric) -> Figure:
    intervals = [row.metrics.get(metric.name, _MISSING) for row in results.rows]
    value, low, high = np.array([(i.value, i.low, i.high) for i in intervals]).T
    with drawing(7, 1.2 + 0.3 * len(intervals)) as figure:
        axes = figure.subplots()
        names = [plain(row.estimator) for row in results.rows]
        axes.errorbar(value, names, xerr=np.abs([value - low, high - value]), fmt="o")
        axes.set_xlabel(metric_label(metric))
        axes.invert_yaxis()
        caption(figure, results, f"{metric.name} of each estimator", "Bars are 95% intervals.")
    return figure


def _panels(figure: Figure, count: int) -> list[Axes]:
    columns = 2 if count == 4 else min(count, 3)
    lines = -(-count // columns)
    figure.set_size_inches(max(8, 1.5 + 3.2 * columns), 1.2 + 3 * lines)
    first = figure.add_subplot(lines, columns, 1)
    return [
        first,
        *(figure.add_subplot(lines, columns, n + 1, sharey=first) for n in range(1, count)),
    ]


def _curves(
    axes: Axes,
    results: RowSet,
    rows: Sequence[Row],
    path: str,
    metric: Metric,
    *,
    scatter: bool = False,
) -> None:
    declared = results.setup.scenario.settings.declaration(path)
    unit = declared.unit
    values = list(dict.fromkeys(row.params[path] for row in rows))
    numeric = all(type(value) in (int, float) for value in values)
    place: dict[Any, float] = {v: v if numeric else n for n, v in enumerate(values)}
    for index, name in enumerate(results.plan.estimators):
        own = sorted((r for r in rows if r.estimator == name), key=lambda r: place[r.params[path]])
        x = np.array([place[row.params[path]] for row in own])
        intervals = [row.metrics.get(metric.name, _MISSING) for row in own]
        y, style = np.array([i.value for i in intervals]), series_style(index, joined=not scatter)
        if scatter or not own:
            axes.plot(x, y, label=_label(name), **style)
        else:
            plot_intervals(axes, x, intervals, label=_label(name), **style)
        if any(failed := [row.failed > 0 for row in own]):
            axes.plot(x[failed], y[failed], "x", color="black", label="some trials failed")
        if (blank := np.isnan(y) & np.array(failed, bool)).any():
            top: dict[str, Any] = {
                "transform": axes.get_xaxis_transform(),
                "clip_on": False,
                "marker": "X",
            }
            label = _label(f"{name}: all failed")
            axes.scatter(x[blank], np.ones(blank.sum()), color=style["color"], label=label, **top)
            axes.update_datalim(np.column_stack([x, x]), updatey=False)
            axes.autoscale(axis="x")
    if not scatter:
        _bounds(axes, results, {place[row.params[path]]: row for row in rows}, metric)
    axes.set_xlabel(parameter_label(path, declared))
    if not numeric:
        axes.set_xticks(list(place.values()), [plain(format_quantity(v, unit)) for v in values])
    elif values:
        axes.set_xscale(_scale(values))
        if unit in SCALED_UNITS:
            axes.xaxis.set_major_formatter(EngFormatter(unit))
        elif type(values[0]) is int and axes.get_xscale() == "linear":
            axes.xaxis.set_major_locator(MaxNLocator(integer=True))


def _bounds(axes: Axes, results: RowSet, rows: dict[float, Row], metric: Metric) -> None:
    setup, curves = results.setup, dict[str, list[tuple[float, float]]]()
    for x in sorted(rows):
        settings = setup.settings(results.values_at(rows[x].params))
        bounds = setup.scenario.bounds(settings).get(metric.name, {})
        for label, value in bounds.items():
            curves.setdefault(label, []).append((x, value))
    for (label, points), dashes in zip(
        curves.items(), ("--", ":", "-.") * len(curves), strict=False
    ):
        axes.plot(*np.transpose(points), dashes, color="black", linewidth=1, label=_label(label))


def _scale(values: Sequence[float], span: float = 50) -> str:
    return "log" if values and min(values) > 0 and max(values) >= span * min(values) else "linear"


def _metric_axis(panels: Sequence[Axes], metric: Metric) -> None:
    """Label the shared y axis. Errors get a log scale once curves and bounds span enough."""
    for axes in panels:
        axes.set_ylabel(metric_label(metric))
    lines = [np.ravel(line.get_ydata()) for axes in panels for line in axes.lines]
    values = [float(value) for line in lines for value in line if math.isfinite(value)]
    if metric.kind in ("positive", "rms") and _scale(values, _LOG_ERROR_SPAN) == "log":
        axes = panels[0]
        axes.set_yscale("log")
        # The bands of few trials reach towards 0, and would squeeze the curves.
        axes.set_ylim(min(values) / 2, max(values) * 2)
        steps = (1, 2, 5) if max(values) < 100 * min(values) else (1,)
        axes.yaxis.set_major_locator(LogLocator(subs=steps))
        axes.yaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_minor_locator(NullLocator())


def _label(name: str) -> str:
    return f" {plain(name)}"  # matplotlib hides a label that starts with an underscore


def _legend(figure: Figure) -> None:
    entries: dict[str, Artist] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    place: Any = "outside right center"  # missing from matplotlib's type stubs
    figure.legend(entries.values(), entries.keys(), loc=place)
