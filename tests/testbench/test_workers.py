"""The numbers do not depend on where the trials run."""

import os
import subprocess
import sys
import threading
import time

import numpy as np
import pytest
from cli_tools import subnyq as cli

import subnyq
from subnyq.testbench.study import workers

VARY = {"adc.bits": [6, 10]}
OPTIONS = {"trials": 4, "set": {"clock.jitter": "2ps"}, "estimators": ["l2l1", "block_sbl"]}
# Every listener stays on loopback; Dask serves HTTP even without its dashboard.
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def test_one_and_two_workers_agree():
    one, two = (subnyq.sweep("wideband", VARY, workers=count, **OPTIONS) for count in (1, 2))
    assert one.document() == two.document()


@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_extensions_reach_the_pool(toy, tmp_path, monkeypatch, method):
    monkeypatch.setattr(workers, "_START_METHOD", method)
    log = tmp_path / "log"
    options = {"trials": 6, "estimators": "=1+1", "set": {"harness.log": str(log)}}
    results = subnyq.sweep("voltmeter", {"amplifier.pedestal": [0.5]}, workers=2, **options)
    assert results.row().metrics["bias"].value == pytest.approx(0.5, abs=1e-3)
    assert set(log.read_text().split()) - {str(os.getpid())}


@pytest.fixture
def cluster(tmp_path):
    """A real scheduler and two workers, in a folder of their own."""
    distributed = pytest.importorskip("distributed")
    home = tmp_path / "cluster"
    home.mkdir()
    shared = ["--scheduler-file", "scheduler.json", *LOOPBACK]
    quiet = {"cwd": home, "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    commands = [["scheduler", "--port", "0"], *[["worker", "--nthreads", "1", "--no-nanny"]] * 2]
    processes = [
        subprocess.Popen([sys.executable, "-m", "dask", *c, *shared], **quiet) for c in commands
    ]
    try:
        with distributed.Client(scheduler_file=str(home / "scheduler.json"), timeout=120) as client:
            client.wait_for_workers(2, timeout=120)
            address = client.scheduler.address
        yield address, processes[1]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_dask_agrees_needs_no_shared_disk_and_outlives_a_worker(
    toy, tmp_path, monkeypatch, cluster
):
    address, victim = cluster
    here = subnyq.sweep("wideband", VARY, workers=1, **OPTIONS)
    assert (
        subnyq.sweep("wideband", VARY, scheduler=address, **OPTIONS).document() == here.document()
    )

    # The recording is gone from the disk by the time the workers start on it.
    path = tmp_path / "tone.cf32"
    np.exp(0.7j * np.arange(512)).astype(np.complex64).tofile(path)
    options = {
        "input": subnyq.open_recording(path, rate=1e6),
        "estimators": "block_sbl",
        "trials": 2,
    }
    here = subnyq.sweep("wideband", VARY, workers=1, **options)
    pack = workers.pack
    with monkeypatch.context() as patch:
        patch.setattr(workers, "pack", lambda setup: (path.unlink(), pack(setup))[1])
        assert (
            subnyq.sweep("wideband", VARY, scheduler=address, **options).document()
            == here.document()
        )

    log = tmp_path / "log"
    log.touch()

    def kill_in_mid_task():
        deadline = time.monotonic() + 60
        while str(victim.pid) not in log.read_text().split() and time.monotonic() < deadline:
            time.sleep(0.005)
        victim.kill()

    killer = threading.Thread(target=kill_in_mid_task)
    killer.start()
    slow = {"harness.log": str(log), "harness.pause": 0.05}
    there = subnyq.sweep("voltmeter", VARY, trials=20, scheduler=address, set=slow)
    killer.join()
    assert str(victim.pid) in log.read_text().split()
    assert there.document() == subnyq.sweep("voltmeter", VARY, trials=20, workers=1).document()


def test_a_bad_scheduler_address_is_named(toy):
    done = cli("sweep", "voltmeter", "--vary", "adc.bits=4", "--scheduler", "nonsense://")
    assert done.status == 2
    assert (
        "--scheduler must be the address of a running Dask scheduler, not 'nonsense://'" in done.err
    )
