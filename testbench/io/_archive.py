"""The files inside a tar or zip archive, read in place: nothing is extracted to disk."""

import io
import struct
import tarfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO, cast

from subnyq.errors import InputError
from subnyq.testbench.io import limits


@dataclass(frozen=True)
class Extent:
    """`size` bytes from `position` on, in a file or in memory."""

    source: Path | bytes
    position: int
    size: int

    @classmethod
    def of_file(cls, path: Path) -> "Extent":
        return cls(path, 0, path.stat().st_size)

    def chunks(self, length: int = 1 << 20) -> Iterator[bytes]:
        source = self.source
        with io.BytesIO(source) if isinstance(source, bytes) else source.open("rb") as file:
            file.seek(self.position)
            for done in range(0, self.size, length):
                yield file.read(min(length, self.size - done))


@dataclass(frozen=True)
class Member:
    """A file in an archive. `position` is that of its first byte if it is stored plainly."""

    archive: Path
    size: int
    position: int | None
    open: Callable[[], IO[bytes]]

    def read(self, limit: int) -> bytes:
        limits.check_limit(self.archive.name, "bytes to unpack", self.size, limit)
        with self.open() as file:
            data = file.read(self.size)
        if len(data) < self.size:
            raise InputError(f"{self.archive.name} is cut short")
        return data

    def extent(self) -> Extent:
        """Where the member's bytes lie; a compressed one is unpacked into memory."""
        if self.position is None:
            return Extent(self.read(limits.LOADED_BYTES), 0, self.size)
        if self.position + self.size > self.archive.stat().st_size:
            raise InputError(f"{self.archive.name} is cut short")
        return Extent(self.archive, self.position, self.size)


@contextmanager
def zip_members(path: Path) -> Iterator[dict[str, Member]]:
    with path.open("rb") as file, zipfile.ZipFile(file) as archive:
        limits.check_limit(path.name, "members", len(archive.infolist()), limits.ARCHIVE_MEMBERS)
        members = {}
        for entry in archive.infolist():
            position = None
            if entry.compress_type == zipfile.ZIP_STORED and not entry.flag_bits & 1:
                file.seek(entry.header_offset)
                name_length, extra_length = struct.unpack("<26xHH", file.read(30))
                position = file.tell() + name_length + extra_length
            opener = partial(archive.open, entry)
            members[entry.filename] = Member(path, entry.file_size, position, opener)
        yield members


@contextmanager
def tar_members(path: Path) -> Iterator[dict[str, Member]]:
    with path.open("rb") as file, tarfile.open(fileobj=file) as archive:
        compressed = archive.fileobj is not file
        members = {}
        for count, entry in enumerate(archive, 1):
            limits.check_limit(path.name, "members", count, limits.ARCHIVE_MEMBERS)
            if compressed:
                end = entry.offset_data + entry.size
                limits.check_limit(path.name, "bytes to unpack", end, limits.LOADED_BYTES)
            if entry.isfile():
                position = None if compressed or entry.issparse() else entry.offset_data
                opener = cast(Callable[[], IO[bytes]], partial(archive.extractfile, entry))
                members[entry.name] = Member(path, entry.size, position, opener)
        yield members
