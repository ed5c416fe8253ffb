"""Values that name a file. It is read here, once, so that stores and workers do without it."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from subnyq.emulator.blocks.touchstone import fit_touchstone
from subnyq.emulator.parameters.declaration import LEVELS, Declaration
from subnyq.emulator.parameters.offsets import DENSITY, NO_POINTS, SPUR
from subnyq.errors import InputError
from subnyq.testbench.io import read_table

_MULTIPLES = {"k": 1e3, "m": 1e6, "g": 1e9}


def named_file(declaration: Declaration, value: object, folder: Path) -> Path | None:
    """The file that `value` names, from `folder`, if its parameter takes one."""
    if declaration.unit not in (DENSITY, SPUR) or not isinstance(value, str | os.PathLike):
        return None
    text = os.fspath(value).strip()
    is_table = text.lower() in (*LEVELS, NO_POINTS, "", "[]") or ":" in text
    file = folder / os.path.expanduser(text)
    return None if is_table and not os.path.isfile(file) else file


def loaded(path: str, declaration: Declaration, value: object, folder: Path = Path()) -> Any:
    """`value` or, if it names a file, what that holds."""
    file = named_file(declaration, value, folder)
    if file is None:
        return value
    if not os.path.exists(file):
        raise InputError(
            f"{path} must be pairs of OFFSET:LEVEL such as 1kHz:-100,1MHz:-135, or a CSV file, "
            f"but there is no file {file}"
        )
    return _offset_table(path, file)


def _offset_table(path: str, file: Path) -> list[tuple[float, float]]:
    table = read_table(file)
    if table.values.shape[1] != 2 or table.values.dtype.kind == "c":
        raise InputError(
            f"{file} must have 2 columns of real numbers for {path}, the offset and the level, "
            f"not {table.values.shape[1]}"
        )
    names = [name.lower() for name in table.names]
    first = int("dbc" in names[0] and "dbc" not in names[1])
    prefix = re.search(r"(?<![a-z])([kmg])hz", names[first])
    scale = _MULTIPLES[prefix[1]] if prefix else 1.0
    return [(row[first] * scale, row[1 - first]) for row in table.values.tolist()]


def with_files(
    declared: Mapping[str, Declaration], values: Mapping[str, Any], folder: Path
) -> tuple[dict[str, Any], list[Path]]:
    """`values` with all their files read, and those files."""
    known = {path: declared[path] for path in values if path in declared}
    files = [file for path, d in known.items() if (file := named_file(d, values[path], folder))]
    read = {**values, **{p: loaded(p, d, values[p], folder) for p, d in known.items()}}
    for path in (path for path in known if is_touchstone(path) or path == "mwc.file"):
        if isinstance(name := values[path], str | os.PathLike) and name:
            files.append(folder / os.path.expanduser(name))
            read[path] = str(files[-1])
    return {**touchstone_fits(read), **read}, files


def is_touchstone(path: str) -> bool:
    """Whether the parameter `path` names a filter's file."""
    return path.endswith(".touchstone")


def fit_path(path: str) -> str:
    """The parameter that holds what was read from the filter's file at `path`."""
    return path.removesuffix("touchstone") + "fit"


def touchstone_fits(values: Mapping[str, Any]) -> dict[str, tuple[float, ...]]:
    """The fit of each Touchstone file that `values` name and hold no fit for."""
    return {
        fit_path(path): fit_touchstone(name) if name else ()
        for path, name in values.items()
        if is_touchstone(path) and isinstance(name, str) and not values.get(fit_path(path))
    }
