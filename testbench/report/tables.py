"""Tables as text cells, which the terminal and the HTML page both show."""

import csv
import io
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from subnyq.emulator.parameters.quantities import format_quantity
from subnyq.scenarios.framework.metrics import Interval
from subnyq.testbench.study.budget import Budget
from subnyq.testbench.study.results import Results
from subnyq.testbench.study.rows import LEVELS, Row
from subnyq.testbench.study.sensitivity import Sensitivity

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


@dataclass(frozen=True)
class Cell:
    """What is shown, and the number by which it sorts, if any."""

    text: str
    order: float | None = None


@dataclass(frozen=True)
class Table:
    """Rows of cells under a header.

    If the first `keys` columns name a row, a narrow terminal may show the others a few at a time.
    """

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    keys: int = 0


def value_cell(value: object, unit: str = "") -> Cell:
    """A parameter's value or a count."""
    return Cell(format_quantity(value, unit), value if isinstance(value, int | float) else None)


def interval_cell(interval: Interval | None) -> Cell:
    """``value [low, high]``, or the value alone if the interval is unknown."""
    if interval is None or math.isnan(interval.value):
        return Cell("-")
    numbers = (interval.value, interval.low, interval.high)
    # Rounding must neither hide the interval's width nor turn a rate of 0.9996 into 1.
    for digits in range(3, 7):
        value, low, high = texts = [f"{number:.{digits}g}" for number in numbers]
        hides_width = low == high and interval.high - interval.low > 1e-5 * abs(interval.value)
        rounds_to_one = any(t == "1" and n < 1 for t, n in zip(texts, numbers, strict=True))
        if not hides_width and not rounds_to_one:
            break
    return Cell(value if math.isnan(interval.low) else f"{value} [{low}, {high}]", interval.value)


def rows_table(results: Results) -> Table:
    """Every row, with each metric and its 95% interval."""
    rows, metrics, paths = list(results.rows), results.metrics(), results.plan.paths
    declared = results.setup.scenario.settings.declarations()
    header = [*paths, "estimator", *(metric.name for metric in metrics)]
    if isinstance(results, Sensitivity):
        rank = {path: place for place, path in enumerate(results.ranking())}
        rows.sort(key=lambda row: rank[next(iter(row.params))])
        header = ["nonideality", "level", "estimator", *(f"change of {m.name}" for m in metrics)]

    def point(row: Row) -> list[Cell]:
        if row.level:
            return [Cell(results.params_text(row.params)), Cell(row.level)]
        return [
            value_cell(row.params[p], declared[p].unit) if p in row.params else Cell("")
            for p in paths
        ]

    cells = [
        [
            *point(row),
            Cell(row.estimator),
            *(interval_cell(row.metrics.get(metric.name)) for metric in metrics),
            *map(value_cell, (row.trials, row.failed, row.unconverged)),
        ]
        for row in rows
    ]
    title = f"{results.setup.name}: values with 95% intervals"
    return Table(
        title, [*header, "trials", "failed", "unconverged"], cells, len(header) - len(metrics)
    )


def _ranking_table(results: Sensitivity) -> Table:
    """A line for each nonideality and level, a column for each estimator; the leading metric."""
    metric, names = results.metric(), results.plan.estimators
    rank = {path: place for place, path in enumerate(results.ranking())}
    lines: dict[tuple[str, str], dict[str, Cell]] = {}
    for row in sorted(results.rows, key=lambda row: rank[next(iter(row.params))]):
        cell = interval_cell(row.metrics.get(metric.name))
        if row.failed:
            cell = Cell(f"{cell.text} ({row.failed} failed)", cell.order)
        lines.setdefault((results.params_text(row.params), row.level), {})[row.estimator] = cell
    cells = [
        [*map(Cell, key), *(line.get(name, Cell("")) for name in names)]
        for key, line in lines.items()
    ]
    title = f"Change of {metric.name} from the ideal receiver, the most harmful first"
    return Table(title, ["nonideality", "level", *names], cells, keys=2)


def sensitivity_tables(results: Sensitivity) -> list[Table]:
    """The ranking of the nonidealities and, if there are several, of the estimators."""
    if len(results.plan.estimators) == 1:
        return [_ranking_table(results)]
    metric, rows = results.metric(), []
    for name, wins in results.standings().items():
        # A few nonidealities presuppose another receiver; the usual ideal one is the commonest.
        ideals = Counter(
            interval_cell(row.ideal.get(metric.name))
            for row in results.rows
            if row.estimator == name
        )
        ideal = max(ideals, key=ideals.__getitem__, default=Cell("-"))
        rows.append([Cell(name), ideal, *map(value_cell, wins.values())])
    title = f"Of {len(results.ranking())} nonidealities, those under which each estimator does best"
    header = ["estimator", f"ideal {metric.name}", *(f"best or tied, {level}" for level in LEVELS)]
    return [_ranking_table(results), Table(title, header, rows, keys=1)]


def limits_table(results: Budget) -> Table:
    """The loosest value of each parameter, for each estimator."""
    paths, declared = results.plan.paths, results.setup.scenario.settings.declarations()
    rows = []
    for name in results.plan.estimators:
        row = [Cell(name)]
        for path in paths:
            passing, curve = results.passing(name, path), results.curve(name, path)
            cell = value_cell(passing[0], declared[path].unit) if passing else Cell("none meets it")
            if passing and passing[0] == curve[-1].params[path]:
                cell = Cell(f"{cell.text} (the loosest tried)", cell.order)
            row.append(cell)
        if check := results.together.get(name):
            tighter = f"no; it takes {results.params_text(check.limits)}" if check.limits else "no"
            joint = results.joint_points(name)[:1]
            untried = joint and joint[0] not in [r.params for r in results.rows]
            row.append(Cell("not tried yet" if untried else "yes" if check.meets else tighter))
        rows.append(row)
    header = ["estimator", *paths, *["all at once?"] * bool(results.together)]
    title = f"Loosest values that meet {' and '.join(results.plan.requirements)}"
    return Table(title, header, rows, keys=1)


def troubles(results: Results) -> list[str]:
    """A sentence for each estimator with failed or unconverged trials."""
    sentences = []
    for name in results.plan.estimators:
        rows = [row for row in results.rows if row.estimator == name]
        failed, unconverged = sum(r.failed for r in rows), sum(r.unconverged for r in rows)
        if failed or unconverged:
            reasons = list(dict.fromkeys(text for row in rows for text in row.messages))[:2]
            sentences.append(
                f"{name}: of {sum(row.trials for row in rows)} trials, {failed} failed and are not "
                f"in the metrics, and {unconverged} did not converge"
                + (f" ({'; '.join(reasons)})" if reasons else "")
            )
    return sentences


def csv_text(records: Sequence[Mapping[str, Any]]) -> str:
    """`records` as CSV. Text that a spreadsheet would run gets a leading apostrophe."""

    def cell(value: object) -> object:
        if isinstance(value, str) and value.lstrip(" ").startswith(_FORMULA_STARTS):
            return f"'{value}"
        return "" if isinstance(value, float) and math.isnan(value) else value

    columns = list(dict.fromkeys(key for record in records for key in record))
    text = io.StringIO()
    lines = [columns, *([record.get(column, "") for column in columns] for record in records)]
    csv.writer(text).writerows([cell(value) for value in line] for line in lines)
    return text.getvalue()
