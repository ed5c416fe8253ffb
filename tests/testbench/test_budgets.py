"""Budgets that can be signed: collapses, yield, confirmation, ranges and what is said with them."""

import json
import math
import shutil
import sqlite3
import warnings
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from cli_tools import subnyq as cli
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import subnyq
from subnyq import InputError, SubnyqWarning
from subnyq.scenarios.framework.registry import get_scenario
from subnyq.scenarios.framework.scenario import Revision
from subnyq.scenarios.framework.style import ink
from subnyq.testbench.study.compliance import binomial_interval
from subnyq.testbench.study.opening import stored_results
from subnyq.testbench.study.plan import FRESH_TRIALS

FORMATS = Path(__file__).parents[1] / "formats"


def throw(law, values, limit, **options):
    options = {"set": {"law.name": law}, "workers": 1, **options}
    return subnyq.budget("dice", {"part.error": values}, f"{law}<={limit}", **options)


def command(text):
    return cli(*text.split(), "--workers=1")


def test_a_value_at_which_trials_collapse_is_refused():
    done = command(
        "budget wideband --vary lfsr.slip_rate=1e-4,3e-3 --require nmse_db<=-25 --estimator vamp "
        "--trials 12 --json"
    )
    document = json.loads(done.out)
    assert (done.status, document["limits"]) == (1, {"vamp": None})
    assert document["rows"][1]["collapsed"] > 0
    assert "trials collapse" in done.err


def test_an_rms_that_rare_outliers_spoil_is_refused():
    """At -3 dB, one trial in 200 is tens of degrees off, and 6000 trials give 2.3 degrees."""
    done = command(
        "budget doa --vary signal.snr_db=-3 --require rmse_deg<=1 --estimator music --json"
    )
    document = json.loads(done.out)
    assert document["rows"][0]["metrics"]["rmse_deg"]["high"] < 1
    assert (done.status, document["limits"]) == (1, {"music": None})


def test_the_blockers_probe_does_not_set_the_limit():
    vary = {"amplifier.ip3": [-25, -10]}
    options = {"estimators": "tabu", "trials": 10, "confirm": 0, "workers": 1}
    results = subnyq.budget("blocker", vary, "sinad_db>=10", **options)
    assert results.limits == {"tabu": -25}
    sinad = results.row(params={"amplifier.ip3": -10}).metrics["sinad_db"]
    assert sinad.value == pytest.approx(12.6, abs=0.2)


def test_unused_range_is_named_and_can_be_fitted():
    common = "budget blocker --estimator tabu --require rejection_db>=40 --trials 6 --confirm 0"
    plain = command(f"{common} --vary adc.bits=8,9 --json")
    assert plain.json["limits"] == {"tabu": 9}
    assert plain.json["rows"][0]["range_used"] == pytest.approx(0.07, abs=0.01)
    assert "bits are unused headroom; --fit-gain" in plain.err
    assert command(f"{common} --vary adc.bits=3,4 --fit-gain --json").json["limits"] == {"tabu": 4}


def test_a_harmless_delay_is_pointed_out_and_ranks_as_harmless():
    options = {"set": {"signal.snr_db": 30}, "estimators": "vamp", "trials": 8, "workers": 1}
    vary = {"amplifier.bandwidth": ["1GHz"]}
    with pytest.warns(SubnyqWarning, match="Use nmse_aligned_db"):
        assert not subnyq.budget("wideband", vary, "nmse_db<=-25", **options).feasible
    aligned = subnyq.budget("wideband", vary, "nmse_aligned_db<=-25", confirm=20, **options)
    assert aligned.limits == {"vamp": 1e9}
    only = ["amplifier.bandwidth", "amplifier.noise"]
    ranked = subnyq.sensitivity("wideband", only=only, **options | {"trials": 3})
    assert (ranked.ranking(), ranked.ranking("nmse_db")) == (only[::-1], only)


def test_a_clock_20_ppm_off_is_no_error_once_aligned():
    values = {"signal.snr_db": 30, "signal.frames": 64, "clock.rate_offset": 20}
    with pytest.warns(SubnyqWarning, match="Use nmse_aligned_db"):
        metrics = subnyq.run("wideband", set=values, estimators="vamp", trials=1).row().metrics
    assert metrics["nmse_db"].value > -20
    assert metrics["nmse_aligned_db"].value < -28


def test_identical_repeats_count_once_and_are_judged():
    tones = np.exp(2j * np.pi * np.outer(np.arange(512), [30, -80]) / 256) @ [1, 0.3]
    recording = subnyq.Recording.from_array(tones, sample_rate=1e6)
    options = {"input": recording, "estimators": "vamp", "workers": 1}
    with pytest.warns(SubnyqWarning, match="all 10 trials are identical, so they count as one"):
        one, ten = (subnyq.run("wideband", trials=n, **options).row() for n in (1, 10))
    assert ten.identical
    assert repr(ten.metrics) == repr(one.metrics)
    results = subnyq.budget("wideband", {"adc.bits": [12]}, "nmse_db<=-5", **options)
    assert (results.limits, results.row().trials, results.confirmations) == ({"vamp": 12}, 1, [])
    # Rare faults leave a few trials identical by chance, so those are still confirmed.
    rare = subnyq.budget(
        "wideband", {"lfsr.slip_rate": [1e-4]}, "nmse_db<=-25", trials=2, confirm=60, **options
    )
    assert rare.row().identical
    assert not rare.feasible


def test_equal_scores_on_different_scenes_are_no_repeats(dice):
    row = subnyq.run(
        "dice", set={"law.name": "misses", "part.error": 1e-9}, trials=10, workers=1
    ).row()
    assert not row.identical
    assert row.metrics["misses"].high < 0.01


def test_a_limit_steps_back_when_fresh_trials_collapse(dice):
    results = throw("collapsing_db", [0, 0.01, 0.02], -25, trials=5)
    assert all(map(results.meets, results.rows))
    assert results.limits == {"throw": 0}
    *refused, confirmed = results.confirmations
    assert all(row.compliance.collapsed and row.trials < 600 for row in refused)
    assert (len(refused), confirmed.trials) == (2, 1800)
    assert {case.first for case in results.plan.checks} == {FRESH_TRIALS}


def test_the_confirmation_grows_with_the_size_of_the_collapses(dice):
    """A collapse to 0 dB is 10, 100 or 1000 times the limit, and it takes six times that."""
    for limit, trials in ((-11, 3 * 90), (-18, 6 * 90), (-30, 12 * 90)):
        results = throw("collapsing_db", [0, 0.3], limit, confirm=90)
        assert results.evidence("throw", {"part.error": 0}).trials == trials
        assert ("cannot rule that out" in " ".join(results.caveats())) == (limit == -30)


def test_mild_collapses_count_as_a_mean_power(dice):
    """Three trials in ten at 0 dB leave the mean of dB at -42, and the mean power at -5."""
    assert throw("collapsing_db", [0.3], -8, trials=40).limits == {"throw": None}


@pytest.mark.parametrize("min_yield", [None, 0.95])
def test_a_continuous_range_comes_close_to_the_closed_form(dice, min_yield):
    # Scores are Gaussian with 2 dB: their mean power is 0.46 dB up, their 95% point 3.29 dB.
    true = 10 ** ((-25 - (3.29 if min_yield else 0.46)) / 20)
    results = throw("smooth_db", "0.001..0.3:log", -25, min_yield=min_yield)
    assert 0.8 * true < results.limits["throw"] <= true
    assert len(results.rows) <= 16
    expected = stats.norm.cdf((-25 - 20 * math.log10(results.limits["throw"])) / 2)
    share = results.document()["yield"]["throw"]
    assert share["value"] == pytest.approx(
        expected, abs=4 * math.sqrt(expected * (1 - expected) / 600)
    )
    assert share["low"] >= (min_yield or 0)


def test_a_yield_allows_its_share_of_collapses_and_chooses_its_trials(dice):
    results = throw("collapsing_db", [0.001, 0.02], -25, min_yield=0.99)
    assert (results.rows[0].trials, results.plan.confirm) == (200, 1000)
    assert results.limits == {"throw": 0.001}
    with pytest.warns(SubnyqWarning, match=r"collapses in \d+ of 1800 trials"):
        assert throw("collapsing_db", [0.02], -25, min_yield=0.9).limits == {"throw": 0.02}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            {"min_yield": 95},
            "yield must be a share over 0 and at most 0.99999, such as 0.95, not 95",
        ),
        ({"min_yield": 0.95, "confirm": 50}, "at least 72 to show a yield of 0.95, not 50"),
        ({"confirm": 1}, "confirm must be 0, or at least 2"),
        ({"fit_gain": True}, "--fit-gain sets adc.full_scale, which dice does not have"),
    ],
)
def test_bad_options_are_named(dice, options, message):
    with pytest.raises(InputError, match=message):
        throw("smooth_db", [0.01], -25, **options)


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.integers(1, 2000), st.floats(0, 1))
def test_the_yields_interval_is_scipys_exact_one(total, share):
    found, exact = (
        binomial_interval(hits := round(share * total), total),
        stats.binomtest(hits, total),
    )
    assert (found.low, found.high) == pytest.approx(exact.proportion_ci(), abs=1e-9)


def test_a_budget_and_its_figure_carry_their_conditions(dice, monkeypatch):
    monkeypatch.setattr(type(get_scenario("dice")), "told", lambda *_: ["the answer"])
    done = command("budget dice --vary part.error=0.01,0.1 --require smooth_db<=-25 --confirm 30")
    for words in ("told: the answer", "tail is unexplored", "1 [0.884, 1]   30 fresh"):
        assert words in done.out
    figure = throw("smooth_db", [0.01, 0.1], -25, confirm=30, seed=4).plot()
    assert figure.get_suptitle() == "dice: budget for smooth_db<=-25"
    caption = figure.get_supxlabel().replace("\n", " ")
    assert "20 trials a point, seed 4" in caption
    assert "the answer" in caption
    assert figure.axes[1].get_xlabel() == "How loose the part is\npart.error"
    assert [-25, -25] in [list(line.get_ydata()) for line in figure.axes[0].lines]


@pytest.mark.parametrize(
    ("name", "values", "told"),
    [
        ("doa", {}, True),
        ("hopping", {}, True),
        ("hopping", {"search.count_known": False}, False),
        ("wideband", {}, False),
        ("wideband", {"prior.size": 2}, True),
        ("holes", {"detector.noise_std": 0.1}, True),
        ("frugal", {"threshold.mode": "oracle", "fusion.order": 12}, True),
        ("frugal", {"fusion.order": 12}, False),
    ],
)
def test_scenarios_say_what_they_tell(name, values, told):
    scenario = get_scenario(name)
    chosen, estimator = scenario.settings.with_values(values), scenario.default_estimators[0]
    assert bool(scenario.told(chosen, estimator, False)) == told


def test_text_is_dark_on_light_colours_and_light_on_dark_ones():
    colours = [(1, 1, 0, 1), (0.85, 0.4, 0.3, 1), (0.4, 0, 0.1, 1), (0, 0, 1, 1), (0, 0, 0, 0)]
    assert list(map(ink, colours)) == ["black", "black", "white", "white", "black"]


def test_trials_from_before_a_correction_are_named_and_run_again(dice, tmp_path, monkeypatch):
    def sweep(trials):
        return subnyq.sweep("dice", {"part.error": [0.1]}, trials=trials, out=tmp_path, workers=1)

    before, scenario = sweep(6).row().metrics["smooth_db"], type(get_scenario("dice"))
    monkeypatch.setattr(scenario, "revisions", (Revision("3 dB too low"),))
    monkeypatch.setattr(scenario, "score", lambda *_: {"smooth_db": 3.0})
    (stored,) = stored_results(tmp_path)[0]
    assert stored.row().metrics["smooth_db"] == before
    assert "predate a correction (3 dB too low)" in stored.caveats()[0]
    with pytest.warns(SubnyqWarning, match="6 trials in .* predate a correction .* run again"):
        assert sweep(8).row().metrics["smooth_db"].value == 3
    with warnings.catch_warnings(action="error"):
        sweep(8)


def test_a_released_store_gains_a_metric_without_mixing(tmp_path):
    shutil.copytree(FORMATS / "store-1", tmp_path, dirs_exist_ok=True)
    options = {"estimators": "block_sbl", "trials": 4, "out": tmp_path, "workers": 1}
    old = stored_results(tmp_path)[0][0].row("block_sbl", {"adc.bits": 4})
    with closing(sqlite3.connect(tmp_path / "results.sqlite")) as db:
        assert db.execute("PRAGMA user_version").fetchone() == (1,)
    with pytest.warns(SubnyqWarning, match="before nmse_aligned_db existed leave that metric out"):
        row = subnyq.sweep("wideband", {"adc.bits": [4]}, **options).row()
    assert row.metrics.keys() == old.metrics.keys()
    with pytest.warns(SubnyqWarning, match="lack nmse_aligned_db, so they are run again"):
        assert subnyq.budget(
            "wideband", {"adc.bits": [4]}, "nmse_aligned_db<=0", confirm=0, **options
        ).feasible


def test_a_store_cut_short_is_called_damaged_and_no_more(dice, tmp_path):
    subnyq.sweep("dice", {"part.error": [0.1]}, trials=1500, out=tmp_path, workers=1)
    path = tmp_path / "results.sqlite"
    whole = path.read_bytes()
    for length in (100, len(whole) // 2, len(whole) - 3000):
        path.write_bytes(whole[:length])
        with warnings.catch_warnings(action="error"):
            done = cli("report", tmp_path)
        assert (done.status, done.err.count("\n"), "is damaged" in done.err) == (2, 1, True)


def test_store_2():
    (stored,) = stored_results(FORMATS / "store-2")[0]
    assert (stored.limits, [row.trials for row in stored.rows]) == ({"vamp": None}, [50] * 3)
    assert [row.compliance.met for row in stored.rows] == [50, 44, 28]
    assert "2 of 38 trials collapse" in stored.caveats()[-1]
