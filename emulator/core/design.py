"""What a digital core is made of. One design feeds the Python model and the MyHDL description."""

import math
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar, Literal

import numpy as np
from numpy.typing import NDArray

from subnyq._checks import check_choice, check_integer
from subnyq.emulator.core.lfsr import Lfsr
from subnyq.errors import InputError

__all__ = ["CoreDesign", "LfsrDrive", "PatternDrive", "Port", "Processor", "Signals"]

Signals = Mapping[str, NDArray[np.uint64]]
"""The bit pattern of each named port in each of a block of cycles."""

SYNC = b"\x1a\xcf"
HEADER_BYTES = 6  # sync, source id, sequence number
CRC_BYTES = 2


def check_identifier(label: str, name: str) -> str:
    """`name` if it has the form of an identifier in both Verilog and VHDL."""
    if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z](_?[A-Za-z0-9])*", name):
        raise InputError(
            f"{label} must be a letter, then letters, digits and single underscores, not {name!r}"
        )
    return name


def store_integer(owner: object, field: str, low: int, high: int, *, label: str = "") -> None:
    """Check a field of a frozen dataclass and make it a Python int, as MyHDL needs."""
    value = check_integer(label or field, getattr(owner, field), low, high)
    object.__setattr__(owner, field, value)


@dataclass(frozen=True)
class Port:
    """A port of 1 to 64 bits. The clock is not listed. A control output starts at `initial`."""

    name: str
    direction: Literal["input", "output"]
    width: int
    help: str
    initial: int = field(default=0, repr=False)

    def __post_init__(self) -> None:
        check_identifier("port name", self.name)
        check_choice("port direction", self.direction, ("input", "output"))
        store_integer(self, "width", 1, 64, label=f"width of port {self.name}")


@dataclass(frozen=True)
class LfsrDrive:
    """Chips from one LFSR that steps `width` times a chip.

    Bit b of chip k is bit ``k * width + b`` of the register's output. Bit 1 drives a mixer to -1.

    Attributes:
        lfsr: The register.
        width: Bits in each word of chips, one for each branch.

    Example:
        >>> eight_branches = LfsrDrive(Lfsr.maximal(15), width=8)
    """

    lfsr: Lfsr
    width: int = 1

    def __post_init__(self) -> None:
        store_integer(self, "width", 1, 64, label="drive width")


@dataclass(frozen=True)
class PatternDrive:
    """One chip at a time from a ROM that repeats. Bit 1 drives a mixer to -1.

    With a `width` above 1 each of `bits` is a word, whose bit b is branch b's chip.
    """

    bits: tuple[int, ...]
    width: int = 1

    def __post_init__(self) -> None:
        store_integer(self, "width", 1, 64, label="drive width")
        words = range(1 << self.width)
        strays = [word for word in self.bits if word != int(word) or int(word) not in words]
        if strays or len(self.bits) == 0:
            found = strays[0] if strays else "none"
            rule = "bits, each 0 or 1" if self.width == 1 else f"words of {self.width} bits"
            raise InputError(f"a pattern must have one or more {rule}, not {found}")
        object.__setattr__(self, "bits", tuple(int(bit) for bit in self.bits))


class Processor(ABC):
    """Signal processing between the ADC ports and the framer. Subclasses are frozen dataclasses."""

    counts_chips: ClassVar[bool] = False
    """Whether it follows ``enable``, which its MyHDL block then takes too."""

    @property
    @abstractmethod
    def ports(self) -> tuple[Port, ...]:
        """Ports that the stage adds to the core. Its outputs are controls for the analog side."""

    @property
    @abstractmethod
    def output_bits(self) -> int:
        """Width of the codes that it passes on."""

    @property
    def decimation(self) -> int:
        """The fewest ADC codes that it takes in for each code that it passes on."""
        return 1

    @property
    def setup_cycles(self) -> int:
        """Cycles after reset in which it ignores ADC codes."""
        return 0

    @property
    def control_period(self) -> int:
        """Its control outputs change only at multiples of this many chips after reset."""
        return 1

    def hardest_codes(self, count: int, ports: Mapping[str, int]) -> NDArray[np.int64] | None:
        """The first ADC codes after reset that drive its sums furthest, given its input ports."""
        return None

    @abstractmethod
    def model(self) -> Callable[[Signals], tuple[NDArray[np.uint64], ...]]:
        """A fresh cycle-accurate model: inputs in; registered valid, data and controls out."""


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
        controls: Further outputs to the analog side, which a user's core drives. Ours hold them
            at their initial values.

    Example:
        >>> CoreDesign(name="rx", adc_bits=12, channels=2, packet_codes=64).packet_bytes
        136
    """

    name: str
    drive: LfsrDrive | PatternDrive | None = None
    window: int = 1
    gate: int | None = None
    adc_bits: int
    channels: int
    packet_codes: int
    processor: Processor | None = None
    controls: tuple[Port, ...] = ()

    def __post_init__(self) -> None:
        check_identifier("core name", self.name)
        store_integer(self, "window", 1, 1 << 30)
        store_integer(self, "adc_bits", 1, 32)
        store_integer(self, "channels", 1, 1 << 20)
        store_integer(self, "packet_codes", 1, 1 << 20)
        expected = getattr(self.processor, "adc_bits", self.adc_bits)
        if expected != self.adc_bits:
            raise InputError(f"adc_bits must be the processor's {expected}, not {self.adc_bits}")
        if self.controls:
            self._check_controls()
        if self.gate is not None:
            if self.drive is None:
                raise InputError(f"a gate ({self.gate}) needs a drive to compare it with")
            store_integer(self, "gate", 1, 1 << self.drive.width)

    def _check_controls(self) -> None:
        object.__setattr__(self, "controls", tuple(self.controls))
        names = ["tx", *(port.name for port in self.ports)]
        for port in self.controls:
            if port.direction != "output" or names.count(port.name) > 1:
                raise InputError(f"control {port.name} must be an output with a name of its own")

    @cached_property
    def control_ports(self) -> tuple[Port, ...]:
        """The outputs that act on the analog side besides ``chips`` and ``strobe``."""
        own = self.processor.ports if self.processor else ()
        return (*(port for port in own if port.direction == "output"), *self.controls)

    @property
    def control_period(self) -> int:
        """The model's controls change only at multiples of this many chips."""
        return self.processor.control_period if self.processor else 1 << 60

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
        adc_codes = self.packet_codes * (self.processor.decimation if self.processor else 1)
        cycles = max(self.channels, -(-self.channels * self.packet_cycles // adc_codes))
        return -(-cycles // self.window)

    @cached_property
    def strobe_share(self) -> float:
        """The share of windows that the gate lets through, on average."""
        if self.gate and isinstance(self.drive, PatternDrive):
            words = self.drive.bits
            step = math.gcd(self.window, len(words))
            last = words[(self.window - 1) % step :: step]
            return sum(word < self.gate for word in last) / len(last)
        return self.gate / (1 << self.drive.width) if self.gate and self.drive else 1.0

    @property
    def windows_per_packet(self) -> float:
        """Windows from one packet to the next, on average."""
        decimation = self.processor.decimation if self.processor else 1
        return self.packet_codes * decimation / (self.channels * self.strobe_share)

    @property
    def fifo_packets(self) -> int:
        """Packets that the FIFO holds: one strobe's burst, one being sent and one being filled."""
        return -(-self.channels // self.packet_codes) + 2

    @property
    def setup_cycles(self) -> int:
        """Idle cycles that must follow a reset before the first ADC code."""
        return self.processor.setup_cycles if self.processor else 0

    @property
    def drain_cycles(self) -> int:
        """Cycles after the last code by which every byte has left, with ``tx_ready`` high."""
        return self.fifo_packets * self.packet_cycles + 32

    @cached_property
    def inputs(self) -> tuple[Port, ...]:
        """The input ports, without the clock."""
        return tuple(port for port in self.ports if port.direction == "input")

    @cached_property
    def outputs(self) -> tuple[Port, ...]:
        """The output ports."""
        return tuple(port for port in self.ports if port.direction == "output")

    @cached_property
    def ports(self) -> tuple[Port, ...]:
        """Every port but the clock, inputs first."""
        own = self.processor.ports if self.processor else ()
        return (
            Port("rst", "input", 1, "Synchronous reset, active high."),
            Port("enable", "input", 1, "Chip enable: chips and strobe advance on this edge."),
            Port("source", "input", 16, "Source id that goes into each packet."),
            Port("adc_valid", "input", 1, "adc_data holds a code."),
            Port("adc_data", "input", self.adc_bits, "ADC code, two's complement."),
            Port("tx_ready", "input", 1, "The link takes tx_data on this edge."),
            *(port for port in own if port.direction == "input"),
            Port("chips", "output", self.drive.width if self.drive else 1, "One bit per mixer."),
            Port("strobe", "output", 1, "Last chip of a window: dump and convert."),
            Port("tx_valid", "output", 1, "tx_data holds a byte of the bitstream."),
            Port("tx_data", "output", 8, "Byte of the bitstream."),
            Port("overflow", "output", 1, "A packet was dropped since reset: the FIFO was full."),
            *self.control_ports,
        )


def join_signals(blocks: Sequence[Signals]) -> Signals:
    """Blocks of cycles as one, with the ports of the last."""
    return {name: np.concatenate([block[name] for block in blocks]) for name in blocks[-1]}
