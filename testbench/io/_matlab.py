"""Where the numeric arrays of a MAT file of version 4 to 7 lie.

`scipy.io.loadmat` would load whole variables, and some damaged files crash the interpreter in it.
Damage raises ValueError, `struct.error` or `zlib.error` here.
"""

import math
import struct
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from subnyq.testbench.io import limits
from subnyq.testbench.io._archive import Extent

_MATRIX, _COMPRESSED = 14, 15
_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8"}
_TYPES |= {12: "i8", 13: "u8"}
_VERSION_4_TYPES = {0: "f8", 1: "f4", 2: "i4", 3: "i2", 4: "u2", 5: "u1"}
_NUMERIC_CLASSES, _INTEGER_CLASSES = range(6, 16), range(8, 16)
_COMPLEX_FLAG = 0x800
_HEAD_BYTES = 1024  # enough for a variable's flags, shape and name

Part = tuple[Extent, np.dtype[np.generic]]


@dataclass(frozen=True)
class Matrix:
    """A numeric variable, stored by columns.

    Attributes:
        is_integer: Whether its class is; whole doubles too are stored as small integers.
        parts: Returns its real part and any imaginary one, unpacking them if need be.
    """

    name: str
    shape: tuple[int, ...]
    is_integer: bool
    parts: Callable[[], list[Part]]


def matrices(path: Path) -> Iterator[Matrix]:
    """The full numeric variables of a file; text, cells, structures and sparse ones are left."""
    file = Extent.of_file(path)
    header = _head(file, 128)
    if 0 in header[:4]:
        order, position, step = "<" if header[2:4] == b"\0\0" else ">", 0, _next_in_version_4
    else:
        order, position, step = {b"IM": "<", b"MI": ">"}.get(header[126:], ""), 128, _next
        if not order:
            raise ValueError("its header is not MATLAB's")
    count = 0
    while position < file.size:
        count += 1
        limits.check_limit(path.name, "variables", count, limits.ARCHIVE_MEMBERS)
        matrix, position = step(file, position, order)
        if matrix and matrix.name:
            yield matrix


def _head(extent: Extent, length: int) -> bytes:
    return next(extent.chunks(length), b"")


def _inside(extent: Extent, start: int, size: int) -> Extent:
    if size < 0 or start + size > extent.size:
        raise ValueError("it is cut short")
    return Extent(extent.source, extent.position + start, size)


def _element(extent: Extent, position: int, order: str) -> tuple[int, Extent, int]:
    """The type and contents of the element at `position`, and the position of the next."""
    kind, size = struct.unpack(order + "II", _head(_inside(extent, position, 8), 8))
    if kind >> 16:  # up to four bytes, packed with their size and type
        return kind & 0xFFFF, _inside(extent, position + 4, kind >> 16), position + 8
    padding = 0 if kind == _COMPRESSED else -size % 8
    return kind, _inside(extent, position + 8, size), position + 8 + size + padding


def _next(file: Extent, position: int, order: str) -> tuple[Matrix | None, int]:
    kind, body, following = _element(file, position, order)
    head, size = body, body.size
    if kind == _COMPRESSED:
        start = zlib.decompressobj().decompress(_head(body, 1 << 16), _HEAD_BYTES)
        head, size = Extent(start, 8, len(start) - 8), struct.unpack_from(order + "4xI", start)[0]
    elif kind != _MATRIX:
        raise ValueError(f"byte {position} does not begin a variable")
    _, stored_flags, position = _element(head, 0, order)
    (flags,) = struct.unpack(order + "I", _head(stored_flags, 4))
    if flags & 0xFF not in _NUMERIC_CLASSES:
        return None, following
    _, stored_shape, position = _element(head, position, order)
    shape = tuple(np.frombuffer(_head(stored_shape, _HEAD_BYTES), order + "i4").tolist())
    _, name, data_position = _element(head, position, order)

    def parts() -> list[Part]:
        whole = _unpack(body, size) if kind == _COMPRESSED else body
        found, position = [], data_position
        for _ in range(2 if flags & _COMPLEX_FLAG else 1):
            number, data, position = _element(whole, position, order)
            if number not in _TYPES or data.size != math.prod(shape) * int(_TYPES[number][1]):
                raise ValueError(f"the data of a variable does not match its shape, {shape}")
            found.append((data, np.dtype(order + _TYPES[number])))
        return found

    is_integer = flags & 0xFF in _INTEGER_CLASSES
    return Matrix(_head(name, _HEAD_BYTES).decode("latin-1"), shape, is_integer, parts), following


def _unpack(body: Extent, size: int) -> Extent:
    name = body.source.name if isinstance(body.source, Path) else "the file"
    limits.check_limit(name, "bytes to unpack", max(size, body.size), limits.LOADED_BYTES)
    stream = zlib.decompressobj()
    data = stream.decompress(_head(body, body.size), size + 16)
    if not stream.eof:  # only at its end is the checksum tested
        raise ValueError("a compressed variable does not end where it should")
    return Extent(data, 8, len(data) - 8)


def _next_in_version_4(file: Extent, position: int, order: str) -> tuple[Matrix | None, int]:
    header = _head(_inside(file, position, 20), 20)
    code, rows, columns, is_complex, name_size = struct.unpack(order + "5I", header)
    if code // 100 not in (0, 10) or code // 10 % 10 not in _VERSION_4_TYPES or is_complex > 1:
        raise ValueError(f"byte {position} does not begin a variable")
    dtype = np.dtype(order + _VERSION_4_TYPES[code // 10 % 10])
    name = _head(_inside(file, position + 20, name_size), _HEAD_BYTES).rstrip(b"\0")
    start, size = position + 20 + name_size, rows * columns * dtype.itemsize
    parts = [(_inside(file, start + k * size, size), dtype) for k in range(1 + is_complex)]
    matrix = Matrix(name.decode("latin-1"), (rows, columns), False, partial(list, parts))
    return None if code % 10 else matrix, start + size * len(parts)
