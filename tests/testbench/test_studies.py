"""Sweeps, sensitivity and budgets against the closed forms of the voltmeter."""

import math
import shlex
import tracemalloc
from dataclasses import dataclass
from types import SimpleNamespace

import pytest
from cli_tools import subnyq as cli

import subnyq
from subnyq import InputError, SubnyqWarning
from subnyq.estimators.result import Result
from subnyq.scenarios.framework.metrics import Share
from subnyq.scenarios.framework.pipeline import Outcome
from subnyq.scenarios.framework.registry import get_scenario
from subnyq.testbench.study.plan import Case
from subnyq.testbench.study.tally import Tally

pytestmark = pytest.mark.usefixtures("toy")


@dataclass(frozen=True, kw_only=True)
class Volts(Result):
    volts: float


def sweep(vary, **options):
    return subnyq.sweep("voltmeter", vary, **{"workers": 1, **options})


def quantisation_rms(bits, full_scale=4):
    return 2 * full_scale / 2**bits / math.sqrt(12)


def test_error_follows_the_quantisation_law():
    trials = 200
    for row in sweep({"adc.bits": "4..8:3"}, trials=trials, estimators="mean").rows:
        # The rms of a uniform error has a relative standard error of 0.447 / sqrt(trials).
        expected = pytest.approx(
            quantisation_rms(row.params["adc.bits"]), rel=4 * 0.447 / trials**0.5
        )
        assert row.metrics["error"].value == expected


def test_one_capture_feeds_all_estimators(tmp_path):
    log = tmp_path / "log"
    sweep({"adc.bits": [4, 6]}, trials=5, set={"harness.log": str(log)})
    assert len(log.read_text().split()) == 2 * 5


def test_a_trial_has_the_same_scene_at_every_point():
    results = sweep({"adc.bits": [12, 16], "adc.noise": [0, "1uV"]}, trials=30)
    assert len({row.metrics["high"] for row in results.rows}) == 1


def test_failed_and_unconverged_trials_are_counted_and_shown():
    done = cli(
        "run", "voltmeter", "--estimator", "moody", "--trials", 200, "--workers", 1, "--json"
    )
    (row,) = done.json["rows"]
    assert row["trials"] == 200
    assert row["failed"] == pytest.approx(50, abs=4 * math.sqrt(200 * 0.25 * 0.75))
    assert row["unconverged"] == pytest.approx(100, abs=4 * math.sqrt(200 * 0.25))
    assert f"{row['failed']} failed" in done.err
    assert "ZeroDivisionError: too high" in done.err


def test_a_run_in_which_every_trial_fails_exits_1():
    done = cli("run", "wideband", "--set", "link.packet_loss=1", "--trials", 2)
    assert (done.status, done.err.splitlines()[-1]) == (
        1,
        "error: every trial failed: no packet arrived",
    )


def test_trials_are_added_until_the_precision_is_met():
    results = sweep({"adc.bits": [4, 10]}, trials=10, precision="bias=0.03", estimators="mean")
    coarse, fine = results.rows
    assert fine.trials == 10
    assert coarse.trials in (80, 160)  # (1.96 * 0.144 / 0.03)^2 = 89
    assert coarse.metrics["bias"].high - coarse.metrics["bias"].low <= 0.06
    with pytest.warns(SubnyqWarning, match="1 points miss the precision after 15 trials"):
        sweep({"adc.bits": [4]}, trials=10, precision=1e-6, max_trials=15)


def test_sobol_points_fill_the_ranges_evenly_and_extend():
    vary = {"adc.bits": "1..16", "adc.noise": "1uV..1V:log"}
    many, few = (sweep(vary, sobol=n, trials=1, estimators="mean") for n in (16, 5))
    assert sorted(row.params["adc.bits"] for row in many.rows) == list(range(1, 17))
    assert sum(row.params["adc.noise"] < 1e-3 for row in many.rows) == 8
    assert [row.params for row in few.rows] == [row.params for row in many.rows[:5]]
    assert len(many.plot().axes) == 2


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (
            ["--vary", "adc.noise=0..1:1000000000", "--vary", "adc.bits=1..20"],
            "the grid has 20000000000 points (1000000000 x 20), and the limit is 100000",
        ),
        (
            ["--vary", "adc.bits=1..20", "--trials", 10**8],
            "the study has 2000000000 trials (20 points x 100000000), and the limit is 100000000",
        ),
        (["--vary", "adc.bits=4,40"], "adc.bits must be 1 to 24 bits, not 40"),
        (["--vary", "clock.jitter=1ps,1ns"], "clock.jitter must be at most 0.25 of a clock period"),
        (["--vary", "adc.noise=0..1:log"], "a log range of adc.noise must not touch or cross 0"),
        (["--vary", "adc.noise=1...5"], "the range of adc.noise must have two dots, not 1...5"),
        (["--vary", "adc.bits"], "--vary must have the form PATH=VALUE, not 'adc.bits'"),
        (["--vary", "adc.bits=4", "--workers", 0], "workers must be 1 to 1024, not 0"),
    ],
)
def test_a_bad_sweep_is_refused_before_anything_is_written(tmp_path, flags, message):
    done = cli("sweep", "voltmeter", *flags, "--out", tmp_path / "out")
    assert done.status == 2
    assert message in done.err
    assert not (tmp_path / "out").exists()


def test_sensitivity_is_a_paired_difference_from_the_ideal_receiver():
    only = ["amplifier.pedestal", "amplifier.dc_offset", "clock.jitter"]
    results = subnyq.sensitivity("voltmeter", only=only, trials=8, workers=1)
    assert len(results.rows) == 3 * 2 * 2
    bias = results.row("mean", {"amplifier.pedestal": "severe"}).metrics["bias"]
    assert (bias.low, bias.value, bias.high) == pytest.approx((0.25, 0.25, 0.25), abs=1e-5)
    assert results.rows[0].ideal["error"].value < quantisation_rms(24, 16) * 2
    assert results.ranking() == only
    assert list(results.frame().columns[:4]) == ["estimator", "parameter", "level", "value"]


def test_standings_name_the_estimator_that_ends_up_best():
    """In noise a mean of 16 beats one sample. Failures count against what is left of `moody`."""
    flags = ["--only=amplifier.noise", "--only=adc.noise", "--trials=40", "--workers=1"]
    flags += [f"--estimator={name}" for name in ("moody", "first", "mean")]
    standings = cli("sensitivity", "voltmeter", *flags, "--json").json["standings"]
    assert [(name, wins["severe"]) for name, wins in standings.items()] == [
        ("mean", 2),
        ("moody", 0),
        ("first", 0),
    ]
    assert "under which each estimator does best" in cli("sensitivity", "voltmeter", *flags).out


def test_an_error_in_lsb_is_compared_with_a_converter_of_the_same_width():
    results = subnyq.sensitivity("voltmeter", only="adc.dnl", trials=50, workers=1)
    assert results.rows[0].ideal["error"].value == pytest.approx(quantisation_rms(10), rel=0.25)


def test_what_the_user_sets_stays_on_in_the_ideal_receiver():
    options = {"trials": 50, "workers": 1, "set": {"adc.bits": 5, "adc.full_scale": 4}}
    with pytest.warns(SubnyqWarning, match="adc.stuck_bit at severe is left out"):
        results = subnyq.sensitivity("voltmeter", only=["adc.noise", "adc.stuck_bit"], **options)
    assert results.rows[0].ideal["error"].value == pytest.approx(quantisation_rms(5), rel=0.25)


def budget(vary, require, **options):
    return subnyq.budget(
        "voltmeter", vary, require, **{"trials": 60, "confirm": 60, "workers": 1, **options}
    )


def test_a_budget_agrees_with_the_closed_form():
    # 8 bits give 0.0090 and 7 bits 0.018; averaging 16 samples cuts noise by 4.
    assert budget({"adc.bits": "5..10"}, "error<=0.013").limits == {"mean": 8, "first": 8}
    results = budget({"adc.noise": [0.004, 0.016, 0.064]}, "error<=0.008")
    assert results.limits == {"mean": 0.016, "first": 0.004}


def test_a_budget_is_judged_by_the_interval():
    error = sweep({"adc.bits": [8]}, trials=60).rows[0].metrics["error"]
    between = (error.value + error.high) / 2
    assert budget({"adc.bits": [8, 9]}, f"error<={between}").limits["mean"] == 9
    with pytest.warns(SubnyqWarning, match="on average but not with 95% confidence"):
        assert budget({"adc.bits": [8]}, f"error<={between}").limits["mean"] is None


def test_an_estimator_that_fails_trials_meets_no_budget():
    done = cli(
        "budget",
        "voltmeter",
        "--vary",
        "adc.bits=8,9",
        "--require",
        "error<=1",
        "--estimator",
        "moody",
        "--json",
    )
    assert done.status == 1
    assert '"moody": null' in done.out


def test_limits_that_hold_alone_are_checked_together():
    vary = {"amplifier.pedestal": [0.01, 0.04, 0.08], "amplifier.dc_offset": [0.01, 0.04, 0.08]}
    results = budget(vary, "bias<=0.1", trials=5, estimators="mean")
    assert results.limits == {"mean": dict.fromkeys(vary, 0.08)}
    assert not results.together["mean"].meets
    assert results.together["mean"].limits == dict.fromkeys(vary, 0.04)


def test_a_budget_finds_which_end_of_a_design_parameter_is_loose():
    assert budget({"signal.peak": [1, 3, 9]}, "error<=0.01").limits["mean"] == 3  # clips at 4 V


def test_the_pareto_front_has_the_designs_that_none_beats():
    frame = sweep({"adc.bits": [4, 8, 12], "adc.noise": [0, 0.5]}, estimators="mean").pareto()
    assert frame["adc_bit_rate"].tolist() == [4e9, 4e9, 8e9, 8e9, 12e9, 12e9]
    assert frame["link_rate"].tolist() == [24e9] * 4 + [32e9] * 2  # 4 codes and 8 bytes a packet
    assert frame["best_for_adc_bit_rate"].tolist()[2:] == [True, False, True, False]
    assert frame["best_for_branches"].tolist() == [False] * 4 + [True, False]


def test_a_misspelt_keyword_is_named():
    with pytest.raises(InputError, match="unknown option 'estimator'; did you mean estimators"):
        subnyq.run("voltmeter", estimator="mean")


def scored_by(monkeypatch, score):
    """Makes the scores a function of the settings."""
    monkeypatch.setattr(
        type(get_scenario("voltmeter")), "score", lambda self, settings, *_: score(settings)
    )


def test_a_rate_that_is_perfect_at_both_ends_does_not_pick_the_loose_end(monkeypatch):
    scored_by(monkeypatch, lambda s: {"high": True, "error": 1 / s.signal.peak})
    results = budget({"signal.peak": [1, 2, 4]}, "high>=0.1", trials=3)
    assert results.limits["mean"] == 1


def test_a_second_requirement_can_pick_the_loose_end(monkeypatch):
    scored_by(monkeypatch, lambda s: {"bias": s.signal.peak, "error": 1 / s.signal.peak})
    results = budget({"signal.peak": [1, 2, 4]}, ["bias<=9", "error<=0.6"], trials=3)
    assert results.limits["mean"] == 2


@pytest.mark.parametrize("order", [1, -1])
def test_a_signed_error_must_pass_with_both_signs(order):
    vary = {"amplifier.pedestal": [-0.2, -0.1, 0.1, 0.2][::order]}
    with pytest.warns(SubnyqWarning, match="beyond a failing value of amplifier.pedestal, at -200"):
        assert budget(vary, "bias<=0.15", trials=3, estimators="mean").limits == {"mean": 0.1}


def test_a_budget_says_when_tighter_values_fail(monkeypatch):
    scored_by(monkeypatch, lambda s: {"error": abs(s.adc.bits - 6)})
    with pytest.warns(SubnyqWarning, match="tighter values of adc.bits than its limit: 8 bits"):
        results = budget({"adc.bits": "4..8"}, "error<=1.5", trials=2, estimators="mean")
    assert results.limits == {"mean": 5}


def test_a_metric_without_scores_is_named(monkeypatch):
    scored_by(monkeypatch, lambda s: {"error": 0.1, "high": Share(0, 0)})
    with pytest.warns(SubnyqWarning, match="no trial has a score for high, so nothing can meet"):
        assert not budget({"adc.bits": [8]}, "high>0.5", trials=2).feasible
    with pytest.warns(SubnyqWarning, match="so the precision had no effect"):
        sweep({"adc.bits": [8]}, trials=2, precision="high=0.1")


def test_a_varied_parameter_that_misleads_is_pointed_out():
    flags = ["--vary", "link.burst_length=2,4", "--vary", "adc.inl=0,8", "--set", "adc.inl=1"]
    flags += ["--vary", "adc.conversion_time=0,0.6ns"]
    notes = cli("sweep", "voltmeter", *flags, "--trials", 2, "--workers", 1).err
    assert "every value of link.burst_length gives exactly the same results" in notes
    assert "every value of adc.inl" not in notes
    assert "adc.inl is varied, so the value that was set for it is not used" in notes
    assert "adc.conversion_time may have no effect with the defaults; try --set adc.sh" in notes


def test_the_parameter_that_names_the_estimator_cannot_be_varied():
    with pytest.raises(InputError, match="repeat --estimator instead"):
        subnyq.sweep("blocker", {"sequence.designer": "tabu,random"})


def test_the_command_of_a_sensitivity_study_keeps_a_preset_out_of_the_ideal_receiver(monkeypatch):
    presets = {"noisy": {"adc.noise": 0.1}}
    monkeypatch.setattr(type(get_scenario("voltmeter")), "presets", presets)
    results = subnyq.sensitivity(
        "voltmeter", only="adc.offset", preset="noisy", trials=2, workers=1
    )
    again = cli(*shlex.split(results.plan.command)[1:], "--workers", 1, "--json").json
    assert again["rows"][0]["ideal"]["error"]["value"] == results.rows[0].ideal["error"].value


@pytest.mark.parametrize(
    ("result", "reason"),
    [
        (0.5, "an estimator must return a Result, not float"),
        (Result(converged=True, iterations=0), "cannot be scored: AttributeError"),
        (Volts(converged=True, iterations=0, volts=math.inf), "cannot be scored: error is inf"),
    ],
)
def test_a_malformed_result_is_a_failed_trial(result, reason):
    subnyq.register_estimator("voltmeter", "mine")(lambda volts: result)
    results = subnyq.run("voltmeter", estimators=["mine", "mean"], trials=2, workers=1)
    assert [row.failed for row in results.rows] == [2, 0]
    assert reason in results.row("mine").messages[0]


def test_a_spectrum_of_nan_and_a_broken_designer_are_failed_trials():
    def nan(A, y):
        return SimpleNamespace(x=math.nan * A[0], converged=True, iterations=0)

    subnyq.register_estimator("wideband")(nan)
    subnyq.register_estimator("blocker", "mine")(lambda length, message, interferer: [1] * length)
    assert "finite numbers" in subnyq.run("wideband", estimators="nan", trials=1).row().messages[0]
    assert subnyq.run("blocker", estimators="mine", trials=1).row().failed == 1


def test_the_most_trials_start_in_little_memory_and_ctrl_c_says_what_is_kept(tmp_path):
    def interrupt(volts):
        raise KeyboardInterrupt

    subnyq.register_estimator("voltmeter")(interrupt)
    flags = ["sweep", "voltmeter", "--vary", "adc.bits=4", "--estimator", "interrupt"]
    assert "with --out DIR, finished trials would be kept" in cli(*flags).err
    tracemalloc.start()
    done = cli(*flags, "--trials", 10**8, "--out", tmp_path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (done.status, peak < 20e6) == (130, True)
    assert f"finished trials are kept in {tmp_path}, and the same command resumes" in done.err


def test_the_time_of_compiling_is_no_cost_of_an_estimator():
    outcomes = [Outcome("mean", "done", seconds=seconds) for seconds in (9.0, 0.01, 0.01)]
    assert Tally(enumerate(outcomes)).row("mean", Case({}, 3), metrics={}).seconds == 0.01


def test_arguments_of_the_wrong_kind_are_named():
    with pytest.raises(InputError, match="vary must map paths to values"):
        sweep(["adc.bits"])
    with pytest.raises(InputError, match="a requirement must be a metric"):
        budget({"adc.bits": [4]}, -20)


def test_one_verdict_is_not_spread_over_all_sub_channels():
    verdict = SimpleNamespace(vacant=[True], converged=True, iterations=0, message="")
    subnyq.register_estimator("holes", "mine")(lambda graph, y: verdict)
    small = {"graph.subchannels": 40, "graph.model": "ideal"}
    row = subnyq.run("holes", estimators="mine", set=small, trials=1).row()
    assert "vacant must have an entry for each of 40 sub-channels, not 1" in row.messages[0]
