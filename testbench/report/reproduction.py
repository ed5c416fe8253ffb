"""Runs the publications' experiments, and reports their claims beside our figures."""

from collections.abc import Sequence
from concurrent.futures import as_completed
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass
from pathlib import Path

from matplotlib.figure import Figure

from subnyq._checks import check_choice, check_integer
from subnyq.errors import ToolError
from subnyq.scenarios.framework.claims import Claim, Effort, Experiment
from subnyq.scenarios.framework.registry import get_scenario, scenario_names
from subnyq.scenarios.framework.style import drawing
from subnyq.testbench.report.page import Section, write_page
from subnyq.testbench.report.tables import Cell, Table, interval_cell, value_cell
from subnyq.testbench.study.progress import watching
from subnyq.testbench.study.workers import available_cores, local_processes, single_threaded


@dataclass(frozen=True)
class Finding:
    """The claims, figure and table of one experiment from a publication."""

    scenario: str
    experiment: Experiment
    effort: Effort
    claims: Sequence[Claim]
    figure: Figure

    def table(self) -> Table:
        """The claims and their verdicts."""
        rows = [
            [
                Cell(claim.statement if claim.published else f"Ours: {claim.statement}"),
                Cell(claim.quantity),
                interval_cell(claim.measured),
                value_cell(claim.trials),
                Cell(claim.ran_on),
                Cell(claim.verdict),
                Cell(claim.remark),
            ]
            for claim in self.claims
        ]
        header = [
            "claim",
            "measured",
            "value [95% interval]",
            "trials",
            "ran on",
            "reproduces",
            "remark",
        ]
        return Table(f"{self.scenario}: {self.experiment.title}", header, rows)


def reproduce(
    scenario: str | None, effort: Effort, only: Sequence[str] = (), workers: int | None = None
) -> list[Finding]:
    """Run the experiments of `scenario`, or of all scenarios; with `only`, just those named."""
    check_integer("seed", effort.seed)
    if effort.fixed_trials is not None:
        check_integer("trials", effort.fixed_trials, 2)
    workers = available_cores() if workers is None else check_integer("workers", workers, 1, 1024)
    names = [scenario] if scenario else scenario_names()
    chosen = [(name, each) for name in names for each in get_scenario(name).experiments()]
    for wanted in only:
        check_choice("experiment", wanted, [experiment.name for _, experiment in chosen])
    chosen = [(name, each) for name, each in chosen if not only or each.name in only]
    with watching() as watcher, local_processes(max(min(workers, len(chosen)), 1)) as pool:
        progress = watcher("experiments")
        runs = [pool.submit(_run, name, each.name, effort) for name, each in chosen]
        progress(0, len(runs))
        for done, run in enumerate(as_completed(runs), 1):
            try:
                run.result()
            except BrokenProcessPool:
                raise ToolError(
                    "a worker process died, perhaps for lack of memory. Try fewer --workers."
                ) from None
            progress(done, len(runs))
    return [
        Finding(name, experiment, effort, *run.result())
        for (name, experiment), run in zip(chosen, runs, strict=True)
    ]


def _run(scenario: str, name: str, effort: Effort) -> tuple[list[Claim], Figure]:
    (experiment,) = (each for each in get_scenario(scenario).experiments() if each.name == name)
    with single_threaded(), drawing() as figure:
        return experiment.claims(effort, figure), figure


def write_findings(folder: Path, findings: Sequence[Finding]) -> Path:
    """Write ``reproduce.html`` and the figures."""
    sections = []
    for finding in findings:
        effort, name = finding.effort, finding.experiment.name
        command = f"subnyq reproduce {finding.scenario} --only {name} --seed {effort.seed}"
        command += " --full" * effort.full
        command += f" --trials {effort.fixed_trials}" if effort.fixed_trials else ""
        sections.append(
            Section(
                title=f"{finding.scenario}: {name}",
                text=[]
                if effort.full
                else ["Quick mode: few trials, so many claims stay undecided."],
                figures={f"{finding.scenario}-{name}": finding.figure}
                if finding.figure.axes
                else {},
                tables=[finding.table()],
                command=command,
            )
        )
    return write_page(folder / "reproduce.html", "subnyq: the publications' claims", sections)
