"""WAV, NumPy, MATLAB and JSON files, each written by a library other than the reader."""

import json
import pickle
import struct
import subprocess
import sys
import wave
from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat, matlab, savemat, wavfile

from subnyq.errors import InputError, SubnyqWarning
from subnyq.testbench.converter import measure_recording
from subnyq.testbench.io import Recording, open_recording, write_sigmf

TONE = 0.9 * np.exp(2j * np.pi * 0.1237 * np.arange(2000))
PARTS = np.column_stack([TONE.real, TONE.imag])


def save_pcm(path, parts, width):
    codes = np.round(parts * 2 ** (8 * width - 1)).astype("<i8") + 128 * (width == 1)
    with wave.open(str(path), "wb") as file:
        file.setparams((parts.shape[1], width, 48000, 0, "NONE", ""))
        file.writeframes(codes.reshape(-1, 1).view("u1")[:, :width].tobytes())


SAVERS = {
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


def chunk(kind, body, size=None):
    return (
        kind + struct.pack("<I", len(body) if size is None else size) + body + bytes(len(body) % 2)
    )


def test_extensible_rf64_with_other_chunks(tmp_path):
    form = struct.pack("<HHIIHHHHIH14x", 0xFFFE, 3, 1000, 6000, 6, 16, 22, 12, 0, 1)
    data = struct.pack("<6h", 16, 32, 32752, -16, -32, -32768)
    (tmp_path / "a.wav").write_bytes(
        b"RF64\xff\xff\xff\xffWAVE"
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
    with pytest.raises(InputError, match="save it again with -v7"):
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
        "print({'numba', 'matplotlib', 'pandas', 'scipy', 'sigmf'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
