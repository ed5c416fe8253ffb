import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtr

from subnyq.emulator.blocks.comparator import Comparator, ComparatorSettings
from subnyq.emulator.core.design import CoreDesign
from subnyq.emulator.core.transactions import PacketModel
from subnyq.emulator.signals.recording import Recording
from subnyq.emulator.signals.streams import Streams
from subnyq.errors import InputError, SubnyqWarning
from subnyq.estimators.frugal import exact_powers, power_spectrum
from subnyq.scenarios.frugal import SCENARIO, sensor
from subnyq.scenarios.frugal.channel import received_samples
from subnyq.scenarios.frugal.reports import packet
from subnyq.scenarios.frugal.stimulus import MARGIN
from subnyq.scenarios.frugal.thresholds import LevelTracker
from subnyq.scenarios.papers import frugal as experiments
from subnyq.testbench.config.setup import prepare
from subnyq.testbench.trial import Point, Trial

EXACT = {"network.exact": True}


def trial(values, index=0, **options):
    return Trial(Point(prepare("frugal", set=values, **options)), index)


def votes(run):
    return SCENARIO.decode(run.point.settings, run.capture())


def mean_score(values, metric, trials, estimator="probit", **options):
    outcomes = [trial(values, index, **options).run([estimator])[0] for index in range(trials)]
    return np.mean([outcome.scores[metric][0] for outcome in outcomes])


def described(run):
    run.run(["probit"])
    return SCENARIO.describe(run.point.settings, run.results["probit"])


@given(st.integers(0, 65530), st.integers(2, 128))
def test_the_fusion_centre_rebuilds_the_taps_of_the_core(first, length):
    serials = range(first, first + 3)
    stage = sensor.detector(
        SCENARIO.settings.with_values({"network.filter_length": length, "fusion.order": 1})
    )
    taps = np.array([stage.taps(seed) for seed in sensor.tap_seeds(serials)])
    assert sensor.pn_filters(serials, length) == pytest.approx(taps.conj() / np.sqrt(2 * length))


def test_neighbouring_serial_numbers_give_unrelated_filters():
    filters = sensor.pn_filters(range(200), 34)
    overlaps = np.abs(filters @ filters.conj().T)[np.triu_indices(200, 1)] ** 2
    assert overlaps.mean() == pytest.approx(1 / 34, rel=0.05)
    assert overlaps.max() < 0.5


@pytest.mark.parametrize("real", [True, False])
def test_bits_are_those_of_filtering_the_samples_in_floating_point(real):
    run = trial({"signal.real": real, "network.averages": 200, "threshold.spread": 0.2})
    heard, x = votes(run), run.truth.samples(0)[MARGIN:-MARGIN]
    x = x / np.sqrt(np.mean(np.abs(x) ** 2))
    powers = [np.mean(np.abs(np.convolve(x, g.conj(), "valid")) ** 2) for g in heard.filters]
    clear = np.abs(powers - heard.thresholds) > 1e-3
    assert clear.sum() > 95
    assert np.array_equal(heard.bits[clear], (powers >= heard.thresholds)[clear])


def test_the_oversampled_path_gives_the_same_bits_when_it_changes_nothing():
    assert np.array_equal(votes(trial({})).bits, votes(trial({"clock.jitter": 1e-20})).bits)


def test_sampled_powers_converge_to_the_exact_ones():
    """The error of a power falls as 1 / sqrt(N), and so does the share of wrong bits."""
    shares = [mean_score({"network.averages": N}, "wrong_bits", 3) for N in (64, 1024, 16384)]
    assert shares[0] > shares[1] > shares[2]
    assert shares[2] < min(shares[0] / 5, 0.04)


def test_the_paper_preset_has_thirty_right_ones():
    assert mean_score({}, "ones", 3, preset="paper") == pytest.approx(0.3)
    assert mean_score({}, "wrong_bits", 3, preset="paper") == 0


@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize("shift", [0.2, -0.35])
def test_a_complex_peak_comes_back_unmirrored(exact, shift):
    values = {"signal.real": False, "signal.taps": [1] * 5, "signal.shift": shift}
    found = described(trial({**values, "fusion.order": 4, "network.exact": exact}))
    assert found["peak_frequency"] / 1e9 == pytest.approx(shift, abs=0.03)
    json.dumps(found, allow_nan=False)


@pytest.mark.parametrize("real", [True, False])
def test_the_source_has_the_spectrum_that_is_scored(real):
    run = trial({"signal.real": real, "signal.snr_db": 3, "network.averages": 100_000})
    x = run.truth.samples(0)
    lags = [np.vdot(x[: len(x) - k], x[k:]) / len(x) for k in range(10)]
    assert lags == pytest.approx(run.truth.reference, abs=0.02)


def test_threshold_errors_act_like_the_analog_comparator():
    count, streams = 40_000, Streams(1)
    errors = ComparatorSettings(offset=0.1, noise=0.05, hysteresis=0.2)
    analog = Comparator(errors, streams, count).decide(np.full((1, count), 0.05))[0] == 0
    assert np.array_equal(analog, Comparator(errors, streams, count).trip_points() <= 0.05)
    assert analog.mean() == pytest.approx(ndtr(-0.05 / np.hypot(0.1, 0.05)), abs=0.01)
    errors = ComparatorSettings(hysteresis=0.2, metastability=0.1)
    for volts, share in ((-0.01, 0), (0.01, 0.5), (0.19, 0.5), (0.21, 1)):
        analog = Comparator(errors, streams, count).decide(np.full((1, count), volts)) == 0
        digital = Comparator(errors, streams, count).trip_points() <= volts
        assert [analog.mean(), digital.mean()] == pytest.approx([share, share], abs=0.01)


@pytest.mark.parametrize("exact", [True, False])
def test_a_trip_point_beyond_the_register_is_held_at_its_ends(exact):
    values = {**SCENARIO.small, "network.exact": exact, "comparator.offset": 100}
    offsets = Streams().fixed("comparator.offset").standard_normal(16)
    assert np.array_equal(votes(trial(values)).bits, offsets > 0)


def test_the_agc_undoes_any_gain_within_its_range():
    gains = {**EXACT, "channel.gain_spread_db": 20}
    assert mean_score(gains, "wrong_bits", 1) == 0
    assert mean_score({**gains, "agc.range_db": 0}, "wrong_bits", 1) > 0.3


def test_fading_keeps_the_mean_power_and_has_the_rice_factor():
    values = {"channel.fading": 0.25, "channel.coherence": 4, "agc.range_db": 0}
    settings = SCENARIO.settings.with_values({**values, "signal.real": False})
    y = received_samples(settings, Streams(), np.ones(80_000, complex))
    assert np.mean(np.abs(y) ** 2) == pytest.approx(1, abs=0.02)
    assert np.abs(y.mean()) ** 2 / y.var() == pytest.approx(3, rel=0.05)


def test_the_link_flips_reports_under_a_valid_crc_and_loses_damaged_ones():
    base = {**EXACT, "network.sensors": 400}
    clean = votes(trial(base)).bits
    assert np.array_equal(votes(trial({**base, "link.flip_rate": 1})).bits, ~clean)
    flipped = votes(trial({**base, "link.flip_rate": 0.2})).bits
    assert np.mean(flipped != clean) == pytest.approx(0.2, abs=0.06)
    damaged = trial({**base, "link.bit_error_rate": 0.01})
    assert len(votes(damaged).bits) / 400 == pytest.approx(0.99**72, abs=0.075)
    assert damaged.run(["probit"])[0].scores["wrong_bits"][0] == 0


@pytest.mark.parametrize("start", [0.3, 4])
def test_the_adaptive_threshold_finds_its_share_from_the_bits(start):
    values = {**EXACT, "threshold.mode": "adaptive", "threshold.rounds": 10}
    heard = votes(trial({**values, "threshold.level": start, "threshold.share": 0.4}))
    assert (heard.levels[0], len(heard.levels)) == (start, 10)
    assert heard.bits.mean() == pytest.approx(0.4, abs=0.05)


def test_the_adaptive_threshold_is_misled_by_inverted_bits_and_waits_out_silence():
    values = {**EXACT, "threshold.mode": "adaptive", "threshold.level": 4, "threshold.rounds": 2}
    assert votes(trial({**values, "link.flip_rate": 1})).levels[1] > 4
    tracker = LevelTracker(2.0, 0.3)
    tracker.update(np.zeros(0, bool))
    assert tracker.level == 2.0


def test_spread_thresholds_recover_the_contrast():
    noisy = {**EXACT, "threshold.mode": "oracle", "signal.snr_db": 0}
    spread = mean_score({**noisy, "threshold.spread": 0.1}, "nmse", 10)
    assert spread < mean_score(noisy, "nmse", 10) / 3


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"threshold.level": 100}, "all 16 are zeros"),
        ({"threshold.level": 0.001}, "all 16 are ones"),
        ({"link.packet_loss": 1}, "no report arrived"),
    ],
)
def test_useless_reports_get_a_message(values, message):
    (outcome,) = trial({**SCENARIO.small, **values}).run(["probit"])
    assert not outcome.scores
    assert message in outcome.message


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"fusion.order": 34}, r"fusion.order must be below network.filter_length \(34\), not 34"),
        ({"signal.shift": 0.1}, "signal.shift must be 0 while signal.real is true"),
        ({"signal.taps": [0, 0]}, "signal.taps must not all be 0"),
        ({"network.first_serial": 65500}, "network.first_serial must be at most 65436"),
    ],
)
def test_settings_that_do_not_fit_are_refused(values, message):
    with pytest.raises(InputError, match=message):
        SCENARIO.settings.with_values(values)


def test_exact_powers_say_which_errors_they_ignore():
    with pytest.warns(SubnyqWarning, match="ignores adc.bits"):
        SCENARIO.settings.with_values({**EXACT, "adc.bits": 4})


def test_a_capture_without_its_thresholds_is_refused():
    run = trial(SCENARIO.small)
    with pytest.raises(InputError, match="the capture's levels"):
        SCENARIO.decode(run.point.settings, replace(run.capture(), known={"first_serial": 0}))


@pytest.mark.parametrize("scale", [1e-9, 1e6])
def test_a_recorded_tone_is_found_at_any_scale(scale):
    x = scale * np.exp(2j * np.pi * 0.125 * np.arange(600))
    run = trial({}, input=Recording.from_array(x, sample_rate=8000))
    assert described(run)["peak_frequency"] == pytest.approx(1000, abs=120)
    assert power_spectrum(run.truth.reference, 64).argmax() == 8
    assert exact_powers([[1.0]], run.truth.reference) == pytest.approx(1)


def test_a_recording_that_is_too_short_or_only_partly_heard_is_reported():
    recording = Recording.from_array(np.sin(np.arange(500)))
    with pytest.raises(InputError, match=r"network\.averages must be at most 467"):
        trial({"network.averages": 468}, input=recording).capture()
    with pytest.warns(SubnyqWarning, match="first 133 of the 500 samples"):
        trial({"network.averages": 100}, input=recording).capture()


@pytest.mark.filterwarnings("ignore::subnyq.errors.SubnyqWarning")
def test_the_strong_burst_of_a_real_recording(shared_data):
    """The burst occupies +225 to +338 kHz."""
    run = trial({}, input=shared_data / "ism" / "rtlsdr_868.625M_2M4_issue48.cu8")
    assert 225e3 <= described(run)["peak_frequency"] <= 338e3


def test_verdicts_follow_the_measurements():
    errors = {"spca": np.array([[1.0, 1.1, 0.9]]), "sdr": np.array([[2.0, 2.2, 1.9]])}
    curves = experiments.Curves(errors, np.zeros(0))
    assert experiments._beats(curves, "", "spca", "sdr").reproduces
    assert not experiments._beats(curves, "", "sdr", "spca").reproduces


@pytest.mark.parametrize("serial", [0, 0x1234, 0xFFFF])
@pytest.mark.parametrize("is_above", [False, True])
def test_a_report_is_framed_as_the_core_frames_it(serial, is_above):
    framer = CoreDesign(name="frugal", adc_bits=1, channels=1, packet_codes=1)
    sent = PacketModel(framer, {"source": serial}).frame(np.array([-int(is_above)]))
    assert packet(serial, is_above) == sent.tobytes()
