"""What a user waits for: the first run, start-up and each trial, beside the first release.

Every figure is the CPU time of a whole ``subnyq run SCENARIO --estimator NAME --workers 1``. Name
scenarios to measure only those. The exit status is 1 if the two trees' metrics differ.
"""

import compileall
import json
import math
import resource
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from statistics import geometric_mean
from typing import Any, NamedTuple

from _release import RELEASE, TODAY, environment, released_tree

# Enough trials for the release to spend about four seconds on them.
ROWS = {
    "wideband": ("block_sbl", 200),
    "frugal": ("probit", 60),
    "holes": ("ep", 100),
    "doa": ("spice_ml", 300),
    "hopping": ("slr_polish", 500),
    "blocker": ("tabu", 200),
}
NEW_ROWS = {"monitor": ("multiband", 6)}
STARTS = 2
SEED = 7


class Times(NamedTuple):
    """CPU seconds of one trial without and with compiled kernels, and of many trials."""

    first_run: float
    start_up: float
    many: float
    each: float
    metrics: dict[str, Any]


def command(tree: Path, kernels: str, scenario: str, trials: int) -> tuple[float, dict[str, Any]]:
    """The CPU seconds of one run, and its metrics."""
    estimator = (ROWS | NEW_ROWS)[scenario][0]
    line = f"run {scenario} --estimator {estimator} --workers 1 --trials {trials} --seed {SEED}"
    variables = environment(tree) | {"NUMBA_CACHE_DIR": kernels}
    variables.pop("PYTHONDONTWRITEBYTECODE", None)
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    done = subprocess.run(
        [sys.executable, "-P", "-m", "subnyq", *line.split(), "--json"],
        env=variables, capture_output=True, text=True,
    )  # fmt: skip
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    if done.returncode:
        sys.exit(f"subnyq {line} failed in {tree}:\n{done.stderr}")
    seconds = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    return seconds, json.loads(done.stdout)["rows"][0]["metrics"]


def measure(trees: list[Path], scenario: str) -> list[Times]:
    """The trees take turns, so that a change in the machine's load reaches all alike."""
    trials = (ROWS | NEW_ROWS)[scenario][1]
    with tempfile.TemporaryDirectory() as kernels:
        turns = [
            [command(tree, f"{kernels}/{k}", scenario, count) for k, tree in enumerate(trees)]
            for count in (1, *[1] * STARTS, trials)
        ]
    times = []
    for (first_run, _), *starts, (many, metrics) in zip(*turns, strict=True):
        start_up = sum(seconds for seconds, _ in starts) / STARTS
        times.append(Times(first_run, start_up, many, (many - start_up) / (trials - 1), metrics))
    return times


def differences(then: dict[str, Any], now: dict[str, Any]) -> Iterator[str]:
    """The release's metrics that have moved by over one in their third digit, the last printed."""
    for name in then:
        old, new = then[name]["value"], now[name]["value"]
        digit = 10 ** (math.floor(math.log10(abs(old))) - 2) if old else 0
        if old != new and (old is None or new is None or abs(new - old) > digit):
            yield f"{name} was {old} and is {new}"


def main(chosen: list[str]) -> int:
    if unknown := set(chosen) - {*ROWS, *NEW_ROWS}:
        sys.exit(f"the scenarios are {', '.join(ROWS | NEW_ROWS)}, not {', '.join(unknown)}")
    trees = [released_tree(), TODAY]
    for tree in trees:
        for folder in ("subnyq", "emulator", "estimators", "hdl", "scenarios", "testbench"):
            compileall.compile_dir(tree / folder, quiet=1)
    print(f"CPU time in {RELEASE}, today, and their ratio")
    heads = ("first run, s", "start-up, s", "all trials, s", "each trial, ms")
    print(f"{'':20}{'trials':>7}", *(f"{head:>21}" for head in heads), " metrics")
    ratios, status = [], 0
    for scenario, (estimator, trials) in (ROWS | NEW_ROWS).items():
        if chosen and scenario not in chosen:
            continue
        *old, now = measure(trees if scenario in ROWS else [TODAY], scenario)
        cells, verdict = [], "new"
        for column, unit in enumerate((1, 1, 1, 1000)):
            a, b = unit * old[0][column] if old else 0, unit * now[column]
            cells.append(f"{a:7.2f}{b:7.2f}{a / b:6.2f}x" if old else f"{b:14.2f}{'':7}")
        if old:
            ratios.append([a / b for a, b in zip(old[0][:4], now[:4], strict=True)])
            verdict = "; ".join(differences(old[0].metrics, now.metrics)) or "same"
            status |= verdict != "same"
        print(f"{f'{scenario}, {estimator}':20}{trials:7}", *cells, "", verdict, flush=True)
    means = (f"{geometric_mean(column):20.2f}x" for column in zip(*ratios, strict=True))
    print(f"{'geometric mean':27}", *means)
    return status


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
