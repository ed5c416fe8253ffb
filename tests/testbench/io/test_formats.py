"""WAV, NumPy, MATLAB and JSON files, each written by a library other than the reader."""

import json
import pickle
import struct
import subprocess
import sys
import wave
from pathlib import Path

import h5py
import numpy as np
import pytest
import soundfile
from scipy.io import loadmat, matlab, savemat, wavfile

from subnyq.errors import InputError, SubnyqWarning
from subnyq.testbench.converter import measure_recording
from subnyq.testbench.io import Recording, limits, open_recording, write_sigmf
from subnyq.testbench.io._array_data import read_arrays

TONE = 0.9 * np.exp(2j * np.pi * 0.1237 * np.arange(2000))
PARTS = np.column_stack([TONE.real, TONE.imag])


def save_pcm(path, parts, width):
    codes = np.round(parts * 2 ** (8 * width - 1)).astype("<i8") + 128 * (width == 1)
    with wave.open(str(path), "wb") as file:
        file.setparams((parts.shape[1], width, 48000, 0, "NONE", ""))
        file.writeframes(codes.reshape(-1, 1).view("u1")[:, :width].tobytes())


def save_hdf5(path, values, **options):
    with h5py.File(path, "w") as file:
        file.create_dataset("run/x", data=values, **options)


def save_mat_73(path):
    """As MATLAB does: a header before the HDF5 data, axes reversed, and the parts as fields."""
    with h5py.File(path, "w", userblock_size=512) as file:
        file["x"] = TONE.view([("real", "f8"), ("imag", "f8")])[None]
        file["Fs"] = [[48000.0]]
        file["remark"] = np.frombuffer("text".encode("utf-16-le"), "u2")[:, None]
        file["#refs#/a"] = [0, 0]
        for key, kind in (("x", b"double"), ("Fs", b"double"), ("remark", b"char")):
            file[key].attrs["MATLAB_class"] = np.bytes_(kind)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


CODES = np.round(PARTS * 32768).astype("i2")
SAVERS = {
    "big.wav": (16, lambda p: soundfile.write(p, CODES, 48000, "PCM_16", "BIG")),
    "big24.wav": (16, lambda p: soundfile.write(p, CODES, 48000, "PCM_24", "BIG")),
    "bigfloat.wav": (24, lambda p: soundfile.write(p, PARTS, 48000, "FLOAT", "BIG")),
    "a.flac": (16, lambda p: soundfile.write(p, CODES, 48000)),
    "wav.bak": (16, lambda p: save_pcm(p, PARTS, 2)),
    "text.dat.0": (50, lambda p: np.savetxt(p, PARTS)),
    "a.h5": (50, lambda p: save_hdf5(p, TONE, compression="gzip", chunks=(300,))),
    "codes.hdf5": (16, lambda p: save_hdf5(p, CODES.T)),
    "73.mat": (50, save_mat_73),
    "a.cu8": (8, lambda p: np.round(PARTS * 128 + 127.5).astype("u1").tofile(p)),
    "a.cs8": (8, lambda p: np.round(PARTS * 128).astype("i1").tofile(p)),
    "a.cs16": (16, lambda p: np.round(PARTS * 32768).astype("<i2").tofile(p)),
    "a.cf32": (24, lambda p: TONE.astype("<c8").tofile(p)),
    "8.wav": (8, lambda p: save_pcm(p, PARTS, 1)),
    "16.WAV": (16, lambda p: save_pcm(p, PARTS, 2)),
    "24.wav": (24, lambda p: save_pcm(p, PARTS, 3)),
    "32.wav": (32, lambda p: save_pcm(p, PARTS, 4)),
    "float.wav": (24, lambda p: wavfile.write(p, 48000, PARTS.astype("f4"))),
    "double.wav": (50, lambda p: wavfile.write(p, 48000, PARTS)),
    "a.npy": (50, lambda p: np.save(p, TONE)),
    "int.npy": (16, lambda p: np.save(p, np.round(PARTS * 32768).astype(">i2"))),
    "a.npz": (50, lambda p: np.savez(p, x=TONE)),
    "packed.npz": (50, lambda p: np.savez_compressed(p, Q=TONE.imag, I=TONE.real)),
    "a.mat": (50, lambda p: savemat(p, {"x": TONE, "remark": "text"}, do_compression=True)),
    "4.mat": (50, lambda p: savemat(p, {"x": TONE}, format="4")),
    "a.csv": (50, lambda p: np.savetxt(p, PARTS, delimiter=",", header="I,Q")),
    "a.txt": (50, lambda p: np.savetxt(p, TONE)),
    "a.json": (50, lambda p: p.write_text(json.dumps({"re": [*TONE.real], "im": [*TONE.imag]}))),
    "a.sigmf-meta": (16, lambda p: write_sigmf(p, Recording.from_array(TONE), datatype="ci16_be")),
}


@pytest.mark.parametrize("name", SAVERS)
def test_every_format_gives_the_same_samples_and_estimate(tmp_path, name):
    bits, save = SAVERS[name]
    save(tmp_path / name)
    pickled = pickle.dumps(open_recording(tmp_path / name, iq=True))
    assert len(pickled) < 3000
    recording = pickle.loads(pickled)
    assert recording.read().shape == (2000, 1)
    assert np.abs((recording.read()[:, 0] - TONE).view(float)).max() <= 2.0**-bits
    assert np.array_equal(recording.read(7, 19), recording.read()[7:19])
    measurement = measure_recording(recording)
    assert measurement.frequency / (recording.sample_rate or 1) == pytest.approx(0.1237, abs=1e-6)
    assert measurement.amplitude == pytest.approx(0.9, abs=max(2.0**-bits, 1e-10))


def test_stereo_is_iq_only_on_request_or_by_an_sdr_name(tmp_path):
    plain, sdr = tmp_path / "sine_1k.wav", tmp_path / "SDRSharp_20240131_120000Z_7100000Hz_IQ.wav"
    for path in (plain, sdr):
        save_pcm(path, PARTS, 2)
    recording = open_recording(plain)
    assert (recording.channels, recording.is_complex, recording.notes) == (2, False, ())
    recording = open_recording(sdr)
    assert (recording.channels, recording.is_complex) == (1, True)
    assert (recording.sample_rate, recording.center_frequency) == (48000, 7.1e6)
    save_pcm(plain, PARTS[:, :1], 2)
    with pytest.raises(InputError, match="even number of channels"):
        open_recording(plain, iq=True)


@pytest.mark.parametrize("name", ["baseband_100000000Hz_12-00-00_31-01-2024", "baseband_fm"])
def test_sdrpp_records_i_and_q(tmp_path, name):
    save_pcm(tmp_path / f"{name}.wav", PARTS, 2)
    recording = open_recording(tmp_path / f"{name}.wav")
    assert (recording.channels, recording.is_complex) == (1, True)
    assert recording.center_frequency == (1e8 if "Hz" in name else None)


def test_channels_are_chosen_in_order_and_before_pairing(tmp_path):
    values = np.arange(60.0).reshape(10, 6) / 64
    np.save(tmp_path / "a.npy", values)
    for channels, places in (("1-4", [1, 2, 3, 4]), ([5, 0], [5, 0]), ("3..1,5", [3, 2, 1, 5])):
        recording = pickle.loads(
            pickle.dumps(open_recording(tmp_path / "a.npy", channels=channels))
        )
        assert np.array_equal(recording.read(), values[:, places])
    paired = open_recording(tmp_path / "a.npy", channels="4,1", iq=True)
    assert np.array_equal(paired.read()[:, 0], values[:, 4] + 1j * values[:, 1])
    for channels, message in (("1-6", "0 to 5, not 6"), ("1,1", "each once"), ("a", "such as")):
        with pytest.raises(InputError, match=message):
            open_recording(tmp_path / "a.npy", channels=channels)


@pytest.mark.parametrize(
    "setting",
    [
        {"fs": "3 MHz"},
        {"sample_rate": "3e6"},
        {"SampleRate": "3MSPS"},
        {"fs_mhz": 3},
        {"symbol_rate": 5, "capture": {"Sampling Frequency (kHz)": "3000"}},
        {"dt": 1 / 3e6},
    ],
)
def test_a_rate_in_json(tmp_path, setting):
    (tmp_path / "a.json").write_text(json.dumps({"x": [0.5, 1, 0], **setting}))
    assert open_recording(tmp_path / "a.json").sample_rate == 3e6


def test_a_rate_in_hdf5(tmp_path):
    save_mat_73(tmp_path / "a.mat")
    assert open_recording(tmp_path / "a.mat").sample_rate == 48000
    with h5py.File(tmp_path / "a.h5", "w") as file:  # as an Infiniium oscilloscope writes it
        file["FileType/KeysightH5FileType"] = b"Keysight Waveform"
        for channel, step in ((1, 1e-10), (2, 5e-11)):
            file[f"Waveforms/Channel {channel}/Channel {channel}Data"] = CODES[:, 0]
            file[f"Waveforms/Channel {channel}"].attrs.update({"XInc": step, "YInc": 1e-5})
    chosen = open_recording(tmp_path / "a.h5", variable="/Waveforms/Channel 2/Channel 2Data")
    assert chosen.sample_rate == 2e10


def test_hdf5_streams_and_stays_in_its_file(tmp_path):
    (tmp_path / "other").write_bytes(bytes(80))
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("x", (10**11,), "f4", chunks=(1000,), fillvalue=0.5)
        file.create_dataset("y", (10,), "f8", external=[(str(tmp_path / "other"), 0, 80)])
    assert open_recording(tmp_path / "a.h5", start=10**11 - 2).read().tolist() == [[0.5], [0.5]]


def chunk(kind, body, size=None):
    return (
        kind + struct.pack("<I", len(body) if size is None else size) + body + bytes(len(body) % 2)
    )


@pytest.mark.parametrize("mark", [b"RF64", b"BW64"])
def test_extensible_rf64_with_other_chunks(tmp_path, mark):
    form = struct.pack("<HHIIHHHHIH14x", 0xFFFE, 3, 1000, 6000, 6, 16, 22, 12, 0, 1)
    data = struct.pack("<6h", 16, 32, 32752, -16, -32, -32768)
    (tmp_path / "a.wav").write_bytes(
        mark
        + b"\xff\xff\xff\xffWAVE"
        + chunk(b"ds64", struct.pack("<QQQI", 0, len(data), 2, 0))
        + chunk(b"JUNK", b"odd")
        + chunk(b"fmt ", form)
        + chunk(b"data", data, 0xFFFFFFFF)
        + chunk(b"LIST", b"not samples!")
    )
    recording = open_recording(tmp_path / "a.wav")
    assert (recording.read() * 2048).tolist() == [[1, 2, 2047], [-1, -2, -2048]]
    assert recording.rails == (-1, 2047 / 2048)


@pytest.mark.parametrize("stated", [0, 400, 10**6, 0xFFFFFFFF])
def test_a_wav_that_was_never_closed_is_read_whole(tmp_path, stated):
    path = tmp_path / "a.wav"
    save_pcm(path, PARTS, 2)
    data = path.read_bytes()
    path.write_bytes(data[:40] + struct.pack("<I", stated) + data[44:])
    with pytest.warns(SubnyqWarning, match=f"header says {stated}"):
        assert open_recording(path).samples == 2000


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize("ending", ["npy", "mat"])
def test_the_longer_axis_is_time(tmp_path, order, transposed, ending):
    columns = np.arange(30).reshape(10, 3) * (0.5 + 1j)
    stored, path = (
        np.array(columns.T if transposed else columns, order=order),
        tmp_path / f"a.{ending}",
    )
    np.save(path, stored) if ending == "npy" else savemat(path, {"x": stored})
    recording = open_recording(path, start=2)
    assert np.array_equal(recording.read(), columns[2:])
    assert any("channels by time" in note for note in recording.notes) == transposed


@pytest.mark.parametrize("ending", ["npz", "mat"])
def test_variables(tmp_path, ending):
    path = tmp_path / f"a.{ending}"
    variables = {"rx": TONE, "tx": TONE[:9], "Fs": np.uint16(48000), "fc": 2.4e9}
    np.savez(path, **variables) if ending == "npz" else savemat(path, variables)
    with pytest.raises(InputError, match="choose one with --variable: rx, tx"):
        open_recording(path)
    with pytest.raises(InputError, match="Choose from: rx, tx"):
        open_recording(path, variable="y")
    recording = open_recording(path, variable="tx")
    assert (recording.samples, recording.sample_rate, recording.center_frequency) == (
        9,
        48e3,
        2.4e9,
    )


def test_files_from_matlab_itself_agree_with_scipy():
    folder = Path(matlab.__file__).parent / "tests" / "data"
    kinds = ("double", "complex", "matrix")
    paths = [path for kind in kinds for path in folder.glob(f"test{kind}_*.mat")]
    if not paths:
        pytest.skip("this SciPy was installed without its test files")
    for path in paths:  # versions 4.2 to 7.4, in both byte orders
        expected = loadmat(path)[path.name.partition("_")[0]]
        assert np.array_equal(open_recording(path).read(), expected.T), path.name


def test_codes_without_a_full_scale_stay_as_they_are(tmp_path):
    np.save(tmp_path / "codes.npy", [100, -2047, 5])
    recording = open_recording(tmp_path / "codes.npy")
    assert recording.read()[:, 0].tolist() == [100, -2047, 5]
    assert "no known full scale" in recording.notes[-1]


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return open, (str(self.path), "w")


def test_nothing_is_unpickled(tmp_path):
    objects = np.array([Trap(tmp_path / "sprung")] * 2)
    np.save(tmp_path / "a.npy", objects)
    np.savez(tmp_path / "a.npz", x=objects)
    (tmp_path / "b.npy").write_bytes(pickle.dumps(objects))
    for name, message in (("a.npy", "pickled"), ("a.npz", "no array"), ("b.npy", "not an NPY")):
        with pytest.raises(InputError, match=message):
            open_recording(tmp_path / name)
    assert not (tmp_path / "sprung").exists()


def test_bad_arrays(tmp_path):
    path = tmp_path / "a.npy"
    for array, message in (
        (np.zeros(0), "no samples"),
        (np.zeros((2, 3, 4)), r"not \(2, 3, 4\)"),
        (np.array([[0, 1], [2, np.inf], [4, 5]]), "sample 1 of channel 1 is inf"),
    ):
        np.save(path, array)
        with pytest.raises(InputError, match=message):
            open_recording(path)
    with path.open("wb") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**12,)}
        np.lib.format.write_array_header_1_0(file, header)
    with pytest.raises(InputError, match="cut short"):
        open_recording(path)
    (tmp_path / "a.mat").write_bytes(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    with pytest.raises(InputError, match="damaged or is not an HDF5 or MAT file"):
        open_recording(tmp_path / "a.mat")


def test_a_flipped_bit_in_an_npz_is_noticed(tmp_path):
    path = tmp_path / "a.npz"
    np.savez(path, x=TONE)
    data = bytearray(path.read_bytes())
    data[30000] ^= 1
    path.write_bytes(data)
    with pytest.raises(InputError, match="CRC"):
        open_recording(path)


def test_a_late_nan_is_refused_when_it_is_reached(tmp_path):
    samples = np.zeros(300_000, np.complex64)
    samples[299_000] = np.nan
    samples.tofile(tmp_path / "a.cf32")
    recording = open_recording(tmp_path / "a.cf32", start=1000)
    with pytest.raises(InputError, match="sample 299000 is NaN"):
        recording.read()


def test_importing_is_light():
    code = (
        "import sys, subnyq.testbench.io, subnyq.testbench.converter;"
        "heavy = {'numba', 'matplotlib', 'pandas', 'scipy', 'sigmf', 'h5py', 'soundfile'};"
        "print(heavy & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


@pytest.mark.parametrize(("channels", "rate"), [(1, 0), (2, 2_400_000_000), (1500, 8000)])
def test_a_wav_with_a_rate_or_channels_that_no_sound_has(tmp_path, channels, rate):
    codes = np.arange(4 * channels, dtype="<i2").reshape(4, channels)
    fields = struct.pack("<IHHIIHH", 16, 1, channels, rate, 0, 2 * channels, 16)
    body = b"WAVEfmt " + fields + b"data" + struct.pack("<I", codes.nbytes) + codes.tobytes()
    (tmp_path / "x.wav").write_bytes(b"RIFF" + struct.pack("<I", len(body)) + body)
    recording = open_recording(tmp_path / "x.wav")
    assert recording.sample_rate == (rate or None)
    assert np.array_equal(recording.read() * 32768, codes)


def test_stacks_of_records_keep_the_limit_on_unpacking(tmp_path, monkeypatch):
    np.savez_compressed(tmp_path / "a.npz", X=np.zeros((4, 4, 100), complex))
    monkeypatch.setattr(limits, "LOADED_BYTES", 10_000)
    with pytest.raises(InputError, match="too many bytes to unpack"):
        read_arrays(tmp_path / "a.npz")
