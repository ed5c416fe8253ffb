import numpy as np
import pytest
from cli_tools import subnyq
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy.stats import mannwhitneyu

from subnyq.emulator.signals.rngs import Rngs
from subnyq.errors import InputError
from subnyq.estimators.recovery import Recovery
from subnyq.scenarios.framework.claims import Effort
from subnyq.scenarios.papers.wideband._trials import Ensemble, at_least
from subnyq.scenarios.wideband import SCENARIO, occupancy, receiver
from subnyq.scenarios.wideband.models import draw_prior
from subnyq.scenarios.wideband.spectrum import bin_frequencies, subchannel_powers
from subnyq.testbench.config.setup import prepare
from subnyq.testbench.trial import Point, Trial

CLEAN = {"signal.snr_db": 300, "adc.bits": 24}
real_and_iq = pytest.mark.parametrize("real", [False, True])


def trial_of(values, index=0, **options):
    return Trial(Point(prepare("wideband", set=values, **options)), index)


def scene_of(values):
    settings = SCENARIO.settings.with_values(values)
    return settings, SCENARIO.stimulus(settings, Rngs(), None)


def mean_scores(values, name="block_sbl", trials=1, **options):
    runs = [trial_of(values, k, **options).run([name])[0].scores for k in range(trials)]
    return {metric: np.mean([run[metric][0] for run in runs]) for metric in runs[0]}


def test_the_rebuilt_matrix_predicts_the_bitstream():
    trial = trial_of({**CLEAN, "signal.frames": 2})
    settings = trial.point.settings
    measured = SCENARIO.decode(settings, trial.capture()).values
    charges = trial.truth.spectra[1] * np.sinc(bin_frequencies(settings))
    assert measured[1] == pytest.approx(receiver.sensing_matrix(settings, 1) @ charges, abs=1e-4)


@real_and_iq
def test_every_estimator_runs_from_the_bitstream(real):
    trial = trial_of({"signal.real": real, "aic.branches": 14})
    outcomes = trial.run(SCENARIO.estimators)
    assert len(outcomes) >= 17
    assert [o.estimator for o in outcomes if not o.scores["nmse_db"][0] < -40] == []
    assert {(o.scores["pd"][0], o.scores["pfa"][0]) for o in outcomes} == {(1, 0)}
    assert not any(result.diverged for result in trial.results.values())


def test_error_falls_6_db_a_bit():
    low, high = (mean_scores({**CLEAN, "adc.bits": b}, trials=6)["nmse_db"] for b in (6, 14))
    assert (low - high) / 8 == pytest.approx(6.02, abs=0.3)


@pytest.mark.parametrize("model", ["gaussian", "decaying", "approximate", "flat", "tones"])
@pytest.mark.parametrize("off_grid", [0, 0.5])
@real_and_iq
def test_every_signal_is_1_volt_rms(model, off_grid, real):
    _, scene = scene_of({"signal.model": model, "signal.off_grid": off_grid, "signal.real": real})
    samples = scene.samples(0, 512)
    assert np.iscomplexobj(samples) != real
    assert np.mean(np.abs(samples) ** 2) == pytest.approx(1, abs=0.02)


def test_signal_models_have_the_thesis_levels():
    def sorted_powers(model):
        values = {"signal.model": model, "aic.frame": 4096, "aic.subchannels": 8}
        settings, scene = scene_of(values)
        return np.sort(subchannel_powers(settings, scene.spectra)[0])[::-1], scene

    # 512 bins give each power to 4.4%, and a ratio of two to 6%.
    powers, _ = sorted_powers("decaying")
    assert powers[:3] / powers[0] == pytest.approx(np.arange(1, 4) ** (-2 / 0.7), rel=0.2)
    powers, _ = sorted_powers("approximate")
    assert powers[3:].mean() / powers[:3].mean() == pytest.approx(1e-4, rel=0.1)
    magnitudes = np.abs(sorted_powers("flat")[1].spectra.reshape(8, -1))
    assert np.ptp(magnitudes, axis=1) == pytest.approx(0, abs=1e-9)
    scene = sorted_powers("tones")[1]
    assert np.array_equal(np.sum(np.abs(scene.spectra.reshape(8, -1)) > 1e-6, 1), scene.occupied)


@real_and_iq
def test_an_off_grid_tone_lies_above_its_bin(real):
    tone = {"signal.model": "tones", "signal.active": 1, "signal.real": real}
    settings, on_grid = scene_of(tone)
    expected = bin_frequencies(settings)[np.abs(on_grid.spectra).argmax()] + 0.25 / 256
    fine = np.abs(np.fft.fft(scene_of({**tone, "signal.off_grid": 0.25})[1].samples(0, 1024)[:, 0]))
    assert np.fft.fftfreq(1024)[fine[: 512 if real else None].argmax()] == pytest.approx(expected)


def test_leakage_limits_the_recovery_of_off_grid_tones():
    on, off = (mean_scores({"signal.model": "tones", "signal.off_grid": d}) for d in (0, 0.5))
    assert on["nmse_db"] < -50
    assert -25 < off["nmse_db"] < -5
    assert off["pd"] == 1


@real_and_iq
def test_unequal_subchannels(real):
    sizes = [2, 5, 9, 3, 13] * (4 if real else 8)
    values = {"aic.subchannel_sizes": sizes, "signal.real": real, "signal.active": 2}
    settings, scene = scene_of(values)
    assert np.array_equal(np.abs(scene.spectra[0]) > 1e-9, np.repeat(scene.occupied, sizes))
    assert sum(receiver.block_sizes(settings)) == 256 - real
    scores = mean_scores({**values, "aic.branches": 12}, "ir1")
    assert (scores["success"], scores["pd"], scores["pfa"]) == (1, 1, 0)


def test_the_threshold_trades_pd_for_pfa():
    noisy = {"signal.snr_db": 5}
    low, high = (mean_scores({**noisy, "detector.threshold_db": d}, trials=3) for d in (-15, 9))
    assert low["pd"] > high["pd"]
    assert low["pfa"] > high["pfa"]


@given(st.lists(st.integers(0, 5), min_size=8, max_size=8))
def test_the_area_under_the_roc_is_mann_whitneys_statistic(levels):
    powers, occupied = np.array(levels, float), np.arange(8) < 3
    curve = occupancy.roc(powers, occupied)
    expected = mannwhitneyu(powers[:3], powers[3:], method="asymptotic").statistic / 15
    assert np.trapezoid(curve.pd, curve.pfa) == pytest.approx(expected)


def test_detection_at_a_fixed_false_alarm_rate():
    powers = np.array([[9, 4, 5, 1], [3, 6, 2, 0.0]])
    occupied = np.array([[True, True, False, False]] * 2)
    assert occupancy.detected_at(0, powers, occupied).tolist() == [0.5, 0.5]
    assert occupancy.detected_at(0.25, powers, occupied).tolist() == [1, 1]


def test_a_drawn_prior_is_as_reliable_as_stated():
    occupied = np.arange(32) < 8
    priors = [draw_prior(Rngs(0, trial), occupied, 5, 0.7) for trial in range(400)]
    assert {len(set(prior)) for prior in priors} == {5}
    assert np.mean(occupied[np.array(priors)]) == pytest.approx(0.7, abs=0.015)  # 3 sigma


def test_prior_support_rescues_too_few_branches():
    few = {"aic.branches": 4}
    assert mean_scores(few, "l2l1", 4)["success"] == 0
    assert mean_scores({**few, "prior.size": 3}, "l2l1", 4)["success"] == 1
    named = np.flatnonzero(trial_of(few).truth.occupied).tolist()
    assert mean_scores({**few, "prior.subchannels": named}, "l2l1")["success"] == 1
    assert "prior" not in trial_of(few).capture().known


def test_options_reach_the_estimator_and_divergence_is_passed_on():
    seen = {}

    def estimator(A, y, noise_std=None, rounds=5, solver=None):
        seen.update(noise_std=noise_std, rounds=rounds, solver=solver)
        return Recovery(x=np.zeros(A.shape[1]), converged=False, diverged=True, iterations=1)

    trial = trial_of({"recovery.noise_std": 0.1, "recovery.solver": "cvxpy"})
    settings = trial.point.settings
    measurements = SCENARIO.decode(settings, trial.capture())
    result = receiver.recover(settings, measurements, estimator, lambda *_: None)
    assert seen == {"noise_std": 0.1, "rounds": 5, "solver": "cvxpy"}
    assert result.message == "1 of 1 frames did not converge; 1 diverged"


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"aic.subchannel_sizes": "100,100"}, "must add up to the 256 bins of a frame, not 200"),
        ({"signal.active": 33}, "signal.active must be at most the 32 sub-channels, not 33"),
        ({"prior.subchannels": "32"}, "prior.subchannels must be 0 to 31, not 32"),
        ({"prior.size": 4}, "prior.size at prior.reliability 1 must fit 3 occupied"),
        ({"prior.size": 1, "prior.subchannels": "1"}, "prior.size must be 0 if prior.subchannels"),
    ],
)
def test_values_that_do_not_fit_are_refused(values, message):
    with pytest.raises(InputError, match=message):
        scene_of(values)


def test_verdicts_follow_the_measurement():
    verdicts = [at_least("", "", 1.0 * (np.arange(100) < n), 0.9).verdict for n in (97, 91, 80)]
    assert verdicts == ["yes", "undecided", "no"]
    assert at_least("", "", np.ones(6), 0.97).verdict == "undecided"


def test_the_unknown_border_problem_is_that_of_the_thesis():
    from subnyq.scenarios.papers.wideband.borders import _MIXED

    draw = _MIXED.draw(Rngs(), 10)
    assert (len(draw.x), np.count_nonzero(draw.x)) == (1000, 135)
    assert sorted(draw.sizes[draw.occupied]) == [10] * 3 + [15] * 3 + [20] * 3
    assert np.array_equal(Ensemble().draw(Rngs(), 9).A, Ensemble().draw(Rngs(), 12).A[:9])


@pytest.mark.parametrize("name", ["models", "prior", "sensing", "roc", "aic", "limit"])
def test_experiments_draw_and_judge(name):
    """The other experiments use the same parts on larger problems."""
    figure = Figure()
    experiment = next(each for each in SCENARIO.experiments() if each.name == name)
    claims = experiment.run(Effort(fixed_trials=2), figure)
    assert all(axes.lines for axes in figure.axes)
    assert claims
    assert all(np.isfinite(claim.measured.value) and claim.trials == 2 for claim in claims)


def test_both_bursts_of_a_real_recording_are_found(shared_data, tmp_path):
    path = shared_data / "ism" / "rtlsdr_868.625M_2M4_issue48.cu8"
    arguments = ["--input", path, "--estimator", "block_sbl", "--out", tmp_path, "--json"]
    row = subnyq("run", "wideband", *arguments).json["rows"][0]
    assert row["metrics"]["peak_match"]["value"] >= 0.9
    assert row["estimate"]["sample_fraction"] <= 0.25
    # Measured at the Nyquist rate. One sub-channel is 75 kHz wide.
    expected = [(0, 12600, 806e3, 928e3), (73400, 90000, 225e3, 338e3)]
    for burst, (start, stop, *band) in zip(row["estimate"]["bursts"], expected, strict=True):
        assert [burst["start"], burst["stop"]] == pytest.approx([start, stop], abs=512)
        assert burst["band"] == pytest.approx(band, abs=30e3)
    assert 19 in row["estimate"]["occupied"]  # 225 to 300 kHz
    assert len(row["estimate"]["occupied"]) <= 5


def test_peaks_match_on_the_start_of_a_second_recording(shared_data):
    path = shared_data / "ism" / "rtlamr_sample.cu8"
    with pytest.warns(UserWarning, match="rate"):
        assert mean_scores({"signal.frames": 200}, input=path)["peak_match"] >= 0.9
