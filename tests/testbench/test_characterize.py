import json

import numpy as np
import pytest
from cli_tools import subnyq


def emulated(*flags, **values):
    sets = [f"--set={name.replace('_', '.', 1)}={value}" for name, value in values.items()]
    return subnyq("characterize", "--json", *flags, *sets)


@pytest.mark.parametrize("bits", [8, 16, 22])
def test_an_ideal_converter_has_its_bits(bits):
    figures = emulated(adc_bits=bits, clock_rate="5.12GHz", signal_frequency="2.3456789GHz").json
    assert figures["sinad_db"] == pytest.approx(6.02 * bits + 1.76, abs=0.25)
    assert figures["enob"] == pytest.approx(bits, abs=0.04)
    assert figures["frequency"] == pytest.approx(2.3456789e9, rel=1e-6)


@pytest.mark.parametrize("path", ["clock_jitter", "adc_aperture_jitter"])
@pytest.mark.parametrize(("frequency", "alias"), [(97.31e6, 97.31e6), (1312.71e6, 312.71e6)])
def test_jitter_follows_the_input_frequency_in_any_nyquist_zone(path, frequency, alias):
    values = {"adc_bits": 16, "signal_frequency": frequency, "signal_samples": 8192, path: "2ps"}
    figures = emulated(**values).json
    expected = -20 * np.log10(2 * np.pi * frequency * 2e-12)
    assert figures["sinad_db"] == pytest.approx(expected, abs=0.3)
    assert figures["frequency"] == pytest.approx(alias, rel=1e-6)


@pytest.mark.parametrize("frequency", [100e6, 250e6])
def test_a_round_frequency_is_moved_off_the_clock(frequency):
    figures = emulated(adc_bits=8, signal_frequency=frequency).json
    assert figures["enob"] == pytest.approx(8, abs=0.04)
    assert figures["dnl"] < 0.05
    assert figures["frequency"] == pytest.approx(frequency, rel=1e-4)
    assert "the tone was moved by" in figures["notes"][-1]


def test_inl_and_dnl_come_back():
    bent, uneven = emulated(adc_bits=10, adc_inl=4).json, emulated(adc_bits=10, adc_dnl=0.6).json
    assert bent["inl"] == pytest.approx(4, rel=0.06)
    assert bent["sfdr_db"] == pytest.approx(-20 * np.log10(0.65 * 4 / 512), abs=0.3)
    assert uneven["dnl"] == pytest.approx(0.6, abs=0.05)


def test_the_seed_chooses_the_noise():
    values = {"adc_noise": 0.01, "signal_samples": 1000}
    first, again, other = (emulated(f"--seed={seed}", **values).json for seed in (1, 1, 2))
    assert first == again != other
    assert first["samples"] == 1000


def test_a_channel_of_a_file_as_text_and_plot(tmp_path):
    phases = 2 * np.pi * np.arange(4096)[:, None] * [0.11, 0.0713247]
    np.save(tmp_path / "codes.npy", np.floor(31.9 * np.sin(phases)))
    flags = ["--channel=1", "--rate=10M", "--out", tmp_path / "out"]
    done = subnyq("characterize", tmp_path / "codes.npy", *flags)
    assert "713.247 kHz" in done.out
    assert (tmp_path / "out" / "converter.png").read_bytes().startswith(b"\x89PNG")
    figures = json.loads((tmp_path / "out" / "converter.json").read_text())
    assert figures["enob"] == pytest.approx(6, abs=0.06)


def test_real_files(shared_data):
    def figures(pattern):
        return subnyq("characterize", next(shared_data.glob(f"adc/{pattern}")), "--json").json

    zcu111 = figures("*.lvm")
    assert (zcu111["sinad_db"], zcu111["sfdr_db"]) == pytest.approx((39.2, 41.4), abs=0.3)
    assert figures("*200uV.csv")["sinad_db"] == pytest.approx(64.8, abs=0.3)
    assert figures("*Pluto*")["frequency"] == pytest.approx(100021, abs=0.5)


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        ("--rate=1M", 2, "--rate describes a recording"),
        ("codes.csv --set=adc.bits=8", 2, "--set is for the emulated converter"),
        ("--set=mixer.feedthrough=0.1", 2, "unknown parameter"),
        ("--set=signal.frequency=9GHz", 2, "at most 8 times clock.rate (8 GHz), not 9 GHz"),
        ("--set=signal.frequency=1GHz --set=adc.bits=6", 2, "at least one bin from"),
        ("--set=adc.conversion_time=2ns --set=adc.bits=6", 1, "longer than a period"),
    ],
)
def test_refusals(arguments, status, message):
    done = subnyq("characterize", *arguments.split())
    assert done.status == status
    assert message in done.err
