"""What a digital core is made of. One design feeds the Python model and the MyHDL description."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from subnyq.emulator.lfsr import Lfsr

__all__ = ["CoreDesign", "LfsrDrive", "PatternDrive", "Port", "Processor", "Signals"]

Signals = Mapping[str, NDArray[np.uint64]]
"""The bit pattern of each named port in each of a block of cycles."""

SYNC = b"\x1a\xcf"
HEADER_BYTES = 6  # sync, source id, sequence number
CRC_BYTES = 2


@dataclass(frozen=True)
class Port:
    """A port of 1 to 64 bits. The clock is not listed."""

    name: str
    direction: Literal["input", "output"]
    width: int
    help: str


@dataclass(frozen=True)
class LfsrDrive:
    """Chips from one LFSR that steps `width` times a chip.

    Bit b of chip k is bit ``k * width + b`` of the register's output. Bit 1 drives a mixer to -1.
    """

    lfsr: Lfsr
    width: int = 1


@dataclass(frozen=True)
class PatternDrive:
    """One chip at a time from a ROM that repeats. Bit 1 drives a mixer to -1."""

    bits: tuple[int, ...]
    width = 1


class Processor(ABC):
    """Signal processing between the ADC ports and the framer. Subclasses are frozen dataclasses."""

    @property
    @abstractmethod
    def ports(self) -> tuple[Port, ...]:
        """Input ports that the stage adds to the core."""

    @property
    @abstractmethod
    def output_bits(self) -> int:
        """Width of the codes that it passes on."""

    @abstractmethod
    def model(self) -> Callable[[Signals], tuple[NDArray[np.uint64], NDArray[np.uint64]]]:
        """A fresh cycle-accurate model: the core's inputs in, registered (valid, data) out."""


@dataclass(frozen=True, kw_only=True)
class CoreDesign:
    """A core: chip source, strobe sequencer, ADC capture, optional processor, FIFO and framer.

    Attributes:
        name: The HDL module is ``<name>_core``.
        drive: Source of the ``chips`` port, which stays 0 without one.
        window: Chips per strobe; ``strobe`` is high during a window's last chip.
        gate: If set, only windows whose last ``chips`` word is below it get a strobe.
        adc_bits: Width of ``adc_data``, a two's-complement code.
        channels: Codes that come back for each strobe, one a cycle.
        packet_codes: Codes in the payload of one packet.
        processor: Stage that turns ADC codes into the codes that are framed.
    """

    name: str
    drive: LfsrDrive | PatternDrive | None = None
    window: int = 1
    gate: int | None = None
    adc_bits: int
    channels: int
    packet_codes: int
    processor: Processor | None = None

    @property
    def code_bits(self) -> int:
        """Width of a code in the payload."""
        return self.processor.output_bits if self.processor else self.adc_bits

    @property
    def code_bytes(self) -> int:
        """Bytes of a code in the payload: big-endian, sign-extended."""
        return (self.code_bits + 7) // 8

    @property
    def packet_bytes(self) -> int:
        """Length of a packet from sync word to CRC."""
        return HEADER_BYTES + self.packet_codes * self.code_bytes + CRC_BYTES

    @property
    def packet_cycles(self) -> int:
        """Cycles that always suffice to send one packet while ``tx_ready`` is high."""
        return self.packet_bytes + 2

    @property
    def cycles_per_chip(self) -> int:
        """Core clocks per chip: the fewest at which no packet is dropped with ``tx_ready`` high."""
        cycles = self.channels
        if self.processor is None:
            cycles = -(-self.channels * self.packet_cycles // self.packet_codes)
        return -(-cycles // self.window)

    @property
    def drain_cycles(self) -> int:
        """Cycles after the last code by which every byte has left, with ``tx_ready`` high."""
        waiting = -(-self.channels // self.packet_codes) + 2
        return waiting * self.packet_cycles + 32

    @property
    def ports(self) -> tuple[Port, ...]:
        """Every port but the clock, inputs first."""
        return (
            Port("rst", "input", 1, "Synchronous reset, active high."),
            Port("enable", "input", 1, "Chip enable: chips and strobe advance on this edge."),
            Port("source", "input", 16, "Source id that goes into each packet."),
            Port("adc_valid", "input", 1, "adc_data holds a code."),
            Port("adc_data", "input", self.adc_bits, "ADC code, two's complement."),
            Port("tx_ready", "input", 1, "The link takes tx_data on this edge."),
            *(self.processor.ports if self.processor else ()),
            Port("chips", "output", self.drive.width if self.drive else 1, "One bit per mixer."),
            Port("strobe", "output", 1, "Last chip of a window: dump and convert."),
            Port("tx_valid", "output", 1, "tx_data holds a byte of the bitstream."),
            Port("tx_data", "output", 8, "Byte of the bitstream."),
            Port("overflow", "output", 1, "A packet was dropped since reset: the FIFO was full."),
        )
