"""The array receiver, from the scene or a recording through the bitstream to angles."""

import json

import numpy as np
import pytest
from matplotlib.figure import Figure

from subnyq.emulator.signals.recording import Recording
from subnyq.errors import InputError, SubnyqWarning
from subnyq.estimators import doa
from subnyq.scenarios.doa import SCENARIO
from subnyq.scenarios.doa.scoring import angle_errors
from subnyq.scenarios.framework.claims import Effort
from subnyq.testbench.config.setup import prepare
from subnyq.testbench.trial import Point, Trial

SQUARE = 0.02285 * np.array([[1, 1], [-1, 1], [-1, -1], [1, -1]])
ONE = {"signal.angles": 20, "signal.snr_db": 60}


def trial(values=(), estimators=("spice_plus",), index=0, **options):
    run = Trial(Point(prepare("doa", set=dict(values), **options)), index)
    run.outcomes = run.run(estimators)
    return run


def angles(values=(), estimator="spice_plus", **options):
    return trial(values, [estimator], **options).results[estimator].latest.angles


def rmse(values, estimator="spice_ml", trials=20):
    point = Point(prepare("doa", set=values))
    scores = [Trial(point, k).run([estimator])[0].scores["rmse_deg"][0] for k in range(trials)]
    return np.sqrt(np.mean(np.square(scores)))


def snapshots(values):
    run = trial(values, [])
    return SCENARIO.decode(run.point.variant(None)[2], run.capture())


def test_plus_20_degrees_reads_plus_20_with_every_estimator():
    for result in trial(ONE, doa.ESTIMATORS).results.values():
        assert result.latest.angles == pytest.approx([20], abs=0.02)
        assert result.latest.power == pytest.approx([1], rel=0.01)


def test_the_bitstream_carries_the_papers_steering_vector():
    Y = snapshots(ONE).samples
    step = np.exp(1j * np.pi * np.sin(np.radians(20)))
    assert Y[1:] / Y[:-1] == pytest.approx(step, abs=0.01)


@pytest.mark.parametrize(
    ("geometry", "elements", "truth"),
    [("nula", 8, [-41.3, 20]), ("uca", 8, [20, 250.5]), ("ura", 12, [20, 250.5])],
)
def test_other_geometries(geometry, elements, truth):
    values = {"array.geometry": geometry, "array.elements": elements, "signal.angles": truth}
    assert angles(values) == pytest.approx(truth, abs=0.3)


def test_error_meets_the_bound_that_is_drawn():
    values = {"signal.snr_db": 10, "signal.coherent": True}
    (bound,) = SCENARIO.bounds(SCENARIO.settings.with_values(values))["rmse_deg"].values()
    assert rmse(values, trials=100) == pytest.approx(bound, rel=0.17)  # 3 standard errors


def test_the_capture_holds_no_truth():
    capture = trial({**ONE, "array.phase_error": 5}, []).capture()
    assert not {"signal.angles", "signal.snr_db", "array.phase_error"} & set(capture.design)
    assert capture.known == {"gain": 1.0, "sources": 1}


@pytest.mark.parametrize(
    ("path", "value", "radians"),
    [("array.phase_error", 5, np.radians(5)), ("array.position_error", 0.02, 2 * np.pi * 0.02)],
)
def test_phase_and_position_errors_follow_their_closed_form(path, value, radians):
    length = np.linalg.norm(0.5 * (np.arange(10) - 4.5))
    expected = np.degrees(radians / (2 * np.pi * np.cos(np.radians(20)) * length))
    values = {**ONE, path: value, "signal.snapshots": 12}
    assert rmse(values, "periodogram", 100) == pytest.approx(expected, rel=0.21)  # 3 errors


def test_gain_and_noise_spreads_have_their_size():
    def levels(values):
        Y = snapshots({**ONE, "array.elements": 100, "adc.full_scale": 16, **values}).samples
        return 10 * np.log10(np.mean(np.abs(Y) ** 2, axis=1))

    assert levels({"array.gain_error_db": 2}).std() == pytest.approx(2, rel=0.21)
    noise = levels({"signal.snr_db": -60, "array.noise_spread_db": 4})
    assert noise.std() == pytest.approx(4, rel=0.21)
    assert np.mean(10 ** (noise / 10)) == pytest.approx(1, rel=0.05)


def test_coupling_between_two_elements():
    Y = snapshots({**ONE, "array.elements": 2, "array.coupling": 0.2}).samples
    step = np.exp(1j * np.pi * np.sin(np.radians(20)))
    assert np.mean(Y[1] / Y[0]) == pytest.approx((step - 0.2) / (1 - 0.2 * step), abs=0.002)


@pytest.mark.parametrize("bits", [12, 1])
def test_calibration_removes_gain_and_phase_errors(bits):
    values = {"array.phase_error": 25, "array.gain_error_db": 2, "adc.bits": bits}
    values |= {"signal.angles": [-20, 30], "calibration.angle": 12}
    assert rmse({**values, "calibration.enabled": True}, trials=8) < rmse(values, trials=8) / 4


@pytest.mark.parametrize("calibrated", [False, True])
def test_dead_elements_are_left_out_and_named(calibrated):
    values = {"array.dead_elements": 2, "calibration.enabled": calibrated}
    result = trial(values).results["spice_plus"]
    assert len(result.dropped) == 2
    assert str(list(result.dropped)) in result.message
    assert result.latest.angles == pytest.approx([10, 40, 55], abs=0.2)
    assert not trial({**values, "receiver.drop_dead": False}).results["spice_plus"].dropped


def test_arcsine_option_recovers_the_power_ratio_behind_comparators():
    values = {"adc.bits": 1, "signal.waveform": "gaussian", "signal.snapshots": 4000}
    values |= {"signal.angles": [-20, 30], "signal.amplitudes": [1, 3], "receiver.arcsine": True}
    found = trial(values, ["spice_ml"]).results["spice_ml"].latest
    assert found.angles == pytest.approx([-20, 30], abs=0.3)
    assert found.power == pytest.approx([0.1, 0.9], abs=2 / np.sqrt(4000))


def test_lost_snapshots_are_skipped_and_dc_can_be_removed():
    values = {"link.packet_loss": 0.5, "amplifier.dc_offset": 0.5}
    assert np.abs(angles(values, "spice_ml")).min() < 1  # the offset looks like broadside
    found = angles({**values, "receiver.remove_dc": True})
    assert found == pytest.approx([10, 40, 55], abs=0.2)


def test_tracking_is_scored_at_the_middle_of_each_window():
    values = {**ONE, "signal.travel": 20, "receiver.window": 20, "receiver.hop": 30}
    run = trial(values, ["spice_ml"])
    estimate = SCENARIO.describe(run.point.settings, run.results["spice_ml"])
    path = [
        (point["time"], *point["angles"]) for point in json.loads(json.dumps(estimate))["track"]
    ]
    times = np.arange(9.5, 200, 30)
    assert np.array(path) == pytest.approx(np.column_stack([times, 20 + times / 10]), abs=0.02)
    assert run.outcomes[0].scores["rmse_deg"][0] < 0.02
    figure = Figure()
    SCENARIO.draw(figure, run.point.settings, run.truth, run.results)
    assert figure.axes[0].lines[0].get_xdata() == pytest.approx(times)


def test_errors_wrap_and_count_a_missing_source():
    assert angle_errors(np.array([1.0, 180]), np.array([179.0, 359])) == pytest.approx([1, 2])
    assert angle_errors(np.array([41.0, np.nan]), np.array([10.0, 40])) == pytest.approx([31, 1])
    assert angle_errors(np.array([np.nan]), np.array([10.0])) == pytest.approx([90])


def test_iq_recording_uses_its_carrier_and_keeps_its_units():
    positions = np.column_stack([np.zeros(5), 0.15 * np.arange(5)])
    phases = 2 * np.pi * positions[:, 1] * 868e6 / 299_792_458 * np.sin(np.radians(-32))
    samples = 1e-3 * np.exp(1j * (0.3 * np.arange(300)[:, None] + phases))
    recording = Recording.from_array(samples, sample_rate=1e6, center_frequency=868e6)
    run = trial({"array.positions": positions, "signal.sources": 1}, input=recording)
    estimate = SCENARIO.describe(run.point.settings, run.results["spice_plus"])
    assert estimate["angles"] == pytest.approx([-32], abs=0.05)
    assert estimate["power"] == pytest.approx([1e-6], rel=0.01)
    assert "front and back are ambiguous" in estimate["reference"]
    assert run.outcomes[0].scores == SCENARIO.bounds(run.point.settings) == {}
    with pytest.warns(SubnyqWarning, match="without --array: assuming a ula"):
        trial({"signal.sources": 1}, input=recording)


def test_real_recording_passes_the_emulated_link():
    rng = np.random.default_rng(0)
    sound = rng.normal(size=8000) * np.repeat(rng.random(10) < 0.5, 800)
    lead = SQUARE @ [np.cos(np.radians(300)), np.sin(np.radians(300))] / 343
    turns = np.outer(np.fft.rfftfreq(8000, 1 / 16000), lead)
    samples = np.fft.irfft(np.fft.rfft(sound)[:, None] * np.exp(2j * np.pi * turns), axis=0)
    recording = Recording.from_array(samples, sample_rate=16000)
    values = {"array.positions": SQUARE, "signal.angles": 300}
    assert trial(values, input=recording).outcomes[0].scores["rmse_deg"][0] < 1
    (lost,) = trial({**values, "link.packet_loss": 1}, input=recording).outcomes
    assert (lost.status, lost.message) == ("failed", "no packet of the main record arrived")


@pytest.mark.parametrize(
    ("file", "positions", "truth", "tolerance"),
    [
        ("a180e19_3_1b6ede00.wav", SQUARE, [180], 3),
        ("a180e19_a224e34_3_1a9b2d80.wav", SQUARE, [180, 225], 5),
        ("a180e19_a224e34_a269e49_3_1d690880.wav", SQUARE, [180, 225, 270], 5),
        ("uca16_egs.wav", doa.uca(16, 0.1 * np.sin(np.pi / 16)), [59], 6),
    ],
)
def test_microphone_recordings(shared_data, file, positions, truth, tolerance):
    values = {"array.positions": positions, "signal.sources": len(truth)}
    found = angles(values, input=shared_data / "mic-array" / file)
    assert found == pytest.approx(truth, abs=tolerance)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"signal.angles": [10, 100]}, "within 90 degrees of broadside"),
        ({"signal.angles": [10, 20], "signal.sources": 3}, "each of the 3 sources, not 2"),
        ({"signal.elevations": 30}, "must be 0 for a line"),
        ({"receiver.arcsine": True}, "needs adc.bits = 1"),
        ({"receiver.window": 201}, "at most signal.snapshots"),
        ({"array.dead_elements": 9}, "must leave 2 of the 10"),
        ({"array.geometry": "ura", "array.elements": 7}, "rows times columns"),
        ({"array.positions": [[0, 0], [1]]}, "all of 1, 2 or 3 coordinates"),
        ({"array.positions": [[1, 1], [1, 1]]}, "must have an extent"),
        ({"signal.kind": "iq"}, "must be synthetic without --input"),
    ],
)
def test_bad_settings(values, message):
    with pytest.raises(InputError, match=message):
        trial(values)


@pytest.mark.parametrize(
    ("samples", "rate", "values", "message"),
    [
        (np.ones((999, 4)), 8000, {}, "give --array"),
        (np.ones((999, 4)), None, {"array.positions": SQUARE}, "give --rate"),
        (np.ones((999, 6)), 8000, {"array.positions": SQUARE}, "must have 4 channels"),
        (np.ones((999, 4), complex), 8000, {"array.positions": SQUARE}, "set signal.frequency"),
        (np.zeros((999, 4)), 8000, {"array.positions": SQUARE}, "silent"),
    ],
)
def test_unsuitable_recordings(samples, rate, values, message):
    with pytest.raises(InputError, match=message):
        trial(
            {**values, "signal.sources": 1}, input=Recording.from_array(samples, sample_rate=rate)
        )


def test_too_many_sources_is_refused_with_the_limit():
    (outcome,) = trial({"signal.sources": 10}, ["music"]).outcomes
    assert outcome.status == "refused"
    assert "at most 9 for music" in outcome.message


def test_figure_2_judges_its_claims():
    claims = SCENARIO.experiments()[0].run(Effort(fixed_trials=12), Figure())
    verdicts = {claim.statement: claim.reproduces for claim in claims}
    assert verdicts["MUSIC fails for coherent sources."]
    assert not next(holds for text, holds in verdicts.items() if "below that of music" in text)
