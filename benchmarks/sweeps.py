"""The sweep runner: gain from a second worker, overhead, and memory. Needs two idle cores."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path
from unittest import mock

from _measure import print_table

import subnyq
from subnyq.testbench.trial import Trial

BITS = (4, 6, 8, 10)
TRIALS = 30
TOY = Path(__file__).parents[1] / "tests" / "toy_plugin.py"
# The toy scenario's trial is nearly free, so that the runner and the store are what is measured.
MEMORY_SCRIPT = """
import resource, sys, tempfile, subnyq
from subnyq.testbench.config.plugins import load_plugins
load_plugins([sys.argv[1]])
with tempfile.TemporaryDirectory() as out:
    subnyq.sweep("voltmeter", {"adc.bits": [4, 8]}, trials=int(sys.argv[2]) // 2, out=out)
print(max(resource.getrusage(who).ru_maxrss for who in (0, -1)) / 1024)
"""


def stored_sweep(workers: int) -> float:
    """Wall seconds of the whole call."""
    with tempfile.TemporaryDirectory() as out:
        start = time.perf_counter()
        subnyq.sweep("wideband", {"adc.bits": BITS}, trials=TRIALS, workers=workers, out=out)
        return time.perf_counter() - start


def overhead() -> float:
    """Time outside the trials over time inside, in one run, since two runs differ by more."""
    inside, run = [], Trial.run

    def timed(*arguments: object) -> object:
        start = time.perf_counter()
        outcomes = run(*arguments)
        inside.append(time.perf_counter() - start)
        return outcomes

    with mock.patch.object(Trial, "run", timed):
        return stored_sweep(1) / sum(inside) - 1


def main() -> None:
    subnyq.run("wideband", trials=2)
    pairs = [(stored_sweep(1), stored_sweep(2)) for _ in range(3)]
    one, two = map(min, zip(*pairs, strict=True))
    print_table(
        f"Default wideband sweep, {len(BITS)} points x {TRIALS} trials x 3 estimators",
        ["1 worker, s", "2 workers, s", "ratio", "runner and store, %"],
        [[one, two, one / two, 100 * overhead()]],
    )
    peaks = [
        [
            trials,
            float(subprocess.check_output([sys.executable, "-c", MEMORY_SCRIPT, TOY, str(trials)])),
        ]
        for trials in (10**4, 10**5)
    ]
    print_table("Peak memory of the largest process in a stored sweep", ["trials", "MB"], peaks)


if __name__ == "__main__":
    main()
