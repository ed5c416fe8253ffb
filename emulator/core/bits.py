"""Words as rows of bits, and back."""

import numpy as np
from numpy.typing import NDArray

from subnyq._numeric import IntArray

BitMatrix = NDArray[np.uint8]
"""Zeros and ones, with bit 0 of each value first along the last axis."""


def to_bits(values: NDArray[np.uint64] | IntArray, width: int) -> BitMatrix:
    """The low `width` bits of each of `values`, along a new last axis."""
    octets = np.ascontiguousarray(values).astype("<u8")[..., None].view(np.uint8)
    return np.unpackbits(octets, axis=-1, count=width, bitorder="little")


def from_bits(bits: BitMatrix) -> NDArray[np.uint64]:
    """The values whose up to 64 `bits` lie along the last axis."""
    octets = np.zeros((*bits.shape[:-1], 8), np.uint8)
    packed = np.packbits(np.ascontiguousarray(bits), axis=-1, bitorder="little")
    octets[..., : packed.shape[-1]] = packed
    return octets.view("<u8")[..., 0]


def as_integers(bits: BitMatrix) -> list[int]:
    """Each row of `bits`, however long, as a Python integer."""
    return [int.from_bytes(row, "little") for row in np.packbits(bits, 1, bitorder="little")]
