"""Large trials are refused before they start, or show that they are alive."""

import time
import tracemalloc
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from cli_tools import subnyq as cli

import subnyq
from subnyq.scenarios.framework import sizes
from subnyq.testbench.config.setup import prepare
from subnyq.testbench.study import progress
from subnyq.testbench.trial import Point, Trial


@pytest.mark.parametrize(
    ("scenario", "values"),
    [
        ("doa", ["signal.snapshots=3355443"]),
        ("wideband", ["aic.frame=4096", "aic.branches=64"]),
        ("hopping", ["signal.pattern=random", "signal.samples=67108864"]),
    ],
)
def test_what_cannot_fit_is_refused_at_once(monkeypatch, scenario, values):
    monkeypatch.setattr(sizes, "free_memory", lambda: 4 * 10**9)
    done = cli("run", scenario, *(f"--set={value}" for value in values))
    assert done.status == 2
    assert "must fit in the 4 GB of memory that are free" in done.err
    assert values[-1].replace("=", " = ") in done.err


@pytest.mark.parametrize(
    ("scenario", "values", "estimator"),
    [("doa", {"signal.snapshots": 30_000}, "music"), ("wideband", {"aic.frame": 1024}, "l2l1")],
)
def test_the_estimate_is_near_the_measured_peak(scenario, values, estimator):
    Trial(Point(prepare(scenario))).run([estimator])  # loading kernels is no part of it
    point = Point(prepare(scenario, set=values))
    tracemalloc.start()
    Trial(point).run([estimator])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert 0.7 < point.scenario.memory(point.settings, [estimator]) / peak < 2


def test_holes_keeps_to_the_limit_on_a_recordings_length():
    def silence(start, stop):
        return np.zeros((stop - start, 1), complex)

    recording = replace(
        subnyq.Recording.from_array(silence(0, 8)), samples=2**26 + 1, reader=silence
    )
    with pytest.raises(subnyq.InputError, match="at most 67108864 samples, not 67108865"):
        subnyq.run("holes", input=recording)


def test_the_time_left_leaves_out_the_first_trial(monkeypatch):
    clock = iter([0, 30, 31, 34])
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: next(clock)))
    stage = progress.Stage("trials")
    stage(1, 605)
    stage(2, 605)
    assert stage.seconds_left is None
    stage(5, 605)
    assert str(stage) == "trials: 5/605, about 10 min left"


def test_a_silent_solver_is_seen_in_a_log(monkeypatch, capsys):
    for name in ("_REDRAW_SECONDS", "_LOG_SECONDS", "_FIRST_LOG_SECONDS"):
        monkeypatch.setattr(progress, name, 0.01)
    said, deadline = "", time.monotonic() + 30
    with progress.watching() as watcher:
        watcher("trials")(0, 20)
        watcher(f"{progress.WITHIN}l2l1")
        while "this trial's l2l1: 1 s so far" not in said and time.monotonic() < deadline:
            said += capsys.readouterr().err
            time.sleep(0.01)
    assert "trials: 0/20, 1 s so far (this trial's l2l1: 1 s so far)" in said


def test_a_very_large_trial_is_announced(monkeypatch):
    monkeypatch.setattr(sizes, "free_memory", lambda: 10**11)
    with pytest.warns(UserWarning, match="about 12 GB with aic.frame = 4096; it can run for min"):
        sizes.check_memory(12 * 10**9, "aic.frame = 4096")
