"""The CRC of a user's frames, for many frames at once."""

from collections.abc import Mapping
from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import NDArray

from subnyq._checks import check_choice, check_integer
from subnyq.emulator.core.bits import BitMatrix, from_bits, to_bits
from subnyq.errors import InputError


@dataclass(frozen=True)
class Crc:
    """In the terms of the usual catalogues; `reflect` stands for both their refin and refout."""

    width: int
    polynomial: int
    initial: int = 0
    reflect: bool = False
    xor: int = 0

    @classmethod
    def read(cls, given: str | Mapping[str, int], width: int) -> "Crc":
        """The CRC that ``frame.crc`` names or spells out, for a field of `width` bits."""
        if isinstance(given, str):
            crc = CATALOGUE[check_choice("[core] frame.crc", given, CATALOGUE)]
            if crc.width != width:
                raise InputError(f"[core] frame.crc {given} has {crc.width} bits, not {width}")
            return crc
        for key, value in given.items():
            check_choice("[core] frame.crc key", key, [field.name for field in fields(cls)[1:]])
            check_integer(f"[core] frame.crc {key}", int(value), 0, (1 << width) - 1)
        if "polynomial" not in given:
            raise InputError("[core] frame.crc needs a polynomial, without its highest term")
        reflect, xor = bool(given.get("reflect")), given.get("xor", 0)
        return cls(width, given["polynomial"], given.get("initial", 0), reflect, xor)


CATALOGUE = {
    "crc8": Crc(8, 0x07),
    "ccitt-false": Crc(16, 0x1021, 0xFFFF),
    "xmodem": Crc(16, 0x1021),
    "modbus": Crc(16, 0x8005, 0xFFFF, reflect=True),
    "crc32": Crc(32, 0x04C11DB7, 0xFFFFFFFF, reflect=True, xor=0xFFFFFFFF),
    "mpeg2": Crc(32, 0x04C11DB7, 0xFFFFFFFF),
}


class CrcMatrix:
    """`crc` of messages of `length` bits, as the affine map over GF(2) that it is.

    Args:
        lsb_first: Whether the bits of each byte of a message come lowest first.
    """

    def __init__(self, crc: Crc, length: int, *, lsb_first: bool) -> None:
        def shifted(register: int) -> int:
            carry = register >> crc.width - 1
            return (register << 1 ^ crc.polynomial * carry) & (1 << crc.width) - 1

        effects, effect, idle = [], crc.polynomial, crc.initial
        for _ in range(length):
            effects.append(effect)
            effect, idle = shifted(effect), shifted(idle)
        rows = to_bits(np.array([*effects[::-1], idle], np.uint64), crc.width)
        rows = rows[:, ::-1] if crc.reflect else rows
        self._matrix = rows[:-1].astype(np.float32)
        self._constant = from_bits(rows[-1:]) ^ np.uint64(crc.xor)
        if crc.reflect != lsb_first:
            check_integer("the bits that the CRC covers beyond whole bytes", length % 8, 0, 0)
            self._matrix = self._matrix[np.arange(length) ^ 7]

    def of(self, messages: BitMatrix) -> NDArray[np.uint64]:
        """The CRC of each row."""
        parities = (messages.astype(np.float32) @ self._matrix).astype(np.int64) & 1
        return from_bits(parities.astype(np.uint8)) ^ self._constant
