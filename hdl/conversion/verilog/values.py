"""Integers with a known range, which can be written as Verilog expressions of any width."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import groupby


class UnsupportedError(Exception):
    """A block uses Python that only MyHDL's own converter takes."""


@dataclass(eq=False)
class Net:
    """A signal, a variable or, with a `depth`, a memory. `read` has a 1 for each bit in use."""

    name: str
    width: int
    signed: bool = False
    depth: int = 0
    read: int = 0

    def declaration(self, kind: str) -> str:
        """The net as a `kind` such as ``reg`` or ``input wire``."""
        words = f" [0:{self.depth - 1}]" if self.depth else ""
        return f"{kind} {dimension(self.width)}{self.name}{words}"

    def unread(self) -> list[str]:
        """Selections of the bits that nothing reads."""
        word = self.name + "[0]" * bool(self.depth)
        runs = groupby(range(self.width), lambda bit: self.read >> bit & 1)
        gaps = [list(bits) for is_read, bits in runs if not is_read]
        return [selection(word, self.width, bits[0], len(bits)) for bits in gaps]


@dataclass(frozen=True)
class Value:
    """An integer from `low` to `high`.

    Attributes:
        at: Writes it, modulo 2**width, as an expression of exactly that width.
        width: The bits that it takes in a concatenation, if it has a size of its own.
        part: Gives `count` bits from bit `first`, if Verilog can select them.
        integer: Writes it as a 32-bit integer, if it is made of loop counters and constants.
    """

    low: int
    high: int
    at: Callable[[int], str]
    width: int = 0
    part: "Callable[[int, int, bool], Value] | None" = None
    integer: Callable[[], str] | None = None

    @property
    def is_constant(self) -> bool:
        """Whether it has one value only."""
        return self.low == self.high


def dimension(width: int) -> str:
    """The range in a declaration."""
    return f"[{width - 1}:0] " if width > 1 else ""


def selection(name: str, width: int, first: int, count: int) -> str:
    """`count` bits from bit `first` of the vector `name`, which has `width` bits."""
    if count == width:
        return name
    return f"{name}[{first}]" if count == 1 else f"{name}[{first + count - 1}:{first}]"


def literal(number: int, width: int) -> str:
    """`number` modulo 2**width."""
    number %= 1 << width
    if width == 1:
        return f"1'b{number}"
    return f"{width}'d{number}" if number < 1024 else f"{width}'h{number:X}"


def constant(number: int, width: int = 0) -> Value:
    """A number without a name."""
    return Value(
        number, number, lambda size: literal(number, size), width, integer=lambda: str(number)
    )


def bits_for(low: int, high: int) -> int:
    """The width that holds `low` to `high`: in two's complement if `low` is negative."""
    if low < 0:
        return 1 + max((-low - 1).bit_length(), max(high, 0).bit_length())
    return max(1, high.bit_length())


def limits(width: int, signed: bool) -> tuple[int, int]:
    """The least and the greatest value of a vector."""
    return (-(1 << width - 1), (1 << width - 1) - 1) if signed else (0, (1 << width) - 1)


def vector(net: Net, word: Callable[[], str], first: int, count: int, signed: bool) -> Value:
    """Bits of `net`. `word` writes its name, with the address if it is a memory."""

    def select(start: int, length: int) -> str:
        net.read |= (1 << length) - 1 << start
        return selection(word(), net.width, start, length)

    def at(width: int) -> str:
        if width <= count:
            return select(first, width)
        if not signed:
            return f"{{{literal(0, width - count)}, {select(first, count)}}}"
        sign = select(first + count - 1, 1)
        signs = sign if width == count + 1 else f"{{{width - count}{{{sign}}}}}"
        return f"{{{signs}, {select(first, count)}}}"

    def part(start: int, length: int, as_signed: bool) -> Value:
        if start + length > count:
            raise UnsupportedError(f"a slice past the end of {net.name}")
        return vector(net, word, first + start, length, as_signed)

    return Value(*limits(count, signed), at, count, part)


def sized(text: Callable[[], str], count: int) -> Value:
    """An unsigned expression that has `count` bits of its own, and cannot be cut."""

    def at(width: int) -> str:
        if width < count:
            raise UnsupportedError(f"{count} bits of an expression cut to {width}")
        return text() if width == count else f"{{{literal(0, width - count)}, {text()}}}"

    return Value(0, (1 << count) - 1, at, count)


def bare(text: str) -> str:
    """`text` without parentheses that enclose all of it."""
    depth = 0
    for position, character in enumerate(text):
        depth += (character == "(") - (character == ")")
        if depth == 0:
            return text[1:-1] if 0 < position == len(text) - 1 else text
    return text
