import pickle
import struct

import numpy as np
import pytest

from subnyq.errors import InputError, SubnyqWarning
from subnyq.testbench.io import Recording, open_recording


@pytest.fixture
def saved(tmp_path):
    def save(name, data=bytes(range(16))):
        (tmp_path / name).write_bytes(data)
        return tmp_path / name

    return save


@pytest.mark.parametrize(
    ("endings", "data", "value"),
    [
        ("cu8 CU8 complex16u", bytes([255, 64]), (127.5 - 63.5j) / 128),
        ("cs8 complex16s", struct.pack("bb", 64, -128), 0.5 - 1j),
        ("cs16 Complex32s", struct.pack("<hh", 16384, -32768), 0.5 - 1j),
        ("cu16 complex32u", struct.pack("<HH", 49152, 0), 0.5 - 1j),
        ("cf32 cfile complex", struct.pack("<ff", 0.5, -3), 0.5 - 3j),
        ("cf64", struct.pack("<dd", 0.1, -3), 0.1 - 3j),
    ],
)
def test_endings(saved, endings, data, value):
    for ending in endings.split():
        assert open_recording(saved(f"a.{ending}", data)).read().tolist() == [[value]]


@pytest.mark.parametrize(
    ("name", "center", "rate"),
    [
        ("g017_433.92M_250k.cu8", 433.92e6, 250e3),
        ("G001_868M_1024K.CU8", 868e6, 1024e3),
        ("rtlsdr_868.625M_2M4_issue48.cu8", 868.625e6, 2.4e6),
        ("g002_27.1M_1M.cs8", 27.1e6, 1e6),
        ("a_250k_433.92M.cu8", 433.92e6, 250e3),
        ("a_433.92MHz_2.4Msps.cu8", 433.92e6, 2.4e6),
        ("a_433.92MHz_250k.cu8", 433.92e6, 250e3),
        ("g003_315M.cu8", 315e6, None),
        ("g004_250k.cu8", None, 250e3),
        ("gqrx_20240131_120000_145800000_1800000_fc.raw", 145.8e6, 1.8e6),
        ("SDRSharp_20240131_120000Z_14053kHz_IQ.cs16", 14.053e6, None),
        ("HackRF-20240131_120000-433_92MHz-2MSps-2MHz.complex16s", 433.92e6, 2e6),
        ("Fin30MHz_p3dBm_Fs2p048GHz_32768pts.cs16", None, 2.048e9),
        ("GPS_L1_recording_10ms_4MHz_cf32.cs8", None, None),
        ("capture_2M4.cu8", None, None),
        ("tones_10k_20k.cu8", None, None),
        ("bpsk_8sps_at_10m_20240131.cu8", None, None),
        ("a_1Msps_2Msps.cu8", None, None),
    ],
)
def test_names(saved, name, center, rate):
    recording = open_recording(saved(name))
    assert (recording.center_frequency, recording.sample_rate) == (center, rate)
    said = " | ".join(recording.notes)
    assert ("no sample rate" in said) == (rate is None)
    assert said.count("Hz, from the file name") == (rate is not None) + (center is not None)


def test_flags_override_the_name(saved):
    recording = open_recording(saved("a_433.92M_250k.cu8"), rate=1e6, center=0, format="ri16_be")
    assert (recording.sample_rate, recording.center_frequency) == (1e6, 0)
    assert recording.read(0, 2).tolist() == [[0x0001 / 32768], [0x0203 / 32768]]
    assert "the file name says 250 kHz" in recording.notes[0]


def test_span_and_pickle(saved):
    path = saved("a.cs8")
    span = pickle.loads(pickle.dumps(open_recording(path, start=2, count=3)))
    assert (span.samples, span.offset) == (3, 2)
    assert (span.read(-1, 4)[:, 0] * 128).tolist() == [0, 4 + 5j, 6 + 7j, 8 + 9j, 0]
    with pytest.warns(SubnyqWarning, match="only 2 samples from 6 on, not 5"):
        assert open_recording(path, start=6, count=5).samples == 2
    path.write_bytes(b"12")
    with pytest.raises(InputError, match="cut short"):
        span.read()


def test_a_half_sample_is_dropped(saved):
    with pytest.warns(SubnyqWarning, match="incomplete sample, 2 of 4 bytes"):
        assert open_recording(saved("a.cs16", bytes(10))).samples == 2


@pytest.mark.parametrize(
    ("name", "data", "options", "message"),
    [
        ("a.iq", b"12", {}, "give --format, one of: cu8, cs8"),
        ("a.xyz", b"12", {}, "unknown ending; give --format, one of: cu8, cs8"),
        ("a.cu8", b"12", {"format": "c8"}, "unknown format 'c8'"),
        ("a.cu8", b"", {}, "is empty"),
        ("a.cu8", b"1", {}, "holds no samples"),
        ("a.cu8", b"12", {"start": 1}, "start must be below"),
        ("a.cu8", b"12", {"rate": 0}, "rate must be above 0"),
        ("a.cu8", b"12", {"variable": "x"}, "--variable needs"),
        ("a.cf32", struct.pack("<4f", 0, 0, 0, np.nan), {}, "sample 1 is NaN"),
        ("a.cf64", struct.pack("<2d", 1e200, 0), {}, "is the format really cf64"),
    ],
)
def test_refusals(saved, name, data, options, message):
    with pytest.raises(InputError, match=message):
        open_recording(saved(name, data), **options)


def test_missing_file_and_folder(tmp_path):
    with pytest.raises(InputError, match=r"a\.cu8 does not exist"):
        open_recording(tmp_path / "a.cu8")
    with pytest.raises(InputError, match="not a folder"):
        open_recording(tmp_path)


def test_unusable_records_say_why(saved):
    recording = pickle.loads(pickle.dumps(Recording.from_array(np.eye(4))))
    recording.require(samples=4, channels=4)
    with pytest.raises(InputError, match="one frame takes 5 samples, and it has 4"):
        recording.require(samples=5)
    with pytest.raises(InputError, match=r"must have 3 channels.* not 4"):
        recording.require(channels=3)
    with pytest.raises(InputError, match="silent"):
        open_recording(saved("a.cu8", bytes([128] * 8))).require()
