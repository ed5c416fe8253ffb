import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from subnyq.errors import InputError
from subnyq.testbench.converter import measure_converter, measure_recording, plot_converter
from subnyq.testbench.io import Recording, open_recording

TIME = np.arange(8192)
OFF_BIN = 0.0713247


def tone(frequency=OFF_BIN, level_db=0, time=TIME):
    return 10 ** (level_db / 20) * np.exp(2j * np.pi * frequency * time + 0.7j)


def noise(level_db):
    """Complex noise whose real part lies as far below a real tone as it does below an I/Q one."""
    parts = np.random.default_rng(1).normal(size=(2, len(TIME)))
    parts /= np.sqrt(2) * parts.std(axis=1, keepdims=True)
    return 10 ** (level_db / 20) * (parts[0] + 1j * parts[1])


@pytest.mark.parametrize("bits", [8, 12, 16, 23])
def test_an_ideal_quantiser_has_its_bits(bits):
    measured = measure_converter(np.floor(tone().real * 2 ** (bits - 1)))
    # The power of 8192 uniform errors is known to 0.04 dB.
    assert measured.sinad_db == pytest.approx(6.02 * bits + 1.76, abs=0.2)
    assert measured.enob == pytest.approx(bits, abs=0.04)
    assert measured.notes == ()


@pytest.mark.parametrize("part", [np.real, np.asarray])
@pytest.mark.parametrize("snr_db", [60, 140])
def test_noise_and_aliased_harmonics_are_told_apart(part, snr_db):
    f = 0.3171234
    x = tone(f) + tone(2 * f, -30) + tone(3 * f, -36) + noise(-snr_db) + 5
    measured = measure_converter(part(x), 1e9)
    assert measured.frequency == pytest.approx(f * 1e9, rel=1e-7)
    assert measured.snr_db == pytest.approx(snr_db, abs=0.02)
    assert measured.thd_db == pytest.approx(10 * np.log10(10**-3 + 10**-3.6), abs=0.02)
    assert measured.sinad_db == pytest.approx(-measured.thd_db, abs=0.02)
    assert measured.sfdr_db == pytest.approx(30, abs=0.02)
    assert abs(measured.spur_frequency) == pytest.approx((1 - 2 * f) * 1e9)


def test_a_spur_between_bins_loses_nothing():
    spur = 2000.375 / len(TIME)
    measured = measure_converter((tone() + tone(spur, -110) + noise(-140)).real)
    assert measured.sfdr_db == pytest.approx(110, abs=0.02)
    assert measured.spur_frequency == pytest.approx(spur, abs=1e-6)


def test_an_interleaving_spur_at_half_the_rate():
    measured = measure_converter(tone().real + 1e-3 * (-1) ** TIME)
    assert measured.sfdr_db == pytest.approx(10 * np.log10(0.5 / 1e-6), abs=0.02)


def test_the_image_of_a_gain_imbalance():
    x = tone(-OFF_BIN)
    measured = measure_converter(1.02 * x.real + 1j * x.imag + noise(-90))
    assert measured.frequency == pytest.approx(-OFF_BIN)
    assert measured.image_db == pytest.approx(20 * np.log10(0.02 / 2.02), abs=0.01)
    assert measured.sfdr_db == pytest.approx(-measured.image_db)
    assert measured.snr_db == pytest.approx(90.09, abs=0.05)
    assert measured.thd_db < -100


@given(
    length=st.integers(64, 600),
    place=st.floats(0, 1),
    phase=st.floats(0, 6.28),
    exponent=st.integers(-200, 200),
)
def test_any_clean_tone_measures_clean(length, place, phase, exponent):
    frequency = (1.5 + place * (length / 2 - 3)) / length
    x = 10.0**exponent * (np.cos(2 * np.pi * frequency * np.arange(length) + phase) + 3)
    measured = measure_converter(x)
    assert measured.frequency == pytest.approx(frequency, abs=1e-9)
    assert measured.amplitude / 10.0**exponent == pytest.approx(1)
    assert measured.snr_db >= measured.sinad_db > 170
    json.dumps(measured.as_dict(), allow_nan=False)


@pytest.mark.parametrize("amplitude", [31.4, 35])
def test_inl_and_dnl_recover_the_thresholds(tmp_path, amplitude):
    index = np.arange(1, 64)
    thresholds = index + np.random.default_rng(2).uniform(-0.2, 0.2, 63) + np.sin(index / 20)
    thresholds[40] = thresholds[39]  # code 40 is missing
    codes = np.searchsorted(thresholds, 32.5 + amplitude * tone(time=np.arange(30000)).real)
    measured = measure_converter(np.round(0.013717 * codes - 0.4, 5))
    linearity = measured.linearity
    edges = thresholds[codes.min() : codes.max()]
    slope, intercept = np.polyfit(np.arange(len(edges)), edges, 1)
    inl = (edges - intercept) / slope - np.arange(len(edges))
    assert linearity.step == pytest.approx(0.013717, rel=1e-4)
    assert linearity.codes.tolist() == list(range(1, len(edges)))
    assert linearity.inl == pytest.approx(inl[:-1], abs=0.02)
    assert linearity.dnl == pytest.approx(np.diff(edges) / np.diff(edges).mean() - 1, abs=0.02)
    assert measured.dnl >= 1
    assert any("clipped" in note for note in measured.notes) == (amplitude > 32)
    figure = plot_converter(measured, title="$^$")
    figure.savefig(tmp_path / "a.png", dpi=30)
    assert [axes.get_ylabel() for axes in figure.axes] == ["Level (dBc)", "DNL (LSB)", "INL (LSB)"]


@pytest.mark.parametrize(
    ("samples", "reason"),
    [
        (tone().real, "evenly spaced codes"),
        (tone(), "two converters"),
        (np.sign(tone().real), "only 2 codes"),
        (np.round(2000 * tone().real), "4001 codes need at least"),
        (np.round(50 * tone(5 / 32).real), "same few phases"),
        (np.round(50 * (tone(0.381966) + noise(-20)).real), "blurs the histogram"),
    ],
    ids=range(6),
)
def test_no_linearity_without_a_fit_record(samples, reason):
    measured = measure_converter(samples)
    assert (measured.inl, measured.dnl) == (None, None)
    assert reason in measured.linearity_note


def test_doubtful_records_say_so():
    assert "alias onto" in measure_converter(tone(0.25).real + noise(-60).real).notes[0]
    assert "not one steady tone" in measure_converter(noise(0).real).notes[-1]


@pytest.mark.parametrize(
    ("samples", "message"),
    [
        (np.ones(100), "silent"),
        (tone()[:10], "number of samples must be 64 to"),
        (np.append(tone(), np.nan), "must be finite"),
        (np.arange(100), "at least one bin from DC"),
        ((-1) ** TIME, "at least one bin from DC and from half"),
    ],
    ids=range(5),
)
def test_refusals(samples, message):
    with pytest.raises(InputError, match=message):
        measure_converter(samples)


def test_a_channel_must_be_chosen():
    recording = Recording.from_array(np.column_stack([tone().real, tone(0.21).real]))
    with pytest.raises(InputError, match="choose one with --channel"):
        measure_recording(recording)
    assert measure_recording(recording, channel=1).frequency == pytest.approx(0.21)


def test_real_converters(shared_data):
    def measure(pattern):
        return measure_recording(open_recording(next(shared_data.glob(f"adc/{pattern}"))))

    zcu111 = measure("*.lvm")
    stated = (39.215, 6.222, 41.40)
    assert (zcu111.sinad_db, zcu111.enob, zcu111.sfdr_db) == pytest.approx(stated, abs=0.01)
    assert [h.level_db for h in zcu111.harmonics[:2]] == pytest.approx([-41.4, -43.6], abs=0.1)
    assert measure("*200uV.csv").sinad_db == pytest.approx(64.82, abs=0.3)
    pluto = measure("*Pluto*")
    assert (pluto.frequency, pluto.image_db) == pytest.approx((100021, -49), abs=0.5)
