"""The parallel form of a core: several chips a clock for serializers, and a wide AXI-Stream."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from subnyq._checks import check_integer
from subnyq.emulator.core.crc import crc16
from subnyq.emulator.core.design import SYNC, CoreDesign, LfsrDrive
from subnyq.emulator.core.model import ModelCore
from subnyq.errors import InputError
from subnyq.hdl._tools import render

_WIDEST_BEAT = 128  # bytes; AXI-Stream allows more, but vendors' cores do not
_LONGEST_PACKET = 1024  # bytes; a packet is held in flip-flops


@dataclass(frozen=True)
class WidePort:
    """A port of the parallel core, which may have more than 64 bits."""

    name: str
    direction: str
    width: int
    help: str


@dataclass(frozen=True)
class ParallelCore:
    """The core of `design` with `chips_per_clock` chips in each clock.

    Its chips, strobes and bytes are those of the serial core, in the same order.
    """

    design: CoreDesign
    chips_per_clock: int

    fifo_packets = 4

    def __post_init__(self) -> None:
        design = self.design
        check_integer("chips a clock", self.chips_per_clock, 1, 64)
        if design.processor or design.controls:
            extra = type(design.processor).__name__ if design.processor else "control output"
            raise InputError(f"a parallel core only frames ADC codes, so it cannot have a {extra}")
        if design.packet_bytes > _LONGEST_PACKET:
            raise InputError(
                f"a packet of a parallel core must have at most {_LONGEST_PACKET} bytes, "
                f"not {design.packet_bytes}"
            )
        fewest_beats = -(-design.packet_bytes // _WIDEST_BEAT)
        most = design.packet_codes * design.window // (design.channels * fewest_beats)
        if self.chips_per_clock > most:
            raise InputError(
                f"{design.name} sends a packet every "
                f"{design.packet_codes * design.window / design.channels:g} chips, so it can have "
                f"at most {most} chips a clock, not {self.chips_per_clock}"
            )

    @property
    def top(self) -> str:
        """Name of the Verilog module."""
        return f"{self.design.name}_parallel_core"

    @property
    def branches(self) -> int:
        """Bits in the serial core's ``chips`` word."""
        return self.design.drive.width if self.design.drive else 1

    @property
    def clocks_per_packet(self) -> float:
        """At full rate, with every window strobed."""
        design = self.design
        return design.packet_codes * design.window / (design.channels * self.chips_per_clock)

    @property
    def lanes(self) -> int:
        """ADC codes taken in a clock: the fewest that keep up and fill a packet evenly."""
        codes = self.design.packet_codes
        least = math.ceil(codes / self.clocks_per_packet - 1e-9)
        return next(lanes for lanes in range(least, codes + 1) if codes % lanes == 0)

    @property
    def beat_bytes(self) -> int:
        """Width of the stream: the least power of two that keeps up."""
        least = -(-self.design.packet_bytes // math.floor(self.clocks_per_packet))
        return 1 << (least - 1).bit_length()

    @property
    def beats(self) -> int:
        """Transfers in a packet."""
        return -(-self.design.packet_bytes // self.beat_bytes)

    @cached_property
    def ports(self) -> tuple[WidePort, ...]:
        """Every port but the clock, inputs first."""
        count, bits = self.chips_per_clock, self.design.adc_bits
        rows = [
            ("rst", "input", 1, "Synchronous reset, active high."),
            ("enable", "input", 1, "chips and strobe advance on this edge."),
            ("source", "input", 16, "Source id of each packet. Hold it constant."),
            ("adc_valid", "input", 1, "Every lane of adc_data holds a code."),
            ("adc_data", "input", self.lanes * bits,
             f"Two's-complement codes of {bits} bits, the earliest in the lowest bits."),
            ("m_axis_tready", "input", 1, "The link takes m_axis_tdata on this edge."),
            ("chips", "output", self.branches * count,
             f"Bit {count} * b + k is chip k of branch b; chip 0 goes first. 1 means -1."),
            ("strobe", "output", count, "Bit k: chip k ends a window; dump and convert."),
            ("m_axis_tvalid", "output", 1, "m_axis_tdata holds bytes of a packet."),
            ("m_axis_tdata", "output", 8 * self.beat_bytes, "The earliest byte is in bits 7 to 0."),
            ("m_axis_tkeep", "output", self.beat_bytes, "A 1 for each byte that counts."),
            ("m_axis_tlast", "output", 1, "Last beat of a packet."),
            ("overflow", "output", 1, "A packet was dropped since reset: the FIFO was full."),
        ]  # fmt: skip
        return tuple(WidePort(*row) for row in rows)

    def write(self, folder: Path) -> Path:
        """Write the core as one Verilog-2001 file into `folder`."""
        text = render(
            "parallel_core.v",
            core=self,
            design=self.design,
            sync=SYNC,
            crc=self._crc_network(),
            lfsr=self._lfsr_network(),
            pattern=self._pattern_words(),
        )
        (path := folder / f"{self.top}.v").write_text(text)
        return path

    def model_words(self, clocks: int) -> tuple[list[int], list[int]]:
        """``chips`` and ``strobe`` in each of the first `clocks` steps, from the serial model."""
        cycles = 1 + clocks * self.chips_per_clock
        inputs = {port.name: np.zeros(cycles, np.uint64) for port in self.design.inputs}
        inputs["rst"][0], inputs["enable"][1:] = 1, 1
        outputs = ModelCore(self.design).step(inputs)
        chips = outputs["chips"][1:].reshape(clocks, 1, -1)
        bits = chips >> np.arange(self.branches, dtype=np.uint64)[:, None] & 1
        strobes = outputs["strobe"][1:].reshape(clocks, -1)
        return [_packed(word) for word in bits], [_packed(word) for word in strobes]

    def _lfsr_network(self) -> dict[str, object] | None:
        """For each chip and each bit of the next state, the state bits whose XOR it is."""
        if not isinstance(self.design.drive, LfsrDrive):
            return None
        register, steps = self.design.drive.lfsr, self.branches * self.chips_per_clock
        units = [replace(register, seed=1 << bit) for bit in range(register.degree)]
        outputs = np.array([unit.bits(steps) for unit in units])
        by_branch = outputs.reshape(len(units), -1, self.branches).transpose(2, 1, 0)
        states = np.array([unit.state_after(steps) for unit in units])
        return {
            "register": register,
            "chip_masks": [_packed(mask) for mask in by_branch.reshape(steps, -1)],
            "state_masks": [_packed(states >> bit & 1) for bit in range(register.degree)],
            "first_chips": self.model_words(1)[0][0],
            "second_state": register.state_after(steps),
        }

    def _pattern_words(self) -> list[int] | None:
        """The words of ``chips`` until they repeat."""
        drive = self.design.drive
        if isinstance(drive, LfsrDrive):
            return None
        period = len(drive.bits) if drive else 1
        return self.model_words(period // math.gcd(period, self.chips_per_clock))[0]

    def _crc_network(self) -> dict[str, object]:
        """The CRC is affine in the bits of ``{source, number, codes}``: one mask for each bit."""
        design, bits = self.design, self.design.adc_bits
        length = 4 + design.packet_codes * design.code_bytes
        blank = crc16(bytes(length))

        def column(value: int, at: int, size: int) -> int:
            field = value.to_bytes(size, signed=value < 0)
            return crc16(bytes(at) + field + bytes(length - at - size)) ^ blank

        weights = [*(1 << bit for bit in range(bits - 1)), -(1 << bits - 1)]
        columns = [
            column(weight, 4 + code * design.code_bytes, design.code_bytes)
            for code in range(design.packet_codes)
            for weight in weights
        ]
        columns += [column(1 << bit, 0, 4) for bit in range(32)]
        masks = [_packed(np.array(columns) >> bit & 1) for bit in range(16)]
        return {"masks": masks, "blank": blank}


def _packed(bits: NDArray[np.integer]) -> int:
    """Bits in C order as an integer, the first lowest."""
    return int.from_bytes(np.packbits(bits.ravel() != 0, bitorder="little").tobytes(), "little")
