"""Finds the LFSR behind a run of chips, with the Berlekamp-Massey algorithm."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.typing import ArrayLike, NDArray

from subnyq._checks import check_integer
from subnyq.emulator.core.lfsr import MAX_DEGREE, Lfsr

_CONFIRMING_BITS = 24  # beyond those that fix a register; chance passes them once in 2**24
_SEARCHED_BITS = 2 * MAX_DEGREE + _CONFIRMING_BITS
_MOST_LATENCY = 64


@dataclass(frozen=True, kw_only=True)
class Identified:
    """A register that gives the chips, and how they were laid out.

    Attributes:
        lfsr: The shortest Fibonacci register. A Galois one gives the same chips as its twin here.
        inverted: The chips are the complement of its bits.
        msb_first: Of the bits in a word, the earliest is the highest.
        latency: Words at the start that are not of the sequence, as from an output register.
        checked_bits: Bits that were seen to agree.
    """

    lfsr: Lfsr
    inverted: bool
    msb_first: bool
    latency: int
    checked_bits: int

    def __str__(self) -> str:
        late = f", after {self.latency} other word{'s' * (self.latency > 1)}" * bool(self.latency)
        return (
            f"the bits of lfsr.bits = {self.lfsr.degree}, lfsr.polynomial = "
            f"{list(self.lfsr.polynomial)} and lfsr.seed = {self.lfsr.seed:#x} (Fibonacci), "
            f"{'inverted' if self.inverted else 'not inverted'}, with the earliest in the "
            f"{'highest' if self.msb_first else 'lowest'} bit of a word{late}"
        )


def identify(words: ArrayLike, width: int = 1) -> Identified | None:
    """The LFSR of up to 32 bits that puts out `words`, `width` steps to a word.

    Args:
        words: Unsigned integers, one for each chip period; for one branch, 0 and 1. A register
            of n bits needs 2 n + 24 bits of them.
        width: Bits in a word, 1 to 64.

    Returns:
        None if no register gives all the chips, but for up to 64 words at the start.

    Example:
        >>> found = identify(1 - Lfsr(polynomial=(7, 1, 0), seed=0x5A).bits(100))
        >>> found.lfsr.polynomial, hex(found.lfsr.seed), found.inverted
        ((7, 1, 0), '0x5a', True)
    """
    width = check_integer("width", width, 1, 64)
    lanes = np.asarray(words, np.uint64).reshape(-1, 1) >> np.arange(width, dtype=np.uint64) & 1
    layouts = product((False, True)[: 1 + (width > 1)], (False, True))
    candidates = [
        found
        for msb_first, inverted in layouts
        if (found := _fit(lanes.astype(np.uint8), msb_first, inverted))
    ]
    return min(candidates, key=lambda found: (found.lfsr.degree, found.latency), default=None)


def _fit(lanes: NDArray[np.uint8], msb_first: bool, inverted: bool) -> Identified | None:
    width, bits = lanes.shape[1], lanes[:, :: -1 if msb_first else 1].ravel() ^ inverted
    polynomial = _shortest_recurrence(bits[-_SEARCHED_BITS:].tolist())
    degree = polynomial[0]
    if not 2 <= degree <= MAX_DEGREE or polynomial[-1] != 0:
        return None
    broken = np.bitwise_xor.reduce([bits[e : len(bits) - degree + e] for e in polynomial])
    latency = int(np.flatnonzero(broken)[-1]) // width + 1 if broken.any() else 0
    run = bits[latency * width :]
    if latency > _MOST_LATENCY or len(run) < 2 * degree + _CONFIRMING_BITS:
        return None
    seed = sum(bit << place for place, bit in enumerate(run[:degree].tolist()))
    return Identified(
        lfsr=Lfsr(polynomial=polynomial, seed=seed),
        inverted=inverted,
        msb_first=msb_first,
        latency=latency,
        checked_bits=len(run),
    )


def _shortest_recurrence(bits: list[int]) -> tuple[int, ...]:
    """Exponents of the characteristic polynomial, highest first, in the convention of `Lfsr`."""
    # Bit i of a connection polynomial taps the bit i steps back; `recent` is laid out likewise.
    taps, earlier_taps, length, since_change, recent = 1, 1, 0, 1, 0
    for count, bit in enumerate(bits):
        recent = recent << 1 | bit
        if (taps & recent).bit_count() & 1:
            corrected = taps ^ earlier_taps << since_change
            if 2 * length <= count:
                earlier_taps, length, since_change = taps, count + 1 - length, 0
            taps = corrected
        since_change += 1
    return tuple(length - back for back in range(length + 1) if taps >> back & 1)
