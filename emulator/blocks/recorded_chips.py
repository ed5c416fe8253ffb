"""Chips that a core really put out, as a record of the Capture and in place of its LFSR's."""

import struct
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from subnyq.emulator.blocks.register import LfsrSettings
from subnyq.emulator.core.bits import from_bits, to_bits
from subnyq.emulator.core.capture import Capture
from subnyq.emulator.core.lfsr import Lfsr
from subnyq.emulator.parameters import Settings
from subnyq.errors import CheckError, InputError

CHIPS = "chips"
"""The name of the record: a header, then bit b of word k as bit ``k * width + b``, lowest first."""

_HEADER = struct.Struct("<4sIQ")  # magic, version, bits
_MAGIC, _VERSION = b"CHIP", 1
SettingsT = TypeVar("SettingsT", bound=Settings)


def chip_record(words: NDArray[np.uint64], width: int) -> bytes:
    """The record of chip `words` of `width` bits."""
    bits = to_bits(words, width)
    return (
        _HEADER.pack(_MAGIC, _VERSION, bits.size) + np.packbits(bits, bitorder="little").tobytes()
    )


@dataclass(frozen=True, kw_only=True)
class RecordedChips(Lfsr):
    """Gives the first `count` bits of `packed` where a register would give its own."""

    packed: bytes = field(repr=False)
    count: int

    def bits(self, count: int, start: int = 0) -> NDArray[np.uint8]:
        if start + count > self.count:
            raise CheckError(
                f"the back end needs {start + count} bits of chips, but {self.count} were recorded"
            )
        octets = np.frombuffer(self.packed, np.uint8)[start // 8 : (start + count + 7) // 8]
        return np.unpackbits(octets, bitorder="little")[start % 8 :][:count]

    def words(self, count: int, width: int, start: int = 0) -> NDArray[np.uint64]:
        bits = self.bits(count * width, start * width).reshape(count, width)
        return from_bits(bits)


class _RecordedSettings(LfsrSettings):
    _chips: RecordedChips

    def register(self) -> Lfsr:
        return self._chips


def with_recorded_chips(nominal: SettingsT, capture: Capture) -> SettingsT:
    """`nominal`, whose ``lfsr.register()`` gives the chips in `capture` if it holds any."""
    lfsr = getattr(nominal, "lfsr", None)
    if CHIPS not in capture.streams or not isinstance(lfsr, LfsrSettings):
        return nominal
    record = bytes(capture.streams[CHIPS])
    magic, version, count = _HEADER.unpack_from(record.ljust(_HEADER.size))
    if (magic, version) != (_MAGIC, _VERSION) or count > 8 * (len(record) - _HEADER.size):
        raise InputError(f"the capture's chips must be a whole record of version {_VERSION}")
    register, recorded = lfsr.register(), _RecordedSettings.model_construct(**dict(lfsr))
    recorded._chips = RecordedChips(
        polynomial=register.polynomial,
        seed=register.seed,
        packed=record[_HEADER.size :],
        count=count,
    )
    return nominal.model_copy(update={"lfsr": recorded})
