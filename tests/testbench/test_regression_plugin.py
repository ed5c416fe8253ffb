"""The pytest plugin in a user's project, and the statistics of baselines."""

import shlex
import subprocess
import sys
import xml.etree.ElementTree as ElementTree
from dataclasses import replace

import numpy as np
import pytest
from cli_tools import subnyq as cli

import subnyq
from subnyq.testbench.io.capture_file import read_capture
from subnyq.testbench.regression.baseline import Baseline, compare

USER_TESTS = """
import os
import pytest

@pytest.mark.subnyq_cores("model", "myhdl")
@pytest.mark.subnyq_corners("off", "typical", hot={"clock.jitter": "100ps"})
def test_error(subnyq_bench):
    results = subnyq_bench.run("receiver.toml", trials=3)
    subnyq_bench.assert_meets(results, "nmse_db<=-20")

@pytest.mark.subnyq_cores("model", "myhdl")
def test_golden(subnyq_bench):
    noise = float(os.environ.get("NOISE", 0.01))
    results = subnyq_bench.run("receiver.toml", trials=8, set={"adc.noise": noise})
    subnyq_bench.assert_baseline(results)
"""


def run_pytest(folder, *flags):
    command = [sys.executable, "-m", "pytest", "-q", "--junitxml=junit.xml", *flags]
    subprocess.run(command, cwd=folder, capture_output=True, timeout=300)
    cases = ElementTree.parse(folder / "junit.xml").iter("testcase")
    return {case.get("name"): case for case in cases}


def failures(cases):
    assert not any(case.find("error") is not None for case in cases.values())
    return {n: c.find("failure").text for n, c in cases.items() if c.find("failure") is not None}


def test_a_users_suite_under_xdist_and_junit(tmp_path, monkeypatch):
    (tmp_path / "test_receiver.py").write_text(USER_TESTS)
    (tmp_path / "receiver.toml").write_text('scenario = "wideband"\nestimators = ["block_sbl"]')
    cases = run_pytest(tmp_path, "-n2", "--subnyq-seed=5", "--subnyq-update-baselines")
    failed = failures(cases)
    assert len(cases) == 8
    assert set(failed) == {"test_error[model-hot]", "test_error[myhdl-hot]"}
    assert [p.name for p in (tmp_path / "baselines").iterdir()] == [
        "test_receiver-test_golden.json"
    ]

    problem, seed, command, kept = failed["test_error[myhdl-hot]"].splitlines()
    assert seed == "seed: 5"
    repeated = cli(*shlex.split(command.removeprefix("repeat it with: subnyq ")), "--json")
    assert f"nmse_db is {repeated.json['rows'][0]['metrics']['nmse_db']['value']:.3g} [" in problem
    assert kept.endswith("core.vcd, trial.capture, trial.png")
    properties = {
        p.get("name"): p.get("value") for p in cases["test_error[myhdl-hot]"].iter("property")
    }
    assert read_capture(f"{properties['subnyq_artifacts']}/trial.capture")[1].seed == 5

    monkeypatch.setenv("NOISE", str(0.01 * 10 ** (1 / 20)))
    failed = failures(
        run_pytest(tmp_path, "--subnyq-seed=5", "--subnyq-core=model", "-k", "golden")
    )
    assert list(failed) == ["test_golden[model]"]
    assert "block_sbl: nmse_db regressed from" in failed["test_golden[model]"]


SIGNED_TESTS = """
import pytest

@pytest.mark.subnyq_cores("model")
@pytest.mark.parametrize("snr", [-10, 10, "1 0", "1/0"])
def test_it(subnyq_bench, snr):
    subnyq_bench.properties.append(("names", subnyq_bench.baseline_name))
    subnyq_bench.properties.append(("earlier", subnyq_bench.earlier_baseline_name))
"""


def test_distinct_tests_have_distinct_baselines(tmp_path):
    (tmp_path / "test_a.py").write_text(SIGNED_TESTS)
    found = [
        [each.get("value") for each in case.iter("property")]
        for case in run_pytest(tmp_path).values()
    ]
    names, earlier = zip(*found, strict=True)
    assert len(set(names)) == 4
    assert names[:2] == ("test_a-test_it--10", "test_a-test_it-10")
    assert earlier == ("test_a-test_it-10",) * 2 + ("test_a-test_it-1-0",) * 2


def test_a_released_baseline_is_found_under_its_old_name(subnyq_bench, toy, tmp_path):
    bench = replace(subnyq_bench, folder=tmp_path, baseline_name="new", earlier_baseline_name="old")
    results, path = bench.run("voltmeter", trials=3), tmp_path / "baselines" / "old.json"
    path.parent.mkdir()
    path.write_text(Baseline.of(results).model_dump_json(exclude={"name"}))
    bench.assert_baseline(results)
    with pytest.warns(subnyq.SubnyqWarning, match="may be another test's"):
        bench.assert_baseline(bench.run("voltmeter", trials=4))
    Baseline.of(results).write(path)  # now it is the file of the test that is called so today
    with pytest.raises(pytest.fail.Exception, match="there is no baseline"):
        bench.assert_baseline(results)


def test_the_plugin_is_cheap_to_import():
    code = "import sys, subnyq.testbench.regression.plugin; print('numpy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"


def test_a_check_that_could_not_fail_is_refused(subnyq_bench):
    with pytest.raises(pytest.fail.Exception, match="the model always equals itself"):
        subnyq_bench.assert_bit_exact("wideband")
    results = subnyq_bench.run("wideband", trials=2, estimators="block_sbl")
    with pytest.raises(pytest.fail.Exception, match="there is no baseline"):
        subnyq_bench.assert_baseline(results)


def test_a_baseline_catches_1_db_and_seldom_raises_a_false_alarm():
    # Fresh seeds are drawn, with replacement, from the real scores of one long run.
    run = subnyq.run("wideband", set={"adc.bits": 8}, estimators="block_sbl", trials=300, workers=1)
    pool, rng = run.scores["block_sbl"]["nmse_db"][1], np.random.default_rng(8)
    metrics, checks, trials = {"nmse_db": run.metric("nmse_db")}, 1000, 100

    def fresh(seed, shift=0.0):
        scores = [(k, value + shift, 1) for k, value in enumerate(rng.choice(pool, trials))]
        fields = {"scenario": "wideband", "trials": trials, "command": ""}
        return Baseline(seed=seed, scores={"block_sbl": {"nmse_db": scores}}, **fields)

    alarms = [compare(fresh(0), fresh(1), metrics)[0].regressed for _ in range(checks)]
    caught = [compare(fresh(0), fresh(1, 1.0), metrics)[0] for _ in range(checks // 10)]
    assert np.mean(alarms) <= 0.01
    assert np.median([found.resolution for found in caught]) < 1
    assert np.mean([found.regressed for found in caught]) >= 0.9
    assert not compare(fresh(0), fresh(1, -3.0), metrics)[0].regressed


def test_new_failed_trials_are_a_regression(toy):
    good, bad = (
        subnyq.run("voltmeter", estimators="moody", trials=60, workers=1, set={"signal.peak": peak})
        for peak in (0.4, 3)
    )
    (found,) = compare(Baseline.of(good), Baseline.of(bad), {})
    assert (found.metric, found.before, found.regressed) == ("failed", 0, True)
