"""WAV files. `scipy.io.wavfile` cannot stream 24-bit samples, nor `wave` read floats."""

import struct
from dataclasses import replace
from typing import BinaryIO

from subnyq.errors import InputError
from subnyq.testbench.io import limits
from subnyq.testbench.io._binary import BinaryReader, Encoding, whole_samples
from subnyq.testbench.io._reading import warn
from subnyq.testbench.io._source import Request, Source

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_PARTS = {
    (_PCM, 1): "<u1",
    (_PCM, 2): "<i2",
    (_PCM, 3): "<i3",
    (_PCM, 4): "<i4",
    (_FLOAT, 4): "<f4",
    (_FLOAT, 8): "<f8",
}
_UNKNOWN_SIZE = 0xFFFFFFFF


def open_wav(request: Request) -> Source:
    name = request.path.name
    with request.path.open("rb") as file:
        chunks, size = _find_data(file, name)
        position = file.tell()
        available = request.path.stat().st_size - position
        encoding, channels, rate = _read_format(chunks.get(b"fmt ", b""), name)
        if size == _UNKNOWN_SIZE and len(chunks.get(b"ds64", b"")) >= 16:
            size = int.from_bytes(chunks[b"ds64"][8:16], "little")
        if size > available or (size < available and not _ends_at(file, size, available)):
            warn(
                f"{name} has {available} bytes of samples where its header says {size}, so it "
                "was cut short or never closed; all that is there was read"
            )
            size = available
    samples = whole_samples(name, size, encoding.size * channels)
    reader = BinaryReader(
        source=request.path, encoding=encoding, channels=channels, segments=((0, position),)
    )
    return replace(Source.from_binary(reader, samples), sample_rate=float(rate) or None)


def _find_data(file: BinaryIO, name: str) -> tuple[dict[bytes, bytes], int]:
    """Move to the samples. Returns the start of each earlier chunk, and the samples' size."""
    header = file.read(12)
    if header[:4] not in (b"RIFF", b"RF64", b"BW64") or header[8:] != b"WAVE":
        raise InputError(f"{name} is damaged or is not a WAV file: it begins {header!r}")
    chunks: dict[bytes, bytes] = {}
    for _ in range(limits.ARCHIVE_MEMBERS):
        header = file.read(8)
        if len(header) < 8:
            break
        kind, size = struct.unpack("<4sI", header)
        if kind == b"data":
            return chunks, size
        following = file.tell() + size + size % 2
        chunks[kind] = file.read(min(size, 40))
        file.seek(following)
    raise InputError(f"{name} is damaged: it has no data chunk")


def _ends_at(file: BinaryIO, size: int, available: int) -> bool:
    """Whether what follows `size` bytes is padding, a tag or another chunk, not more samples."""
    position = file.tell()
    for end in (size + size % 2, size):
        file.seek(position + end)
        header = file.read(8)
        if len(header) < 8 or header[:3] in (b"ID3", b"TAG"):
            return True
        kind, length = struct.unpack("<4sI", header)
        if kind.replace(b"_", b"").strip().isalnum() and end + length <= available:
            return True
    return False


def _read_format(chunk: bytes, name: str) -> tuple[Encoding, int, int]:
    """The encoding, the number of channels and the rate."""
    if len(chunk) < 16:
        raise InputError(f"{name} is damaged: it has no format chunk before its samples")
    tag, channels, rate, _, stride, bits = struct.unpack_from("<HHIIHH", chunk)
    width, used = -(-bits // 8), bits
    if tag == _EXTENSIBLE and len(chunk) >= 26:
        used, _, tag = struct.unpack_from("<HIH", chunk, 18)
    if (tag, width) not in _PARTS:
        raise InputError(
            f"{name} must hold PCM of 8 to 32 bits or floats, not format {tag:#x} with {bits} bits"
        )
    if channels == 0 or stride != channels * width or used > bits:
        raise InputError(
            f"{name} is damaged: {channels} channels of {used} bits do not make {stride} bytes"
        )
    limits.check_limit(name, "channels", channels, limits.CHANNELS)
    return Encoding.scaled(_PARTS[tag, width], bits=used), channels, rate
