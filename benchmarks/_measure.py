"""Timing and printing that every benchmark shares. Import it before NumPy."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Sequence

for _variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(_variable, "1")


def cpu_seconds(job: Callable[[], object], repeats: int = 3, *, warm_up: bool = True) -> float:
    """Least CPU time of `job` in this process, after one untimed call that compiles kernels."""
    if warm_up:
        job()
    times = []
    for _ in range(repeats):
        start = time.process_time()
        job()
        times.append(time.process_time() - start)
    return min(times)


def command_cost(*arguments: object) -> tuple[float, float]:
    """CPU seconds and peak resident MB of one command."""
    command = [sys.executable, "-m", "subnyq", *map(str, arguments)]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, process.returncode, usage = os.wait4(process.pid, 0)
    if process.returncode:
        raise SystemExit(f"{' '.join(command)} failed")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def print_table(title: str, header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    """Print a Markdown table, floats to three digits."""
    print(f"\n### {title}\n")
    for row in (header, ["---"] * len(header), *rows):
        cells = (f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row)
        print(f"| {' | '.join(cells)} |", flush=True)
