"""Ports of any width, which simulators take in slices of up to 64 bits."""

from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from subnyq._numeric import IntArray
from subnyq.emulator.core.bits import BitMatrix, from_bits, to_bits
from subnyq.emulator.core.design import Port, Signals
from subnyq.errors import InputError


def from_integers(name: str, values: NDArray[Any], width: int) -> BitMatrix:
    """The bits of `values`, which may be Python integers of any length."""
    if len(values) and (values.min() < 0 or int(values.max()) >> width):
        wrong = values.min() if values.min() < 0 else values.max()
        raise InputError(f"{name} must be whole numbers of {width} bits, not {wrong}")
    if width <= 64:
        return to_bits(values.astype(np.uint64), width)
    size = -(-width // 8)
    octets = np.frombuffer(b"".join(int(v).to_bytes(size, "little") for v in values), np.uint8)
    return np.unpackbits(octets.reshape(-1, size), axis=1, count=width, bitorder="little")


class DeclaredPort(NamedTuple):
    """`direction` is input, output or inout. `vhdl_type` is that of a vector, or else empty."""

    direction: str
    width: int
    vhdl_type: str = ""


@dataclass(frozen=True)
class Bus:
    """One of our ports as a core has it.

    Attributes:
        width: Bits in all; None for as many as the core declares.
        parts: The core's ports that share the bits evenly, the first with the lowest.
    """

    name: str
    direction: Literal["input", "output"]
    width: int | None
    parts: int = 1

    @property
    def slices(self) -> list[tuple[int, Port]]:
        """What the simulator drives or reads, each with the part to which it belongs."""
        share = (self.width or 0) // self.parts
        cuts = [(p, min(64, share - low)) for p in range(self.parts) for low in range(0, share, 64)]
        return [
            (part, Port(f"{self.name}_{k}" if k else self.name, self.direction, width, ""))
            for k, (part, width) in enumerate(cuts)
        ]

    def pack(self, bits: BitMatrix) -> Signals:
        """The slices for `bits`, shape (cycles, width)."""
        signals, low = {}, 0
        for _, port in self.slices:
            signals[port.name] = from_bits(bits[:, low : low + port.width])
            low += port.width
        return signals

    def unpack(self, signals: Signals, cycles: IntArray) -> BitMatrix:
        """The bits in the chosen `cycles`, shape (cycles, width)."""
        parts = [to_bits(signals[port.name][cycles], port.width) for _, port in self.slices]
        return np.concatenate(parts, axis=1)
