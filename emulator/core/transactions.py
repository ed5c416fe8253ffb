"""What a core of ours does when no cycle matters: the chips it puts out, the packets it makes."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from subnyq._numeric import IntArray, kernel
from subnyq.emulator.core.crc import CRC_INITIAL, crc16
from subnyq.emulator.core.design import HEADER_BYTES, SYNC, CoreDesign, LfsrDrive

_Words = NDArray[np.uint64]

_CRC_TABLE = np.array([crc16(bytes([0xFF, 0xFF, byte])) for byte in range(256)], np.int64)
_PIPELINE_CYCLES = 32  # after which any processor has passed on what it is going to


class ChipSequence:
    """The ``chips`` and ``strobe`` of `design`, chip after chip from reset."""

    def __init__(self, design: CoreDesign) -> None:
        self._design, self._chip = design, 0
        if isinstance(design.drive, LfsrDrive):
            self._group = min(64 // design.drive.width, 8)  # chips from one look-up
            self._tables = design.drive.lfsr.step_tables(self._group * design.drive.width)
            self._state, self._ahead = design.drive.lfsr.seed, np.zeros(0, np.uint64)
        elif design.drive:
            self._pattern = np.array(design.drive.bits, np.uint64)

    def advance(self, count: int) -> tuple[_Words, _Words]:
        """Both ports for the next `count` chips."""
        design, first = self._design, self._chip
        self._chip += count
        if isinstance(design.drive, LfsrDrive):
            ready, group = len(self._ahead), self._group
            words = np.empty(ready - (min(ready - count, 0) // group) * group, np.uint64)
            words[:ready], fresh = self._ahead, words[ready:].reshape(-1, group)
            self._state = _shift(self._tables, self._state, design.drive.width, fresh)
            chips, self._ahead = words[:count], words[count:]
        elif design.drive:
            start, length = first % len(self._pattern), len(self._pattern)
            chips = np.tile(self._pattern, -(-(start + count) // length))[start : start + count]
        else:
            chips = np.zeros(count, np.uint64)
        strobe = np.zeros(count, np.uint64)
        ends = slice((-1 - first) % design.window, None, design.window)
        strobe[ends] = 1 if design.gate is None else chips[ends] <= np.uint64(design.gate - 1)
        return chips, strobe


class PacketModel:
    """The bytes that a core of `design`, with the inputs `tie`, sends for its ADC codes."""

    def __init__(self, design: CoreDesign, tie: Mapping[str, int]) -> None:
        self._design, self._tie, self._sequence = design, tie, 0
        self._waiting = np.zeros(0, np.int64)
        self._process = design.processor.model() if design.processor else None
        self._setup = 1 + design.setup_cycles

    def frame(self, codes: IntArray) -> NDArray[np.uint8]:
        """The packets that `codes` complete."""
        design, codes = self._design, codes.ravel().astype(np.int64, copy=False)
        if self._process:
            codes = self._processed(codes)
        if len(self._waiting):
            codes = np.concatenate([self._waiting, codes])
        count = len(codes) // design.packet_codes
        self._waiting = codes[count * design.packet_codes :]
        packets = np.empty((count, design.packet_bytes), np.uint8)
        source, sync = self._tie.get("source", 0), int.from_bytes(SYNC)
        _frame(codes, design.code_bits, sync, source, self._sequence, _CRC_TABLE, packets)
        self._sequence += count
        return packets.ravel()

    def _processed(self, codes: IntArray) -> IntArray:
        """Run the processor's own model with a code in every cycle."""
        assert self._process
        ports, setup, self._setup = self._design.inputs, self._setup, 0
        rows = np.empty((len(ports), setup + len(codes) + _PIPELINE_CYCLES), np.uint64)
        rows[:] = np.array([[self._tie.get(port.name, 0)] for port in ports], np.uint64)
        inputs = {port.name: row for port, row in zip(ports, rows, strict=True)}
        inputs["rst"][0], entering = setup > 0, slice(setup, setup + len(codes))
        inputs["adc_valid"][entering] = 1
        inputs["adc_data"][entering] = codes & (1 << self._design.adc_bits) - 1
        valid, data, *_ = self._process(inputs)
        return np.asarray(data[valid != 0], np.int64)


@kernel
def _shift(tables: _Words, state: int, width: int, chips: _Words) -> int:
    mask = ~np.uint64(0) >> np.uint64(64 - width)
    for i in range(len(chips)):
        word, following = np.uint64(0), np.int64(0)
        for byte in range(4):
            value = np.uint8(state >> 8 * byte)
            word ^= tables[0, byte, value]
            following ^= np.int64(tables[1, byte, value])
        for k in range(chips.shape[1]):
            chips[i, k] = word >> np.uint64(k * width) & mask
        state = int(following)
    return state


@kernel
def _frame(
    codes: IntArray,
    code_bits: int,
    sync: int,
    source: int,
    sequence: int,
    table: IntArray,
    packets: NDArray[np.uint8],
) -> None:
    top_shift, spare, crc_at = (code_bits - 1) // 8 * 8, 64 - code_bits, packets.shape[1] - 2
    index = 0
    for p in range(len(packets)):
        header = sync << 32 | (source & 0xFFFF) << 16 | (sequence + p) & 0xFFFF
        for at in range(HEADER_BYTES):
            packets[p, at] = header >> 8 * (HEADER_BYTES - 1 - at) & 255
        at = HEADER_BYTES
        while at < crc_at:
            code, index = codes[index] << spare >> spare, index + 1
            for shift in range(top_shift, -1, -8):
                packets[p, at], at = code >> shift & 255, at + 1
        crc = CRC_INITIAL
        for at in range(2, crc_at):
            crc = crc << 8 & 0xFFFF ^ table[crc >> 8 ^ packets[p, at]]
        packets[p, crc_at], packets[p, crc_at + 1] = crc >> 8, crc & 255
