"""HDF5 files and MAT files of version 7.3, through h5py. Samples are read a slice at a time."""

import math
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from subnyq._numeric import Array
from subnyq.testbench.io import limits
from subnyq.testbench.io._arrays import Variable, as_samples, choose_variable, time_axis
from subnyq.testbench.io._reading import parsing
from subnyq.testbench.io._source import Request, Source, iq_pair
from subnyq.testbench.io._stated import is_key


def open_hdf5(request: Request) -> Source:
    import h5py

    path, variables = request.path, {}
    texts: list[str] = []
    seen = 0

    def visit(key: str, item: Any) -> None:
        nonlocal seen
        seen += 1
        limits.check_limit(path.name, "members", seen, limits.ARCHIVE_MEMBERS)
        # Samples kept in other files are not followed.
        if not isinstance(item, h5py.Dataset) or item.external or item.is_virtual:
            return
        kind = item.attrs.get("MATLAB_class", b"")
        if key.startswith("#") or not item.size or "MATLAB_empty" in item.attrs:
            return
        if item.dtype.kind in "SO" or kind == b"char":
            if is_key(key) and item.size < 100:
                text = item[()].tobytes().decode("utf-16") if kind == b"char" else _text(item[()])
                texts.append(f"{key}: {text}")
        elif all(part.kind in "biufc" for part in _parts(item.dtype)[1]):
            variables[key] = Variable(item.size, partial(_open, path, item), _attributes(item))

    with parsing(path, "an HDF5 or MAT file"), h5py.File(path, "r", locking=False) as file:
        file.visititems(visit)
        return choose_variable(variables, request, texts)


def _text(value: Any) -> str:
    value = np.ravel(value)[0] if np.size(value) == 1 else ""
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _attributes(item: Any) -> tuple[str, ...]:
    """The settings of a dataset, and then those of the groups around it."""
    own = tuple(f"{key}: {_text(item.attrs[key])}" for key in item.attrs if is_key(key))
    return own if item.name == "/" else own + _attributes(item.parent)


def _parts(dtype: np.dtype[Any]) -> tuple[tuple[str, str] | None, list[np.dtype[Any]]]:
    """The fields of I and Q if `dtype` has just those, and the type of each part."""
    pair = iq_pair(dtype.names) if dtype.names and len(dtype.names) == 2 else None
    return pair, [dtype[field] for field in pair] if pair else [dtype]


def _open(path: Path, item: Any) -> Source:
    chunk = math.prod(item.chunks or ()) * item.dtype.itemsize
    limits.check_limit(path.name, "bytes to unpack", chunk, limits.LOADED_BYTES)
    pair, (part, *_) = _parts(item.dtype)
    is_matlab = "MATLAB_class" in item.attrs  # which stores its axes in reverse
    samples, channels, notes = time_axis(item.shape[:: -1 if is_matlab else 1], path.name)
    longest = [k for k, length in enumerate(item.shape) if length == samples] or [0]
    source = Source(
        reader=partial(_read, path, item.name, longest[-1 if is_matlab else 0]),
        samples=samples,
        channels=channels,
        is_complex=bool(pair) or part.kind == "c",
        notes=notes,
    )
    return as_samples(source, part)


def _read(path: Path, key: str, axis: int, start: int, stop: int) -> Array:
    import h5py

    with parsing(path, "an HDF5 file"), h5py.File(path, "r", locking=False) as file:
        item = file[key]
        block = item[(slice(None),) * axis + (slice(start, stop),)] if item.ndim else [item[()]]
        block = np.moveaxis(np.asarray(block), axis, 0).reshape(stop - start, -1)
    with np.errstate(invalid="ignore", over="ignore"):  # the caller refuses what is not finite
        if pair := _parts(block.dtype)[0]:
            return np.asarray(block[pair[0]] + 1j * block[pair[1]], np.complex128)
        return np.asarray(block, np.complex128 if block.dtype.kind == "c" else np.float64)
