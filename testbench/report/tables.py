"""Tables as text cells, which the terminal and the HTML page both show."""

import csv
import io
import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from subnyq.emulator.parameters.quantities import format_quantity
from subnyq.scenarios.framework.alignment import NMSE_ALIGNED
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
    `notes` are sentences that go under it.
    """

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    keys: int = 0
    notes: Sequence[str] = ()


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


def rows_table(results: Results, *, brief: bool = False) -> Table:
    """Every row, with each metric and its 95% interval; if `brief`, a budget's own metrics only."""
    rows, metrics, paths = list(results.rows), results.metrics(), results.plan.paths
    declared = results.setup.scenario.settings.declarations()
    if isinstance(results, Budget):
        rows.sort(key=lambda r: (len(r.params), [(paths.index(p), v) for p, v in r.params.items()]))
        required = {requirement.metric for requirement in results.requirements}
        required |= {NMSE_ALIGNED.name} if "nmse_db" in required else set()
        metrics = [metric for metric in metrics if metric.name in required or not brief]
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

    extras = _extra_columns(results)
    cells = [
        [
            *point(row),
            Cell(row.estimator),
            *(interval_cell(row.metrics.get(metric.name)) for metric in metrics),
            *(cell(row) for cell in extras.values()),
            *map(value_cell, (row.trials, row.failed, row.unconverged)),
        ]
        for row in rows
    ]
    title = f"{results.setup.name}: values with 95% intervals"
    columns = [*header, *extras, "trials", "failed", "unconverged"]
    return Table(title, columns, cells, len(header) - len(metrics), _tail_note(results))


def _extra_columns(results: Results) -> dict[str, Callable[[Row], Cell]]:
    columns: dict[str, Callable[[Row], Cell]] = {}
    if any(row.compliance for row in results.rows):
        columns["yield"] = _yield_cell
    declare = results.setup.scenario.settings.declaration
    for path in dict.fromkeys(path for row in results.rows for path in row.fitted):
        columns[f"fitted {path}"] = partial(_fitted_cell, path, declare(path).unit)
    about_range = {"adc.bits", "adc.full_scale"} & {*results.plan.paths}
    if about_range and any(row.range_used is not None for row in results.rows):
        columns["ADC range used"] = lambda row: (
            Cell("-") if row.range_used is None else Cell(f"{row.range_used:.1%}", row.range_used)
        )
    return columns


def _fitted_cell(path: str, unit: str, row: Row) -> Cell:
    return value_cell(row.fitted[path], unit) if path in row.fitted else Cell("")


def _yield_cell(row: Row) -> Cell:
    return interval_cell(row.compliance.share if row.compliance else None)


def _tail_note(results: Results) -> list[str]:
    """An interval of an unbounded score knows nothing of events that no trial met."""
    unbounded = any(metric.kind in ("mean", "positive", "rms") for metric in results.metrics())
    row = max(results.rows, key=lambda each: each.unexplored_tail, default=None)
    if not (unbounded and row and row.trials > 1 and row.unexplored_tail):
        return []
    return [
        f"The tail is unexplored: a collapse that hits up to {100 * row.unexplored_tail:.2g}% of "
        f"trials can go unseen in {row.trials}, and the intervals do not allow for it."
    ]


def _ranking_table(results: Sensitivity) -> Table:
    """A line for each nonideality and level, a column for each estimator; the leading metric."""
    metric, names = results.ranking_metric(), results.plan.estimators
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
    return Table(title, ["nonideality", "level", *names], cells, 2, _tail_note(results))


def sensitivity_tables(results: Sensitivity) -> list[Table]:
    """The ranking of the nonidealities and, if there are several, of the estimators."""
    if len(results.plan.estimators) == 1:
        return [_ranking_table(results)]
    metric, rows = results.ranking_metric(), []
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
    """The loosest value of each parameter for each estimator, and what was measured there."""
    required = list(dict.fromkeys(requirement.metric for requirement in results.requirements))

    def measured(name: str, params: Mapping[str, Any] | None) -> list[Cell]:
        if not params:
            return [Cell("")] * (len(required) + 2)
        row = results.evidence(name, params)
        fresh = any(row is each for each in results.confirmations)
        kind = "fresh" if fresh else "(nothing is random)" if row.is_exact else "(not confirmed)"
        intervals = (interval_cell(row.metrics.get(metric)) for metric in required)
        return [*intervals, _yield_cell(row), Cell(f"{row.trials} {kind}", row.trials)]

    rows = []
    for name in results.plan.estimators:
        for path in results.plan.paths:
            limit = _limit_cell(results, name, path)
            rows.append(
                [Cell(name), Cell(path), limit, *measured(name, results.limit_point(name, path))]
            )
        if check := results.together.get(name):
            tighter = f"no; it takes {results.params_text(check.limits)}" if check.limits else "no"
            verdicts = [results.confirms(name, point) for point in results.joint_points(name)]
            is_open = not check.limits and None in verdicts
            answer = Cell("not settled yet" if is_open else "yes" if check.meets else tighter)
            rows.append([Cell(name), Cell("all at once?"), answer, *measured(name, check.limits)])
    title = f"Loosest values that meet {' and '.join(results.plan.requirements)}"
    if results.plan.min_yield is not None:
        title += f" with a yield of {results.plan.min_yield:g}"
    return Table(title, ["estimator", "parameter", "limit", *required, "yield", "trials"], rows, 2)


def _limit_cell(results: Budget, name: str, path: str) -> Cell:
    candidates, failed, confirmed = results.bracket(name, path)
    if confirmed is None:
        return Cell("none meets it" if failed == len(candidates) - 1 else "not confirmed yet")
    limit = candidates[confirmed]
    cell = value_cell(limit, results.setup.scenario.settings.declaration(path).unit)
    is_end = limit == results.curve(name, path)[-1].params[path]
    return Cell(cell.text + " (the loosest tried)" * is_end, cell.order)


def troubles(results: Results) -> list[str]:
    """A sentence for each estimator with failed or unconverged trials, and for its remarks."""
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
        remarks = sum((Counter(row.remarks) for row in rows), Counter[str]())
        sentences += [
            f"{name}, in {count} of {sum(row.trials for row in rows)} trials: {text}"
            for text, count in remarks.most_common(2)
        ]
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
