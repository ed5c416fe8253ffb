"""The back end's decoder: bytes from the link in, packets of codes out."""

import mmap
from array import array
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from subnyq._numeric import BoolArray, IntArray
from subnyq.emulator.core.crc import crc16
from subnyq.emulator.core.design import CRC_BYTES, HEADER_BYTES, SYNC, CoreDesign

__all__ = ["Bytes", "Packets", "decode_packets"]

Bytes = bytes | mmap.mmap
"""A bitstream. A long one is mapped from a temporary file."""


@dataclass(frozen=True, eq=False)
class Packets:
    """The packets whose CRC held, in the order of arrival.

    Attributes:
        source: Source id of each.
        sequence: Its number, unwrapped for each source, so that it goes on past 65535.
        codes: Its signed codes, shape (packets, codes a packet).
        crc_errors: Sync words that started no valid packet.
        skipped_bytes: Bytes outside valid packets.
    """

    source: IntArray
    sequence: IntArray
    codes: IntArray
    crc_errors: int
    skipped_bytes: int

    def gather(self, count: int, source: int | None = None) -> tuple[IntArray, BoolArray]:
        """The first `count` codes that were sent, 0 where lost, and which of them arrived."""
        size = self.codes.shape[1]
        slots = -(-count // size)
        if source is None and _counts_up(self.sequence, slots):
            return self.codes.ravel()[:count].copy(), np.ones(count, bool)
        wanted = (self.sequence >= 0) & (self.sequence < slots)
        if source is not None:
            wanted &= self.source == source
        codes, arrived = np.zeros((slots, size), np.int64), np.zeros(slots, bool)
        sequence, first = np.unique(self.sequence[wanted], return_index=True)
        codes[sequence], arrived[sequence] = self.codes[wanted][first], True
        return codes.ravel()[:count], np.repeat(arrived, size)[:count]


def decode_packets(data: Bytes, design: CoreDesign) -> Packets:
    """Find every valid packet of `design` in `data`, which may start or end anywhere.

    Args:
        data: The bytes of a bitstream.
        design: The core that sent them.

    Returns:
        The packets whose CRC holds: their `source`, `sequence` and `codes`, shape (packets, codes
        in a packet). Damage raises no error; it is counted in `crc_errors` and `skipped_bytes`.

    Example:
        >>> design = CoreDesign(name="rx", adc_bits=8, channels=1, packet_codes=16)
        >>> receiver = Receiver().add("input", Input(np.sin))
        >>> _ = receiver.add("sampler", Sampler(), signal="input", strobe="core.strobe")
        >>> _ = receiver.add("adc", Adc(AdcSettings(bits=8)), signal="sampler")
        >>> _ = receiver.add("core", DigitalCore(design), codes="adc")
        >>> decode_packets(Bench().record(receiver, 64).bitstream, design).codes.shape
        (4, 16)
    """
    stream, length = np.frombuffer(data, np.uint8), design.packet_bytes
    starts, crc_errors = _find_packets(data, length)
    if 0 < len(starts) * length < len(stream):
        packets = np.lib.stride_tricks.sliding_window_view(stream, length)[starts]
    else:
        packets = stream[: len(starts) * length].reshape(-1, length)
    source, wrapped = _big_endian(packets[:, len(SYNC) : HEADER_BYTES], 2).T
    codes = _big_endian(packets[:, HEADER_BYTES:-CRC_BYTES], design.code_bytes)
    codes <<= 64 - design.code_bits  # extends the sign; in place, since a long record has many
    codes >>= 64 - design.code_bits
    return Packets(
        source=source,
        sequence=_unwrap(source, wrapped),
        codes=codes,
        crc_errors=crc_errors,
        skipped_bytes=len(stream) - packets.size,
    )


def _counts_up(sequence: IntArray, length: int) -> bool:
    return len(sequence) == length and bool((sequence == np.arange(length)).all())


def _big_endian(rows: NDArray[np.uint8], size: int) -> IntArray:
    if size in (2, 4):
        return rows.view(f">u{size}").astype(np.int64)
    numbers = rows[:, ::size].astype(np.int64)
    for byte in range(1, size):
        numbers <<= 8
        numbers |= rows[:, byte::size]
    return numbers


def _unwrap(source: IntArray, wrapped: IntArray) -> IntArray:
    """Steps are taken as signed, so that one damaged number does not displace those after it."""
    if wrapped.max(initial=0) < 32768:  # no step can be a wrap
        return wrapped
    order = np.argsort(source, kind="stable")
    numbers = wrapped[order]
    is_first = np.diff(source[order], prepend=-1) != 0
    totals = np.cumsum((np.diff(numbers, prepend=0) + 32768) % 65536 - 32768)
    sequence = np.empty_like(numbers)
    sequence[order] = totals + (numbers - totals)[is_first][np.cumsum(is_first) - 1]
    return sequence


def _find_packets(data: Bytes, length: int) -> tuple[IntArray, int]:
    """Where the valid packets start, and how many sync words led to a wrong CRC."""
    starts, failed, last = array("q"), 0, len(data) - length
    position = data.find(SYNC, 0)
    while 0 <= position <= last:
        # A message followed by its own CRC leaves no remainder.
        if crc16(data[position + len(SYNC) : position + length]):
            failed += 1
            position = data.find(SYNC, position + 1)
        else:
            starts.append(position)
            position = data.find(SYNC, position + length)
    return np.array(starts, np.int64), failed
