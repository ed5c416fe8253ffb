import numpy as np
import pytest
from analog_tools import TONES, chips, db, ideal, measured, rms, tones

from subnyq.emulator.blocks.mixer import MixerSettings, Multiplier
from subnyq.emulator.signals.rngs import Rngs

WINDOWS, WINDOW, BRANCHES = 32, 16, 4
CHIPS = chips(ideal(), WINDOWS, WINDOW, BRANCHES)
TIME = np.arange(WINDOWS * WINDOW).reshape(WINDOWS, WINDOW, 1)
CHARGES = sum(a * np.sinc(f) * np.cos(2 * np.pi * f * TIME + phase) for a, f, phase in TONES)
SILENCE, ONE_VOLT = tones((0, 0, 0)), tones((1, 0, 0))


def dumped(products):
    return products.sum(axis=1) / np.sqrt(WINDOW)


def assert_gives(values, expected, source=None):
    volts = measured(ideal(values), source or tones(*TONES), WINDOWS)
    np.testing.assert_allclose(volts, expected, atol=4e-6)


@pytest.mark.parametrize("frequency", [0, 0.1, -0.3, 0.45, 0.5])
def test_all_off_gives_the_ideal_matrix_to_the_floor(frequency):
    volts = measured(ideal(), tones((1, frequency, 0.5), iq=True), WINDOWS).view(complex)
    expected = dumped(CHIPS * np.sinc(frequency) * np.exp(2j * np.pi * frequency * TIME + 0.5j))
    assert db(rms(volts - expected)) < -118  # 24 bits over +-16 V leave -122 dBV


def test_gain_mismatch_is_one_gain_for_i_and_q_of_each_branch():
    source = tones(*TONES, iq=True)
    bent, clean = (
        measured(ideal(values), source, 8, 16, 64).view(complex)
        for values in ({"mixer.gain_mismatch": 0.05}, {})
    )
    gains = np.sum(bent * clean.conj(), axis=0).real / np.sum(np.abs(clean) ** 2, axis=0)
    np.testing.assert_allclose(bent, gains * clean, atol=1e-5)
    assert rms(gains - 1) == pytest.approx(0.05, rel=0.27)


def test_rise_time_against_ramps_drawn_point_by_point():
    points, rise, frequency = 200, 0.4, 0.45
    time = (np.arange(-points, (WINDOW + 1) * points) + 0.5) / points - 0.5
    borders = np.clip((time[:, None] - np.arange(WINDOW + 1) + 0.5) / rise + 0.5, 0, 1)
    waveforms = -np.diff(borders, axis=1) @ CHIPS[0]
    expected = np.cos(2 * np.pi * frequency * time) @ waveforms / points / np.sqrt(WINDOW)
    volts = measured(ideal({"mixer.rise_time": rise * 1e-9}), tones((1, frequency, 0)), 1)
    np.testing.assert_allclose(volts[0], expected, atol=1e-4)


def test_level_imbalance_of_one_gives_on_off_chips():
    assert_gives({"mixer.level_imbalance": 1}, dumped((CHIPS > 0) * CHARGES))


def test_feedthrough():
    assert_gives({"mixer.feedthrough": 0.05}, dumped((CHIPS + 0.05) * CHARGES))


def test_chip_leakage():
    assert_gives({"mixer.chip_leakage": 0.1}, dumped(0.1 * CHIPS), SILENCE)


def test_multiplier_leaks_both_inputs():
    multiplier = Multiplier(MixerSettings(feedthrough=0.1, chip_leakage=0.01), Rngs(), 1)
    output = multiplier.mix(product=np.array([[6.0]]), signal=np.array([[2.0]]), waveform=3.0)
    assert output.item() == pytest.approx(6.23)


def test_leak_against_the_response_of_an_rc_stage():
    constant = -1 / np.log(1 - 0.01)
    left = np.exp((np.arange(WINDOW + 1) - WINDOW) / constant)
    expected = dumped(CHIPS * constant * np.diff(left)[:, None])
    volts = measured(ideal({"integrator.leak": 0.01}), ONE_VOLT, WINDOWS)
    np.testing.assert_allclose(volts, expected, rtol=1e-5, atol=2e-6)


def test_saturation_loses_a_peak_in_mid_window():
    expected = np.zeros((WINDOWS, BRANCHES))
    for step in np.moveaxis(CHIPS * CHARGES, 1, 0) / np.sqrt(WINDOW):
        expected = np.clip(expected + step, -0.5, 0.5)
    assert_gives({"integrator.saturation": 0.5}, expected)
    assert rms(expected - np.clip(dumped(CHIPS * CHARGES), -0.5, 0.5)) > 0.1


def test_incomplete_reset_is_a_pole_from_window_to_window():
    lags = np.subtract.outer(np.arange(WINDOWS), np.arange(WINDOWS))
    expected = np.tril(0.2 ** np.abs(lags)) @ dumped(CHIPS * CHARGES)
    assert_gives({"integrator.incomplete_reset": 0.2}, expected)


def test_dead_time_shortens_the_first_chip():
    lengths = np.r_[0.7, np.ones(WINDOW - 1)][:, None]
    assert_gives({"integrator.dead_time": "300ps"}, dumped(CHIPS * lengths), ONE_VOLT)


def test_ktc_noise_is_new_in_each_window():
    noise = measured(ideal({"integrator.ktc_noise": 0.02}), SILENCE, 1024)
    assert rms(noise) == pytest.approx(0.02, rel=0.04)
    assert abs(np.mean(noise[1:] * noise[:-1])) < 0.05 * 0.02**2


def test_offset_is_fixed_for_each_integrator():
    offsets = measured(ideal({"integrator.offset": 0.05}), tones((0, 0, 0), iq=True), 3, 16, 64)
    assert (offsets == offsets[0]).all()
    assert rms(offsets) == pytest.approx(0.05, rel=0.19)
