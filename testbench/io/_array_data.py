"""What an antenna array delivers besides one recording: stacks of records, and correlations."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from subnyq._numeric import Array, ComplexArray, FloatArray
from subnyq.errors import InputError, unknown_name
from subnyq.testbench.io import limits
from subnyq.testbench.io._open import open_recording
from subnyq.testbench.io._reading import existing_file, parsing
from subnyq.testbench.io._table import read_table
from subnyq.testbench.io._text import parse_json, read_text

_PAIR_COLUMNS = ("i", "j", "re", "im")


@dataclass(frozen=True, eq=False)
class Correlations:
    """Entry (i, j) of `matrix` is the mean of y_i conj(y_j). Positions in m, frequency in Hz."""

    matrix: ComplexArray
    positions: FloatArray | None = None
    frequency: float | None = None


def read_arrays(path: Path) -> dict[str, Array]:
    """The numeric arrays of an NPZ or NPY file, of any shape, by name; none of another file."""
    if path.suffix.lower() not in (".npz", ".npy"):
        return {}
    with parsing(existing_file(path), "a NumPy file"), path.open("rb") as file:
        stored = np.load(file, allow_pickle=False)
        if not isinstance(stored, np.ndarray):
            size = sum(member.file_size for member in stored.zip.infolist())
            limits.check_limit(path.name, "bytes to unpack", size, limits.LOADED_BYTES)
        arrays = {"": stored} if isinstance(stored, np.ndarray) else dict(stored)
    return {name: array for name, array in arrays.items() if array.dtype.kind in "iufc"}


def choose_array(path: Path, arrays: dict[str, Array], variable: str | None) -> Array | None:
    """The array called `variable`, or else the largest; None if there are none."""
    if arrays and variable is not None and variable not in arrays:
        raise unknown_name(f"variable of {path.name}", variable, arrays)
    return arrays.get(variable or "", max(arrays.values(), key=np.size, default=None))


def read_correlations(path: Path, variable: str | None = None) -> Correlations:
    """A square matrix, a table with the columns i, j, re and im, or a TART telescope's JSON."""
    if path.suffix.lower() == ".json":
        text = read_text(path, max_bytes=limits.DESCRIPTION_BYTES)
        return _telescope(parse_json(text, path.name), path.name)
    matrix = choose_array(path, read_arrays(path), variable)
    if matrix is None and path.suffix.lower() in (".csv", ".tsv", ".txt"):
        table = read_table(path)
        names, matrix = [name.strip().lower() for name in table.names], table.values
        if set(_PAIR_COLUMNS) <= set(names):
            columns = [names.index(name) for name in _PAIR_COLUMNS]
            return Correlations(_from_pairs(table.values[:, columns].real, path.name))
    elif matrix is None:
        matrix = open_recording(path, variable=variable, count=None).read()
    if matrix.ndim != 2 or len(matrix) != matrix.shape[1]:
        raise InputError(
            f"{path.name} must hold a square matrix, or the columns i, j, re and im, "
            f"not shape {matrix.shape}"
        )
    return Correlations(matrix.astype(np.complex128))


def _from_pairs(rows: FloatArray, name: str) -> ComplexArray:
    """Elements count from 0, or from 1 if none is 0. A pair that is left out reads 0."""
    pairs = rows[:, :2]
    if (pairs % 1).any() or not 0 <= pairs.min() <= pairs.max() <= limits.ELEMENTS:
        raise InputError(
            f"{name}: i and j must be whole numbers from 0 to {limits.ELEMENTS}, "
            f"but span {pairs.min():g} to {pairs.max():g}"
        )
    i, j = (pairs - min(pairs.min(), 1)).astype(int).T
    matrix = np.zeros((max(i.max(), j.max()) + 1,) * 2, np.complex128)
    matrix[j, i] = rows[:, 2] - 1j * rows[:, 3]
    matrix[i, j] = rows[:, 2] + 1j * rows[:, 3]
    return matrix


def _telescope(document: Any, name: str) -> Correlations:
    """The first snapshot, with the file's gains applied."""
    try:
        rows = [[pair[key] for key in _PAIR_COLUMNS] for pair in document["data"][0][0]["data"]]
        sizes, turns = (np.array(document["gains"][key], float) for key in ("gain", "phase_offset"))
        gains = sizes * np.exp(-1j * turns)
        return Correlations(
            _from_pairs(np.array(rows, float), name) * np.outer(gains, gains.conj()),
            np.array(document["ant_pos"], float),
            float(document["info"]["info"]["operating_frequency"]),
        )
    except (KeyError, IndexError, TypeError, ValueError) as error:
        raise InputError(
            f"{name} must hold a TART snapshot, with info, ant_pos, gains and data: {error!s:.80}"
        ) from None
