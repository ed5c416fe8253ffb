"""Fitting a converter: emulated ones whose parameters are known, and two real ones."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from cli_tools import subnyq

from subnyq.converters import correct_recording
from subnyq.errors import InputError
from subnyq.testbench.config.part_file import Part, part_text, read_part
from subnyq.testbench.converter import fit_converter, measure_converter, measure_recording
from subnyq.testbench.converter.emulated import ConverterSettings, emulated_recording
from subnyq.testbench.converter.fitted import fitted_part
from subnyq.testbench.io import Recording, open_recording

TIME = np.arange(8192)
TRUTH = {
    "adc.bits": 12,
    "adc.full_scale": 1.0,
    "adc.noise": 4e-4,
    "adc.aperture_jitter": 5e-13,
    "adc.curve": [2e-3, -4e-3],
    "adc.interleave": 2,
    "adc.core_offsets": [1e-3, -1e-3],
    "adc.core_gains": [-2e-3, 2e-3],
    "adc.core_skews": [1e-12, -1e-12],
}


def emulated(frequency, level, seed, **values):
    tone = {"signal.frequency": frequency, "signal.level_dbfs": level, "signal.samples": 4096}
    return emulated_recording(ConverterSettings().with_values(TRUTH | tone | values), seed=seed)


def capture(cycles, peak, seed=0, *, extra=0.0, wander=0.0):
    """A 14-bit converter with 1.2 LSB of noise, written without the emulator."""
    volts = peak * (np.cos(2 * np.pi * cycles * (TIME + wander)) + extra)
    codes = np.floor(8192 * volts + np.random.default_rng(seed).normal(0, 1.2, len(TIME)))
    return Recording.from_array(codes, sample_rate=1e8, name=f"capture{seed}")


def test_an_emulated_converter_comes_back_and_the_intervals_cover():
    covered = []
    for seed in range(6):
        tones = ((37.13e6, -1), (311.7e6, -1), (311.7e6, -9))
        fit = fit_converter(
            [emulated(*tone, 3 * seed + k) for k, tone in enumerate(tones)], bits=12, interleave=2
        )
        found = [fit.noise, fit.jitter, fit.curve[2], fit.curve[3]]
        found += [fit.core_offsets[0], fit.core_gains[0], fit.core_skews[0]]
        truth = [4e-4, 5e-13, 2e-3, -4e-3, 1e-3, -2e-3, 1e-12]
        assert [each.value for each in found] == pytest.approx(truth, rel=0.1, abs=0)
        assert (fit.generator_snr_db, fit.wander) == (None, 0)
        covered += [each.low <= true <= each.high for each, true in zip(found, truth, strict=True)]
    assert sum(covered) >= 35  # of 42 at 95%, fewer come once in 1000 times


def test_the_generator_and_the_clock_stay_out_of_the_part():
    rng = np.random.default_rng(5)
    captures = []
    for seed, peak in enumerate((0.9, 0.3)):
        slow = np.convolve(rng.normal(size=len(TIME) + 199), np.hanning(200), "valid")
        extra = rng.normal(0, 10 ** (-70 / 20) / np.sqrt(2), len(TIME))
        extra += 3e-3 * np.cos(4 * np.pi * 0.2137 * TIME)
        captures.append(capture(0.2137, peak, seed, extra=extra, wander=3e-4 * slow / slow.std()))
    fit = fit_converter(captures, bits=14)
    assert 8192 * fit.noise.value == pytest.approx(1.2, rel=0.05)
    assert fit.generator_snr_db == pytest.approx(70, abs=0.4)
    assert (fit.jitter.value, fit.wander) == pytest.approx((0, 3e-12), rel=0.1, abs=0)
    assert not any(coefficient.value for coefficient in fit.curve.values())
    assert re.search(r"harmonic 2 is -50\.., -50\.. dBc.* gives -50\.., -60\.", " ".join(fit.notes))


def test_one_capture_says_what_it_cannot_separate():
    bent = capture(0.2137, 0.9, extra=3e-3 * np.cos(4 * np.pi * 0.2137 * TIME))
    fit = fit_converter([bent], bits=14)
    said = " ".join(fit.notes)
    assert "cannot separate jitter from noise" in said
    assert "cannot separate the generator's harmonics from the converter's" in said
    assert fit.curve[2].value == pytest.approx(2 * 3e-3 / 0.9, rel=0.01)
    assert fit.jitter.value == fit.jitter.low == 0 < fit.jitter.high < 1e-12


def test_an_undersampled_tone_by_flag_or_by_name():
    recording = emulated(1311.7e6, -1, 0)
    named = fit_converter([replace(recording, name="tone_1311p7MHz.csv")], bits=12, interleave=2)
    told = fit_converter([recording], bits=12, interleave=2, tones=[1311.7e6])
    assert named.jitter == told.jitter
    assert (told.jitter.value, told.core_skews[0].value) == pytest.approx(
        (5e-13, 1e-12), rel=0.08, abs=0
    )


def test_captures_may_begin_at_any_core():
    first, second = emulated(37.13e6, -1, 0), emulated(311.7e6, -1, 1)
    later = Recording.from_array(second.read(1), sample_rate=1e9, name="later")
    fit = fit_converter([first, later], bits=12, interleave=2)
    assert fit.core_gains[0].value == pytest.approx(-2e-3, rel=0.03)
    assert "later begins at core 1, counted as in array" in fit.notes


@pytest.mark.parametrize("frequency", [97.3e6, 443.1e6, 611.7e6, 1311.7e6])
def test_correction_in_any_nyquist_zone_from_any_core(frequency):
    quiet = {"adc.noise": 0, "adc.aperture_jitter": 0, "adc.bits": 16}
    raw = Recording.from_array(emulated(frequency, -1, 0, **quiet).read(1), sample_rate=1e9)
    corrected = correct_recording(raw, Part("x", TRUTH | quiet), tone=frequency)
    assert measure_recording(raw).sfdr_db < 54
    assert measure_converter(corrected.read(100, 3995)[:, 0]).sfdr_db > 90
    assert corrected.read(1001, 1010) == pytest.approx(corrected.read()[1001:1010], abs=1e-7)


@pytest.mark.parametrize(
    ("recordings", "message"),
    [
        ([Recording.from_array(np.clip(1.2 * np.sin(0.7311 * TIME), -1, 1))], "not be clipped"),
        ([Recording.from_array(np.exp(0.7311j * TIME))], "must hold real samples"),
        ([Recording.from_array(np.sin(0.7 * TIME) + np.sin(0.9 * TIME))], "one steady tone"),
        ([capture(0.21, 0.5), replace(capture(0.21, 0.5), sample_rate=2e8)], "one sample rate"),
    ],
)
def test_captures_that_cannot_be_fitted(recordings, message):
    with pytest.raises(InputError, match=message):
        fit_converter(recordings)


def test_without_a_rate_the_part_has_no_times(tmp_path):
    np.savetxt(tmp_path / "a.txt", capture(0.2137, 0.9).read(), "%d")
    done = subnyq("fit", tmp_path / "a.txt", "--set=adc.full_scale=2", "--out", tmp_path / "p.toml")
    assert "give --rate" in done.err
    part = read_part(tmp_path / "p.toml")
    assert (part.rate, part.values["adc.bits"]) == (None, 14)
    assert part.values["adc.noise"] == pytest.approx(1.2 * 2 / 8192, rel=0.03)
    assert "adc.aperture_jitter" not in part.values
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")


def test_a_stored_fit_brings_its_bench_and_its_limits():
    part = Path(__file__).parents[1] / "formats" / "part-fitted-1.toml"

    def figures(frequency, *flags):
        tone = [f"--set=signal.frequency={frequency}", "--set=signal.samples=8192"]
        return subnyq("characterize", "--part", part, "--json", *tone, *flags).json

    own, wander = 2 * (1e-4**2 + 4.0**-13 / 12), (2 * np.pi * 31.3e6 * 2e-12) ** 2
    assert figures(31.3e6, "--alone")["snr_db"] == pytest.approx(-10 * np.log10(own), abs=0.3)
    assert figures(31.3e6)["snr_db"] == pytest.approx(-10 * np.log10(own + 1e-7 + wander), abs=0.3)
    far = figures(313.1e6)
    assert far["snr_db"] == pytest.approx(-10 * np.log10(own + 1e-7 + 4 * wander), abs=0.3)
    assert "fitted only up to 31.3 MHz" in " ".join(far["notes"])


def predicted(part, measured, *flags):
    tone = {"frequency": measured.frequency, "level_dbfs": measured.level_dbfs, "samples": 16384}
    sets = [f"--set=signal.{name}={value}" for name, value in tone.items()]
    return subnyq("characterize", "--part", part, "--json", *sets, *flags).json


@pytest.mark.parametrize("third", ["36.25MHz", "45MHz", "45MHz-low"])
def test_two_ad9253_captures_predict_the_third_or_say_that_they_cannot(
    shared_data, tmp_path, third
):
    captures = {path.stem: open_recording(path) for path in shared_data.glob("adc/ad9253/*.csv")}
    measured = measure_converter(captures.pop(third).read()[:, 0], 125e6, full_scale=1)
    part = fitted_part(fit_converter(list(captures.values())))
    (tmp_path / "p.toml").write_text(part_text(part))
    figures = predicted(tmp_path / "p.toml", measured)
    assert not any(part.values.get("adc.curve", ())[:1])  # the generator's second harmonic
    if third == "45MHz-low":
        assert "SNR here may be up to 6.0 dB better" in " ".join(figures["notes"])
        assert 0 < measured.snr_db - figures["snr_db"] < 6
    else:
        assert figures["snr_db"] == pytest.approx(measured.snr_db, abs=1)
        assert predicted(tmp_path / "p.toml", measured, "--alone")["snr_db"] > measured.snr_db + 3


def test_one_interleaved_capture_predicts_and_corrects_the_other(shared_data, tmp_path):
    first, other = (shared_data / f"adc/interleaved/snapshot_z0.dat.{k}" for k in "05")
    part, flags = tmp_path / "p.toml", ["--interleave=4", "--rate=3G", "--json"]
    fit = subnyq("fit", first, "--set=adc.bits=8", "--out", part, *flags).json
    gains = [100 * gain["value"] for gain in fit["core_gains"]]
    assert gains == pytest.approx([-1.52, -0.57, 1.24, 0.85], abs=0.1)  # its source's corrections

    measured = measure_converter(np.loadtxt(other), 3e9, full_scale=128, interleave=4)
    figures = predicted(part, measured)
    assert figures["sinad_db"] == pytest.approx(measured.sinad_db, abs=1)
    spurs = {spur["name"]: spur["level_db"] for spur in figures["interleaving"]["spurs"]}
    assert spurs == pytest.approx({spur.name: spur.level_db for spur in measured.spurs}, abs=2)

    output = tmp_path / "corrected.f32"
    flags += ["--start=3", "--correct", part, "--corrected", output]
    corrected = subnyq("characterize", other, *flags).json
    assert max(spur["level_db"] for spur in corrected["interleaving"]["spurs"]) < -70
    assert measure_converter(np.fromfile(output, "f4")).sinad_db > measured.sinad_db + 7


def test_a_lost_or_damaged_sample_is_named():
    codes = capture(0.0713, 0.9).read()[:, 0]
    flipped = codes + 1024 * (TIME == 3000)
    for damaged, place in ((np.delete(codes, 8100), "8(099|100)"), (flipped, "3000")):
        notes = fit_converter([Recording.from_array(damaged)]).notes
        assert any(re.search(f"the tone breaks at sample {place},", note) for note in notes)
    few_steps = np.floor(3.5 * np.sin(2 * np.pi * 0.00041 * TIME))
    for whole in (codes, few_steps):
        assert not any("breaks" in note for note in measure_converter(whole).notes)


def test_a_tone_that_is_locked_to_the_clock():
    with pytest.raises(InputError, match=r"at least 7 samples to repeat, .* but takes 4"):
        fit_converter([capture(0.25, 0.9)])
    fit = fit_converter([capture(0.1, 0.9, extra=1e-3 * np.cos(np.pi * TIME))])
    assert 5 not in fit.curve
    assert not any("harmonic 5" in note for note in fit.notes)


def test_a_rounded_frequency_in_the_name_gives_the_zone():
    wander = np.random.default_rng(5).normal(0, 1e-4, len(TIME))
    unnamed = capture(1.703, 0.9, wander=wander)
    fit = fit_converter([replace(unnamed, name="fs100MHz_170MHz.csv")])
    assert fit.jitter.value == pytest.approx(1e-12, rel=0.05)
    assert not any("--tone" in note for note in fit.notes)
    assert any("give --tone" in note for note in fit_converter([unnamed]).notes)


def test_a_width_that_only_the_format_suggests_is_called_an_assumption(tmp_path):
    np.save(tmp_path / "a.npy", capture(0.0713, 0.9).read().astype("i2"))
    notes = fit_converter([open_recording(tmp_path / "a.npy")]).notes
    assert notes[0].startswith("dBFS assumes the 16 bits of the file's format")


def test_cores_are_hinted_at_then_fitted_and_corrected_from_the_command_line(tmp_path):
    first, other, part = (tmp_path / name for name in ("a.txt", "b.txt", "adc.toml"))
    for seed, (path, cycles) in enumerate(((first, 0.0713), (other, 0.1931))):
        gain_error = 0.01 * (-1) ** (TIME + seed) * np.cos(2 * np.pi * cycles * TIME)
        np.savetxt(path, capture(cycles, 0.9, seed, extra=gain_error).read(), "%d")
    assert "give --interleave" in subnyq("fit", first, other, "--rate", "100M").err
    fitted = subnyq("fit", first, "--rate", "100M", "--interleave", 2, "--out", part)
    assert "does not explain" not in fitted.err
    written = tmp_path / "corrected.sigmf-meta"
    corrected = subnyq("characterize", other, "--correct", part, "--corrected", written, "--json")
    ideal = 20 * np.log10(0.9 * 8192 / np.sqrt(2 * (1.2**2 + 1 / 12)))
    for result in (corrected, subnyq("characterize", written, "--json")):
        assert result.json["sinad_db"] == pytest.approx(ideal, abs=0.3)


def test_the_width_of_32_bit_words_is_named(tmp_path):
    np.savetxt(tmp_path / "a.txt", np.floor(2e9 * np.sin(0.7311 * TIME[:512])), "%d")
    assert "assuming 32 bits" in subnyq("characterize", tmp_path / "a.txt").out
