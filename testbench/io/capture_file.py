"""Capture files: a line that names the format, a line of JSON, the bitstreams, a checksum."""

import json
import mmap
import os
import re
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict, NonNegativeInt, ValidationError

from subnyq.emulator.core.bitstream import Bytes
from subnyq.emulator.core.capture import Capture
from subnyq.errors import InputError
from subnyq.testbench.io import atomic_path, check_version

__all__ = ["Origin", "read_capture", "write_capture"]

VERSION = 1
MAGIC = b"subnyq capture "
_LONGEST_HEADER = 1 << 26
_PIECE = 1 << 24


@dataclass(frozen=True)
class Origin:
    """How to draw a synthetic capture's scene again, in order to score estimates against it.

    It is stored beside the Capture and never handed to an estimator.
    """

    seed: int
    trial: int
    values: Mapping[str, Any]


class _Header(BaseModel):
    model_config = ConfigDict(extra="forbid")

    scenario: str
    design: dict[str, Any]
    known: dict[str, Any]
    streams: dict[str, NonNegativeInt]
    origin: Origin | None


def write_capture(path: str | Path, capture: Capture, origin: Origin | None = None) -> None:
    """Write `capture`. Equal captures give equal files: there is no date and no core name."""
    header = {
        "scenario": capture.scenario,
        "design": capture.design,
        "known": capture.known,
        "streams": {name: len(data) for name, data in capture.streams.items()},
        "origin": origin and asdict(origin),
    }
    opening = b"%s%d\n%s\n" % (MAGIC, VERSION, json.dumps(header, allow_nan=False).encode())
    checksum = 0
    with atomic_path(path) as temporary, temporary.open("wb") as file:
        for data in (opening, *capture.streams.values()):
            for piece in _pieces(data):
                file.write(piece)
                checksum = zlib.crc32(piece, checksum)
        file.write(checksum.to_bytes(4))


def _pieces(data: Bytes) -> Iterator[bytes]:
    for start in range(0, len(data), _PIECE):
        yield data[start : start + _PIECE]
        if isinstance(data, mmap.mmap) and hasattr(mmap, "MADV_DONTNEED"):
            data.madvise(mmap.MADV_DONTNEED)  # or the pages that were read stay resident


def read_capture(path: str | Path) -> tuple[Capture, Origin | None]:
    """Read a capture file, or raise an InputError that says why it is none."""
    try:
        with open(path, "rb") as file:
            first = file.readline(64)
            if not (version := re.fullmatch(MAGIC + rb"(\d+)\n", first)):
                cause = "does not start with 'subnyq capture'" if first else "is empty"
                hint = "; a raw dump needs --scenario" if first else ""
                raise InputError(f"{path} must be a capture file, but it {cause}{hint}")
            check_version("capture", path, int(version[1]), VERSION)
            line = file.readline(_LONGEST_HEADER)
            header = _Header.model_validate_json(line)
            size, expected = os.fstat(file.fileno()).st_size, sum(header.streams.values())
            if size != (expected := file.tell() + expected + 4):
                raise InputError(f"{path} is damaged: it must have {expected} bytes, not {size}")
            streams = {name: file.read(length) for name, length in header.streams.items()}
            stored = int.from_bytes(file.read())
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}") from None
    except ValidationError as error:
        raise InputError(f"{path} is damaged: in its header, {error.errors()[0]['msg']}") from None
    checksum = zlib.crc32(first + line)
    for data in streams.values():
        checksum = zlib.crc32(data, checksum)
    if checksum != stored:
        raise InputError(f"{path} is damaged: its checksum does not match its contents")
    fields = {"design": header.design, "known": header.known}
    return Capture(scenario=header.scenario, streams=streams, **fields), header.origin
