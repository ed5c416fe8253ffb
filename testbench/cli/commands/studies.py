"""``subnyq sweep``, ``sensitivity``, ``budget`` and ``report``."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option, Typer

from subnyq.errors import CheckError, InputError
from subnyq.testbench.cli.options import (
    JsonFlag,
    OutFolder,
    PluginFlag,
    ScenarioArgument,
    assignments,
    expands,
    study_flags,
)
from subnyq.testbench.cli.output import check_folder, print_json, print_results, say

if TYPE_CHECKING:
    from subnyq.testbench.api import Options
    from subnyq.testbench.study.results import Results

VaryFlag = Annotated[
    list[str],
    Option(metavar="PATH=VALUES", help="4,6,8 or 1..14 or 0.1ps..100ps:7:log; repeatable."),
]

FitGainFlag = Annotated[
    bool, Option("--fit-gain", help="Fit adc.full_scale to the signal at each point.")
]


def register(app: Typer) -> None:
    """Add the commands."""
    for command in (sweep, sensitivity, budget, report):
        app.command()(command)


@expands(options=study_flags)
def sweep(
    scenario: ScenarioArgument,
    vary: VaryFlag,
    options: "Options",
    sobol: Annotated[
        int | None, Option(metavar="N", help="Take N Sobol points instead of the grid.")
    ] = None,
    precision: Annotated[
        str | None,
        Option(metavar="[METRIC=]HALF_WIDTH", help="Add trials until intervals are this narrow."),
    ] = None,
    max_trials: Annotated[int, Option(help="Most trials a point for --precision.")] = 10_000,
    fit_gain: FitGainFlag = False,
    out: OutFolder = None,
    json: JsonFlag = False,
) -> None:
    """Vary parameters. With --out, trials are stored and the same command resumes."""
    from subnyq.testbench import api

    with _storing_in(out):
        results = api.sweep(
            scenario,
            varied(vary),
            sobol=sobol,
            precision=precision,
            max_trials=max_trials,
            fit_gain=fit_gain,
            out=out,
            **options,
        )
    print_results(results, json)
    _write_report(results, out)


@expands(options=study_flags)
def sensitivity(
    scenario: ScenarioArgument,
    options: "Options",
    only: Annotated[
        list[str] | None, Option(metavar="PATH", help="Only this nonideality or block; repeatable.")
    ] = None,
    out: OutFolder = None,
    json: JsonFlag = False,
) -> None:
    """Rank each nonideality alone, at typical and severe, against each estimator."""
    from subnyq.testbench import api
    from subnyq.testbench.report.tables import sensitivity_tables

    with _storing_in(out):
        results = api.sensitivity(scenario, only=only or (), out=out, **options)
    print_results(results, json, *sensitivity_tables(results))
    _write_report(results, out)


@expands(options=study_flags)
def budget(
    scenario: ScenarioArgument,
    vary: VaryFlag,
    require: Annotated[
        list[str], Option(metavar="METRIC<=LIMIT", help="Such as 'nmse_db<=-20'; repeatable.")
    ],
    options: "Options",
    min_yield: Annotated[
        float | None,
        Option("--yield", metavar="SHARE", help="Share of boards that must meet it, such as 0.95."),
    ] = None,
    confirm: Annotated[
        int | None,
        Option(
            metavar="N", help="Fresh trials that a limit must pass; by default 600, 0 for none."
        ),
    ] = None,
    fit_gain: FitGainFlag = False,
    out: OutFolder = None,
    json: JsonFlag = False,
) -> None:
    """Find the loosest values at which each estimator still meets a requirement."""
    from subnyq.testbench import api
    from subnyq.testbench.report.tables import limits_table, rows_table

    with _storing_in(out):
        results = api.budget(
            scenario,
            varied(vary),
            require,
            min_yield=min_yield,
            confirm=confirm,
            fit_gain=fit_gain,
            out=out,
            **options,
        )
    print_results(results, json, rows_table(results, brief=True), limits_table(results))
    _write_report(results, out)
    if not results.feasible:
        where = "with all parameters together" if results.together else "at any value tried"
        share = f" with a yield of {min_yield:g}" if min_yield else ""
        raise CheckError(f"no estimator meets {' and '.join(require)}{share} {where}")


def report(
    folder: Annotated[Path, Argument(metavar="DIR", help="The --out folder of a study.")],
    plugin: PluginFlag = None,
    json: JsonFlag = False,
) -> None:
    """Write the HTML report, figures and CSV files of a store, finished or not."""
    from subnyq.testbench.report.studies import write_report

    path = write_report(folder.expanduser())
    say(f"wrote {path}")
    if json:
        print_json({"report": str(path)})


@contextmanager
def _storing_in(out: Path | None) -> Iterator[None]:
    check_folder(out)
    try:
        yield
    except KeyboardInterrupt:
        if out:
            say(f"stopped; finished trials are kept in {out}, and the same command resumes")
        else:
            say("stopped; with --out DIR, finished trials would be kept")
        raise


def varied(texts: list[str]) -> dict[str, str]:
    """The values of each ``--vary``, by path."""
    axes = assignments("--vary", texts)
    if len(axes) < len(texts):
        raise InputError(f"--vary must name each parameter once, not {' '.join(texts)}")
    return axes


def _write_report(results: "Results", out: Path | None) -> None:
    if out:
        from subnyq.testbench.report.studies import write_report

        say(f"wrote {write_report(out.expanduser(), results.setup.inputs)}")
