"""What the reader of each format is given, and what it hands back."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from subnyq._numeric import Array
from subnyq.errors import InputError, unknown_name
from subnyq.testbench.io._binary import BinaryReader, Encoding

WIDEST_WORD = 53  # the whole numbers that a double holds
CODE_NAMES = {"twos": "two's complement", "offset": "offset binary", "gray": "Gray code"}
_SPELLINGS = {"signed": "twos", "twoscomplement": "twos", "unsigned": "offset"}
_SPELLINGS |= {"offsetbinary": "offset"} | {kind: kind for kind in CODE_NAMES}


@dataclass(frozen=True)
class CodeFormat:
    """One of `CODE_NAMES`, and the width of a word if it is known."""

    kind: str
    bits: int | None = None

    @classmethod
    def parse(cls, text: str) -> "CodeFormat":
        """Read ``twos`` or ``offset:12``."""
        word, colon, bits = str(text).partition(":")
        kind = _SPELLINGS.get(re.sub("[^a-z]", "", word.lower()))
        if kind is None or (colon and bits.strip() not in map(str, range(1, WIDEST_WORD + 1))):
            raise InputError(
                f"--codes must be twos, offset or gray, with a width of 1 to {WIDEST_WORD} bits "
                f"if you know it, as in twos:12; not {text!r:.40}"
            )
        return cls(kind, int(bits) if colon else None)


@dataclass(frozen=True, kw_only=True)
class Request:
    """A file, its format, and the user's choices that bear on reading it."""

    path: Path
    format: str
    variable: str | None = None
    radix: int | None = None
    codes: CodeFormat | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class Source:
    """All the samples of a file, and what the file itself says about them.

    Attributes:
        reader: Returns samples ``start`` to ``stop`` as shape (time, channels).
        tunings: For each centre frequency in Hz, the first sample at which it holds.
        files: Any files that were read besides the one named.
        description: The metadata, if the file is SigMF.
        encoding: How the reader's values follow from the stored numbers, if they were scaled.
        names: Of the channels, if the file gives any.

    The other attributes are those of `Recording`.
    """

    reader: Callable[[int, int], Array]
    samples: int
    channels: int
    is_complex: bool
    sample_rate: float | None = None
    tunings: tuple[tuple[int, float], ...] = ()
    rails: tuple[float, float] | None = None
    notes: tuple[str, ...] = ()
    files: tuple[Path, ...] = ()
    description: dict[str, Any] | None = None
    encoding: Encoding | None = None
    names: tuple[str, ...] = ()

    @classmethod
    def from_binary(cls, reader: BinaryReader, samples: int) -> "Source":
        return cls(
            reader=reader,
            samples=samples,
            channels=reader.channels,
            is_complex=reader.encoding.is_complex,
            rails=reader.encoding.rails,
            encoding=reader.encoding,
        )

    @classmethod
    def from_array(cls, columns: Array) -> "Source":
        """Wrap an array of shape (time, channels) that is already in memory."""
        return cls(
            reader=lambda start, stop: columns[start:stop],
            samples=len(columns),
            channels=columns.shape[1],
            is_complex=columns.dtype.kind == "c",
        )

    def blocks(self) -> Iterator[Array]:
        step = (1 << 18) // self.channels
        return (self.reader(k, min(k + step, self.samples)) for k in range(0, self.samples, step))


def find_channel(wanted: str, names: Sequence[str], file: str) -> int:
    """The place of `wanted` among `names`, whose unit, range of bits and path it may leave out."""
    for dropped in ("$", r"\s*[(\[].*", r".*[/|]|\s*[(\[][^/|]*$"):
        short = [re.sub(dropped, "", name).lower() for name in names]
        if (count := short.count(wanted.strip().lower())) == 1:
            return short.index(wanted.strip().lower())
        if count:
            raise InputError(f"{file} has {count} columns named {wanted}")
    raise unknown_name(f"column of {file}", wanted, names)


def iq_pair(names: Sequence[str]) -> tuple[str, str] | None:
    """Two names as (I, Q), if they differ only as ``rx_i`` and ``rx_q`` or ``Re`` and ``Im`` do."""
    words = [re.findall(r"[^\W\d_]+|\d+", name.lower()) for name in names]
    if len(words[0]) != len(words[1]):
        return None
    differences = [pair for pair in zip(*words, strict=True) if pair[0] != pair[1]]
    for parts in (("i", "q"), ("re", "im"), ("real", "imag"), ("real", "imaginary")):
        if differences == [parts]:
            return names[0], names[1]
        if differences == [parts[::-1]]:
            return names[1], names[0]
    return None


def hertz(frequency: float) -> str:
    """A frequency for a note, such as ``868.625 MHz``."""
    for prefix, scale in (("G", 1e9), ("M", 1e6), ("k", 1e3)):
        if abs(frequency) >= scale:
            return f"{frequency / scale:.10g} {prefix}Hz"
    return f"{frequency:.10g} Hz"
