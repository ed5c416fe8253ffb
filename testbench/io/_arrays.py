"""Arrays saved by NumPy, by MATLAB or as JSON lists. Nothing is unpickled."""

import io
import math
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from subnyq._numeric import Array
from subnyq.errors import InputError, unknown_name
from subnyq.testbench.io import limits
from subnyq.testbench.io._archive import Extent, Member, zip_members
from subnyq.testbench.io._binary import BinaryReader, Encoding
from subnyq.testbench.io._matlab import Matrix, matrices
from subnyq.testbench.io._reading import parsing
from subnyq.testbench.io._source import Request, Source, iq_pair
from subnyq.testbench.io._stated import is_key, with_stated
from subnyq.testbench.io._text import parse_json, read_text

_NUMPY_HEADER_BYTES = 1 << 14


@dataclass(frozen=True)
class Variable:
    """An array of `size` numbers in a file, with any settings that belong to it alone."""

    size: int
    open: Callable[[], Source]
    settings: tuple[str, ...] = ()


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
                    variables[key[:-4]] = Variable(math.prod(shape), partial(load, member))
        return choose_variable(variables, request)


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
            matrix.name: Variable(math.prod(matrix.shape), partial(load, matrix))
            for matrix in matrices(request.path)
        }
        return choose_variable(variables, request)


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
        key: Variable(len(value) if isinstance(value, list) else 1, partial(load, key))
        for key, value in document.items()
        if type(value[0] if isinstance(value, list) and value else value) in (int, float)
    }
    with parsing(request.path, "a file of samples"):
        source = choose_variable(variables, request, _texts(document))
    bits = document.get("qres")  # as Analog Devices' genalyzer states the resolution
    if not isinstance(bits, int | float) or bits not in range(2, 33) or request.codes:
        return source
    half, codes = 2.0 ** (bits - 1), source.reader(0, source.samples)
    if not np.abs([codes.real, codes.imag]).max() <= half or (codes != np.round(codes)).any():
        return source
    return replace(
        source,
        reader=Source.from_array(codes / half).reader,
        rails=(-1, 1 - 1 / half),
        notes=(*source.notes, f"{bits:g}-bit codes, by qres, were divided by {half:g}"),
    )


def _texts(document: dict[str, Any]) -> list[str]:
    """The single values at any depth as settings, the outer ones first, each with any unit."""
    texts, inner = [], []
    for key, value in document.items():
        unit = document.get(f"{key}_unit") or document.get(f"{key}_units")
        if isinstance(value, dict) and "value" in value:
            value, unit = value["value"], value.get("unit") or value.get("units")
        if isinstance(value, str | int | float):
            texts.append(f"{key}: {value} {unit or ''}")
        inner += value[:1] if isinstance(value, list) else [value]
    return texts + [text for each in inner if isinstance(each, dict) for text in _texts(each)]


def choose_variable(
    variables: Mapping[str, Variable], request: Request, settings: Iterable[str] = ()
) -> Source:
    """The samples among a file's variables, with any rate and centre that are stored beside."""
    name, wanted = request.path.name, request.variable and request.variable.lstrip("/")
    arrays = [key for key, variable in variables.items() if variable.size > 1]
    if not arrays:
        raise InputError(f"{name} holds no array of numbers")
    if wanted is not None and wanted not in arrays:
        raise unknown_name(f"variable of {name}", wanted, arrays)
    key = wanted or arrays[0]
    if wanted or len(arrays) == 1:
        source, note = variables[key].open(), f"the samples are the variable {key}"
    elif len(arrays) == 2 and (pair := iq_pair(arrays)):
        source = _join(variables[pair[0]].open(), variables[pair[1]].open(), name)
        note = f"I and Q are the variables {pair[0]} and {pair[1]}"
    else:
        raise InputError(
            f"{name} holds several arrays; choose one with --variable: {', '.join(arrays):.300}"
        )
    scalars = [
        f"{key}: {variable.open().reader(0, 1)[0, 0].real}"
        for key, variable in variables.items()
        if variable.size == 1 and is_key(key)
    ]
    source = replace(source, notes=(note, *source.notes))
    return with_stated(source, [*variables[key].settings, *settings, *scalars])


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
    samples, channels, notes = time_axis(shape, name)
    if math.prod(shape) * dtype.itemsize > data.size:
        raise InputError(f"{name} is cut short: it has too few bytes for the shape {shape}")
    order = ">" if dtype.str[0] == ">" else "<"
    part = order + {"b": "u", "c": "f"}.get(dtype.kind, dtype.kind) + str(width)
    reader = BinaryReader(
        source=data.source,
        encoding=Encoding(part, is_complex),
        channels=channels,
        segments=((0, data.position),),
        plane=samples * dtype.itemsize if channels > 1 and fortran != bool(notes) else 0,
    )
    source = replace(Source.from_binary(reader, samples), notes=notes)
    return as_samples(source, dtype) if codes else source


def time_axis(shape: tuple[int, ...], name: str) -> tuple[int, int, tuple[str, ...]]:
    """Samples and channels of an array whose longer axis is time, and a note if it is the last."""
    if min(shape, default=1) < 1:
        raise InputError(f"{name} holds no samples: its shape is {shape}")
    axes = [length for length in shape if length > 1]
    if len(axes) > 2:
        raise InputError(f"{name} must have the shape (time,) or (time, channels), not {shape}")
    rows, columns = [*axes, 1, 1][:2]
    limits.check_limit(name, "channels", min(rows, columns), limits.CHANNELS)
    notes = (f"the shape {shape} was read as channels by time",) if rows < columns else ()
    return max(rows, columns), min(rows, columns), notes


def as_samples(source: Source, dtype: np.dtype[np.generic]) -> Source:
    """`source` with the range of `dtype` as full scale, if its numbers are a converter's codes."""
    # Wider integers are merely NumPy's default, and scalars and chips are no codes.
    if dtype.kind not in "iu" or dtype.itemsize > 2 or source.samples == 1:
        return source
    if all(np.abs(block).max() <= 1 for block in source.blocks()):
        return source
    encoding = Encoding.scaled(f"{'>' if dtype.str[0] == '>' else '<'}{dtype.str[1:]}")
    stored, zero = source.reader, encoding.zero * (1 + 1j if source.is_complex else 1)

    def scaled(start: int, stop: int) -> Array:
        return (stored(start, stop) - zero) / encoding.full_scale

    return replace(
        source,
        reader=replace(stored, encoding=encoding) if isinstance(stored, BinaryReader) else scaled,
        encoding=encoding,
        rails=encoding.rails,
        notes=(*source.notes, f"the range of {dtype.name} was taken as full scale"),
    )
