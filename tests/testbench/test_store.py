"""Resuming, extending and sharing a store, and surviving what breaks a sweep."""

import json
import os
import resource
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing
from unittest import mock

import pytest
from cli_tools import subnyq as cli
from cluster_tools import wait_for

import subnyq
from subnyq import InputError
from subnyq.testbench.study import runner
from subnyq.testbench.study.opening import stored_results


class Sweep:
    """One command on one folder, with a log of the trials that were really run."""

    def __init__(self, toy, folder, trials=40, pause=0.0):
        self.out, self.log, self.total = folder / "out", folder / "log", 2 * trials
        self.log.touch()
        self.common = ["sweep", "voltmeter", "--plugin", toy, "--vary", "adc.bits=4,6", "--json"]
        self.common += ["--set", "adc.noise=0.1", "--trials", trials]
        self.flags = [*self.common, "--out", self.out, "--set", f"harness.log={self.log}"]
        self.flags += ["--set", f"harness.pause={pause}"]

    def unbroken(self):
        return cli(*self.common, "--workers", 1).json

    def start(self, **options):
        command = [sys.executable, "-m", "subnyq", *map(str, self.flags), "--workers", "2"]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        return subprocess.Popen(command, start_new_session=True, **pipes, **options)

    def runs(self):
        return self.log.read_text().split()

    def stored(self):
        try:
            with closing(
                sqlite3.connect(f"file:{self.out}/results.sqlite?mode=rw", uri=True)
            ) as db:
                return db.execute(
                    "SELECT count(*) FROM trials WHERE estimator = 'mean'"
                ).fetchone()[0]
        except sqlite3.OperationalError:
            return 0

    def finishes_without_repeats(self):
        stored, before = self.stored(), len(self.runs())
        assert stored < self.total
        with mock.patch("subnyq.testbench.report.studies.write_report"):  # slow, and tested apart
            assert cli(*self.flags).json == self.unbroken()
        assert len(self.runs()) - before == self.total - stored


def is_running(pid):
    state = subprocess.run(["ps", "-o", "stat=", "-p", pid], capture_output=True, text=True).stdout
    return state.strip()[:1] not in ("", "Z")


@pytest.mark.parametrize("blow", [signal.SIGKILL, signal.SIGINT])
def test_a_broken_sweep_resumes(toy, tmp_path, blow):
    sweep = Sweep(toy, tmp_path, pause=0.06)
    # A test run that was started in the background passes on an ignored SIGINT.
    process = sweep.start(preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL))
    wait_for(lambda: sweep.stored() > 1)
    # Ctrl-C reaches the whole group; kill -9 reaches the parent alone.
    (os.killpg if blow == signal.SIGINT else os.kill)(process.pid, blow)
    errors = process.communicate(timeout=60)[1]
    assert process.returncode == (130 if blow == signal.SIGINT else -9)
    assert "Traceback" not in errors
    wait_for(lambda: not any(map(is_running, set(sweep.runs()))))
    if blow == signal.SIGINT:
        assert cli("report", sweep.out).status == 0
        assert "Incomplete" in (sweep.out / "report.html").read_text()
    sweep.finishes_without_repeats()


def test_a_sweep_resumes_after_a_full_disk(toy, tmp_path):
    sweep = Sweep(toy, tmp_path, trials=150)
    sweep.unbroken()  # so that no kernel cache is written under the limit
    process = sweep.start(
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (80_000,) * 2)
    )
    errors = process.communicate(timeout=120)[1]
    assert process.returncode == 1
    assert "the same command resumes" in errors
    assert "Traceback" not in errors
    sweep.finishes_without_repeats()


def test_the_pool_outlives_a_killed_worker(toy, tmp_path):
    sweep = Sweep(toy, tmp_path, pause=0.02)
    process = sweep.start()
    wait_for(lambda: set(sweep.runs()) - {str(process.pid)})
    os.kill(int((set(sweep.runs()) - {str(process.pid)}).pop()), signal.SIGKILL)
    assert json.loads(process.communicate(timeout=120)[0]) == sweep.unbroken()


def test_two_processes_share_a_folder(toy, tmp_path):
    sweep = Sweep(toy, tmp_path, pause=0.02)
    for process in [sweep.start(), sweep.start()]:
        assert json.loads(process.communicate(timeout=120)[0]) == sweep.unbroken()
    with closing(sqlite3.connect(sweep.out / "results.sqlite")) as db:
        assert db.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
    assert sweep.stored() == sweep.total


def test_more_trials_points_and_estimators_extend_a_store(toy, tmp_path, monkeypatch):
    monkeypatch.setattr(runner, "_SPAN", 3)
    log = tmp_path / "log"
    options = {
        "out": tmp_path,
        "workers": 1,
        "set": {"harness.log": str(log)},
        "estimators": "mean",
    }
    subnyq.sweep("voltmeter", {"adc.bits": [4, 6]}, trials=5, **options)
    results = subnyq.sweep("voltmeter", {"adc.bits": [6, 8]}, trials=7, **options)
    assert len(log.read_text().split()) == 2 * 5 + 2 + 7
    fresh = subnyq.sweep("voltmeter", {"adc.bits": [6, 8]}, trials=7, estimators="mean")
    assert results.document() == fresh.document()
    subnyq.sweep("voltmeter", {"adc.bits": [8]}, trials=2, **options | {"estimators": "first"})
    (merged,) = stored_results(tmp_path)[0]
    assert sorted((r.estimator, r.params["adc.bits"], r.trials) for r in merged.rows) == [
        ("first", 8, 2), ("mean", 4, 5), ("mean", 6, 7), ("mean", 8, 7),
    ]  # fmt: skip


def test_another_configuration_is_refused_with_the_difference(toy, tmp_path):
    subnyq.sweep("voltmeter", {"adc.bits": [4]}, trials=2, out=tmp_path)
    difference = "clock.jitter is 0.0 there and 2e-12 here; seed is 0 there and 3 here"
    with pytest.raises(InputError, match=difference):
        subnyq.sweep(
            "voltmeter", {"adc.bits": [4]}, out=tmp_path, seed=3, set={"clock.jitter": "2ps"}
        )


def test_trials_of_an_estimator_are_not_reused_once_its_code_changes(toy, tmp_path):
    estimators = subnyq.run("voltmeter", trials=1).setup.scenario.estimators
    options = {"trials": 2, "out": tmp_path, "estimators": "mine"}
    subnyq.register_estimator("voltmeter", "mine")(estimators["mean"])
    subnyq.sweep("voltmeter", {"adc.bits": [4]}, **options)
    subnyq.register_estimator("voltmeter", "mine")(estimators["first"])
    with pytest.raises(InputError, match="other code for the estimator mine of voltmeter"):
        subnyq.sweep("voltmeter", {"adc.bits": [4]}, **options)


def test_what_is_no_store_is_refused_and_left_alone(toy, tmp_path):
    path, flags = tmp_path / "results.sqlite", ["sweep", "voltmeter", "--vary", "adc.bits=4"]
    assert "holds no results.sqlite" in cli("report", tmp_path).err
    path.write_text("my notes " * 100)
    done = cli(*flags, "--out", tmp_path)
    assert (done.status, path.read_text()) == (2, "my notes " * 100)
    assert "is damaged or is no result store" in done.err
    assert cli(*flags, "--out", path).status == 2
    path.unlink()
    subnyq.sweep("voltmeter", {"adc.bits": [4]}, trials=1, out=tmp_path)
    with closing(sqlite3.connect(path)) as db:
        db.execute("PRAGMA user_version = 99")
    assert "format version 99, which is newer" in cli("report", tmp_path).err


@pytest.mark.parametrize(
    "damage", ["DROP TABLE trials", "UPDATE plans SET plan = '{}'", "DELETE FROM meta"]
)
def test_a_damaged_store_is_called_damaged(toy, tmp_path, damage):
    subnyq.sweep("voltmeter", {"adc.bits": [4]}, trials=1, out=tmp_path)
    with closing(sqlite3.connect(tmp_path / "results.sqlite")) as db, db:
        db.execute(damage)
    done = cli("report", tmp_path)
    assert (done.status, "is damaged" in done.err) == (2, True)


def test_the_stored_budget_has_the_limits_that_its_command_gave(toy, tmp_path):
    options = {"trials": 3, "confirm": 4, "workers": 1, "estimators": "mean", "out": tmp_path}
    for values in ([0.01, 0.09], [0.01, 0.02]), ([0.01, 0.02], [0.01, 0.09]):
        vary = dict(zip(("amplifier.pedestal", "amplifier.dc_offset"), values, strict=True))
        results = subnyq.budget("voltmeter", vary, "bias<=0.12", **options)
    (stored,) = stored_results(tmp_path)[0]
    assert stored.document() == results.document()


def test_rows_with_different_ideal_receivers_are_not_merged(toy, tmp_path):
    options = {"only": "adc.offset", "trials": 2, "workers": 1, "out": tmp_path}
    subnyq.sensitivity("voltmeter", **options)
    default = {"adc.full_scale": 4}  # one configuration, but it stays on in the ideal receiver
    results = subnyq.sensitivity("voltmeter", set=default, **options)
    assert stored_results(tmp_path)[0][0].document() == results.document()
