"""Part files: TOML that holds one part's figures, from its datasheet or from ``subnyq fit``."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from subnyq.emulator.parameters.declaration import Declaration
from subnyq.errors import InputError, unknown_name
from subnyq.testbench.config.scenario_file import flatten
from subnyq.testbench.config.toml_text import toml_key, toml_value
from subnyq.testbench.io import check_version, read_toml

VERSION = 1
_KEYS = {"version": int, "part": str, "note": str, "rate": object, "fit": dict}
_KINDS = {int: "a whole number", str: "text in quotes", dict: "a table"}
_RATE = Declaration(default=None, help="", kind=float | None, unit="Hz", low=1e-3, high=1e12)


@dataclass(frozen=True)
class Part:
    """The parameters of one component, such as an ADC, from its datasheet or a fit.

    Attributes:
        name: What reports call it.
        values: Its parameters by dotted path, as typed and not yet checked.
        rate: In Hz: a converter's sample rate, or a clock's frequency, at which the figures hold.
        note: Free text, such as where the figures come from.
        fit: What ``subnyq fit`` recorded, such as intervals. The emulator does not read it.
        path: The file that it was read from.
    """

    name: str
    values: Mapping[str, Any]
    rate: float | None = None
    note: str = ""
    fit: Mapping[str, Any] = field(default_factory=dict)
    path: Path | None = None


def read_part(path: str | os.PathLike[str]) -> Part:
    """Read a part file. One without a version is taken as version 1.

    Args:
        path: The TOML file.

    Returns:
        The part, named after the file unless it has a ``part`` key.

    Raises:
        InputError: The file cannot be read, is of a newer version, or is no part file.
    """
    path = Path(path).expanduser()
    document = read_toml(path)
    check_version("part", path, document.get("version", 1), VERSION)
    if "scenario" in document:
        raise InputError(f"{path} must be a part file, but it is a scenario file")
    for key, value in document.items():
        if key in _KEYS and not isinstance(value, _KEYS[key]):
            raise InputError(f"{path}: {key} must be {_KINDS[_KEYS[key]]}, not {value!r:.60}")
        if key not in _KEYS and not isinstance(value, dict) and "." not in key:
            hint = "Parameters go in the table of their block, such as [adc]."
            raise InputError(f"{path}: {unknown_name('key', key, _KEYS)}. {hint}")
    values = flatten({key: value for key, value in document.items() if key not in _KEYS})
    if not values:
        raise InputError(f"{path} must set a parameter, as in [adc] and then snr_db = 67.5")
    return Part(
        name=document.get("part") or path.stem,
        values=values,
        rate=_RATE.check(f"{path}: rate", document.get("rate")),
        note=document.get("note", ""),
        fit=document.get("fit", {}),
        path=path,
    )


def part_text(part: Part, comments: Mapping[str, str] | None = None) -> str:
    """The file that `read_part` reads as `part`.

    Args:
        part: The part.
        comments: Text to write beside a value, by dotted path.

    Returns:
        TOML text.

    Example:
        >>> print(part_text(Part("LNA", {"amplifier.gain": 20})), end="")
        version = 1
        part = "LNA"
        <BLANKLINE>
        [amplifier]
        gain = 20
    """
    head = {"version": VERSION, "part": part.name, "note": part.note, "rate": part.rate}
    tables = {"": [f"{key} = {toml_value(value)}" for key, value in head.items() if value]}
    for path, value in part.values.items():
        block, _, name = path.rpartition(".")
        comment = " ".join("".join(map(_printable, (comments or {}).get(path, ""))).split())
        line = f"{name} = {toml_value(value)}" + (f"  # {comment}" if comment else "")
        tables.setdefault(f"\n[{block}]\n", []).append(line)
    if part.fit:
        tables["\n[fit]\n"] = [f"{toml_key(key)} = {toml_value(v)}" for key, v in part.fit.items()]
    return "".join(title + "\n".join(lines) + "\n" for title, lines in tables.items())


def _printable(character: str) -> str:
    return character if character.isprintable() else " "
