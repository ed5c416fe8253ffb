"""What a user waits for: the first run, start-up and each trial, beside the first release.

All figures are CPU times of ``subnyq run SCENARIO --estimator NAME --workers 1``. Name scenarios to
measure only those. The exit status is 1 if the two trees' metrics differ.
"""

import compileall
import io
import json
import math
import os
import resource
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, redirect_stderr, redirect_stdout
from functools import partial
from pathlib import Path
from statistics import geometric_mean
from typing import Any, NamedTuple

from _release import RELEASE, TODAY, Worker, environment, released_tree, serve

# The trials of a turn, on which the release spends about half a second.
ROWS = {
    "wideband": ("block_sbl", 25),
    "frugal": ("probit", 10),
    "holes": ("ep", 12),
    "doa": ("spice_ml", 40),
    "hopping": ("slr_polish", 60),
    "blocker": ("tabu", 25),
}
NEW_ROWS = {"monitor": ("multiband", 2)}
SEEDS = range(101, 107)  # one for each turn
STARTS = 2


class Times(NamedTuple):
    """CPU seconds of a run of one trial without and with compiled kernels, and of each further."""

    first_run: float
    start_up: float
    each: float
    metrics: list[dict[str, Any]]


def words(scenario: str, trials: int, seed: int) -> list[str]:
    estimator = (ROWS | NEW_ROWS)[scenario][0]
    flags = f"--estimator {estimator} --workers 1 --trials {trials} --seed {seed} --json"
    return ["run", scenario, *flags.split()]


def process_seconds(tree: Path, scenario: str) -> float:
    """The CPU time of a new process that runs one trial."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    command = [sys.executable, "-P", "-m", "subnyq", *words(scenario, 1, SEEDS[0])]
    done = subprocess.run(command, env=environment(tree), capture_output=True, text=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    if done.returncode:
        sys.exit(f"{scenario} failed in {tree}:\n{done.stderr}")
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def run_here(scenario: str, trials: int, seed: int) -> str:
    """In a worker: run the command as the process's own, and give its metrics."""
    from subnyq.testbench.cli import main

    sys.argv[1:] = words(scenario, trials, seed)
    with redirect_stdout(io.StringIO()) as printed, redirect_stderr(io.StringIO()) as said:
        status = main()
    if status:
        sys.exit(said.getvalue())
    return json.dumps(json.loads(printed.getvalue())["rows"][0]["metrics"])


def measure(trees: list[Path], scenario: str) -> list[Times]:
    """The trees take short turns, so that a change in the machine's load reaches all alike."""
    trials = (ROWS | NEW_ROWS)[scenario][1]
    with ExitStack() as stack:
        os.environ["NUMBA_CACHE_DIR"] = stack.enter_context(tempfile.TemporaryDirectory())
        starts = [[process_seconds(tree, scenario) for tree in trees] for _ in range(1 + STARTS)]
        workers = [stack.enter_context(Worker(tree, Path(__file__), "--serve")) for tree in trees]
        for worker in workers:
            worker.run(f"{scenario} 3 0")
        turns = [[turn(worker, scenario, trials, seed) for worker in workers] for seed in SEEDS]
    return [
        Times(first, sum(later) / STARTS, sum(s for s, _ in own) / len(own), [m for _, m in own])
        for (first, *later), own in zip(
            zip(*starts, strict=True), zip(*turns, strict=True), strict=True
        )
    ]


def turn(worker: Worker, scenario: str, trials: int, seed: int) -> tuple[float, dict[str, Any]]:
    """The CPU time that each of `trials` more trials adds to the command, and its metrics."""
    one, many = ([worker.run(f"{scenario} {n} {seed}") for _ in range(2)] for n in (1, trials + 1))
    # The lesser of two, since a rare scene may be the first to need a kernel.
    return (min(many)[0] - min(one)[0]) / trials, json.loads(many[0][1])


def differences(then: Times, now: Times) -> Iterator[str]:
    """The release's metrics that have moved by over one in their third digit, the last printed."""
    for seed, before, after in zip(SEEDS, then.metrics, now.metrics, strict=True):
        for name in before:
            old, new = before[name]["value"], after[name]["value"]
            digit = 10 ** (math.floor(math.log10(abs(old))) - 2) if old else 0
            if old != new and (old is None or new is None or abs(new - old) > digit):
                yield f"{name} was {old} and is {new} at seed {seed}"


def main(chosen: list[str]) -> int:
    if unknown := set(chosen) - {*ROWS, *NEW_ROWS}:
        sys.exit(f"the scenarios are {', '.join(ROWS | NEW_ROWS)}, not {', '.join(unknown)}")
    trees = [released_tree(), TODAY]
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    for tree in trees:
        for folder in ("subnyq", "emulator", "estimators", "hdl", "scenarios", "testbench"):
            compileall.compile_dir(tree / folder, quiet=1)
    print(f"CPU time in {RELEASE}, today, and their ratio")
    heads = ("first run, s", "start-up, s", "each trial, ms")
    print(f"{'':20}", *(f"{head:>23}" for head in heads), " metrics")
    ratios, status = [], 0
    for scenario, (estimator, _) in (ROWS | NEW_ROWS).items():
        if chosen and scenario not in chosen:
            continue
        *old, now = measure(trees if scenario in ROWS else [TODAY], scenario)
        cells, verdict = [], "new"
        for column, unit in enumerate((1, 1, 1000)):
            a, b = unit * old[0][column] if old else 0, unit * now[column]
            cells.append(f"{a:8.2f}{b:8.2f}{a / b:6.2f}x" if old else f"{b:16.2f}{'':7}")
        if old:
            ratios.append([a / b for a, b in zip(old[0][:3], now[:3], strict=True)])
            verdict = "; ".join(differences(old[0], now)) or "same"
            status |= verdict != "same"
        print(f"{f'{scenario}, {estimator}':20}", *cells, "", verdict, flush=True)
    means = (f"{geometric_mean(column):22.2f}x" for column in zip(*ratios, strict=True))
    print(f"{'geometric mean':20}", *means)
    return status


class Commands(dict[str, Any]):
    """A worker's job for any line of scenario, trials and seed."""

    def __missing__(self, line: str) -> Any:
        scenario, trials, seed = line.split()
        return partial(run_here, scenario, int(trials), int(seed))


if __name__ == "__main__":
    if sys.argv[1:] == ["--serve"]:
        serve(Commands())
    else:
        sys.exit(main(sys.argv[1:]))
