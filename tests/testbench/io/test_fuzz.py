"""Seeded properties, and damaged files: each is read or refused, in bounded memory."""

import contextlib
import io
import json
import random
import tarfile
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.io import savemat, wavfile

from subnyq.errors import InputError
from subnyq.testbench.io import (
    Detection,
    Recording,
    inspect_recording,
    open_recording,
    read_positions,
    read_table,
    read_toml,
    write_annotations,
    write_sigmf,
)

pytestmark = [
    pytest.mark.filterwarnings("error"),
    pytest.mark.filterwarnings("ignore::subnyq.errors.SubnyqWarning"),
]

MUTATIONS = 150
SAMPLES = np.sin(np.arange(24.0)).reshape(12, 2)
FRAGMENTS = [
    b"\xff\xff\xff\x7f",
    b"\0\0\0\0",
    b"-",
    b"1e999",
    b"9" * 30,
    b'"',
    b"\n",
    b",",
    b";",
    b"[",
]


def save_archive(path):
    meta = write_sigmf(path.with_name("inner"), Recording.from_array(SAMPLES))
    with tarfile.open(path, "w", format=tarfile.USTAR_FORMAT) as archive:
        for file in (meta, meta.with_suffix(".sigmf-data")):
            entry = tarfile.TarInfo(file.name)
            entry.size = file.stat().st_size
            archive.addfile(entry, io.BytesIO(file.read_bytes()))
    path.write_bytes(path.read_bytes()[:2560])


def save_mat(path, **options):
    savemat(path, {"x": SAMPLES * 1j, "fs": 8.0, "note": "text"}, **options)
    if "format" not in options:  # the header holds the date
        path.write_bytes(b"MATLAB 5.0 MAT-file".ljust(116) + path.read_bytes()[116:])


SEEDS = {
    "a.cf32": lambda p: SAMPLES.astype("f4").tofile(p),
    "a.wav": lambda p: wavfile.write(p, 8000, SAMPLES.astype("f4")),
    "a.npy": lambda p: np.save(p, SAMPLES),
    "a.npz": lambda p: np.savez_compressed(p, x=SAMPLES, fs=8.0),
    "a.mat": save_mat,
    "packed.mat": lambda p: save_mat(p, do_compression=True),
    "4.mat": lambda p: save_mat(p, format="4"),
    "a.json": lambda p: p.write_text('{"i": [1, 2, 3], "q": [4, 5, 6], "fs": 8, "qres": 12}'),
    "a.csv": lambda p: p.write_text('Title\nt (ms),x,y\n0,"0.5",1\n1,2e-1,-1\n2,3,4\n'),
    "ila.csv": lambda p: p.write_text(
        "Sample in Buffer,d[7:0],valid\nRadix - UNSIGNED,HEX,HEX\n0,xx,0\n1,7f,1\n2,80,1\n3,0a,1\n"
    ),
    "scope.csv": lambda p: p.write_text(
        "X,CH1,Start,Increment\nSequence,Volt,0,1e-8\n0,0.5,,fs,2,MHz\n1,1\n2,-1\n3,0\n"
    ),
    "a.mem": lambda p: p.write_text("// 0x00000000\n@0 7f 80\n0a /* b */ ff\nxx\n"),
    "a.sigmf-meta": lambda p: write_sigmf(p, Recording.from_array(SAMPLES, sample_rate=8.0)),
    "a.sigmf": save_archive,
    "a.toml": lambda p: p.write_text('scenario = "doa"\n[adc]\nbits = [8, {a.b = 1.5}]\n'),
}


def mutate(data, rng):
    data = bytearray(data)
    for _ in range(rng.randint(1, 3)):
        at, fragment = (
            rng.randrange(len(data) + 1),
            rng.choice([*FRAGMENTS, *[rng.randbytes(1)] * 9]),
        )
        end = at + rng.choice([0, 1, len(fragment), len(fragment), len(fragment), len(data)])
        data[at:end] = fragment
    return bytes(data)


def read_or_refuse(path):
    """Whether the file was read; anything but a clean refusal is a failure."""
    try:
        if path.suffix == ".toml":
            read_toml(path)
            return True
        if path.suffix == ".csv":
            with contextlib.suppress(InputError):
                assert np.isfinite(read_positions(path)).all()
        json.dumps(inspect_recording(open_recording(path)).as_dict(), allow_nan=False)
    except InputError:
        return False
    return True


@pytest.mark.parametrize("name", SEEDS)
def test_damaged_files(tmp_path, name):
    path, rng = tmp_path / name, random.Random(name)
    SEEDS[name](path)
    whole, refused = path.read_bytes(), 0
    assert read_or_refuse(path)
    tracemalloc.start()
    try:
        for _ in range(MUTATIONS):
            path.write_bytes(mutate(whole, rng))
            refused += not read_or_refuse(path)
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()
    assert refused > 0


JSON_VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.just("name"), inner),
    max_leaves=3,
)
SIGMF_KEYS = "datatype dataset num_channels offset sample_rate trailing_bytes version extensions"
SIGMF_KEYS += " sha512 sample_start header_bytes frequency"


@settings(max_examples=100)
@given(key=st.sampled_from(SIGMF_KEYS.split()), value=JSON_VALUES)
def test_any_value_in_a_sigmf_field(tmp_path, key, value):
    fields = {"core:datatype": "ci8", f"core:{key}": value}
    meta = tmp_path / "a.sigmf-meta"
    meta.write_text(json.dumps({"global": fields, "captures": [fields]}))
    meta.with_suffix(".sigmf-data").write_bytes(bytes(range(16)))
    if read_or_refuse(meta):
        assert 1 <= open_recording(meta).samples <= 16


@settings(max_examples=300)
@given(st.lists(st.sampled_from([*'0123456789.,;\t \n\n"-+eji#x(_%|', "nan", "sep="]), max_size=30))
def test_any_text_is_a_table_or_is_refused(tmp_path, pieces):
    (tmp_path / "a.csv").write_text("".join(pieces))
    if read_or_refuse(tmp_path / "a.csv"):
        table = read_table(tmp_path / "a.csv")
        assert table.values.shape == (len(table.lines), len(table.names))


@settings(max_examples=150)
@given(
    values=arrays(
        float, st.tuples(st.integers(1, 5), st.integers(1, 4)), elements=st.floats(-1e6, 1e6)
    ),
    style=st.sampled_from([",.", ";,", ";.", "\t.", "\t,", " .", " ,", "|."]),
    digits=st.sampled_from(["{!r}", "{:.6f}", "{:.4E}", "{:.0f}"]),
    title=st.sampled_from(["", "Run 7\n\n", "Gain, 3 dB; cold\n", "# remark\n"]),
)
def test_a_table_is_never_misread(tmp_path, values, style, digits, title):
    cells = [[digits.format(value) for value in row] for row in values.tolist()]
    rows = ["abcd"[: values.shape[1]], *([c.replace(".", style[1]) for c in row] for row in cells)]
    (tmp_path / "a.csv").write_text(title + "\n".join(style[0].join(row) for row in rows))
    try:
        outcome = read_table(tmp_path / "a.csv").values.tolist()
    except InputError as error:
        outcome = str(error)
    assert outcome == [[float(cell) for cell in row] for row in cells] or " could " in outcome


@settings(max_examples=100)
@given(st.lists(st.sampled_from([*"0129._-, pkKMGm", "Hz", "sps", "fs", "fc"]), max_size=14))
def test_any_name_gives_a_usable_rate_or_none(tmp_path, pieces):
    path = tmp_path / f"a_{''.join(pieces)}.cu8"
    path.write_bytes(b"12")
    rate = open_recording(path).sample_rate
    assert rate is None or 0 < rate < np.inf


@settings(max_examples=10)
@given(st.lists(st.tuples(st.integers(0, 30), st.integers(0, 30), st.text(max_size=9)), max_size=5))
def test_annotations_come_out_sorted_and_inside_the_record(tmp_path, spans):
    found = [Detection(start=min(a, b), stop=max(a, b), label=text) for a, b, text in spans]
    meta = write_annotations(tmp_path / "a", Recording.from_array(SAMPLES), found)
    written = json.loads(meta.read_text())["annotations"]
    assert [a["core:sample_start"] for a in written] == sorted(min(d.start, 12) for d in found)
    assert all(a["core:sample_start"] + a["core:sample_count"] <= 12 for a in written)
