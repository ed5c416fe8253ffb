"""Arrays saved by NumPy, by MATLAB or as JSON lists. Nothing is unpickled."""

import io
import math
import re
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from subnyq._numeric import Array
from subnyq.errors import InputError, unknown_name
from subnyq.testbench.io import limits
from subnyq.testbench.io._archive import Extent, Member, zip_members
from subnyq.testbench.io._binary import BinaryReader, Encoding
from subnyq.testbench.io._matlab import Matrix, matrices
from subnyq.testbench.io._reading import parsing
from subnyq.testbench.io._source import Request, Source, hertz, iq_pair
from subnyq.testbench.io._text import parse_json, read_text

_RATE = re.compile(r"f_?s|samp(le|ling)?_?(rate|freq(uency)?)", re.I)
_CENTER = re.compile(r"f_?c|cent(er|re)_?freq(uency)?", re.I)
_RESOLUTION = re.compile("qres")  # bits, as Analog Devices' genalyzer writes them
_NUMPY_HEADER_BYTES = 1 << 14


@dataclass(frozen=True)
class _Variable:
    size: int
    open: Callable[[], Source]


def open_npy(request: Request) -> Source:
    with parsing(request.path, "an NPY file"):
        return _open_stored(Extent.of_file(request.path), request.path.name)


def open_npz(request: Request) -> Source:
    name = request.path.name

    def load(member: Member) -> Source:
        if member.position is not None:  # read in place later, so its CRC is checked now
            with member.open() as file:
                while file.read(1 << 20):
                    pass
        return _open_stored(member.extent(), name)

    with parsing(request.path, "an NPZ file"), zip_members(request.path) as members:
        variables = {}
        for key, member in members.items():
            if key.endswith(".npy"):
                with member.open() as file:
                    shape, _, dtype, _ = _numpy_header(file.read(_NUMPY_HEADER_BYTES))
                if dtype.kind in "biufc":
                    variables[key[:-4]] = _Variable(math.prod(shape), partial(load, member))
        return _choose(variables, request)


def open_mat(request: Request) -> Source:
    name = request.path.name

    def load(matrix: Matrix) -> Source:
        real, *imaginary = (
            _open_extent(data, matrix.shape, True, dtype, name, codes=matrix.is_integer)
            for data, dtype in matrix.parts()
        )
        return _join(real, imaginary[0], name) if imaginary else real

    with parsing(request.path, "a MAT file"):
        variables = {
            matrix.name: _Variable(math.prod(matrix.shape), partial(load, matrix))
            for matrix in matrices(request.path)
        }
        return _choose(variables, request)


def open_json(request: Request) -> Source:
    name = request.path.name
    document = parse_json(read_text(request.path, max_bytes=limits.DESCRIPTION_BYTES), name)

    def load(key: str) -> Source:
        values = document[key] if isinstance(document[key], list) else [document[key]]
        for index, value in enumerate(values):
            if type(value) not in (int, float):
                raise InputError(f"{name}: {key}[{index}] must be a number, not {value!r:.40}")
        return Source.from_array(np.array(values, float)[:, None])

    variables = {
        key: _Variable(len(value) if isinstance(value, list) else 1, partial(load, key))
        for key, value in document.items()
        if type(value[0] if isinstance(value, list) and value else value) in (int, float)
    }
    with parsing(request.path, "a file of samples"):
        source = _choose(variables, request)
        bits = _scalar(variables, _RESOLUTION)
    if bits is None or bits[1] not in range(2, 33):
        return source
    half, codes = 2.0 ** (bits[1] - 1), source.reader(0, source.samples)
    if not np.abs([codes.real, codes.imag]).max() <= half or (codes != np.round(codes)).any():
        return source
    return replace(
        source,
        reader=Source.from_array(codes / half).reader,
        rails=(-1, 1 - 1 / half),
        notes=(*source.notes, f"{bits[1]:g}-bit codes, by {bits[0]}, were divided by {half:g}"),
    )


def _choose(variables: Mapping[str, _Variable], request: Request) -> Source:
    """The samples among a file's variables, with any rate and centre that are stored beside."""
    name = request.path.name
    arrays = [key for key, variable in variables.items() if variable.size > 1]
    if not arrays:
        raise InputError(f"{name} holds no array of numbers")
    if request.variable is not None and request.variable not in arrays:
        raise unknown_name(f"variable of {name}", request.variable, arrays)
    if request.variable is not None or len(arrays) == 1:
        key = request.variable or arrays[0]
        source = variables[key].open()
        notes = [f"the samples are the variable {key}", *source.notes]
    elif len(arrays) == 2 and (pair := iq_pair(arrays)):
        source = _join(variables[pair[0]].open(), variables[pair[1]].open(), name)
        notes = [f"I and Q are the variables {pair[0]} and {pair[1]}", *source.notes]
    else:
        raise InputError(
            f"{name} holds several arrays; choose one with --variable: {', '.join(arrays):.300}"
        )
    if (rate := _scalar(variables, _RATE)) and rate[1] > 0:
        source = replace(source, sample_rate=rate[1])
        notes.append(f"the variable {rate[0]} gives a sample rate of {hertz(rate[1])}")
    if center := _scalar(variables, _CENTER):
        source = replace(source, tunings=((0, center[1]),))
        notes.append(f"the variable {center[0]} gives a centre frequency of {hertz(center[1])}")
    return replace(source, notes=tuple(notes))


def _scalar(variables: Mapping[str, _Variable], names: re.Pattern[str]) -> tuple[str, float] | None:
    for key, variable in variables.items():
        if variable.size == 1 and names.fullmatch(key):
            value = float(variable.open().reader(0, 1)[0, 0].real)
            if math.isfinite(value):
                return key, value
    return None


def _join(real: Source, imaginary: Source, name: str) -> Source:
    shapes = {(part.samples, part.channels, part.rails) for part in (real, imaginary)}
    if len(shapes) > 1 or real.is_complex or imaginary.is_complex:
        raise InputError(f"{name}: I and Q must be real arrays of one size and type")

    def read(start: int, stop: int) -> Array:
        parts = np.stack([real.reader(start, stop), imaginary.reader(start, stop)], axis=-1)
        return np.ascontiguousarray(parts).view(np.complex128)[..., 0]

    return replace(real, reader=read, is_complex=True)


def _numpy_header(data: bytes) -> tuple[tuple[int, ...], bool, np.dtype[np.generic], int]:
    """Shape, whether the order is Fortran's, type, and the header's length."""
    file = io.BytesIO(data)
    old = np.lib.format.read_magic(file) == (1, 0)
    read = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # NumPy's advice on headers from Python 2
        return *read(file), file.tell()


def _open_stored(extent: Extent, name: str) -> Source:
    shape, fortran, dtype, length = _numpy_header(next(extent.chunks(_NUMPY_HEADER_BYTES)))
    data = Extent(extent.source, extent.position + length, extent.size - length)
    return _open_extent(data, shape, fortran, dtype, name)


def _open_extent(
    data: Extent,
    shape: tuple[int, ...],
    fortran: bool,
    dtype: np.dtype[np.generic],
    name: str,
    *,
    codes: bool = True,
) -> Source:
    """An array as samples. Its longer axis is time; `codes` if integers may be a converter's."""
    is_complex = dtype.kind == "c"
    width = dtype.itemsize // (1 + is_complex)
    if dtype.kind not in "biufc" or width > 8:
        held = "pickled objects, which are never loaded" if dtype.hasobject else f"{dtype!s:.80}"
        raise InputError(f"{name} must hold plain numbers, not {held}")
    if min(shape, default=1) < 1:
        raise InputError(f"{name} holds no samples: its shape is {shape}")
    axes = [length for length in shape if length > 1]
    if len(axes) > 2:
        raise InputError(f"{name} must have the shape (time,) or (time, channels), not {shape}")
    if math.prod(shape) * dtype.itemsize > data.size:
        raise InputError(f"{name} is cut short: it has too few bytes for the shape {shape}")
    rows, columns = [*axes, 1, 1][:2]
    samples, channels = max(rows, columns), min(rows, columns)
    limits.check_limit(name, "channels", channels, limits.CHANNELS)
    notes = [f"the shape {shape} was read as channels by time"] if rows < columns else []

    order = ">" if dtype.str[0] == ">" else "<"
    part = order + {"b": "u", "c": "f"}.get(dtype.kind, dtype.kind) + str(width)
    reader = BinaryReader(
        source=data.source,
        encoding=Encoding(part, is_complex),
        channels=channels,
        segments=((0, data.position),),
        plane=samples * dtype.itemsize if channels > 1 and fortran != (rows < columns) else 0,
    )
    # Wider integers are merely NumPy's default, and scalars and chips are not a converter's codes.
    codes = codes and dtype.kind in "iu" and width <= 2 and samples > 1
    if codes and not _only_chips(reader, samples):
        reader = replace(reader, encoding=Encoding.scaled(part))
        notes.append(f"the range of {dtype.name} was taken as full scale")
    return replace(Source.from_binary(reader, samples), notes=tuple(notes))


def _only_chips(reader: BinaryReader, samples: int) -> bool:
    step = (1 << 18) // reader.channels
    blocks = (reader(start, min(start + step, samples)) for start in range(0, samples, step))
    return all(np.abs(block).max() <= 1 for block in blocks)
