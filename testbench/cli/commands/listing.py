"""``subnyq list``."""

import math
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Typer

from subnyq.testbench.cli.options import JsonFlag, PluginFlag
from subnyq.testbench.cli.output import print_json, print_table

if TYPE_CHECKING:
    from subnyq.emulator.parameters.declaration import Declaration
    from subnyq.scenarios.framework.scenario import AnyScenario


def register(app: Typer) -> None:
    """Add the command."""
    app.command("list")(list_scenarios)


def list_scenarios(
    scenario: Annotated[
        str | None, Argument(metavar="[SCENARIO]", help="Show this one's parameters.")
    ] = None,
    plugin: PluginFlag = None,
    json: JsonFlag = False,
) -> None:
    """Show the scenarios with their estimators and metrics, or one scenario's parameters."""
    from subnyq.scenarios.framework.registry import get_scenario, scenario_names
    from subnyq.testbench.config.setup import prepare
    from subnyq.testbench.report.tables import Cell, Table

    chosen = [prepare(scenario).scenario] if scenario else list(map(get_scenario, scenario_names()))
    if json:
        print_json({"scenarios": {each.name: _document(each) for each in chosen}})
        return
    overview = [
        (
            s.name,
            s.summary,
            ", ".join(s.estimators),
            ", ".join(m.name for m in s.metrics),
            ", ".join(s.presets),
        )
        for s in chosen
    ]
    tables: list[tuple[str, list[str], list[Any]]] = [
        ("Scenarios", ["name", "what it is", "estimators", "metrics", "presets"], overview)
    ]
    if scenario:
        declared = chosen[0].settings.declarations()
        tables += [
            (
                "Metrics",
                ["name", "better", "meaning"],
                [(m.name, m.better, m.help) for m in chosen[0].metrics],
            ),
            (
                "Parameters",
                ["path", "default", "allowed", "meaning"],
                [
                    (p, d.shown("default"), d.rule, d.help)
                    for p, d in declared.items()
                    if not d.is_nonideality
                ],
            ),
            (
                "Nonidealities",
                ["path", "default", "off", "typical", "severe", "meaning"],
                [
                    (path, *map(d.shown, ("default", "off", "typical", "severe")), d.help)
                    for path, d in declared.items()
                    if d.is_nonideality
                ],
            ),
        ]
    for title, header, rows in tables:
        keys = int(title == "Nonidealities")  # too many columns to leave room for the meaning
        print_table(Table(title, header, [list(map(Cell, row)) for row in rows], keys))


def _document(scenario: "AnyScenario") -> dict[str, Any]:
    return {
        "summary": scenario.summary,
        "estimators": list(scenario.estimators),
        "default_estimators": scenario.default_estimators,
        "metrics": [metric.name for metric in scenario.metrics],
        "presets": scenario.presets,
        "parameters": {p: _entry(d) for p, d in scenario.settings.declarations().items()},
    }


def _entry(declared: "Declaration") -> dict[str, Any]:
    entry = {"default": declared.default, "unit": declared.unit, "help": declared.help}
    entry |= {k: v for k, v in (("low", declared.low), ("high", declared.high)) if math.isfinite(v)}
    if declared.choices:
        entry["choices"] = declared.choices
    if declared.is_nonideality:
        entry |= {key: getattr(declared, key) for key in ("off", "typical", "severe", "given")}
    return entry
