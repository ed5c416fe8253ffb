"""Samples that lie in a file as plain numbers, read by seeking so that memory stays flat."""

import io
import re
from bisect import bisect_right
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from subnyq._numeric import Array, FloatArray
from subnyq.errors import InputError
from subnyq.testbench.io._reading import reading, warn

_DATATYPE = re.compile(r"([cr])(f32|f64|[iu](?:8|16|32))(?:_([lb])e)?")


@dataclass(frozen=True)
class Encoding:
    """How one sample of one channel is stored: each part is ``(code - zero) / full_scale``.

    Attributes:
        dtype: NumPy's name for a part, with its byte order; ``i3`` is a packed 24-bit integer.
        is_complex: Whether a sample has two parts, I then Q.
        zero: The code of 0.
        full_scale: The distance of 1 from `zero`, in codes.
        rails: The values of the lowest and highest code, if they are the converter's limits.
    """

    dtype: str
    is_complex: bool = False
    zero: float = 0.0
    full_scale: float = 1.0
    rails: tuple[float, float] | None = None

    @classmethod
    def scaled(cls, dtype: str, is_complex: bool = False, *, bits: int = 0) -> "Encoding":
        """Integers with their type's range as full scale, of which the top `bits` are in use."""
        kind, width = dtype[1], 8 * int(dtype[2:])
        if kind == "f":
            return cls(dtype, is_complex)
        half = 2.0 ** (width - 1)
        # The 8-bit converter of an RTL-SDR has no code for zero.
        shift = 0.5 if (kind, width, is_complex) == ("u", 8, True) else 0.0
        rails = (-1 + shift / half, 1 - 2.0 ** (1 - (bits or width)) + shift / half)
        return cls(dtype, is_complex, half - shift if kind == "u" else 0.0, half, rails)

    @classmethod
    def from_datatype(cls, datatype: str) -> "Encoding | None":
        """The encoding that SigMF calls `datatype`, such as ``ci16_le``; None if there is none."""
        match = _DATATYPE.fullmatch(datatype)
        if not match:
            return None
        order = ">" if match[3] == "b" else "<"
        return cls.scaled(f"{order}{match[2][0]}{int(match[2][1:]) // 8}", match[1] == "c")

    @property
    def datatype(self) -> str | None:
        """SigMF's name for this encoding; None if it has none."""
        bits = 8 * int(self.dtype[2:])
        order = "" if bits == 8 else "_be" if self.dtype[0] == ">" else "_le"
        name = f"{'c' if self.is_complex else 'r'}{self.dtype[1]}{bits}{order}"
        return name if _DATATYPE.fullmatch(name) else None

    @property
    def size(self) -> int:
        """Bytes in one sample."""
        return int(self.dtype[2:]) * (1 + self.is_complex)

    def decode(self, data: bytes) -> Array:
        """The samples in `data`, as float64 or complex128."""
        parts: FloatArray
        if self.dtype[1:] == "i3":
            padded = np.zeros((len(data) // 3, 4), np.uint8)
            order = -1 if self.dtype[0] == ">" else 1
            padded[:, 1:] = np.frombuffer(data, np.uint8).reshape(-1, 3)[:, ::order]
            parts = (padded.view("<i4").ravel() >> 8).astype(np.float64)
        else:
            with np.errstate(invalid="ignore"):  # a signalling NaN, which the caller refuses
                parts = np.frombuffer(data, self.dtype).astype(np.float64)
        if self.zero:
            parts -= self.zero
        if self.full_scale != 1:
            parts *= 1 / self.full_scale
        return parts.view(np.complex128) if self.is_complex else parts


@dataclass(frozen=True, kw_only=True)
class BinaryReader:
    """Reads samples `start` to `stop` of every channel, as shape (time, channels).

    Attributes:
        source: The file, or the unpacked bytes of a compressed one.
        encoding: How a sample is stored.
        channels: Number of channels.
        segments: For each run of samples between headers, its first sample and its first byte.
        plane: Bytes from one channel to the next if each is stored whole; 0 if they interleave.
    """

    source: Path | bytes
    encoding: Encoding
    channels: int = 1
    segments: tuple[tuple[int, int], ...] = ((0, 0),)
    plane: int = 0

    def __call__(self, start: int, stop: int) -> Array:
        if isinstance(self.source, bytes):
            return self._read(io.BytesIO(self.source), start, stop)
        with reading(self.source), self.source.open("rb") as file:
            return self._read(file, start, stop)

    def _read(self, file: BinaryIO, start: int, stop: int) -> Array:
        size = self.encoding.size
        if self.plane:
            first = self.segments[0][1] + start * size
            runs = [(first + k * self.plane, (stop - start) * size) for k in range(self.channels)]
        else:
            runs = self._runs(start, stop, size * self.channels)
        pieces = []
        for position, length in runs:
            file.seek(position)
            pieces.append(file.read(length))
            if len(pieces[-1]) < length:
                name = getattr(file, "name", "the archive")
                raise InputError(f"{name} is cut short: it ends before sample {stop - 1}")
        values = self.encoding.decode(b"".join(pieces))
        if self.plane:
            return values.reshape(self.channels, -1).T
        return values.reshape(-1, self.channels)

    def _runs(self, start: int, stop: int, stride: int) -> list[tuple[int, int]]:
        """Position and length in bytes of each unbroken part of the span."""
        runs = []
        index = bisect_right(self.segments, start, key=lambda segment: segment[0])
        while start < stop:
            first, position = self.segments[index - 1]
            end = min(stop, self.segments[index][0]) if index < len(self.segments) else stop
            runs.append((position + (start - first) * stride, (end - start) * stride))
            start, index = end, index + 1
        return runs


def whole_samples(name: str, size: int, stride: int) -> int:
    """How many samples of `stride` bytes fit in `size` bytes; a last partial one is dropped."""
    samples, spare = divmod(size, stride)
    if samples < 1:
        raise InputError(f"{name} holds no samples: one takes {stride} bytes, and it has {size}")
    if spare:
        warn(f"{name} ends in an incomplete sample, {spare} of {stride} bytes, which was dropped")
    return samples
