"""Linear-feedback shift registers and Gold codes."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Literal, Self

import numpy as np
from numpy.typing import NDArray

from subnyq._checks import check_choice, check_integer
from subnyq._numeric import kernel
from subnyq.errors import InputError

__all__ = ["Gold", "Lfsr"]

Form = Literal["fibonacci", "galois"]
MAX_DEGREE = 32

# Primitive polynomials of degree 3 to 32, with about half of their terms present: a trinomial
# ties every three chips of a fixed pattern together, which a sensing matrix would inherit.
_PRIMITIVE = (
    0xB, 0x19, 0x37, 0x5B, 0x9D, 0x12B, 0x331, 0x5E5, 0xCB3, 0x19C9,
    0x2B43, 0x594F, 0xC4EB, 0x1F065, 0x2A565, 0x549DD, 0xF89D1, 0x19E1C9, 0x265D07, 0x5FBD01,
    0xEC64E3, 0x19CB227, 0x30FE033, 0x69ABF41, 0xCB68DA5,
    0x13722B53, 0x21AF43C3, 0x7AC3A633, 0xECCB22B3, 0x1B40D5E27,
)  # fmt: skip
_DENSE_SEED = 0x9E3779B9
_GPS_DELAYS = (
    5, 6, 7, 8, 17, 18, 139, 140, 141, 251, 252, 254, 255, 256, 257, 258,
    469, 470, 471, 472, 473, 474, 509, 512, 513, 514, 515, 516, 859, 860, 861, 862,
)  # fmt: skip


@dataclass(frozen=True, kw_only=True)
class Lfsr:
    """One shift register of 2 to 32 bits.

    Attributes:
        polynomial: Exponents of the characteristic polynomial, highest first. In both forms
            (7, 3, 0) means ``s[k+7] = s[k+3] ^ s[k]``, as in MATLAB's ``comm.PNSequence``. A
            source that numbers the tapped *stages* t of an n-bit register (GPS, ITU-T O.150)
            means the exponents n and n - t.
        seed: The first state, not 0.
        form: A ``fibonacci`` register shifts right and puts out bit 0, so bit i of its seed is
            output i. A ``galois`` register puts out its top bit and shifts left: its state, read
            as a polynomial, is multiplied by x. Both give one sequence, at different phases.

    Example:
        >>> Lfsr(polynomial=(3, 1, 0), seed=0b001).bits(7).tolist()
        [1, 0, 0, 1, 0, 1, 1]
    """

    polynomial: tuple[int, ...]
    seed: int
    form: Form = "fibonacci"

    def __post_init__(self) -> None:
        object.__setattr__(self, "polynomial", _checked_exponents(self.polynomial))
        seed = check_integer("LFSR seed", self.seed, 1, (1 << self.degree) - 1)
        object.__setattr__(self, "seed", seed)
        check_choice("LFSR form", self.form, ("fibonacci", "galois"))

    @classmethod
    def maximal(cls, degree: int, seed: int | None = None, form: Form = "fibonacci") -> Self:
        """A register of 3 to 32 bits with period ``2**degree - 1``; the default seed is dense."""
        degree = check_integer("LFSR degree", degree, 3, MAX_DEGREE)
        if seed is None:
            seed = _DENSE_SEED >> (MAX_DEGREE - degree)
        return cls(polynomial=_exponents(_PRIMITIVE[degree - 3]), seed=seed, form=form)

    @property
    def degree(self) -> int:
        """Bits in the register."""
        return self.polynomial[0]

    def bits(self, count: int, start: int = 0) -> NDArray[np.uint8]:
        """Output bits `start` to ``start + count - 1``, each 0 or 1."""
        count = check_integer("count", count)
        packed = self._words(-(-count // 64), 64, check_integer("start", start))
        return np.unpackbits(packed.astype("<u8").view(np.uint8), count=count, bitorder="little")

    def words(self, count: int, width: int, start: int = 0) -> NDArray[np.uint64]:
        """`count` words from word `start` on. Bit b of word k is output ``k * width + b``."""
        width = check_integer("width", width, 1, 64)
        skipped = check_integer("start", start) * width
        return self._words(check_integer("count", count), width, skipped)

    def state_after(self, steps: int) -> int:
        """The seed of the register that continues this one after `steps` output bits."""
        steps = check_integer("steps", steps)
        state = self.seed
        for doublings in range(steps.bit_length()):
            if steps >> doublings & 1:
                state = _apply(_leap(self.polynomial, self.form, doublings), state)
        return state

    def step_matrices(self, width: int) -> tuple[tuple[int, ...], tuple[int, ...]]:
        """What each state bit adds, by XOR, to the next `width` outputs and to the state after."""
        return _step_matrices(self.polynomial, self.form, check_integer("width", width, 1, 64))

    def step_tables(self, width: int) -> NDArray[np.uint64]:
        """`step_matrices` for a byte of state at a time, indexed [word or state, byte, value]."""
        return _step_tables(self.polynomial, self.form, width)

    def _words(self, count: int, width: int, skipped_bits: int) -> NDArray[np.uint64]:
        return _run(self.step_tables(width), self.state_after(skipped_bits), count)


@dataclass(frozen=True)
class Gold:
    """The XOR of two registers of one degree."""

    first: Lfsr
    second: Lfsr

    def __post_init__(self) -> None:
        if self.first.degree != self.second.degree:
            degrees = f"{self.first.degree} and {self.second.degree}"
            raise InputError(f"the registers of a Gold code must have one degree, not {degrees}")

    @classmethod
    def preferred(cls, degree: int, index: int = 0) -> Self:
        """Code `index`, 0 to ``2**degree - 2``, of a family with three-valued cross-correlation."""
        first = Lfsr.maximal(degree)
        if degree % 4 == 0:
            raise InputError(f"Gold degree must not be a multiple of 4, not {degree}")
        index = check_integer("Gold index", index, 0, (1 << degree) - 2)
        second = replace(first, polynomial=_decimated(first.polynomial, 3 if degree % 2 else 5))
        return cls(first, replace(second, seed=second.state_after(index)))

    @classmethod
    def gps(cls, prn: int) -> Self:
        """The 1023-chip L1 C/A code of satellite `prn`, 1 to 32."""
        delay = _GPS_DELAYS[check_integer("prn", prn, 1, len(_GPS_DELAYS)) - 1]
        g1 = Lfsr(polynomial=(10, 7, 0), seed=0x3FF)
        g2 = Lfsr(polynomial=(10, 8, 7, 4, 2, 1, 0), seed=0x3FF)
        return cls(g1, replace(g2, seed=g2.state_after(1023 - delay)))

    def bits(self, count: int, start: int = 0) -> NDArray[np.uint8]:
        """Output bits, as `Lfsr.bits` gives them."""
        return self.first.bits(count, start) ^ self.second.bits(count, start)

    def words(self, count: int, width: int, start: int = 0) -> NDArray[np.uint64]:
        """Output words, as `Lfsr.words` gives them."""
        return self.first.words(count, width, start) ^ self.second.words(count, width, start)

    def as_lfsr(self) -> Lfsr:
        """One register of twice the degree, at most 32 bits, that puts out the same code."""
        degree = 2 * check_integer("Gold degree", self.first.degree, 2, MAX_DEGREE // 2)
        product = _apply([_mask(self.first.polynomial) << i for i in range(degree)],
                         _mask(self.second.polynomial))  # fmt: skip
        return Lfsr(polynomial=_exponents(product), seed=int(self.words(1, degree)[0]))


def _checked_exponents(polynomial: Iterable[int]) -> tuple[int, ...]:
    exponents: tuple[int, ...] = ()
    if isinstance(polynomial, Iterable):
        exponents = tuple(check_integer("LFSR exponent", e, 0, MAX_DEGREE) for e in polynomial)
    falling = list(exponents) == sorted(set(exponents), reverse=True)
    if not (exponents and falling and exponents[0] >= 2 and exponents[-1] == 0):
        raise InputError(
            "LFSR polynomial must be exponents that fall from the degree (at least 2) to 0, "
            f"such as (7, 3, 0), not {polynomial!r}"
        )
    return exponents


def _mask(exponents: Iterable[int]) -> int:
    return sum(1 << exponent for exponent in exponents)


def _exponents(mask: int) -> tuple[int, ...]:
    return tuple(e for e in reversed(range(mask.bit_length())) if mask >> e & 1)


def _apply(columns: Sequence[int], vector: int) -> int:
    """Matrix times vector over GF(2), each column and the vector packed into an int."""
    result = 0
    for column in columns:
        if vector & 1:
            result ^= column
        vector >>= 1
    return result


def _decimated(polynomial: tuple[int, ...], factor: int) -> tuple[int, ...]:
    """The polynomial of every `factor`-th bit: the first dependence among powers of x**factor."""
    times_root = _step_matrices(polynomial, "galois", factor)[1]
    basis: list[tuple[int, int]] = []
    power = 1
    while True:
        rest, terms = power, 1 << len(basis)
        for vector, vector_terms in basis:
            if rest ^ vector < rest:
                rest, terms = rest ^ vector, terms ^ vector_terms
        if rest == 0:
            return _exponents(terms)
        basis.append((rest, terms))
        power = _apply(times_root, power)


@lru_cache(maxsize=256)
def _step_matrices(
    polynomial: tuple[int, ...], form: Form, width: int
) -> tuple[tuple[int, ...], tuple[int, ...]]:
    top, taps = polynomial[0] - 1, _mask(polynomial)
    words, states = [], []
    for position in range(top + 1):
        word, state = 0, 1 << position
        for bit in range(width):
            if form == "fibonacci":
                word |= (state & 1) << bit
                state = state >> 1 | ((state & taps).bit_count() & 1) << top
            else:
                word |= (state >> top) << bit
                state = state << 1 ^ (taps if state >> top else 0)
        words.append(word)
        states.append(state)
    return tuple(words), tuple(states)


@lru_cache(maxsize=4096)
def _leap(polynomial: tuple[int, ...], form: Form, doublings: int) -> tuple[int, ...]:
    """The matrix of ``2**doublings`` steps."""
    if doublings == 0:
        return _step_matrices(polynomial, form, 1)[1]
    half = _leap(polynomial, form, doublings - 1)
    return tuple(_apply(half, column) for column in half)


@lru_cache(maxsize=256)
def _step_tables(polynomial: tuple[int, ...], form: Form, width: int) -> NDArray[np.uint64]:
    columns = np.zeros((2, MAX_DEGREE), np.uint64)
    columns[:, : polynomial[0]] = np.array(_step_matrices(polynomial, form, width), np.uint64)
    value_bits = np.arange(256, dtype=np.uint64)[:, None] >> np.arange(8, dtype=np.uint64) & 1
    tables: NDArray[np.uint64] = np.bitwise_xor.reduce(columns.reshape(2, 4, 1, 8) * value_bits, -1)
    return tables


@kernel
def _run(tables: NDArray[np.uint64], seed: int, count: int) -> NDArray[np.uint64]:
    words = np.empty(count, np.uint64)
    state = np.uint64(seed)
    for k in range(count):
        word = following = np.uint64(0)
        for byte in range(4):
            value = np.uint8(state >> np.uint64(8 * byte))
            word ^= tables[0, byte, value]
            following ^= tables[1, byte, value]
        words[k] = word
        state = following
    return words
