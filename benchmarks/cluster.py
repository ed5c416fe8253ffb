"""A million trials on a local Dask cluster that loses a worker, and what a study can keep busy.

python benchmarks/cluster.py [TRIALS]
"""

import pickle
import sys
import tempfile
import threading
import time
from pathlib import Path
from unittest import mock

from _measure import cpu_seconds, print_table  # isort: skip

import numpy as np
import psutil

import subnyq
from subnyq.testbench.config.plugins import load_plugins
from subnyq.testbench.config.setup import prepare
from subnyq.testbench.study import cluster, runner
from subnyq.testbench.study.store import Store, records
from subnyq.testbench.study.tally import Tally
from subnyq.testbench.trial import Point, Trial

TESTS = Path(__file__).parents[1] / "tests"
sys.path.insert(0, str(TESTS))
from cluster_tools import Cluster, killing  # noqa: E402

TASKS, STORED = 500, 20_000


def dice(trials, address, **options):
    return subnyq.sweep("dice", {"part.error": [0.1]}, trials=trials, scheduler=address, **options)


def at_scale(dask, victim, folder, trials):
    log, samples, over = folder / "log", [], threading.Event()
    log.touch()
    processes = psutil.Process(), psutil.Process(dask.scheduler.pid)

    def share_done():
        return log.read_text().count("\n") * 1000 / trials

    def watch():
        while not over.wait(0.1):
            samples.append([share_done(), *(p.memory_info().rss / 1e6 for p in processes)])

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    with killing(victim, lambda: share_done() > 0.5, 3600):
        row = dice(trials, dask.address, out=folder / "out", set={"law.log": str(log)}).row()
    over.set()
    watcher.join()
    done, *memory = np.transpose(samples)
    error = row.metrics["smooth_db"].value + 20
    assert (row.trials, victim.poll()) == (trials, -9)
    assert abs(error) < 4 * 2 / trials**0.5
    print_table(
        f"{row.trials} stored trials, one of two workers killed midway: peak MB up to a share",
        ["process", "10%", "50%", "90%", "with the summary"],
        [
            [name, *(float(own[done <= share].max()) for share in (0.1, 0.5, 0.9, np.inf))]
            for name, own in zip(("study", "scheduler"), memory, strict=True)
        ],
    )


def task_seconds(dask):
    """CPU time of one task in this process and in the scheduler."""
    scheduler = psutil.Process(dask.scheduler.pid)
    before = time.process_time(), sum(scheduler.cpu_times()[:2])
    with mock.patch.object(runner, "_LARGEST_TASK", 1):
        dice(TASKS, dask.address)
    return np.subtract((time.process_time(), sum(scheduler.cpu_times()[:2])), before) / TASKS


def monitor_seconds(folder):
    """CPU time of a trial, of taking it into the store, and of summing it up afterwards."""
    point = Point(setup := prepare("monitor"))
    outcomes = Trial(point).run(setup.estimators)
    trial = cpu_seconds(lambda: Trial(point, 1).run(setup.estimators))
    tasks = [
        pickle.dumps([records(first + k, outcomes) for k in range(100)])
        for first in range(0, STORED, 100)
    ]
    with Store(folder / "monitor") as store:
        start = time.process_time()
        for task in tasks:
            for finished in pickle.loads(task):
                store.add("{}", finished)
        store.commit()
        middle = time.process_time()
        for name in setup.estimators:
            Tally(store.outcomes("{}", name, range(STORED))).intervals(setup.metrics())
    return trial, (middle - start) / STORED, (time.process_time() - middle) / STORED


def main():
    load_plugins([str(TESTS / "dice_plugin.py")])
    with tempfile.TemporaryDirectory() as name, Cluster(folder := Path(name)) as dask:
        victim, _ = dask.add_workers(2)
        dice(100, dask.address)
        here, scheduler = task_seconds(dask)
        start, trials = time.process_time(), int(sys.argv[1]) if len(sys.argv) > 1 else 10**6
        at_scale(dask, victim, folder, trials)
        cheap = (time.process_time() - start) / trials
        trial, storing, summing = monitor_seconds(folder)
    # Tasks grow with the cluster, so their rate stays put; the study's own process is the limit.
    rate = cluster._TASKS_A_SECOND
    print_table(
        "CPU time, and the workers that one study of monitor keeps busy",
        ["quantity", "value"],
        [
            ["a task in the study's process, ms", 1e3 * here],
            ["a task in the scheduler, ms", 1e3 * scheduler],
            [f"the scheduler's load at {rate} tasks a second, %", 100 * rate * scheduler],
            ["all that the study's process spends on a cheap trial, us", 1e6 * cheap],
            ["storing a trial of monitor, us", 1e6 * storing],
            ["summing it up, us", 1e6 * summing],
            ["running it, ms", 1e3 * trial],
            ["workers", int((1 - rate * here) * trial / (cheap + storing + summing))],
        ],
    )


if __name__ == "__main__":
    main()
