"""The numbers do not depend on where the trials run."""

import os
import shutil
import sys

import numpy as np
import pytest
from cli_tools import subnyq as cli
from cluster_tools import Cluster, killing

import subnyq
from subnyq.testbench.study import cluster as cluster_module
from subnyq.testbench.study import workers

VARY = {"adc.bits": [6, 10]}
OPTIONS = {"trials": 4, "set": {"clock.jitter": "2ps"}, "estimators": ["l2l1", "block_sbl"]}
FORGET_SUBNYQ = """
import importlib, sys
for name in [name for name in sys.modules if name.startswith("subnyq")]:
    del sys.modules[name]
importlib.invalidate_caches()
"""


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
    """A real scheduler without workers."""
    pytest.importorskip("distributed")
    (tmp_path / "cluster").mkdir()
    with Cluster(tmp_path / "cluster") as started:
        yield started


def test_dask_agrees_needs_no_shared_disk_and_outlives_a_worker(
    toy, dice, tmp_path, monkeypatch, cluster
):
    address, (victim, _) = cluster.address, cluster.add_workers(2)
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
    pack = cluster_module.pack
    with monkeypatch.context() as patch:
        patch.setattr(cluster_module, "pack", lambda setup: (path.unlink(), pack(setup))[1])
        assert (
            subnyq.sweep("wideband", VARY, scheduler=address, **options).document()
            == here.document()
        )

    log = tmp_path / "log"
    log.touch()
    options = {"trials": 8000, "set": {"law.log": str(log)}}
    with killing(victim, lambda: str(victim.pid) in log.read_text().split()):
        there = subnyq.sweep("dice", {"part.error": [0.1]}, scheduler=address, **options)
    here = subnyq.sweep("dice", {"part.error": [0.1]}, workers=1, **options)
    assert there.document() == here.document()


def test_each_fault_of_a_cluster_ends_in_one_line(toy, tmp_path, monkeypatch, cluster, caplog):
    log = tmp_path / "log"
    flags = ["sweep", "voltmeter", "--vary=adc.bits=8", "--scheduler", cluster.address, "--json"]
    slow = [*flags, "--trials=5000", "--set=harness.pause=0.05", f"--set=harness.log={log}"]

    def error(*arguments):
        done = cli(*arguments)
        assert (done.status, "Traceback" in done.err) == (1, False)
        return done.err.splitlines()[-1]

    # One worker, which finds first a broken subnyq, then an earlier one, and then ours.
    shadow = tmp_path / "shadow" / "subnyq"
    shadow.mkdir(parents=True)
    (shadow / "__init__.py").write_text("import missing_dependency")
    (worker,) = cluster.add_workers(
        threads=4, PYTHONPATH=os.pathsep.join([str(shadow.parent), *sys.path])
    )
    assert "a worker cannot import subnyq (ModuleNotFoundError" in error(*flags)
    (shadow / "__init__.py").write_text("")
    assert "a worker has another version of subnyq" in error(*flags)
    shutil.rmtree(shadow)
    cluster.client.run(exec, FORGET_SUBNYQ)
    with monkeypatch.context() as patch:
        patch.setattr(cluster_module, "identity", lambda: "9.9")
        assert "and this is 9.9" in error(*flags)

    in_myhdl = [*flags, "--core=myhdl", "--trials=12"]
    assert cli(*in_myhdl).json == cli(*flags[:3], "--json", "--trials=12", "--workers=1").json

    def is_at_work(process):
        return lambda: log.exists() and str(process.pid) in log.read_text().split()

    monkeypatch.setattr(cluster_module, "_NO_WORKER_SECONDS", 1)
    with killing(worker, is_at_work(worker)):
        assert "has had no worker for 1 s" in error(*slow)
    (worker,) = cluster.add_workers()
    cluster.client.close()
    monkeypatch.setattr(cluster_module, "_NO_WORKER_SECONDS", 60)
    with killing(cluster.scheduler, is_at_work(worker)):
        assert "went away" in error(*slow)
    assert "Traceback" not in caplog.text


def test_a_bad_scheduler_address_is_named(toy):
    done = cli("sweep", "voltmeter", "--vary", "adc.bits=4", "--scheduler", "nonsense://")
    assert done.status == 2
    assert (
        "--scheduler must be the address of a running Dask scheduler, not 'nonsense://'" in done.err
    )
