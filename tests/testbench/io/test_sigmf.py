"""SigMF, against the `sigmf` package and the example in the specification."""

import hashlib
import json
import tarfile
import zipfile

import numpy as np
import pytest
import sigmf
from scipy.io import wavfile

from subnyq.errors import InputError, SubnyqWarning
from subnyq.testbench.io import (
    Detection,
    Recording,
    limits,
    open_recording,
    write_annotations,
    write_sigmf,
)

PARTS = ["i8", "u8"] + [
    f"{part}_{order}"
    for part in ("i16", "u16", "i32", "u32", "f32", "f64")
    for order in ("le", "be")
]


@pytest.fixture
def pair(tmp_path):
    def save(data, captures=({"sample_start": 0},), **fields):
        def core(entries):
            return {f"core:{key}": value for key, value in entries.items()}

        document = {
            "global": core({"datatype": "ri8", "version": "1.2.0", **fields}) | {"my:key": 1},
            "captures": [core(capture) for capture in captures],
            "annotations": [{"core:sample_start": 0, "core:label": "old"}],
        }
        (tmp_path / "a.b.sigmf-data").write_bytes(bytes(data))
        (tmp_path / "a.b.sigmf-meta").write_text(json.dumps(document))
        return tmp_path / "a.b.sigmf-meta"

    return save


def codes(recording):
    return (recording.read()[:, 0] * 128).tolist()


@pytest.mark.parametrize("datatype", [kind + part for kind in "rc" for part in PARTS])
def test_every_datatype_agrees_with_the_sigmf_package(pair, datatype):
    rng = np.random.default_rng(0)
    data = rng.bytes(96)
    if "f" in datatype:
        dtype = (">" if "be" in datatype else "<") + ("f4" if "32" in datatype else "f8")
        data = rng.normal(size=12).astype(dtype).tobytes()
    path = pair(data, datatype=datatype, num_channels=3)
    expected = sigmf.fromfile(path).read_samples()
    if datatype == "cu8":  # zero lies between two codes, as in a raw .cu8
        expected += (0.5 + 0.5j) / 128
    np.testing.assert_allclose(open_recording(path).read(), expected, atol=2e-7)


def test_one_value_by_every_route(pair, tmp_path):
    data = bytes([99] * 4 + [1, 2, 3, 4] + [99] * 3 + [5, 6, 7, 8] + [99])
    captures = [{"sample_start": 0, "header_bytes": 4}, {"sample_start": 2, "header_bytes": 3}]
    checksum = hashlib.sha512(data).hexdigest().upper()
    meta = pair(data, captures, datatype="cu8", trailing_bytes=1, sha512=checksum)
    routes = [meta, meta.with_suffix(".sigmf-data"), meta.with_suffix("")]
    for ending, mode in ((".sigmf", "w"), (".sigmf.gz", "w:gz"), (".sigmf.xz", "w:xz")):
        routes.append(tmp_path / f"packed{ending}")
        with tarfile.open(routes[-1], mode) as archive:
            for file in routes[:2]:
                archive.add(file, f"folder/{file.name}")
    routes.append(tmp_path / "packed.sigmf.zip")
    with zipfile.ZipFile(routes[-1], "w", zipfile.ZIP_DEFLATED) as archive:
        for file in routes[:2]:
            archive.write(file, file.name)
    (tmp_path / "raw.cu8").write_bytes(bytes(range(1, 9)))
    expected = open_recording(tmp_path / "raw.cu8").read()
    for route in routes:
        assert np.array_equal(open_recording(route).read(), expected)
        assert np.array_equal(open_recording(route, start=1, count=2).read(), expected[1:3])


def test_a_first_capture_above_zero(pair):
    path = pair([1, 2, 99, 3, 4], [{"sample_start": 2, "header_bytes": 1, "frequency": 5e6}])
    recording = open_recording(path)
    assert (codes(recording), recording.center_frequency) == ([1, 2, 3, 4], 5e6)
    assert sigmf.fromfile(path).read_samples_in_capture(0).tolist() == [3 / 128, 4 / 128]
    captures = [{"sample_start": 1000}, {"sample_start": 1001, "header_bytes": 1}]
    assert codes(open_recording(pair([1, 99, 2], captures, offset=1000))) == [1, 2]


def test_retuning(pair):
    captures = [{"sample_start": 0, "frequency": 1e6}, {"sample_start": 2, "frequency": 2e6}]
    path = pair(range(4), captures)
    with pytest.warns(SubnyqWarning, match="from 1 MHz to 2 MHz at sample 2"):
        assert open_recording(path).center_frequency == 1e6
    assert open_recording(path, start=2).center_frequency == 2e6


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"sha512": "0" * 128}, "does not match its checksum"),
        ({"version": "2.0.0"}, "newer than version 1"),
        ({"extensions": [{"name": "subnyq", "version": "2.0.0"}]}, "upgrade subnyq"),
        ({"datatype": "ci12"}, "invalid core:datatype"),
        ({"datatype": "ci16_xx"}, "invalid core:datatype"),
        ({"sample_rate": "fast"}, "invalid core:sample_rate"),
        ({"sample_rate": float("nan")}, "invalid core:sample_rate"),
        ({"num_channels": 10**9}, "too many channels"),
        ({"dataset": "../a.b.sigmf-data"}, "in the same folder"),
        ({"dataset": "gone.dat"}, "without its data: gone.dat is missing"),
        ({"trailing_bytes": 10}, "holds no samples"),
        ({"captures": [{"sample_start": 9}]}, "cut short"),
        ({"captures": [{"sample_start": 2}, {"sample_start": 1}]}, "not in order"),
    ],
)
def test_refusals(pair, fields, message):
    with pytest.raises(InputError, match=message):
        open_recording(pair(range(4), **fields))


@pytest.mark.parametrize("version", ["1.0", "1", "v1.0.0", "0.0.2", 1.0])
def test_versions_as_people_write_them(pair, version):
    assert codes(open_recording(pair([1, 2], version=version))) == [1, 2]


def test_a_description_that_stands_alone_says_nothing_of_other_bytes(pair, tmp_path):
    wavfile.write(tmp_path / "a.wav", 8000, np.arange(40, dtype="i2"))
    for source, output in ((tmp_path / "a.wav", "out/a"), (pair(range(9)), "beside")):
        text = write_annotations(tmp_path / output, open_recording(source), []).read_text()
        assert json.loads(text)["global"]["core:metadata_only"]
        assert not any(key in text for key in ("header_bytes", "trailing_bytes", "core:dataset"))


def test_annotations_of_chosen_channels_describe_the_whole_file(tmp_path):
    wavfile.write(tmp_path / "a.wav", 8000, np.arange(60, dtype="i2").reshape(10, 6))
    meta = write_annotations(tmp_path / "a", open_recording(tmp_path / "a.wav", channels="1-4"), [])
    assert np.array_equal(open_recording(meta).read(), open_recording(tmp_path / "a.wav").read())


def test_half_a_pair(pair):
    meta = pair(range(4))
    meta.unlink()
    with pytest.raises(InputError, match="has no description"):
        open_recording(meta.with_suffix(".sigmf-data"))


def test_an_archive_is_refused_before_it_is_unpacked(pair, tmp_path, monkeypatch):
    meta = pair(bytes(5000))
    with zipfile.ZipFile(tmp_path / "a.sigmf.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for file in (meta, meta.with_suffix(".sigmf-data")):
            archive.write(file, file.name)
    monkeypatch.setattr(limits, "LOADED_BYTES", 4096)
    with pytest.raises(InputError, match="too many bytes to unpack: 5,000"):
        open_recording(tmp_path / "a.sigmf.zip")


def test_a_stimulus_validates_and_reads_back(tmp_path):
    samples = np.exp(1j * np.arange(40.0)).reshape(20, 2)
    stimulus = Recording.from_array(samples, sample_rate=1e6, center_frequency=433e6)
    burst = Detection(start=np.int64(3), stop=8, low=-1e3, high=2e3, label="burst")
    meta = write_sigmf(tmp_path / "new" / "stimulus", stimulus, detections=[burst])
    theirs = sigmf.fromfile(meta)
    theirs.validate()
    np.testing.assert_allclose(theirs.read_samples(), samples, atol=1e-7)
    assert theirs.get_annotations()[0]["core:freq_lower_edge"] == 432_999_000
    ours = open_recording(meta)
    assert (ours.sample_rate, ours.center_frequency, ours.channels) == (1e6, 433e6, 2)
    for write in (write_sigmf, lambda path, recording: write_annotations(path, recording, [])):
        with pytest.raises(InputError, match="would overwrite the input"):
            write(meta.with_suffix(""), ours)


def test_integer_stimuli_saturate(tmp_path):
    with pytest.warns(SubnyqWarning, match="2 values lay beyond"):
        meta = write_sigmf(tmp_path / "a", Recording.from_array([2, -2, 0.5]), datatype="ri8")
    assert codes(open_recording(meta)) == [127, -128, 64]


def test_annotations_point_to_a_wav_beside_them(tmp_path):
    wavfile.write(tmp_path / "a.wav", 8000, np.arange(40, dtype="i2").reshape(20, 2))
    span = open_recording(tmp_path / "a.wav", iq=True, start=5, center=1e6)
    found = [Detection(start=4, stop=6, low=-10, high=10), Detection(start=1, stop=99)]
    meta = write_annotations(tmp_path / "a", span, found)
    theirs = sigmf.fromfile(meta)
    theirs.validate()
    first, second = theirs.get_annotations()
    assert (first["core:sample_start"], first["core:sample_count"]) == (6, 14)
    assert (second["core:sample_start"], second["core:freq_upper_edge"]) == (9, 1_000_010)
    assert np.array_equal(theirs.read_samples()[5:], span.read()[:, 0])
    assert np.array_equal(open_recording(meta, start=5).read(), span.read())


def test_annotations_keep_the_inputs_own_and_invent_no_rate(pair, tmp_path):
    recording = open_recording(pair(range(9), [{"sample_start": 100}], offset=100))
    found = [Detection(start=1, stop=2, low=0.1, high=0.2)]
    document = json.loads(write_annotations(tmp_path / "out" / "b", recording, found).read_text())
    with pytest.warns(DeprecationWarning, match="my"):
        sigmf.validate.validate(document)
    assert document["global"]["core:metadata_only"]
    assert "core:sample_rate" not in document["global"]
    old, new = document["annotations"]
    assert (old["core:label"], new["core:sample_start"]) == ("old", 101)
    assert "core:freq_lower_edge" not in new
    assert new["subnyq:lower_edge_cycles_per_sample"] == 0.1
