import numpy as np
import pytest
from multiband_tools import acquire, band_noise, gate, white
from scipy import stats

from subnyq.estimators.multiband import multiband

LONG = 2048 * 40 + 512
CENTRES = (np.arange(32) + 0.5) / 32 - 0.5


def _coloured(rng):
    """As behind a dongle's filter: 12 dB down at the band's edges."""
    roll_off = np.sqrt(1 + (np.fft.fftfreq(LONG) / 0.4) ** 12)
    return np.fft.ifft(np.fft.fft(white(rng, LONG)) / roll_off)


def _impulsive(rng):
    return white(rng, LONG) * np.repeat(np.where(rng.random(LONG // 16) < 0.05, 5, 1), 16)


NOISES = {
    "white": lambda rng: white(rng, LONG),
    "real": lambda rng: rng.standard_normal(LONG),
    "coloured": _coloured,
    "impulsive": _impulsive,
    "beside": lambda rng: white(rng, LONG) + 3000 * band_noise(rng, LONG, 0.2),
}


@pytest.mark.parametrize("noise", NOISES)
def test_the_false_alarm_rate_is_the_one_asked_for(noise):
    rng, pfa = np.random.default_rng(5), 0.05
    survey = multiband(*acquire("multicoset", rng, NOISES[noise](rng)), pfa=pfa)
    vacant = survey.occupied[:, np.abs(CENTRES - 0.2) > 2 / 32]
    low, high = stats.binom.interval(0.999, vacant.size, pfa)
    assert low <= vacant.sum() <= high


def test_at_the_nyquist_rate_it_is_nearly_the_energy_detector():
    """A Gaussian signal that fills one band scales a gamma variable of shape 64."""
    rng, pfa, snr = np.random.default_rng(6), 1e-2, 0.4
    centres = CENTRES[[8, 15, 22]]
    signal = sum(band_noise(rng, LONG, centre) for centre in centres) * np.sqrt(snr / 32)
    survey = multiband(*acquire("nyquist", rng, white(rng, LONG) + signal), pfa=pfa)
    threshold = stats.gamma.isf(pfa, 64)
    worse, ideal = (stats.gamma.sf(threshold / (1 + s), 64) for s in (snr / 10**0.1, snr))
    assert worse < survey.occupied[:, [8, 15, 22]].mean() < ideal + 0.1
    assert survey.noise_floor.sum() == pytest.approx(1, rel=0.1)


def test_the_noise_floor_shows_the_folding():
    rng = np.random.default_rng(7)
    survey = multiband(*acquire("multicoset", rng, white(rng, 16384 + 512)))
    assert survey.noise_floor.sum() == pytest.approx(4, rel=0.05)


@pytest.mark.parametrize("kind", ["nyquist", "multicoset"])
def test_an_emitter_at_the_noise_floor_has_its_own_level_and_band(kind):
    rng, length = np.random.default_rng(11), 32768 + 512
    power = (1 if kind == "nyquist" else 4) / 32
    x = white(rng, length) + np.sqrt(power) * band_noise(rng, length, CENTRES[20])
    (found,) = multiband(*acquire(kind, rng, x), pfa=1e-4).emitters
    assert found.power == pytest.approx(power, rel=0.25)
    assert found.high - found.low < 1.5 / 32


def _list(x, rng):
    noisy = x + 1e-3 * white(rng, len(x))
    return multiband(*acquire("multicoset", rng, noisy), pfa=1e-6).emitters


def test_bursts_are_listed_whole_with_their_times_bands_and_levels():
    rng, length = np.random.default_rng(8), 20480 + 512
    truth = [(0, 20480, 0.1, 1.0), (2500, 9300, 0.145, 1e-4), (12000, 15100, 0.145, 1e-2)]
    x = band_noise(rng, length, 0.1)
    for start, stop, centre, power in truth[1:]:
        x += (
            np.sqrt(power) * band_noise(rng, length, centre) * gate(length, start + 256, stop + 256)
        )
    found = _list(x, rng)
    assert len(found) == 3
    for emitter, (start, stop, centre, power) in zip(found, truth, strict=True):
        assert (emitter.start, emitter.stop) == pytest.approx((start, stop), abs=150)
        band = (centre - 1 / 64, centre + 1 / 64)
        assert (emitter.low, emitter.high) == pytest.approx(band, abs=0.004)
        assert emitter.power == pytest.approx(power, rel=0.3)


def test_the_tones_of_fsk_are_one_emitter_and_two_carriers_are_two():
    rng, length = np.random.default_rng(9), 16384 + 512
    keyed = np.convolve(np.repeat(rng.choice([-0.02, 0.02], length // 256), 256), np.hanning(99))
    (fsk,) = _list(np.exp(2j * np.pi * np.cumsum(keyed[:length] / 49)), rng)
    assert fsk.low < -0.02 < 0.02 < fsk.high
    assert len(_list(np.cos(2 * np.pi * 0.02 * np.arange(length)) + 0j, rng)) == 2


def test_a_burst_is_told_from_a_steady_carrier_under_it():
    rng, length = np.random.default_rng(10), 16384 + 512
    carrier, burst = _list(0.4 + gate(length, 6256, 9256) + 0j, rng)
    assert (carrier.start, carrier.stop) == pytest.approx((0, 16384), abs=256)
    assert (burst.start, burst.stop) == pytest.approx((6000, 9000), abs=150)


@pytest.mark.parametrize("kind", ["demodulator", "nonuniform", "multicoset"])
def test_abrupt_edges_leave_no_strong_ghosts(kind):
    rng, time = np.random.default_rng(8), np.arange(6144 + 512) - 256
    for start, stop, centre in ((1001, 3870, 0.111), (2011, 5003, -0.307)):
        x = np.exp(2j * np.pi * centre * time) * (time >= start) * (time < stop)
        survey = multiband(*acquire(kind, rng, x + 0.01 * white(rng, len(x))), pfa=1e-6)
        (found,) = [emitter for emitter in survey.emitters if emitter.power > 1e-4]
        assert (found.start, found.stop) == pytest.approx((start, stop), abs=128)
