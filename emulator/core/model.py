"""The compiled, cycle-accurate model of a core."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from subnyq._numeric import IntArray, kernel
from subnyq.emulator.core.crc import CRC_INITIAL, crc16
from subnyq.emulator.core.design import (
    HEADER_BYTES,
    SYNC,
    CoreDesign,
    LfsrDrive,
    PatternDrive,
    Signals,
)
from subnyq.emulator.core.protocol import Core

__all__ = ["ModelCore"]

_Words = NDArray[np.uint64]

_SYNC_WORD = int.from_bytes(SYNC)
_CRC_TABLE = np.array([crc16(bytes([0xFF, 0xFF, byte])) for byte in range(256)], np.int64)
_NO_TABLES = np.zeros((2, 4, 256), np.uint64)
_LINK_REGISTERS = 16


class ModelCore(Core):
    """The reference for every other core. It describes behaviour and shares no code with RTL."""

    def __init__(self, design: CoreDesign) -> None:
        super().__init__(design)
        self.follows_model = type(self).step is ModelCore.step
        drive = design.drive
        self._tables, self._pattern, self._first_state = _NO_TABLES, np.zeros(0, np.uint64), 0
        if isinstance(drive, LfsrDrive):
            self._tables, self._first_state = drive.lfsr.step_tables(drive.width), drive.lfsr.seed
        elif drive is not None:
            self._pattern = _pattern_words(drive)
        self._drive_registers = np.array([self._first_state, 0], np.int64)
        self._process = design.processor.model() if design.processor else None
        self._link_registers = np.zeros(_LINK_REGISTERS, np.int64)
        self._slots = np.zeros((design.fifo_packets, design.packet_codes + 1), np.int64)

    def step(self, inputs: Signals) -> Signals:
        design = self.design
        inputs = self._checked(inputs)
        rst = inputs["rst"]
        chips, strobe, tx_valid, tx_data, overflow = np.empty((5, rst.size), np.uint64)
        highest_gated = np.uint64((design.gate or 1 << 64) - 1)
        _drive(
            rst, inputs["enable"], self._tables, self._pattern, self._first_state, design.window,
            highest_gated, self._drive_registers, chips, strobe,
        )  # fmt: skip
        valid, data = inputs["adc_valid"], inputs["adc_data"]
        driven: list[_Words] = []
        if self._process:
            valid, data, *driven = self._process(inputs)
        driven += [np.full(rst.size, port.initial, np.uint64) for port in design.controls]
        _link(
            rst, valid, data, inputs["source"], inputs["tx_ready"], self._process is None,
            design.code_bits, self._slots, self._link_registers, tx_valid, tx_data, overflow,
        )  # fmt: skip
        return {
            "chips": chips,
            "strobe": strobe,
            "tx_valid": tx_valid,
            "tx_data": tx_data,
            "overflow": overflow,
            **{port.name: row for port, row in zip(design.control_ports, driven, strict=True)},
        }


@lru_cache(maxsize=16)
def _pattern_words(drive: PatternDrive) -> _Words:
    return np.array(drive.bits, np.uint64)


@kernel
def _drive(
    rst: _Words,
    enable: _Words,
    tables: _Words,
    pattern: _Words,
    first_state: int,
    window: int,
    highest_gated: np.uint64,
    registers: IntArray,
    chips: _Words,
    strobe: _Words,
) -> None:
    """Chip source and sequencer. `state` is the LFSR's, or the address in the pattern."""
    state, position = registers[0], registers[1]
    for i in range(rst.size):
        if pattern.size:
            word = pattern[state]
            following = state + 1 if state + 1 < pattern.size else 0
        else:
            word, following = np.uint64(0), 0
            for byte in range(4):
                value = np.uint8(state >> 8 * byte)
                word ^= tables[0, byte, value]
                following ^= np.int64(tables[1, byte, value])
        last = position == window - 1
        chips[i] = word
        strobe[i] = last and word <= highest_gated
        if rst[i]:
            state, position = first_state, 0
        elif enable[i]:
            state, position = following, 0 if last else position + 1
    registers[0], registers[1] = state, position


@kernel
def _link(
    rst: _Words,
    valid: _Words,
    data: _Words,
    source: _Words,
    tx_ready: _Words,
    capture: bool,
    code_bits: int,
    slots: IntArray,
    registers: IntArray,
    tx_valid: _Words,
    tx_data: _Words,
    overflow: _Words,
) -> None:
    """ADC capture, packet buffer and framer. A slot holds a packet's codes, then its number."""
    capacity, packet_codes = slots.shape[0], slots.shape[1] - 1
    top_shift = (code_bits - 1) // 8 * 8
    crc_at = HEADER_BYTES + packet_codes * (top_shift // 8 + 1)
    r = registers
    held_valid, held, filled, keeping, sequence, lost = r[0], r[1], r[2], r[3], r[4], r[5]
    taken, complete, visible, reading = r[6], r[7], r[8], r[9]
    sent, index, shift, crc, out_valid, out = r[10], r[11], r[12], r[13], r[14], r[15]
    for i in range(rst.size):
        tx_valid[i], tx_data[i], overflow[i] = out_valid, out, lost
        if rst[i]:
            held_valid = filled = keeping = sequence = lost = 0
            taken = complete = visible = reading = sent = out_valid = out = 0
            continue

        room = taken < capacity
        if tx_ready[i] or not out_valid:
            out_valid = 1 if sent or visible else 0
            if out_valid:
                if sent < 2:
                    out = _SYNC_WORD >> 8 * (1 - sent) & 255
                    crc, index, shift = CRC_INITIAL, 0, top_shift
                elif sent < crc_at:
                    if sent < 4:
                        out = np.int64(source[i]) >> 8 * (3 - sent) & 255
                    elif sent < HEADER_BYTES:
                        out = slots[reading, packet_codes] >> 8 * (5 - sent) & 255
                    else:
                        out = slots[reading, index] >> shift & 255
                        index, shift = (index, shift - 8) if shift else (index + 1, top_shift)
                    crc = crc << 8 & 0xFFFF ^ _CRC_TABLE[crc >> 8 ^ out]
                elif sent == crc_at:
                    out = crc >> 8
                    taken, complete = taken - 1, complete - 1
                    reading = reading + 1 if reading + 1 < capacity else 0
                else:
                    out = crc & 255
                sent = sent + 1 if sent <= crc_at else 0
        visible = complete  # the FIFO's output register costs a cycle

        if not capture:
            held_valid, held = np.int64(valid[i]), np.int64(data[i])
        if held_valid:
            if filled == 0:
                keeping = 1 if room else 0
                taken += keeping
                lost |= 1 - keeping
            slot = reading + complete
            slot = slot - capacity if slot >= capacity else slot
            if keeping:
                slots[slot, filled] = held << 64 - code_bits >> 64 - code_bits
            filled += 1
            if filled == packet_codes:
                if keeping:
                    slots[slot, packet_codes] = sequence
                    complete += 1
                filled, sequence = 0, sequence + 1 & 0xFFFF
        held_valid, held = np.int64(valid[i]), np.int64(data[i])
    r[0], r[1], r[2], r[3], r[4], r[5] = held_valid, held, filled, keeping, sequence, lost
    r[6], r[7], r[8], r[9] = taken, complete, visible, reading
    r[10], r[11], r[12], r[13], r[14], r[15] = sent, index, shift, crc, out_valid, out
