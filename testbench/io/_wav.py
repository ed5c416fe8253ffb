"""WAV and FLAC files, through soundfile.

Plain samples are then read in place: libsndfile stops at the size in the header without a word,
and a recorder that was killed leaves that size too small.
"""

import io
import re
import struct
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from subnyq._numeric import Array
from subnyq.errors import InputError
from subnyq.testbench.io import limits
from subnyq.testbench.io._binary import BinaryReader, Encoding, whole_samples
from subnyq.testbench.io._reading import parsing, warn
from subnyq.testbench.io._source import Request, Source

_PLAIN = {"PCM_U8": "u1", "PCM_16": "i2", "PCM_24": "i3", "PCM_32": "i4"}
_PLAIN |= {"FLOAT": "f4", "DOUBLE": "f8"}
_SUBFORMAT = bytes.fromhex("000000001000800000aa00389b71")


class _SoundFile(io.FileIO):
    """Mends what libsndfile refuses: BW64, odd chunks in RF64, and a subformat cut to its tag.

    Nor does it take a rate of 0 or over 2**31, or over 1024 channels. It is then shown one channel
    at 1 Hz, and `stated` has the true channels and rate.
    """

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        head = re.sub(rb"^(RF|BW)64", b"RIFF", self.read(1 << 12))
        self.head = re.sub(rb"(?s)(?<=fmt \x28\0\0\0\xfe\xff.{24})\0{14}", _SUBFORMAT, head)
        self.stated: tuple[int, int] | None = None
        if fields := re.match(rb"(?s)RIFF.{4}WAVE.*?fmt .\0\0\0..(.{14})", self.head):
            channels, rate, _, stride, bits = struct.unpack("<HIIHH", fields[1])
            if channels and (channels > 1024 or not 0 < rate < 1 << 31):
                self.stated, size = (channels, rate), stride // channels
                shown = struct.pack("<HIIHH", 1, 1, size, size, bits)
                self.head = self.head[: fields.start(1)] + shown + self.head[fields.end(1) :]
        self.seek(0)

    def readinto(self, buffer: Any) -> int:
        position, count = self.tell(), super().readinto(buffer) or 0
        mended = self.head[position : position + count]
        buffer[: len(mended)] = mended
        return count


def open_wav(request: Request) -> Source:
    import soundfile

    path, name = request.path, request.path.name
    with parsing(path, "a WAV file"), _SoundFile(path) as file, soundfile.SoundFile(file) as sound:
        channels, hertz = file.stated or (sound.channels, sound.samplerate)
        limits.check_limit(name, "channels", channels, limits.CHANNELS)
        position, rate = file.tell(), float(hertz) or None
        valid = re.search(r"Valid Bits +: (\d+)|$", sound.extra_info)
        bits = int((valid and valid[1]) or 0)
        part = ("<", ">")[sound.endian == "BIG"] + _PLAIN.get(sound.subtype, "i2")
        encoding = Encoding.scaled(part, bits=bits * (bits <= 8 * int(part[2])))
        if sound.format not in ("WAV", "WAVEX") or sound.subtype not in _PLAIN:
            return Source(
                reader=partial(_decode, path),
                samples=sound.frames,
                channels=channels,
                is_complex=False,
                sample_rate=rate,
                rails=encoding.rails if sound.subtype in _PLAIN else None,
            )
        stride, available = encoding.size * channels, path.stat().st_size - position
        file.seek(position - 4)
        size = int.from_bytes(file.read(4), "big" if part[0] == ">" else "little")
        file.seek(12)
        if (wide := file.read(24)).startswith(b"ds64") and size == 0xFFFFFFFF:
            size = int.from_bytes(wide[16:], "little")
        if size > available or not _is_end(file, position + size):
            warn(
                f"{name} has {available} bytes of samples where its header says {size}, so it "
                "was cut short or never closed; all that is there was read"
            )
            size = available
    reader = BinaryReader(
        source=path, encoding=encoding, channels=channels, segments=((0, position),)
    )
    return replace(Source.from_binary(reader, whole_samples(name, size, stride)), sample_rate=rate)


def _decode(path: Path, start: int, stop: int) -> Array:
    import soundfile

    with parsing(path, "a sound file"):
        block = np.asarray(soundfile.read(path, start=start, stop=stop, always_2d=True)[0])
    if len(block) < stop - start:
        raise InputError(f"{path.name} is cut short: it ends before sample {stop - 1}")
    return block


def _is_end(file: io.FileIO, position: int) -> bool:
    """Whether what follows `position` is padding, a tag or another chunk, not more samples."""
    rest = file.seek(0, io.SEEK_END) - position
    file.seek(position)
    header = file.read(9).removeprefix(b"\0")
    length = min(int.from_bytes(header[4:8], order) for order in ("little", "big"))
    is_chunk = header[:4].replace(b"_", b"").strip().isalnum() and length <= rest
    return rest < 9 or header[:3] in (b"ID3", b"TAG") or is_chunk
