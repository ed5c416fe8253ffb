import numpy as np
import pytest
from analog_tools import db, line, rms, tones

from subnyq.emulator.blocks.amplifier import Amplifier, AmplifierSettings
from subnyq.emulator.blocks.clock import ClockSettings
from subnyq.emulator.signals.rngs import Rngs
from subnyq.errors import InputError

LOW, HIGH = 101 / 1024, 131 / 1024
either = pytest.mark.parametrize("iq", [False, True])


def output(source, chips=1024, **values):
    amplifier = Amplifier(AmplifierSettings(**values), ClockSettings(), Rngs(), source)
    amplifier(-128, 0)
    return amplifier(0, 4 * chips)


def at_level(dbv, iq, *frequencies):
    peak = 10 ** (dbv / 20) * (1 if iq else np.sqrt(2))
    return tones(*[(peak, frequency, 0) for frequency in frequencies], iq=iq)


def dbv(x, frequency):
    return db(line(x, frequency / 4) * (1 if np.iscomplexobj(x) else np.sqrt(2)))


@either
def test_noise_power_in_the_nyquist_band(iq):
    noise = output(tones((0, 0, 0), iq=iq), 8192, noise=0.1)[:, 0]
    assert rms(noise[::4]) == pytest.approx(0.1, rel=0.03)
    power = np.abs(np.fft.fft(noise * np.hanning(len(noise)))) ** 2
    assert power[np.abs(np.fft.fftfreq(len(noise), 1 / 4)) > 0.57].sum() < 1e-8 * power.sum()


@either
@pytest.mark.parametrize("level", [-30, -20, -10])
def test_intercepts_and_their_slopes(iq, level):
    source = at_level(level, iq, LOW, HIGH)
    assert dbv(output(source, ip2=40), HIGH - LOW) == pytest.approx(2 * level - 40, abs=0.01)
    assert dbv(output(source, ip3=20), 2 * HIGH - LOW) == pytest.approx(3 * level - 40, abs=0.01)


def test_the_cubic_never_turns_back():
    ramp = output(lambda start, stop: np.linspace(0, 50, stop - start)[:, None], ip3=14)
    assert np.diff(ramp[:, 0]).min() > -1e-12


@either
def test_one_db_compression_point_without_a_third_order_term(iq):
    assert dbv(output(at_level(5, iq, LOW), compression=5), LOW) == pytest.approx(4, abs=0.01)
    low, high = (
        dbv(output(at_level(level, iq, LOW, HIGH), compression=5), 2 * HIGH - LOW)
        for level in (-30, -20)
    )
    assert high - low == pytest.approx(50, abs=0.1)


@pytest.mark.parametrize("bandwidth", [0.1, 1, 20])
@pytest.mark.parametrize(("frequency", "error"), [(LOW, 1e-6), (461 / 1024, 2e-3)])
def test_bandwidth_is_one_pole(bandwidth, frequency, error):
    gain = line(output(at_level(0, True, frequency), bandwidth=bandwidth * 1e9), frequency / 4)
    assert gain == pytest.approx(1 / (1 + 1j * frequency / bandwidth), rel=error)


@pytest.mark.parametrize(("gain_db", "degrees"), [(1, 0), (0, 6), (-0.3, 2)])
def test_image_of_iq_imbalance(gain_db, degrees):
    x = output(at_level(0, True, LOW), iq_gain_db=gain_db, iq_phase=degrees)
    g, cosine = 10 ** (gain_db / 20), np.cos(np.radians(degrees))
    expected = 10 * np.log10((1 + g**2 - 2 * g * cosine) / (1 + g**2 + 2 * g * cosine))
    assert dbv(x, -LOW) - dbv(x, LOW) == pytest.approx(expected, abs=1e-6)
    assert db(rms(x.imag) / rms(x.real)) == pytest.approx(gain_db, abs=1e-6)


@either
def test_dc_offset(iq):
    mean = output(at_level(0, iq, LOW), dc_offset=0.2).mean()
    assert mean == pytest.approx(0.2 + 0.2j if iq else 0.2)


@either
@pytest.mark.parametrize("ohms", [50, 75])
def test_a_noise_figure_adds_its_excess_over_kt(iq, ohms):
    noise = output(tones((0, 0, 0), iq=iq), 8192, noise_figure=6, gain=20, impedance=ohms)[::4]
    watts = 100 * (10**0.6 - 1) * 1.380649e-23 * 290 * (1e9 if iq else 0.5e9)
    assert rms(noise) ** 2 / ohms == pytest.approx(watts, rel=0.06)


def test_one_effect_cannot_be_set_in_two_ways():
    with pytest.raises(InputError, match="noise and noise_figure set one effect in two ways"):
        AmplifierSettings(noise=1e-3, noise_figure=3)
