"""The bytes on the line between the bench and a device; ``docs/device.md`` specifies them."""

import hashlib
import struct
import zlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, is_dataclass
from typing import NamedTuple, Self

import numpy as np

from subnyq.emulator.core.bits import from_bits, to_bits
from subnyq.emulator.core.design import CoreDesign, Port, Signals
from subnyq.errors import ToolError

__all__ = ["HELLO", "Frame", "FrameReader", "Identity"]

VERSION = 1
HELLO, STEP = 0x01, 0x02
IDENTITY, OUTPUTS, DAMAGED, REFUSED = 0x81, 0x82, 0x83, 0x84
END, ESCAPE, ESCAPED_END, ESCAPED_ESCAPE = 0xC0, 0xDB, 0xDC, 0xDD  # SLIP, RFC 1055

HEADER_BYTES, CRC_BYTES = 3, 4
OVERHEAD = HEADER_BYTES + CRC_BYTES
LONGEST_PAYLOAD = 1 << 16
LONGEST_IDENTITY = 2048
NUMBERS = 1 << 16
BITS_PER_BYTE = 10  # with the start and stop bits

_END, _ESCAPE = bytes([END]), bytes([ESCAPE])
_END_PAIR, _ESCAPE_PAIR = bytes([ESCAPE, ESCAPED_END]), bytes([ESCAPE, ESCAPED_ESCAPE])
_HEADER = _IDENTITY_HEADER = struct.Struct("<BH")
_LONGEST_VALUE = 100


class Frame(NamedTuple):
    """A request, or the reply that repeats its number."""

    kind: int
    number: int
    payload: bytes = b""

    def encode(self) -> bytes:
        """The frame as it goes on the line."""
        body = _HEADER.pack(self.kind, self.number) + self.payload
        body += zlib.crc32(body).to_bytes(CRC_BYTES, "little")
        return _END + body.replace(_ESCAPE, _ESCAPE_PAIR).replace(_END, _END_PAIR) + _END


class FrameReader:
    """Finds frames in bytes that arrive in any pieces. It never holds more than one frame."""

    def __init__(self, longest_payload: int = LONGEST_PAYLOAD) -> None:
        self._longest = longest_payload + OVERHEAD
        self._pending = b""

    def feed(self, data: bytes) -> list[Frame | None]:
        """The frames that `data` completes, with None for each damaged one."""
        *complete, rest = (self._pending + data).split(_END)
        self._pending = rest[: 2 * self._longest + 1]  # still too long, even if all are escapes
        return [self._decode(escaped) for escaped in complete if escaped]

    def _decode(self, escaped: bytes) -> Frame | None:
        body = escaped.replace(_END_PAIR, _END).replace(_ESCAPE_PAIR, _ESCAPE)
        checked, crc = body[:-CRC_BYTES], int.from_bytes(body[-CRC_BYTES:], "little")
        if not OVERHEAD <= len(body) <= self._longest or zlib.crc32(checked) != crc:
            return None
        kind, number = _HEADER.unpack_from(checked)
        return Frame(kind, number, checked[HEADER_BYTES:])


@dataclass(frozen=True)
class Identity:
    """What a device says in the handshake: its longest block, and its core's parameters."""

    block_cycles: int
    parameters: Mapping[str, str]

    @classmethod
    def of(cls, design: CoreDesign, block_cycles: int) -> Self:
        """The identity of a device that runs `design`."""
        return cls(block_cycles, dict(_flattened(design, "")))

    def encode(self) -> bytes:
        """The payload of the reply."""
        text = "".join(f"{name}={value}\n" for name, value in self.parameters.items())
        return _IDENTITY_HEADER.pack(VERSION, self.block_cycles) + text.encode()

    @classmethod
    def decode(cls, payload: bytes) -> Self:
        """Raises ToolError for another version of the protocol, or a payload that breaks it."""
        if payload and payload[0] != VERSION:
            raise ToolError(f"speaks version {payload[0]} of the protocol, not {VERSION}")
        if len(payload) < _IDENTITY_HEADER.size:
            raise ToolError(f"answered the handshake with only {len(payload)} bytes")
        block_cycles = _IDENTITY_HEADER.unpack_from(payload)[1]
        if block_cycles == 0:
            raise ToolError("takes blocks of 0 cycles")
        lines = payload[_IDENTITY_HEADER.size :].decode(errors="replace").split("\n")
        pairs = (_printable(line).partition("=") for line in lines if line)
        return cls(block_cycles, {name: value for name, _, value in pairs})

    def differences(self, design: CoreDesign) -> list[str]:
        """In words, each parameter in which the device differs from `design`."""
        own, needed = self.parameters, dict(_flattened(design, ""))
        return [
            f"{name} is {own.get(name, 'absent')} there and {needed.get(name, 'absent')} here"
            for name in {**needed, **own}
            if own.get(name) != needed.get(name)
        ]


def _flattened(value: object, path: str) -> Iterator[tuple[str, str]]:
    if is_dataclass(value):
        if path:
            yield path, type(value).__name__
        for field in fields(value):
            yield from _flattened(getattr(value, field.name), f"{path}.{field.name}".lstrip("."))
        return
    text = ",".join(map(str, value)) if isinstance(value, tuple) else str(value)
    if len(text) > _LONGEST_VALUE or text != _printable(text):
        text = "sha256:" + hashlib.sha256(text.encode()).hexdigest()[:16]
    yield path, text


def _printable(text: str) -> str:
    """A device's words end up on the user's terminal."""
    return "".join(letter if " " <= letter <= "~" else "?" for letter in text)


def record_bytes(ports: Sequence[Port]) -> int:
    """Bytes that hold `ports` for one cycle."""
    return -(-sum(port.width for port in ports) // 8)


def pack(ports: Sequence[Port], signals: Signals) -> bytes:
    """A record for each cycle: one little-endian number, the first port in its lowest bits."""
    bits = [to_bits(signals[port.name], port.width) for port in ports]
    return np.packbits(np.hstack(bits), axis=1, bitorder="little").tobytes()


def unpack(ports: Sequence[Port], records: bytes) -> Signals:
    """The inverse of `pack`."""
    rows = np.frombuffer(records, np.uint8).reshape(-1, record_bytes(ports))
    bits, signals = np.unpackbits(rows, axis=1, bitorder="little"), {}
    for port in ports:
        signals[port.name], bits = from_bits(bits[:, : port.width]), bits[:, port.width :]
    return signals
