"""The sweep runner: gain from a second worker, overhead, and memory. Needs two idle cores."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

from _measure import print_table

import subnyq
from subnyq.testbench.setup import prepare
from subnyq.testbench.trial import Point, Trial

BITS = (4, 6, 8, 10)
TRIALS = 30
TOY = Path(__file__).parents[1] / "tests" / "toy_plugin.py"
# The toy scenario's trial is nearly free, so that the runner and the store are what is measured.
MEMORY_SCRIPT = """
import resource, sys, tempfile, subnyq
from subnyq.testbench.plugins import load_plugins
load_plugins([sys.argv[1]])
with tempfile.TemporaryDirectory() as out:
    subnyq.sweep("voltmeter", {"adc.bits": [4, 8]}, trials=int(sys.argv[2]) // 2, out=out)
print(max(resource.getrusage(who).ru_maxrss for who in (0, -1)) / 1024)
"""


def bare_loop() -> None:
    """The same trials with no runner, store or statistics."""
    setup = prepare("wideband")
    for bits in BITS:
        point = Point(setup, {"adc.bits": bits})
        for trial in range(TRIALS):
            Trial(point, trial).run(setup.estimators)


def stored_sweep(workers: int) -> None:
    with tempfile.TemporaryDirectory() as out:
        subnyq.sweep("wideband", {"adc.bits": BITS}, trials=TRIALS, workers=workers, out=out)


def main() -> None:
    subnyq.run("wideband", trials=2)
    jobs = {
        "bare loop": bare_loop,
        "sweep, 1 worker": lambda: stored_sweep(1),
        "sweep, 2 workers": lambda: stored_sweep(2),
    }
    seconds = dict.fromkeys(jobs, float("inf"))
    for _ in range(2):
        for name, job in jobs.items():
            start = time.perf_counter()
            job()
            seconds[name] = min(seconds[name], time.perf_counter() - start)
    bare, one, two = seconds.values()
    notes = ["", f"overhead {one / bare - 1:.1%}", f"{one / two:.2f} times 1 worker"]
    print_table(
        f"Default wideband sweep, {len(BITS)} points x {TRIALS} trials x 3 estimators",
        ["run", "wall seconds", "ratio"],
        [[*item, note] for item, note in zip(seconds.items(), notes, strict=True)],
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
