"""``subnyq reproduce``."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from typer import Argument, Option, Typer

from subnyq.testbench.cli.options import JsonFlag, WorkersFlag
from subnyq.testbench.cli.output import check_folder, print_json, print_table, say


def register(app: Typer) -> None:
    """Add the command."""
    app.command()(reproduce)


def reproduce(
    scenario: Annotated[str | None, Argument(metavar="[SCENARIO]", help="By default all.")] = None,
    full: Annotated[
        bool, Option("--full/--quick", help="Many trials, or few with wide intervals.")
    ] = False,
    only: Annotated[
        list[str] | None, Option(metavar="NAME", help="Only this experiment; repeatable.")
    ] = None,
    trials: Annotated[int | None, Option(help="Trials a point, in place of the mode's.")] = None,
    seed: Annotated[int, Option(help="Seed of all randomness.")] = 0,
    workers: WorkersFlag = None,
    out: Annotated[Path, Option(metavar="DIR", help="Folder for the page.")] = Path("subnyq-out"),
    json: JsonFlag = False,
) -> None:
    """Redraw the publications' experiments, and say which of their claims reproduce."""
    from subnyq.scenarios.framework.claims import Effort
    from subnyq.testbench.report import reproduction

    check_folder(out)
    findings = reproduction.reproduce(scenario, Effort(full, seed, trials), only or (), workers)
    if json:
        claims = [
            {"scenario": finding.scenario, "experiment": finding.experiment.name, **asdict(claim)}
            for finding in findings
            for claim in finding.claims
        ]
        print_json({"full": full, "seed": seed, "claims": claims})
    else:
        for finding in findings:
            print_table(finding.table())
    say(f"wrote {reproduction.write_findings(out, findings)}")
