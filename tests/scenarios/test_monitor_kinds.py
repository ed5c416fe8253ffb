"""The multicoset, non-uniform and modulated wideband receivers, through the bitstream."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import subnyq
from subnyq import components
from subnyq.emulator.core.lfsr import Lfsr
from subnyq.emulator.sim.components.sampler_bank import SamplerBank
from subnyq.errors import InputError, SubnyqWarning
from subnyq.scenarios.framework.pipeline import Point, Trial
from subnyq.scenarios.monitor import SCENARIO
from subnyq.scenarios.monitor.architectures import read_patterns
from subnyq.scenarios.monitor.kinds import KINDS, patterns

OURS = ["nonuniform", "multicoset", "mwc"]
THREE_QPSK = {**{f"emitter.{name}.kind": "qpsk" for name in "abc"}, "signal.snr_db": 60}
COLLAPSED = {"mwc.branches": 4, "mwc.collapse": 2}


def _trial(kind, values=(), index=0, scene=THREE_QPSK):
    values = {**scene, "receiver.kind": kind, "signal.samples": 4096, **dict(values)}
    return Trial(Point(SCENARIO, SCENARIO.settings.with_values(values), seed=5), index)


def _score(trial, metric="nmse_db", estimator="multiband"):
    (outcome,) = trial.run([estimator])
    assert outcome.scores, outcome.message
    return outcome.scores[metric][0]


@pytest.mark.parametrize("kind", OURS)
def test_a_quarter_of_the_samples_recovers_three_carriers(kind):
    trial = _trial(kind, {"signal.samples": 16384})
    assert _score(trial) < -45
    assert KINDS[kind].sample_fraction(trial.point.settings) == 0.25


@pytest.mark.parametrize(
    ("kind", "values"),
    [
        ("nonuniform", {"nonuniform.spacing": 3.3}),
        ("multicoset", {"multicoset.cosets": "9,2,5", "multicoset.period": 11}),
        ("mwc", {"mwc.patterns": "lfsr"}),
        ("mwc", {**COLLAPSED, "filter.kind": "chebyshev", "signal.real": True}),
    ],
)
def test_the_response_is_what_the_emulated_hardware_does_to_a_tone(kind, values):
    tone = {"emitter.a.kind": "tone", "emitter.a.frequency": 313.7e6, "signal.temperature": 0}
    trial = _trial(kind, {**values, "signal.samples": 512, "adc.bits": 20}, scene=tone)
    measured, (emitter,) = trial.back_end().observation, trial.truth.emitters
    response = measured.response
    expected = response.columns(0, response.samples, np.array([0.3137]))[:, 0]
    expected *= emitter.rms * np.exp(1j * emitter.phase)
    if "signal.real" in values:
        expected = np.sqrt(2) * expected.real
    rows = response.rows(np.array([0]), response.samples)[0]
    error = measured.values.ravel()[rows] / measured.gain - expected
    assert np.linalg.norm(error) < 1e-3 * np.linalg.norm(expected)


@pytest.mark.parametrize(
    ("kind", "faults"),
    [
        ("multicoset", {"clock.skew": 50e-12}),
        ("multicoset", {"sampler.bandwidth": 1e9, "sampler.bandwidth_spread": 0.1}),
        ("nonuniform", {"sampler.bandwidth": 1e9, "amplifier.iq_gain_db": 1}),
        ("mwc", {**COLLAPSED, "filter.corner_error": 0.02}),
        ("mwc", {**COLLAPSED, "filter.corner_spread": 0.05, "mixer.feedthrough": 0.05}),
    ],
)
def test_calibration_wins_back_25_db(kind, faults):
    before, after = (_score(_trial(kind, {**faults, "calibration.enabled": on})) for on in (0, 1))
    assert after < before - 25


@pytest.mark.parametrize("kind", ["multicoset", "mwc"])
def test_the_gain_loop_and_lost_packets_are_followed(kind):
    values = {**COLLAPSED, "agc.loop": True, "agc.gain": 40, "link.packet_loss": 0.01}
    trial = _trial(kind, values)
    assert _score(trial, "pd") == 1
    assert len(np.unique(trial.back_end().observation.gain)) > 1


@pytest.mark.parametrize("kind", OURS)
def test_a_recording_comes_back_on_its_own_scale(kind, tmp_path):
    x = 0.3 * np.hanning(3001) * np.exp(2j * np.pi * 0.2137 * np.arange(3001))
    np.save(tmp_path / "in.npy", x)
    with pytest.warns(SubnyqWarning, match="no sample rate"):
        run = subnyq.run("monitor", input=tmp_path / "in.npy", set={"receiver.kind": kind})
    assert np.allclose(run.recovered().read(0, 3001)[:, 0], x, atol=2e-3)


@pytest.mark.parametrize("kind", ["multicoset", "mwc"])
def test_music_finds_the_slices_and_each_bin_is_solved(kind):
    trial = _trial(kind, {"signal.samples": 16384})
    assert _score(trial, estimator="ctf_music") < -24
    findings = trial.results["ctf_music"]
    inner = [np.rint(32 * e.frequency + side) for e in trial.truth.emitters for side in (-0.3, 0.3)]
    assert set(inner) <= set(findings.survey.support)
    middle = trial.truth.samples(4000, 12000)
    assert np.linalg.norm(findings.recovered(4000, 12000) - middle) < 0.01 * np.linalg.norm(middle)


def test_the_classical_methods_refuse_a_receiver_that_is_not_periodic():
    outcomes = _trial("nonuniform", {"signal.samples": 256}).run(["ctf_somp", "ruler"])
    assert [outcome.status for outcome in outcomes] == ["refused"] * 2


def test_the_rulers_error_falls_by_6_db_for_4_times_the_record():
    full = {"emitter.a.kind": "noise", "emitter.a.bandwidth": 900e6, "emitter.b.kind": "qpsk"}
    errors = [
        [
            _score(_trial("multicoset", values, k, full), "spectrum_error_db", "ruler")
            for k in range(4)
        ]
        for samples in (2048, 32768)
        for values in [{"multicoset.search": "ruler", "signal.samples": samples}]
    ]
    # One trial's error spreads by about 1 dB.
    assert np.mean(errors[0]) - np.mean(errors[1]) == pytest.approx(12, abs=2.5)


def test_shaped_patterns_notch_a_blocker_and_leave_the_converter_to_a_weak_signal():
    scene = {"emitter.a.kind": "qpsk", "emitter.a.level": -20, "emitter.a.frequency": 250e6}
    scene |= {"emitter.a.bandwidth": 10e6, "emitter.b.kind": "qpsk", "emitter.b.level": -60}
    scene |= {"emitter.b.frequency": -110e6, "adc.bits": 6}
    notch = {"mwc.patterns": "tabu", "mwc.notch": 250e6, "mwc.notch_width": 10e6}
    plain, notched = (_score(_trial("mwc", own, scene=scene), "evm_b_db") for own in ({}, notch))
    assert notched < plain - 10


@pytest.mark.parametrize(
    "text",
    [
        "1 -1 -1 1\n-1 -1 1 1\n",
        "\ufeff# two branches\r\n1.0,-1.0,-1.0,1.0\r\n-1,-1,+1,+1,\r\n",
        "+--+\n--++",
        "// bit 1 is -1\n0110\n1100\n",
    ],
)
def test_patterns_are_read_as_people_write_them(text, tmp_path):
    (tmp_path / "p.txt").write_text(text)
    assert read_patterns(str(tmp_path / "p.txt")) == ("+--+", "--++")


def test_a_capture_holds_the_patterns_of_a_file_that_is_gone(tmp_path):
    chips = np.random.default_rng(2).choice([1, -1], 32)
    np.savetxt(file := tmp_path / "chips.txt", chips, "%d")
    trial = _trial("mwc", {"mwc.file": str(file), "signal.samples": 256})
    file.unlink()
    drive = SCENARIO.core_design(trial.back_end().nominal).drive
    assert np.allclose(
        np.abs(np.fft.fft([1 - 2 * (word >> 3 & 1) for word in drive.bits])),
        np.abs(np.fft.fft(chips)),
    )


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"mwc.collapse": 3}, r"mwc.collapse must divide mwc.period \(32\), not be 3"),
        ({"mwc.patterns": "tabu"}, "mwc.notch must be a frequency for the designer tabu"),
        ({"mwc.notch": 1e8}, "mwc.patterns must be a designer such as tabu"),
        ({"mwc.chips": "+-+"}, r"must be mwc.period \(32\) chips of \+ or -, not the 3"),
        ({"mwc.file": "absent.txt"}, "mwc.file must be readable"),
        ({"multicoset.cosets": "1,1"}, "multicoset.cosets must differ"),
        ({"multicoset.branches": 33}, "multicoset.branches must number at most 32, not 33"),
        ({"nonuniform.least_spacing": 5}, "must be at most nonuniform.spacing"),
    ],
)
def test_bad_settings_are_refused(values, message):
    with pytest.raises(InputError, match=message):
        SCENARIO.settings.with_values(values)


def test_searched_cosets_do_what_they_are_searched_for():
    ruler = np.array(patterns.ruler_cosets(8, 32))
    assert len(np.unique((ruler[:, None] - ruler) % 32)) == 32
    cosets = patterns.incoherent_cosets(8, 32)
    assert np.abs(np.exp(2j * np.pi * np.outer(range(1, 32), cosets) / 32).mean(1)).max() < 0.5
    with pytest.raises(InputError, match="enough for a ruler of period 32"):
        patterns.ruler_cosets(6, 32)


@given(st.integers(1, 999), st.integers(1, 6), st.floats(0, 9))
def test_the_non_uniform_clock_keeps_its_least_and_mean_spacing(seed, least, more):
    gaps = patterns.sample_gaps(Lfsr.maximal(31, seed), 64, least + more, least)
    assert gaps.min() >= least
    assert gaps.sum() == round(64 * (least + more))


@pytest.mark.parametrize("block", [1, 3, 1000])
def test_a_bank_of_samplers_gives_each_its_own_instant_in_any_blocks(block):
    receiver = components.Receiver(components.ClockSettings(rate=1))
    receiver.add("input", components.Input(lambda time: time))
    receiver.add("rom", components.ChipSource(components.PatternDrive((2, 0, 0, 1, 0), 2), 5))
    bank = SamplerBank(2, 5)
    receiver.add("bank", bank, signal="input", chips="rom.chips", strobe="rom.strobe")
    held = components.Bench(batch_windows=block).record(receiver, 15, watch=["bank"])["bank"]
    assert np.allclose(held.values, [[3, 0], [8, 5], [13, 10]], atol=1e-3)


@pytest.mark.parametrize("kind", ["nonuniform", "nyquist", "swept"])
def test_sensitivity_ranks_the_parts_that_a_kind_has(kind):
    values = {"receiver.kind": kind, "signal.samples": 2048}
    only = ["vga", "mixer", "adc.bits"]
    ranked = subnyq.sensitivity("monitor", only=only, set=values, trials=1, workers=1)
    assert ranked.ranking() == ["adc.bits"]


def test_a_value_for_a_part_that_no_receiver_of_the_study_has_gets_a_note():
    values = {"mixer.gain_mismatch": 0.1, "signal.samples": 512}
    options = {"set": values, "trials": 1, "workers": 1}
    with pytest.warns(SubnyqWarning, match="no part that takes mixer.gain_mismatch"):
        subnyq.run("monitor", **options | {"set": {**values, "receiver.kind": "multicoset"}})
    both = subnyq.sweep("monitor", {"receiver.kind": ["multicoset", "mwc"]}, **options)
    assert not both.caveats()


def test_the_swept_converter_is_muted_while_the_tuner_settles():
    """A vacant step has a high gain, which the last step's ringing would overload."""
    row = subnyq.run("monitor", set={"receiver.kind": "swept"}, trials=2, workers=1).row()
    assert row.counts["clipped"] == 0
    assert row.range_used < 1
    assert any("own energy detector" in remark for remark in row.remarks)
