"""The Nyquist and the swept receiver."""

import numpy as np
import pytest
from cli_tools import subnyq as command

import subnyq
from subnyq import InputError
from subnyq.estimators.swept import Sweep, analyse_sweeps
from subnyq.testbench.config.setup import prepare
from subnyq.testbench.trial import Point, Trial

SWEPT = {"receiver.kind": "swept", "signal.samples": 8192}
NYQUIST = {"receiver.kind": "nyquist", "signal.samples": 1024}


def metrics(values, trials=1, **options):
    row = subnyq.run("monitor", set=values, trials=trials, workers=1, **options).rows[0]
    return {name: interval.value for name, interval in row.metrics.items()}


@pytest.mark.parametrize("real", [False, True])
def test_nyquist_calibration_takes_out_gain_offset_skew_and_image(real):
    faults = {"clock.skew": "50ps", "amplifier.iq_phase": 3, "adc.offset": 0.05}
    values = {**NYQUIST, **faults, "adc.gain_error": 0.03, "signal.real": real}
    plain, corrected = (metrics({**values, "calibration.enabled": c}) for c in (False, True))
    assert plain["nmse_db"] > -25 > -50 > corrected["nmse_db"]


@pytest.mark.parametrize(
    ("decimation", "dwell", "sweeps", "pfa"),
    [(4, 128, 400, 0.01), (4, 900, 80, 0.05), (64, 32, 20, 0.2)],
)
def test_the_energy_detector_keeps_its_false_alarm_rate_and_finds_the_noise(
    decimation, dwell, sweeps, pfa
):
    period = Sweep(samples=1, decimation=decimation, blank=0, dwell=dwell).period
    plan = Sweep(samples=sweeps * period, decimation=decimation, blank=0, dwell=dwell)
    noise = np.random.default_rng(1).standard_normal(2 * plan.samples // decimation).view(complex)
    survey = analyse_sweeps(noise, plan, pfa=pfa)
    # 128 alarms or more are expected, so 9% rms.
    assert survey.occupied.mean() == pytest.approx(pfa, rel=0.27)
    assert survey.noise_floor.sum() == pytest.approx(2 * decimation, rel=0.02)


@pytest.mark.parametrize("real", [False, True])
def test_swept_lists_tones_at_their_levels_over_a_floor_of_kt(real):
    tones = {
        "a": {"kind": "tone", "level": -30, "frequency": "403.3 MHz"},
        "b": {"kind": "tone", "level": -80, "frequency": "131.7 MHz"},
    }
    got = metrics({**SWEPT, "signal.real": real, "adc.bits": 16, "emitter": tones})
    assert (got["pd"], got["level_error_db"] < 0.4) == (1, True)
    assert got["noise_floor_db"] == pytest.approx(-173.98, abs=0.6)


def test_a_blocker_costs_a_swept_receiver_range_only_in_its_own_step():
    strong = {"kind": "qpsk", "level": -20, "frequency": "400 MHz"}
    weak = {"kind": "qpsk", "level": -80, "frequency": "-250 MHz"}
    values = {**SWEPT, "adc.bits": 6, "emitter": {"strong": strong, "weak": weak}}
    assert metrics(values)["pd_weak"] == 1
    assert metrics({**values, "agc.gain": 33})["pd_weak"] == 0


def test_swept_catches_a_pulse_when_it_meets_the_dwell_of_its_step():
    """Six steps of 64 + 96 chips to settle and 4096 to dwell, and a pulse of 4000."""
    sweep, trials = 6 * (160 + 4096), 60
    pulse = {"kind": "tone", "level": -50, "frequency": "60 MHz", "duration": "4 us"}
    values = {**SWEPT, "tuner.dwell": "4.096 us", "signal.samples": sweep}
    point = Point(
        prepare("monitor", set={**values, "emitter": {"a": {**pulse, "start": "random"}}})
    )
    first = 3 * (160 + 4096) + 160
    expected, caught = [], []
    for index in range(trials):
        ((start, stop),) = Trial(point, index).truth.emitters[0].spans(sweep)
        expected.append(start < first + 4096 and stop > first)
        if index < 10:
            caught.append(Trial(point, index).run(["multiband"])[0].scores["pd"][0] == 1)
    assert caught == expected[:10]
    assert np.mean(expected) == pytest.approx((4096 + 4000) / (sweep - 4000), abs=0.15)


def test_swept_calibration_takes_out_the_spurs_of_its_mixer():
    tone = {"a": {"kind": "tone", "frequency": "130 MHz"}}
    values = {**SWEPT, "emitter": tone, "tuner.dc_offset": 0.2, "tuner.iq_phase": 2}
    plain, corrected = (metrics({**values, "calibration.enabled": c}) for c in (False, True))
    assert plain["pfa"] > 0.08 > 0.04 > corrected["pfa"]
    assert corrected["level_error_db"] < 0.2


def test_swept_says_what_it_cannot_do(tmp_path):
    words = ["run", "monitor", "--set", "receiver.kind=swept", "--trials", 1]
    assert "never saw 67% of the band" in command(*words, "--set", "signal.samples=1500").err
    assert "must hold a whole step" in command(*words, "--set", "signal.samples=300").err
    assert "own energy detector" in command(*words, "--estimator", "l1").err
    assert "recovers no samples" in command(*words, "--recovered", tmp_path / "x.cf32").err
    with pytest.raises(InputError, match="must hold 8 samples of the converter"):
        metrics({**SWEPT, "tuner.dwell": "1ns"})


@pytest.mark.parametrize("values", [NYQUIST, SWEPT], ids=["nyquist", "swept"])
def test_a_dump_and_a_recording_are_taken(values, tmp_path):
    kind, tone = values["receiver.kind"], {"a": {"kind": "tone", "frequency": "130 MHz"}}
    trial = Trial(Point(prepare("monitor", set={**values, "emitter": tone, "agc.gain": 45})))
    (tmp_path / "dump").write_bytes(trial.capture().streams["main"])
    trial.truth.source(0, 4 * values["signal.samples"])[::4].astype("c8").tofile(
        tmp_path / "x.cf32"
    )
    for words in (
        ["estimate", tmp_path / "dump", "--scenario", "monitor", "--set", "agc.gain=45"],
        ["run", "monitor", "--input", tmp_path / "x.cf32", "--rate", "1G"],
    ):
        row = command(*words, "--set", f"receiver.kind={kind}", "--json").json["rows"][0]
        low, high = max(row["estimate"]["emitters"], key=lambda entry: entry["level_db"])["band"]
        assert low < 130e6 < high < low + 25e6
