"""Recordings made by others, against what their sources state."""

import numpy as np
import pytest
from scipy.io import wavfile

from subnyq.errors import InputError
from subnyq.testbench.io import open_recording, spectrogram

FACTS = {  # samples, channels, I/Q, rate, centre
    "adc/ad9253/45MHz.csv": (16384, 1, False, 125e6, None),
    "adc/interleaved/snapshot_z0.dat.0": (16384, 1, False, None, None),
    "adc/Fin30MHz_p3dBm_Fs2p048GHz_32768pts.lvm": (32768, 1, False, 2.048e9, None),
    "adc/sinewave_noise_200uV.csv": (8192, 1, False, None, None),
    "adc/test_Pluto_DDS_data_1658159639196.json": (32768, 1, True, 3e6, None),
    "gps/GPS_L1_recording_10ms_4MHz_cf32.iq": (40000, 1, True, None, None),
    "ism/enocean.complex": (49100, 1, True, None, None),
    "ism/fsk.complex": (67912, 1, True, None, None),
    "ism/rtlamr_sample.cu8": (286080, 1, True, None, None),
    "ism/rtlsdr_868.625M_2M4_issue48.cu8": (102400, 1, True, 2.4e6, 868.625e6),
    "mic-array/a180e19_3_1b6ede00.wav": (88674, 4, False, 16e3, None),
    "mic-array/a180e19_a224e34_3_1a9b2d80.wav": (90274, 4, False, 16e3, None),
    "mic-array/a180e19_a224e34_a269e49_3_1d690880.wav": (90274, 4, False, 16e3, None),
    "mic-array/uca16_egs.wav": (92446, 16, False, 16e3, None),
    "pn/codes_L1CA.mat": (1023, 32, False, None, None),
    "sigmf/sample.sigmf-data": (16, 1, False, None, None),
    "sigmf/sample.sigmf-meta": (16, 1, False, None, None),
    "sigmf/sigmf_logo.sigmf-data": (288000, 2, False, 48e3, None),
    "sigmf/sigmf_logo.sigmf-meta": (288000, 2, False, 48e3, None),
}


@pytest.fixture
def opened(shared_data):
    def open_named(part, **options):
        name = next(name for name in FACTS if part in name)
        format = "cf32" if name.endswith(".iq") else None
        return open_recording(shared_data / name, format=format, **options)

    return open_named


@pytest.mark.filterwarnings("ignore::scipy.io.wavfile.WavFileWarning")
@pytest.mark.parametrize("name", FACTS)
def test_facts(opened, shared_data, name):
    r = opened(name)
    assert (r.samples, r.channels, r.is_complex, r.sample_rate, r.center_frequency) == FACTS[name]
    if name.endswith(".wav"):
        assert np.array_equal(r.read() * 32768, wavfile.read(shared_data / name)[1])


@pytest.mark.parametrize("name", ["minimal", "scoped_extension_keys"])
def test_a_description_without_its_data_says_so(shared_data, name):
    with pytest.raises(InputError, match="is a SigMF description without its data"):
        open_recording(shared_data / "sigmf" / f"{name}.sigmf-meta")


def test_stated_values(opened):
    assert (opened("logo").read(0, 3) * 32768).tolist() == [[-1, 0], [2, 0], [-2, 0]]
    assert opened("sample.sigmf").read()[:, 0].tolist() == list(range(16))
    assert not (opened(".lvm").read() % 4).any()
    envelope = np.abs(opened("Pluto").read()) * 2048
    assert (envelope.min(), envelope.max()) == pytest.approx((612, 1003), abs=1)
    first_chips = opened("L1CA").read(0, 10)[:, :4] == -1
    assert (2 ** np.arange(9, -1, -1) @ first_chips).tolist() == [0o1440, 0o1620, 0o1710, 0o1744]


@pytest.mark.parametrize(
    ("name", "start", "count", "low", "high"),
    [
        ("rtlsdr", 0, 12600, 868.625e6 + 806e3, 868.625e6 + 928e3),
        ("rtlsdr", 73400, 16600, 868.625e6 + 225e3, 868.625e6 + 338e3),
        ("rtlamr", 39400, 4000, -0.283, -0.263),
        ("rtlamr", 154100, 4000, 0.345, 0.365),
    ],
)
def test_bursts_lie_where_stated(opened, name, start, count, low, high):
    picture = spectrogram(opened(name, start=start, count=count), frame=256, columns=1)
    assert low <= picture.frequencies[picture.power_db.argmax()] <= high


def test_fsk_bits(opened):
    bits = opened("fsk", count=17600).read().reshape(176, 100)[:, 25:75]
    upper = np.angle((bits[:, 1:] * bits[:, :-1].conj()).sum(axis=1)) > 0
    assert np.packbits(upper).tobytes().hex() == "aaaaaaaac626c626f4dc1d98eef7a427999cd239d3f1"


def test_enocean_bursts(opened):
    magnitude = np.abs(opened("enocean").read()[:, 0])
    loud = np.flatnonzero(magnitude > 0.6 * magnitude.max())
    starts = loud[np.diff(loud, prepend=-5000) > 2000]
    assert starts == pytest.approx([2107, 20428, 44216], abs=10)


def test_gps_code_phase(opened):
    time = np.arange(40000)
    periods = (opened("GPS").read()[:, 0] * np.exp(-2j * np.pi * 2500 * time / 4e6)).reshape(10, -1)
    code = opened("L1CA").read()[time[:4000] * 1023 // 4000, 10]
    correlation = np.fft.ifft(np.fft.fft(periods) * np.fft.fft(code).conj())
    assert (np.abs(correlation) ** 2).sum(axis=0).argmax() == 3274
