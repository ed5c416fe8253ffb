"""The bytes on the line, against outside references, and the parsers against anything."""

import zlib
from dataclasses import replace

import numpy as np
import pytest
from device_tools import TINY
from hypothesis import given, settings
from hypothesis import strategies as st

from subnyq.emulator.core.design import PatternDrive, Port
from subnyq.emulator.core.model import ModelCore
from subnyq.errors import InputError, ToolError
from subnyq.hdl.device import DeviceCore
from subnyq.hdl.device.protocol import (
    HELLO,
    IDENTITY,
    OUTPUTS,
    REFUSED,
    STEP,
    Frame,
    FrameReader,
    Identity,
    pack,
    unpack,
)
from subnyq.hdl.device.server import Responder
from subnyq.hdl.verification.stress import stress_inputs

awkward = st.lists(
    st.sampled_from([b"\xc0", b"\xdb", b"\xdc", b"\xdd"]) | st.binary(max_size=6), max_size=12
).map(b"".join)
kinds = st.sampled_from([HELLO, STEP, IDENTITY, OUTPUTS]) | st.integers(0, 255)
frames = st.builds(Frame, kinds, st.integers(0, 3) | st.integers(0, 0xFFFF), awkward)
lines = st.lists(awkward | frames.map(Frame.encode), max_size=8)


def test_a_frame_is_slip_around_header_payload_and_crc():
    crc = zlib.crc32(bytes.fromhex("02 3412 c0db")).to_bytes(4, "little")
    assert Frame(STEP, 0x1234, b"\xc0\xdb").encode() == (
        bytes.fromhex("c0 02 3412 dbdc dbdd") + crc + b"\xc0"
    )


def test_a_record_has_its_first_port_in_the_lowest_bits():
    ports = [Port(name, "input", width, "") for name, width in (("a", 1), ("b", 64), ("c", 3))]
    values = {"a": [1, 0], "b": [2**64 - 1, 5], "c": [2, 7]}
    records = pack(ports, {name: np.array(v, np.uint64) for name, v in values.items()})
    numbers = [a | b << 1 | c << 65 for a, b, c in zip(*values.values(), strict=True)]
    assert records == b"".join(number.to_bytes(9, "little") for number in numbers)
    assert {name: v.tolist() for name, v in unpack(ports, records).items()} == values


@settings(max_examples=150)
@given(awkward, st.lists(frames, max_size=4), st.integers(1, 20))
def test_frames_are_found_after_any_garbage_and_in_any_pieces(garbage, sent, piece):
    line, reader = garbage + b"".join(frame.encode() for frame in sent), FrameReader()
    found = [f for at in range(0, len(line), piece) for f in reader.feed(line[at : at + piece])]
    assert [frame for frame in found if frame] == sent


def test_no_single_fault_gives_another_frame():
    frame = Frame(STEP, 0xC0DB, bytes(range(0xB8, 0xE0)))
    line = frame.encode()
    for at in range(len(line)):
        for other in (b"", *(bytes([byte]) for byte in range(256))):
            assert set(FrameReader().feed(line[:at] + other + line[at + 1 :])) <= {None, frame}


def test_an_endless_frame_takes_bounded_memory():
    reader = FrameReader(100)
    for _ in range(100):
        assert reader.feed(b"\xdb\xdd" * 1000) == []
    assert len(reader._pending) < 300
    assert reader.feed(Frame(HELLO, 1).encode()) == [None, Frame(HELLO, 1)]


@settings(max_examples=200)
@given(lines)
def test_a_device_survives_any_bytes(pieces):
    device = Responder(ModelCore(TINY), 4)
    assert all(FrameReader().feed(b"".join(map(device, pieces))))
    reply = FrameReader().feed(device(Frame(HELLO, 7).encode()))[-1]
    assert Identity.decode(reply.payload) == Identity.of(TINY, 4)


class ScriptedPort:
    """Answers each request with the next of `replies`, given the request's number."""

    port, baudrate, in_waiting = "script", 10**9, 0

    def __init__(self, replies):
        self.replies, self.unread = iter(replies), b""

    def write(self, data):
        reply, number = next(self.replies, b""), FrameReader().feed(data)[0].number
        self.unread += (
            reply if isinstance(reply, bytes) else Frame(reply[0], number, reply[1]).encode()
        )

    def read(self, size):
        data, self.unread = self.unread[:size], self.unread[size:]
        return data


_IDENTITY = Identity.of(TINY, 4).encode()
_mangled = st.builds(
    lambda at, junk: _IDENTITY[:at] + junk + _IDENTITY[at + 1 :],
    st.integers(0, 3) | st.integers(0, len(_IDENTITY)),
    awkward,
)
_replies = lines.map(b"".join) | st.tuples(kinds, awkward)


@settings(max_examples=200)
@given(_replies | st.tuples(st.just(IDENTITY), st.just(_IDENTITY) | _mangled), st.lists(_replies))
def test_the_host_survives_any_replies(first, later):
    try:
        core = DeviceCore(TINY, ScriptedPort([first, *later]), timeout=0.001, retries=1)
        outputs = core.step(stress_inputs(TINY, 2))
    except (ToolError, InputError) as error:
        message = str(error)
    else:
        assert outputs["chips"].shape == (2,)
        return
    assert message.startswith("the device script ")
    assert message.isprintable()


@pytest.mark.parametrize(
    ("replies", "message"),
    [
        ([(IDENTITY, b"\x02")], "speaks version 2 of the protocol, not 1"),
        ([(IDENTITY, b"\x01\0\0")], "takes blocks of 0 cycles"),
        ([(IDENTITY, _IDENTITY), (OUTPUTS, b"abc")], "from cycle 0 with 3 bytes, not 4"),
        ([(IDENTITY, _IDENTITY), (REFUSED, b"")], "refused the block from cycle 0: it was reset"),
        ([b"login: "], "time-out after 1 s with bytes but no reply.*1000000000 baud"),
    ],
)
def test_a_wrong_reply_is_named(replies, message):
    with pytest.raises(ToolError, match=message):
        DeviceCore(TINY, ScriptedPort(replies), timeout=1, retries=0).step(stress_inputs(TINY, 2))


def test_long_patterns_differ_by_their_digests():
    one, other = (replace(TINY, drive=PatternDrive((0,) * 4000 + (bit,))) for bit in (0, 1))
    identity = Identity.of(one, 1)
    assert len(identity.encode()) < 200
    assert identity.differences(one) == []
    assert [text.split(":")[0] for text in identity.differences(other)] == ["drive.bits is sha256"]
