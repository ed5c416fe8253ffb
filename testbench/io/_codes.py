"""How whole numbers stand for levels: two's complement, offset binary or Gray code."""

from dataclasses import replace

import numpy as np

from subnyq._numeric import Array, FloatArray
from subnyq.errors import InputError
from subnyq.testbench.io._source import CODE_NAMES, WIDEST_WORD, CodeFormat, Source

_LOOKED_AT = 1 << 13
_CLEARLY_DB = 3.0


def signed_codes(words: FloatArray, kind: str, bits: int, name: str) -> FloatArray:
    """`words` of `bits` bits, which may be sign-extended, as codes with 0 in mid-scale."""
    half = 1 << (bits - 1)
    if (words != np.round(words)).any():
        raise InputError(f"--codes needs whole numbers, and {name} holds others")
    extended = 1 << max(bits, width_of(words))
    upper = np.where(words < 0, words + extended, words)
    fits = (upper < 2 * half) | (upper >= extended - half)
    if extended > 1 << WIDEST_WORD or not fits.all():
        value = words.flat[np.argmin(fits) if not fits.all() else np.abs(words).argmax()]
        raise InputError(f"{name} holds {value:.0f}, which is no word of {bits} bits")
    codes = words.astype(np.int64) & (2 * half - 1)
    for shift in (1, 2, 4, 8, 16, 32) if kind == "gray" else ():
        codes ^= codes >> shift
    return ((codes ^ half if kind == "twos" else codes) - half).astype(np.float64)


def width_of(words: FloatArray) -> int:
    """The fewest bits that hold `words`, with a sign if any is negative."""
    lowest, highest = int(words.min()), int(words.max())
    return max(1, max(highest, -lowest - 1).bit_length() + (lowest < 0))


def likelier_kind(words: FloatArray, bits: int, name: str) -> str | None:
    """Whether the `words` of one channel are ``twos`` or ``offset``; None if they do not show."""
    twos, offset = (
        _roughness_db(signed_codes(words[:_LOOKED_AT], kind, bits, name))
        for kind in ("twos", "offset")
    )
    return None if abs(twos - offset) < _CLEARLY_DB else "twos" if twos < offset else "offset"


def recoded(source: Source, codes: CodeFormat, name: str) -> Source:
    """`source` with its stored integers read as `codes`."""
    encoding, stored = source.encoding, source.reader
    zero, scale = _zero_and_scale(source)

    def words(block: Array) -> FloatArray:
        return np.ascontiguousarray(block).view(np.float64) * scale + zero

    bits = codes.bits or (8 * int(encoding.dtype[2:]) if encoding and encoding.rails else None)
    width = bits or width_of(np.array([(w.min(), w.max()) for w in map(words, source.blocks())]))
    half = 2.0 ** (width - 1) if bits else 1.0

    def read(start: int, stop: int) -> Array:
        levels = signed_codes(words(stored(start, stop)), codes.kind, width, name) / half
        return levels.view(np.complex128) if source.is_complex else levels

    notes = [note for note in source.notes if "full scale" not in note]
    return replace(
        source,
        reader=read,
        encoding=None,
        rails=(-1, 1 - 1 / half) if bits else None,
        notes=(*notes, f"the samples were read as {CODE_NAMES[codes.kind]} of {width} bits"),
    )


def wrap_note(source: Source, block: Array) -> str:
    """A hint if the integers behind `block` make far more sense with their top bit inverted."""
    zero, scale = _zero_and_scale(source)
    for column in block.real.T[:8]:
        words = column[:_LOOKED_AT] * scale + zero
        bits, distinct = width_of(words), len(np.unique(words))
        if (words != np.round(words)).any() or distinct < 8 or not 6 <= bits <= 32:
            continue
        kind, other = ("twos", "offset") if words.min() < 0 else ("offset", "twos")
        levels = np.abs(signed_codes(words, kind, bits, "") + 0.5) / 2 ** (bits - 1)
        is_clipped = np.mean(levels == levels.max()) > 0.2 and levels.min() < 0.5
        if not is_clipped and likelier_kind(words, bits, "") == other:
            return (
                f"the samples look wrapped, like {CODE_NAMES[other]} read as "
                f"{'signed' if kind == 'twos' else 'unsigned'}; if so, give --codes {other}:{bits}"
            )
    return ""


def _zero_and_scale(source: Source) -> tuple[float, float]:
    """The stored number that reads 0, and the count of codes from there to 1."""
    if source.encoding:
        return source.encoding.zero, source.encoding.full_scale
    return 0.0, 1 / (1 - source.rails[1]) if source.rails else 1.0


def _roughness_db(codes: FloatArray) -> float:
    """The mean log spectrum, which is the error of the best linear prediction.

    A wrap adds a full-scale step at every zero crossing, which fills the spectrum at any
    frequency or level. The variance would not do: it falls when a full-scale sine is wrapped.
    """
    window = np.hanning(len(codes) + 2)[1:-1]
    power = np.abs(np.fft.rfft((codes - codes.mean()) * window)) ** 2 / len(codes)
    return float(np.mean(10 * np.log10(power + 0.01)))  # about the floor of the quantisation
