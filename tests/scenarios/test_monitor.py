"""The monitor scenario: its scene, levels, files and metrics, through the bitstream."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from cli_tools import subnyq as command

import subnyq
from subnyq import InputError, Recording
from subnyq.testbench import io
from subnyq.testbench.config.scenario_file import scenario_file_text
from subnyq.testbench.config.setup import prepare
from subnyq.testbench.study.opening import stored_results
from subnyq.testbench.trial import Point, Trial

SHORT = {"signal.samples": 4096}
TONE = {"emitter.a.kind": "tone", "emitter.a.frequency": "123.4 MHz", **SHORT}


def run(values=SHORT, scenario="monitor", **options):
    return subnyq.run(scenario, set=values, **{"trials": 1, "workers": 1, **options})


def metrics(results):
    return {name: interval.value for name, interval in results.rows[0].metrics.items()}


def members(scenario="monitor", **options):
    return prepare(scenario, **options).settings().emitter.members()


def test_defaults_are_changed_by_their_paths_and_replaced_by_a_new_name_or_a_file(tmp_path):
    changed = members(set={"emitter.weak.kind": "gfsk"})
    assert [(n, m.kind, m.level) for n, m in changed.items()] == [
        ("strong", "ofdm", -30),
        ("medium", "fm", -45),
        ("weak", "gfsk", -60),
    ]
    assert list(members(set={"emitter": {"my radio": {"kind": "fm"}}})) == ["my radio"]
    assert len(members(set={"emitter.x.kind": "fm", "emitter.defaults": "keep"})) == 4
    assert members(preset="empty") == {}
    file = tmp_path / "scene.toml"
    file.write_text('scenario = "monitor"\n[emitter.weak]\nkind = "tone"\n')
    assert [(n, m.level) for n, m in members(file).items()] == [("weak", -40)]
    file.write_text('scenario = "monitor"\n[emitter]\n')
    assert members(file) == {}
    values = {"emitter.weak.kind": "gfsk"}
    file.write_text(scenario_file_text("monitor", values))
    assert members(file) == changed


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"emitter.waek.level": -90}, "emitter.waek.kind must be given.*did you mean weak"),
        ({"emitter.mine.levle": -90}, "did you mean emitter.mine.level"),
        ({"emitter.a.kind": "recording"}, "emitter.a.file must be given"),
        ({"emitter.weak.relative_to": "nobody"}, "must name an emitter"),
        ({"emitter.defaults": "drop", "signal.snr_db": 10}, "must be none in an empty band"),
    ],
)
def test_bad_scenes_are_refused(values, message):
    with pytest.raises(InputError, match=message):
        run(values)


@pytest.mark.parametrize("real", [False, True])
def test_the_default_scene_is_found_at_its_levels_and_demodulated(real):
    results = run({"signal.real": real, "signal.samples": 8192})
    got = metrics(results)
    assert (got["pd"], got["ber_weak"]) == (1, 0)
    assert got["nmse_aligned_db"] <= got["nmse_db"] < -45
    levels = sorted(entry["level_db"] for entry in results.rows[0].estimate["emitters"])
    assert levels[-3:] == pytest.approx([-60, -45, -30], abs=0.5)


@pytest.mark.parametrize(("figure", "real"), [(0, False), (10, False), (10, True)])
def test_the_noise_at_the_adc_is_ktb_times_noise_figure_and_gain(figure, real):
    values = {"amplifier.noise_figure": figure, "amplifier.gain": 20, "agc.gain": 60}
    point = Point(prepare("monitor", preset="empty", set={**values, "signal.real": real}))
    codes = Trial(point).capture().packets(point.scenario.core_design(point.settings)).codes
    milliwatts = np.mean(point.settings.adc.volts(codes) ** 2) * (2 - real) / 50e-3
    chip_average = 10 * math.log10(0.7737)  # the mean of sinc^2 over the band
    expected = -173.98 + 10 * math.log10(1e9 / (1 + real)) + figure + 80 + chip_average
    assert 10 * math.log10(milliwatts) == pytest.approx(expected, abs=0.3)


def test_snr_is_all_signals_over_the_noise_of_the_whole_band():
    scene = Trial(Point(prepare("monitor", set={**TONE, "signal.snr_db": 20}))).truth
    clean, noisy = scene.samples(0, 4096), scene.source(0, 4 * 4096)[::4]
    ratio = np.mean(np.abs(clean) ** 2) / np.mean(np.abs(noisy - clean) ** 2)
    assert ratio == pytest.approx(100, rel=0.05)


def test_an_emitter_under_the_noise_is_not_credited_to_its_neighbour():
    beside = {"kind": "qpsk", "level": -130, "relative_to": "a", "frequency": "20 MHz"}
    got = metrics(run({**TONE, "emitter": {"b": beside}}))
    assert (got["pd_a"], got["pd_b"], got["pd"]) == (1, 0, 0.5)
    assert 0.35 < got["ber_b"] < 0.65


def test_an_empty_band_has_only_a_false_alarm_rate_and_a_floor():
    got = metrics(run({"detector.pfa": 0.1}, preset="empty", trials=3))
    assert list(got) == ["pfa", "noise_floor_db"]
    assert 0.03 < got["pfa"] < 0.15


def test_a_few_clipped_codes_do_not_spoil_the_record():
    results = run({**SHORT, "agc.backoff_db": 9})
    assert results.rows[0].counts["clipped"] > 5
    assert metrics(results)["nmse_db"] < -45


@pytest.mark.parametrize("level", [-30, -70])
def test_calibration_wins_back_mismatch_and_skew(level):
    values = {**TONE, "emitter.a.level": level, "signal.temperature": 0, "adc.full_scale": 0.5}
    values |= {"mixer.gain_mismatch": 0.05, "clock.skew": "20ps"}
    plain, corrected = (metrics(run({**values, "calibration.enabled": c})) for c in (False, True))
    assert corrected["nmse_db"] < min(plain["nmse_db"] - 20, -55)


def test_paths_of_any_name_are_swept_stored_and_resumed(tmp_path):
    options = {"set": {"emitter.lte-1.level": -120, **SHORT}, "trials": 1, "workers": 1}
    vary = {"emitter.lte-1.kind": "qpsk,fm", "emitter.lte-1.bandwidth": "20MHz"}
    first = subnyq.sweep("monitor", vary, out=tmp_path, **options)
    assert ["ber_lte_1" in row.metrics for row in first.rows] == [True, False]
    assert [row.metrics["pd_lte_1"].value for row in first.rows] == [0, 0]
    ((stored,), _, _) = stored_results(tmp_path)
    assert [row.metrics["pd_lte_1"] for row in stored.rows] == [first.rows[0].metrics["pd"]] * 2


@pytest.mark.parametrize("ending", ["sigmf-meta", "cf32", "cs16", "wav"])
def test_recovered_samples_have_the_length_timing_and_scale_of_the_input(tmp_path, ending):
    x = 0.3 * np.exp(2j * np.pi * 0.1234 * np.arange(3001))
    source, target = tmp_path / "in_2400k.cf32", tmp_path / f"out.{ending}"
    x.astype(np.complex64).tofile(source)
    done = command("run", "monitor", "--input", source, "--recovered", target, "--json")
    (entry,) = done.json["rows"][0]["estimate"]["emitters"]
    assert entry["band"][0] < 0.1234 * 2.4e6 < entry["band"][1]
    assert entry["level_db"] == pytest.approx(20 * math.log10(0.3), abs=0.1)
    got = subnyq.open_recording(target, iq=ending == "wav").read()[:, 0]
    assert np.mean(np.abs(got - x) ** 2) < 1e-6 * 0.09
    assert command("run", "monitor", "--input", source, "--recovered", source).status == 2


def test_a_wav_file_opens_elsewhere_and_unknown_endings_are_refused(tmp_path):
    from scipy.io import wavfile

    recording = Recording.from_array([0.5 + 0.25j, -1j], sample_rate=2.4e6)
    rate, data = wavfile.read(io.write_samples(tmp_path / "x.wav", recording))
    assert (rate, data.tolist()) == (2_400_000, [[0.5, 0.25], [0, -1]])
    with pytest.raises(InputError, match=r"must end in .*not \.mp3"):
        io.write_samples(tmp_path / "x.mp3", recording)


def test_annotations_are_the_truth_of_a_recording_and_an_emitter_goes_on_top(tmp_path):
    rng, n = np.random.default_rng(0), np.arange(12288)
    x = 1e-3 * rng.standard_normal(2 * len(n)).view(complex)
    x += 0.1 * np.exp(2j * np.pi * 0.2 * n) * ((n > 5000) & (n < 8000))
    notes = [io.Detection(5000, 8000, 190e3, 210e3), io.Detection(5000, 8000, -310e3, -290e3)]
    recording = Recording.from_array(x, sample_rate=1e6, center_frequency=868e6)
    meta = io.write_sigmf(tmp_path / "air", recording, detections=notes)
    added = {"emitter.b.kind": "qpsk", "emitter.b.level": -10, "emitter.b.frequency": -1e5}
    got = metrics(run(added, input=meta, input_options={"start": 2048}))
    assert (got["pd_b"], got["pd"]) == (1, pytest.approx(2 / 3))
    assert got["pfa"] < 0.05
    command("run", "monitor", "--input", meta, "--annotations", tmp_path / "found", "--json")
    written = json.loads((tmp_path / "found.sigmf-meta").read_text())["annotations"]
    ours = [note for note in written if "-20." in note.get("core:label", "")]
    assert [note["core:sample_start"] for note in ours] == pytest.approx([5000], abs=200)
    assert ours[0]["core:freq_lower_edge"] < 868.2e6 < ours[0]["core:freq_upper_edge"]


def test_a_file_is_played_at_a_frequency_and_a_level(tmp_path):
    file = tmp_path / "tone_50M.cf32"
    (7 * np.exp(2j * np.pi * 0.2 * np.arange(100))).astype(np.complex64).tofile(file)
    values = {"kind": "recording", "file": file.name, "frequency": -2e8, "start": "1us"}
    values = {f"emitter.a.{field}": value for field, value in values.items()}
    (tmp_path / "s.toml").write_text(scenario_file_text("monitor", values))
    results = run({"emitter.a.bandwidth": 50e6, **SHORT}, tmp_path / "s.toml")
    assert file in results.setup.inputs
    entry = max(results.rows[0].estimate["emitters"], key=lambda entry: entry["level_db"])
    assert [entry["start"], entry["stop"]] == pytest.approx([1000, 3000], abs=200)
    assert np.mean(entry["band"]) == pytest.approx(-190e6, abs=2e6)
    assert entry["level_db"] == pytest.approx(-40, abs=1)


def test_a_raw_dump_from_the_middle_of_a_run_needs_the_right_chips(tmp_path):
    data = Trial(Point(prepare("monitor", set={**TONE, "agc.gain": 50}))).capture().streams["main"]
    (tmp_path / "dump").write_bytes(data[1234:])
    words = ["estimate", tmp_path / "dump", "--scenario", "monitor", "--set", "agc.gain=50"]
    (entry, *_) = command(*words, "--json").json["rows"][0]["estimate"]["emitters"]
    assert entry["band"][0] < 123.4e6 < entry["band"][1]
    assert entry["level_db"] == pytest.approx(-40, abs=0.1)
    assert command(*words, "--set", "lfsr.seed=5").status == 2


def test_a_neighbour_is_listed_though_the_strong_emitter_fades_at_the_records_end():
    file = Path(__file__).parents[2] / "examples" / "which_receiver.toml"
    trial = Trial(Point(prepare(file, set={"receiver.kind": "nyquist", **SHORT})), 6)
    assert trial.run(["multiband"])[0].scores["pd_weak"] == (1, 1)
