"""The report of a run, or of all the studies in a store."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from subnyq.scenarios.framework.metrics import Metric
from subnyq.testbench.io import refuse_overwrite, write_atomically
from subnyq.testbench.report.page import Section, write_page
from subnyq.testbench.report.receiver import receiver_sections
from subnyq.testbench.report.tables import (
    Cell,
    Table,
    csv_text,
    limits_table,
    rows_table,
    sensitivity_tables,
    troubles,
    value_cell,
)
from subnyq.testbench.study.budget import Budget
from subnyq.testbench.study.costs import pareto_records
from subnyq.testbench.study.opening import stored_results
from subnyq.testbench.study.plots.curves import draw_pareto
from subnyq.testbench.study.plots.heat_maps import draw_plane
from subnyq.testbench.study.results import Results
from subnyq.testbench.study.sensitivity import Sensitivity
from subnyq.testbench.study.single import Run


def write_report(folder: Path, inputs: Iterable[Path] = ()) -> Path:
    """Write ``report.html``, figures and a CSV file for each study stored in `folder`."""
    studies, configuration, packages = stored_results(folder)
    named: dict[str, Results] = {}
    for results in studies:
        earlier = sum(other.plan.kind == results.plan.kind for other in named.values())
        named[results.plan.kind + (f"-{earlier + 1}" if earlier else "")] = results
    closing = configuration_section(studies[0], configuration, packages)
    return _write(folder / "report.html", named, [closing], list(inputs))


def write_run(folder: Path, results: Run) -> Path:
    """Write ``run.html``, its picture and ``run.csv``."""
    closing = configuration_section(results, results.settings.values(), {})
    return _write(folder / "run.html", {"run": results}, [closing], results.setup.inputs)


def _write(
    path: Path, studies: Mapping[str, Results], closing: Sequence[Section], inputs: Sequence[Path]
) -> Path:
    for name, results in studies.items():
        refuse_overwrite(path.with_name(f"{name}.csv"), inputs)
        write_atomically(path.with_name(f"{name}.csv"), csv_text(results.records()))
    sections = [study_section(name, results) for name, results in studies.items()]
    first = next(iter(studies.values()))
    title = f"subnyq: {first.setup.name}"
    return write_page(path, title, [*sections, *receiver_sections(first), *closing], inputs)


def study_section(name: str, results: Results) -> Section:
    """The figures and tables of one study. Its figures' file names start with `name`."""
    plan, metrics = results.plan, results.metrics()
    figures, tables, alerts = {}, [rows_table(results)], troubles(results) + results.caveats()
    if isinstance(results, Run):
        figures = {name: results.plot()} if results.estimates else {}
    elif isinstance(results, Sensitivity) and metrics:
        figures = {name: results.plot()}
        tables[:0] = sensitivity_tables(results)
    elif isinstance(results, Budget):
        required = {requirement.metric for requirement in results.requirements}
        figures = {f"{name}-{m.name}": results.plot(m.name) for m in metrics if m.name in required}
        tables.insert(0, limits_table(results))
    elif metrics:
        figures = {f"{name}-{metric.name}": results.plot(metric.name) for metric in metrics}
        if len(plan.paths) == 2 and not plan.sampled:
            figures[f"{name}-map"] = draw_plane(results, metrics[0])
        figures[f"{name}-pareto"] = draw_pareto(results, results.ranking_metric())
        tables.append(_power_table(results, metrics[0]))
    planned = sum(len(plan.estimators_at(case)) * case.trials for case in plan.cases)
    if (stored := sum(row.trials for row in results.rows)) < planned:
        alerts.insert(0, f"Incomplete: {stored} of {planned} results are stored.")
        if "\n" in plan.command:
            alerts[0] += (
                " The commands below may not have asked for every estimator at every point."
            )
    return Section(
        title=plan.kind.capitalize() + (f" over {', '.join(plan.paths)}" if plan.paths else ""),
        text=[*results.conditions(), *tables[-1].notes, *(f"{m.name}: {m.help}" for m in metrics)],
        alerts=alerts,
        figures=figures,
        tables=tables,
        command=plan.command,
    )


def _power_table(results: Results, metric: Metric) -> Table:
    """What the Pareto view's power stands on, at each point."""
    rows = {
        results.params_text({path: record[path] for path in results.plan.paths}): [
            value_cell(float(f"{record['power_w']:.3g}"), "W"),
            Cell(record["power_basis"]),
        ]
        for record in pareto_records(results, metric)
    }
    return Table("Power", ["point", "power", "from"], [[Cell(p), *row] for p, row in rows.items()])


def configuration_section(
    results: Results, configuration: Mapping[str, Any], packages: Mapping[str, Any]
) -> Section:
    """Every setting, and the versions of the packages that made the numbers."""
    declared = results.setup.scenario.settings.declarations()
    rows = [
        [Cell(key), Cell(value_cell(value, declared[key].unit if key in declared else "").text)]
        for key, value in configuration.items()
    ]
    versions = ", ".join(f"{name} {version}" for name, version in packages.items())
    return Section(
        title="Configuration",
        text=[f"Made with {versions}."] if packages else [],
        tables=[Table("Settings, where a study does not vary them", ["name", "value"], rows)],
    )
