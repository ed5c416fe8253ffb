import numpy as np
import pytest
from analog_tools import db, ideal, line, measured, rms, tones
from scipy.special import ndtr

from subnyq.emulator.blocks.adc import Adc, AdcSettings
from subnyq.emulator.blocks.clock import Clock, ClockSettings
from subnyq.emulator.blocks.comparator import Comparator, ComparatorSettings
from subnyq.emulator.blocks.drive import Drive, Held
from subnyq.emulator.blocks.sampler import Sampler
from subnyq.emulator.signals.rngs import Rngs
from subnyq.emulator.signals.waveform import Interpolator

COUNT = 1 << 15
FREQUENCY = 4099 / COUNT
SINE = np.sin(2 * np.pi * FREQUENCY * np.arange(COUNT))[:, None]


def convert(volts, window=1, **values):
    """The nominal volts of the codes, and the counts."""
    settings = AdcSettings(**{"bits": 24, "full_scale": 1, **values})
    volts = np.array(volts, float, ndmin=2)
    adc = Adc(settings, ClockSettings(), Rngs(), volts.shape[1], window)
    return settings.volts(adc.convert(Held(volts, lambda: 0 * volts))), adc.counts


def transitions(bits, **values):
    """How far each code's lower edge is from its place, in LSB, by a slow ramp."""
    ramp = (np.arange(500 * 2**bits)[:, None] + 0.5) / (250 * 2**bits) - 1
    volts = convert(ramp, bits=bits, **values)[0][:, 0]
    assert np.diff(volts).min() >= 0
    codes = np.arange(1, 2**bits)
    return np.searchsorted(volts, codes / 2 ** (bits - 1) - 1) / 500 - codes


@pytest.mark.parametrize("bits", [8, 10, 12, 16, 24])
def test_quantisation_noise(bits):
    error = convert(SINE, bits=bits)[0] - SINE
    assert db(rms(SINE) / rms(error)) == pytest.approx(6.02 * bits + 1.76, abs=0.15)


def test_full_scale_clips_and_counts():
    volts, counts = convert([-9, -1.9, -0.1, 0, 1.9, 2.1], bits=2, full_scale=2)
    assert volts.tolist() == [[-1.5, -1.5, -0.5, 0.5, 1.5, 1.5]]
    assert (counts["clipped"], counts["conversions"]) == (2, 6)


def test_offset_and_gain_belong_to_the_converter():
    levels = np.repeat([[0], [0.5]], 4000, axis=1)
    zero, half = convert(levels, offset=0.01, gain_error=0.03, sharing=2)[0]
    assert (rms(zero), rms(2 * (half - zero) - 1)) == pytest.approx((0.01, 0.03), rel=0.05)
    assert (half[::2] == half[1::2]).all()


def test_inl_peak_and_third_harmonic():
    errors = transitions(8, inl=3)
    assert np.abs(errors).max() == pytest.approx(3, abs=0.01)
    assert np.abs(errors[[0, 127, -1]]).max() < 0.15
    third = 2 * abs(line(convert(SINE, bits=12, inl=8)[0], 3 * FREQUENCY))
    assert third * 2**11 == pytest.approx(0.65 * 8, rel=0.01)


def test_dnl_peak_and_rms():
    dnl = np.diff(transitions(10, dnl=0.8))
    assert 0.72 < np.abs(dnl).max() <= 0.802
    assert rms(dnl) == pytest.approx(0.8 / np.sqrt(6), rel=0.07)


def test_noise():
    assert rms(convert(0 * SINE, noise=0.01)[0]) == pytest.approx(0.01, rel=0.015)


@pytest.mark.parametrize("frequency", [0.05, 0.45])
def test_aperture_jitter_of_a_sampled_tone(frequency):
    clock, settings = ClockSettings(), AdcSettings(bits=24, aperture_jitter="3ps")
    sampler = Sampler(Clock(clock, Rngs()), Interpolator(tones((1, frequency, 0), iq=True), 4))
    held = sampler.hold(Drive(0, np.zeros(4096, np.uint64), np.ones(4096, bool)))
    error = settings.volts(Adc(settings, clock, Rngs(), 2).convert(held)) - held.volts
    expected = db(2 * np.pi * frequency * 3e-3)
    assert db(rms(error) / rms(held.volts)) == pytest.approx(expected, abs=0.3)
    assert abs(np.corrcoef(np.abs(error.T))[0, 1]) < 0.25


def test_aperture_jitter_behind_an_integrator_follows_its_last_chip():
    source = tones((1, 0, 0))
    error = measured(ideal({"adc.aperture_jitter": "20ps"}), source, 1024)
    error -= measured(ideal(), source, 1024)
    assert rms(error) == pytest.approx(0.02 / np.sqrt(16), rel=0.04)


def test_settling_is_a_low_pass_or_crosstalk():
    step = [[0.5, 0, 0, 0], [0, 0.5, 0, 0], [0, 0, 0, 0]]
    alone = [[0.45, 0, 0, 0], [0.05, 0.45, 0, 0], [0, 0.05, 0, 0]]
    shared = [[0.45, 0.05, 0, 0], [0, 0.45, 0, 0], [0.05, 0, 0, 0]]
    np.testing.assert_allclose(convert(step, settling=0.1)[0], alone, atol=1e-6)
    np.testing.assert_allclose(convert(step, settling=0.1, sharing=2)[0], shared, atol=1e-6)


@pytest.mark.parametrize("bit", range(4))
def test_stuck_bit(bit):
    codes = np.arange(-8, 8)
    volts = convert((codes + 0.5) / 8, bits=4, stuck_bit=bit)[0][0]
    patterns = codes % 16 & ~(1 << bit)
    np.testing.assert_array_equal(volts * 8 - 0.5, (patterns + 8) % 16 - 8)


def test_a_shared_converter_droops_and_overruns():
    values = {"sharing": 4, "conversion_time": "3ns", "droop": 0.01}
    volts, counts = convert(np.full((5, 6), 0.5), window=9, **values)
    waited = 0.5 * 0.99 ** np.array([0, 3, 6])
    np.testing.assert_allclose(volts, [[*waited, 0, *waited[:2]]] * 5, atol=1e-6)
    assert counts["overruns"] == 5


def highs(volts, **values):
    volts = np.asarray(volts, float)
    comparator = Comparator(ComparatorSettings(**values), Rngs(), volts.shape[1])
    return np.vstack([comparator.decide(part) for part in np.array_split(volts, 3)]) == 0


def test_comparator_offset_and_noise():
    volts = np.full((3, 10000), 0.1)
    fixed, noisy = highs(volts, offset=0.2), highs(volts, noise=0.2)
    assert (fixed == fixed[0]).all()
    assert (noisy != noisy[0]).any()
    assert (fixed.mean(), noisy.mean()) == pytest.approx((ndtr(0.5),) * 2, abs=0.015)


def test_comparator_hysteresis():
    volts = np.array([[0.19, 0.21, 0, -0.19, -0.21, 0, 0.19, 0.21]]).T
    assert highs(volts, hysteresis=0.4)[:, 0].tolist() == [0, 1, 1, 1, 0, 0, 0, 1]


def test_comparator_metastability_surrounds_the_threshold_in_force():
    volts = np.repeat([[0.0], [0.16], [0.26], [0.16], [-0.16], [-0.26]], 3000, axis=1)
    shares = highs(volts, hysteresis=0.4, metastability=0.05).mean(axis=1)
    assert shares == pytest.approx([0, 0.5, 1, 1, 0.5, 0], abs=0.03)
