"""Ranges, requirements and capture files: what they mean, and that no input breaks them."""

import contextlib
import zlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from subnyq import InputError
from subnyq.emulator.core.capture import Capture
from subnyq.emulator.parameters.declaration import Declaration
from subnyq.scenarios.framework.metrics import Interval
from subnyq.scenarios.wideband.settings import WidebandSettings
from subnyq.testbench.io.capture_file import Origin, read_capture, write_capture
from subnyq.testbench.study.ranges import grid_points, parse_axes, parse_axis
from subnyq.testbench.study.requirement import Requirement

METRICS = ["nmse_db", "pd"]


def values(path, text):
    return [point[path] for point in grid_points(parse_axes(WidebandSettings(), {path: text}))]


@pytest.mark.parametrize(
    ("path", "text", "expected"),
    [
        ("adc.bits", "4, 6,8,4", [4, 6, 8]),
        ("adc.bits", "6..3", [6, 5, 4, 3]),
        ("adc.bits", "2..16:4:log", [2, 4, 8, 16]),
        ("signal.snr_db", "-10..10dB:3", [-10, 0, 10]),
        ("clock.jitter", "0.1ps..100ps:4:log", [1e-13, 1e-12, 1e-11, 1e-10]),
        ("clock.jitter", "off,typical", [0, 1e-12]),
        ("lfsr.polynomial", "[7,3,0],[7,1,0]", [(7, 3, 0), (7, 1, 0)]),
        ("adc.bits", range(2, 4), [2, 3]),
    ],
)
def test_ranges(path, text, expected):
    assert values(path, text) == expected


RANGE_PARTS = [
    "..",
    ":",
    ",",
    "log",
    "0",
    "1",
    "7",
    "-3",
    "1e9",
    "1e308",
    "ps",
    "off",
    "[",
    "]",
    " ",
]


@settings(max_examples=400)
@given(
    st.sampled_from(["adc.bits", "clock.jitter", "signal.snr_db", "lfsr.form", "lfsr.polynomial"]),
    st.lists(st.sampled_from(RANGE_PARTS), max_size=8).map("".join) | st.text(),
)
def test_a_range_is_refused_or_keeps_to_the_declaration(path, text):
    try:
        taken = values(path, text)
    except InputError:
        return
    assert taken == [WidebandSettings.declaration(path).check(path, value) for value in taken]


def test_a_requirement_is_judged_by_the_worse_end():
    ceiling, floor = (Requirement.parse(text, METRICS) for text in ("nmse_db <= -20 dB", "pd>90%"))
    assert ceiling.is_met(Interval(-22, -24, -20))
    assert not ceiling.is_met(Interval(-22, -24, -19.9))
    assert not ceiling.is_met(Interval(-22, float("nan"), float("nan")))
    assert floor.is_met(Interval(0.95, 0.91, 1))
    assert not floor.is_met(Interval(0.95, 0.9, 1))


@pytest.mark.parametrize(
    "text", ["pd>=1-0.1", "pd==1", "pd>=nan", "pd>=len('x')", "0<pd<1", "px>1"]
)
def test_a_requirement_is_never_evaluated(text):
    with pytest.raises(InputError):
        Requirement.parse(text, METRICS)


@settings(max_examples=300)
@given(
    st.lists(st.sampled_from([*METRICS, "<", "=", ">", *RANGE_PARTS]), max_size=6).map("".join)
    | st.text()
)
def test_a_requirement_is_refused_or_reads_back(text):
    try:
        requirement = Requirement.parse(text, METRICS)
    except InputError:
        return
    assert str(Requirement.parse(str(requirement), METRICS)) == str(requirement)


@pytest.fixture(scope="module")
def capture_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("capture") / "a.capture"
    streams = {"main": b"\n\x00" * 20, "idle": b"abc"}
    capture = Capture(
        scenario="wideband", design={"adc.bits": 8}, streams=streams, known={"gain": 2}
    )
    write_capture(path, capture, Origin(1, 2, {"signal.snr_db": 3}))
    back, origin = read_capture(path)
    assert (back.streams, back.known, origin.trial) == (streams, {"gain": 2}, 2)
    return path


@settings(max_examples=300)
@given(st.integers(0, 10**6), st.integers(0, 4), st.binary(max_size=4))
def test_any_damage_to_a_capture_is_refused(capture_file, place, removed, inserted):
    whole = capture_file.read_bytes()
    place %= len(whole)
    damaged, path = whole[:place] + inserted + whole[place + removed :], capture_file.with_name("b")
    if damaged != whole:
        path.write_bytes(damaged)
        with pytest.raises(InputError, match=r"capture|damaged"):
            read_capture(path)
    path.write_bytes(damaged[:-4] + zlib.crc32(damaged[:-4]).to_bytes(4))
    with contextlib.suppress(InputError):  # with a mended checksum it may open, but never crash
        read_capture(path)


def test_a_range_over_an_optional_integer_takes_every_integer():
    declared = Declaration(default=None, help="", kind=int | None)
    assert parse_axis("rounds", declared, "1..4").values() == [1, 2, 3, 4]


def test_a_value_copied_from_a_data_sheet_is_read():
    declared = Declaration(default=0, help="", unit="V")
    assert declared.check("offset", "\N{MINUS SIGN}2\N{NO-BREAK SPACE}mV") == -0.002
