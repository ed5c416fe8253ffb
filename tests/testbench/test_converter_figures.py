"""Levels in dBFS, two tones and interleaved cores, against closed forms."""

import numpy as np
import pytest
from cli_tools import subnyq
from hypothesis import given, settings
from hypothesis import strategies as st

from subnyq.errors import InputError
from subnyq.testbench.converter import measure_converter, measure_two_tones

TIME = np.arange(8192)
OFFSETS = np.array([0.01, -0.004, 0.002, 0.0])
GAINS = np.array([0.01, -0.02, 0.004, 0.006])
SKEWS = np.array([0.002, -0.001, 0.003, -0.004])


def characterize(tmp_path, samples, *flags):
    np.save(tmp_path / "a.npy", samples)
    return subnyq("characterize", tmp_path / "a.npy", *flags)


def interleaved(cycles):
    core = TIME % 4
    tone = 0.9 * np.cos(2 * np.pi * cycles * (TIME + SKEWS[core]) + 1)
    return OFFSETS[core] + (1 + GAINS[core]) * tone


def test_an_ideal_converter_keeps_its_bits_at_a_low_level():
    flags = ["--set=adc.bits=16", "--set=signal.level_dbfs=-20", "--set=signal.samples=8192"]
    figures = subnyq("characterize", *flags, "--json").json
    assert figures["level_dbfs"] == pytest.approx(-20, abs=0.001)
    assert (figures["enob"], figures["enob_full_scale"]) == pytest.approx((12.68, 16), abs=0.04)


@pytest.mark.parametrize(
    ("convert", "flags", "level"),
    [
        (lambda codes: codes, ["--bits=12"], -20),
        (lambda codes: codes + 2048, [], -20),
        (lambda codes: 16 * codes, ["--bits=12"], -20),
        (lambda codes: (16 * codes).astype("i2"), [], -20),
        (lambda codes: codes.astype("i2"), ["--codes=twos:12"], -20),
        (lambda codes: codes.astype("i2"), ["--bits=12"], -20),
        (lambda codes: np.round(codes * 0.9 / 2048, 7), ["--bits=12"], -20),
        (lambda codes: codes * 0.9 / 2048, ["--full-scale=0.9"], -20),
        (lambda codes: codes, [], 20 * np.log10(204.8 / 256)),
    ],
)
def test_full_scale_of_a_file(tmp_path, convert, flags, level):
    codes = np.floor(204.8 * np.sin(0.7311 * TIME[:2048]))
    figures = characterize(tmp_path, convert(codes), "--json", *flags).json
    assert figures["level_dbfs"] == pytest.approx(level, abs=0.01)
    assert level == -20 or "dBFS assumes 9 bits" in " ".join(figures["notes"])


def test_a_width_that_cannot_hold_the_samples(tmp_path):
    done = characterize(tmp_path, np.floor(2000 * np.sin(0.7311 * TIME)), "--bits=8")
    assert (done.status, "must fit in 8 bits" in done.err) == (2, True)


@settings(max_examples=8)
@given(st.floats(0.01, 0.07), st.floats(0.0007, 0.01))
def test_intermodulation_of_a_polynomial(first, spacing):
    a, c2, c3 = 0.4, 0.002, -0.01
    u = a * (np.cos(2 * np.pi * first * TIME) + np.cos(2 * np.pi * (first + spacing) * TIME + 1))
    measured = measure_two_tones(u + c2 * u**2 + c3 * u**3, full_scale=1)
    if measured.notes:  # products that coincide
        assert "fall on other lines" in measured.notes[0]
        return
    tone = a + 9 / 4 * c3 * a**3
    assert measured.frequencies == pytest.approx((first, first + spacing), abs=1e-8)
    assert measured.imd2_db == pytest.approx(20 * np.log10(c2 * a**2 / tone), abs=0.01)
    assert measured.imd3_db == pytest.approx(20 * np.log10(0.75 * -c3 * a**3 / tone), abs=0.01)
    assert measured.ip3_dbfs == pytest.approx(10 * np.log10(4 / 3 / -c3), abs=0.1)


def test_two_tones_in_a_file_are_noticed(tmp_path):
    u = 0.4 * (np.exp(2j * np.pi * 0.4013 * TIME) + np.exp(2j * np.pi * 0.4731 * TIME))
    done = characterize(tmp_path, u - 0.01 * u * abs(u) ** 2, "--rate=1M", "--out", tmp_path)
    assert "IMD3      -55.8" in done.out  # 0.01 * 0.4^2, less the compression
    assert "2f2 - f1  -55.88 dBc, at -455.1 kHz" in done.out
    assert (tmp_path / "converter.png").exists()
    with pytest.raises(InputError, match="must hold two steady tones"):
        measure_two_tones(np.floor(100 * np.sin(0.7311 * TIME)))


def test_two_tones_through_the_emulator():
    values = ["adc.bits=16", "adc.curve=0,-0.01", "signal.second_frequency=101.3MHz"]
    figures = subnyq("characterize", "--json", *(f"--set={value}" for value in values)).json
    assert figures["levels_dbfs"] == pytest.approx([-6.12, -6.12], abs=0.02)
    assert figures["ip3_dbfs"] == pytest.approx(10 * np.log10(4 / 3 / 0.01), abs=0.15)


@pytest.mark.parametrize("cycles", [0.0713, 0.3171, 0.6829, 1.0713])
def test_the_cores_and_their_spurs_in_any_nyquist_zone(cycles):
    x = interleaved(cycles)
    cores = measure_converter(x, 1e9, interleave=4, tone=cycles * 1e9).interleaving
    assert cores.offsets == pytest.approx(OFFSETS, abs=1e-6)
    assert cores.gains == pytest.approx(GAINS, abs=1e-6)
    assert np.array(cores.skews) * 1e9 == pytest.approx(SKEWS, abs=2e-5)
    assert cores.sinad_without_db > 100
    window = np.kaiser(len(x), 20)

    def line(frequency):
        return abs(np.sum(window * x * np.exp(-2j * np.pi * frequency * TIME)))

    assert len(cores.spurs) == 5
    for spur in cores.spurs:
        place = eval(spur.name, {"fs": 1, "fin": cycles})
        assert abs(place - round(place)) * 1e9 == pytest.approx(spur.frequency, rel=1e-5)
        expected = 20 * np.log10(line(place) / line(cycles)) - 3.01 * (spur.name == "fs/2")
        assert spur.level_db == pytest.approx(expected, abs=0.02)


def test_tones_that_hide_the_cores_or_are_not_there():
    with pytest.raises(InputError, match="hides the errors of 4 cores"):
        measure_converter(interleaved(0.125), interleave=4)
    with pytest.raises(InputError, match=r"would appear at 2e\+08 Hz"):
        measure_converter(interleaved(0.0713), 1e9, interleave=4, tone=8e8)
