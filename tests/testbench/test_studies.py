"""Sweeps, sensitivity and budgets against the closed forms of the voltmeter."""

import math

import pytest
from cli_tools import subnyq as cli

import subnyq
from subnyq import InputError, SubnyqWarning

pytestmark = pytest.mark.usefixtures("toy")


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


def test_an_error_in_lsb_is_compared_with_a_converter_of_the_same_width():
    results = subnyq.sensitivity("voltmeter", only="adc.dnl", trials=50, workers=1)
    assert results.rows[0].ideal["error"].value == pytest.approx(quantisation_rms(10), rel=0.25)


def test_what_the_user_sets_stays_on_in_the_ideal_receiver():
    options = {"trials": 50, "workers": 1, "set": {"adc.bits": 5, "adc.full_scale": 4}}
    with pytest.warns(SubnyqWarning, match="adc.stuck_bit at severe is left out"):
        results = subnyq.sensitivity("voltmeter", only=["adc.noise", "adc.stuck_bit"], **options)
    assert results.rows[0].ideal["error"].value == pytest.approx(quantisation_rms(5), rel=0.25)


def budget(vary, require, **options):
    return subnyq.budget("voltmeter", vary, require, **{"trials": 60, "workers": 1, **options})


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
