"""HDL source files with a top module and its ports: what an external simulator runs."""

import hashlib
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from subnyq._checks import check_choice, check_integer
from subnyq.emulator.core.design import Port
from subnyq.errors import InputError

__all__ = ["Language", "Rtl"]

Language = Literal["verilog", "vhdl"]

_LANGUAGES: dict[str, Language] = {
    ".v": "verilog",
    ".sv": "verilog",
    ".vhd": "vhdl",
    ".vhdl": "vhdl",
}


@dataclass(frozen=True)
class Module:
    """A module in Verilog or in VHDL.

    Attributes:
        files: Its sources. VHDL files come in the order of analysis.
        top: Name of the module or entity.
        parameters: Integer parameters or generics to set.
    """

    files: Sequence[Path]
    top: str
    parameters: Mapping[str, int] = field(default_factory=dict, kw_only=True)

    def __post_init__(self) -> None:
        object.__setattr__(self, "files", tuple(Path(file).absolute() for file in self.files))
        language_of(self.files)
        _check_identifiers(self.top, *self.parameters)
        for name, value in self.parameters.items():
            check_integer(f"parameter {name}", value, -(1 << 31), (1 << 31) - 1)

    @property
    def language(self) -> Language:
        """Told by the files' suffixes."""
        return _LANGUAGES[self.files[0].suffix.lower()]

    @property
    def include_folders(self) -> list[Path]:
        """Where Verilog's include directives are looked up: beside the sources."""
        return list(dict.fromkeys(file.parent for file in self.files))

    def require(self, language: Language, tool: str) -> None:
        """Refuse sources that `tool` cannot read."""
        if self.language != language:
            wanted = "Verilog" if language == "verilog" else "VHDL"
            raise InputError(f"{tool} needs {wanted} files, not {self.files[-1].name}")

    def fingerprint(self) -> str:
        """A digest of the sources and of the files that they include."""
        return fingerprint(self.files)


@dataclass(frozen=True)
class Rtl(Module):
    """A module with one clock, and the ports that a simulator drives and reads.

    Attributes:
        ports: Its ports but the clock, under the names that `step` uses.
        names: The module's own name for each port, or for ``clk``, where that differs.
        vhdl_types: ``signed`` or ``unsigned`` for each vector port that has such a type. Other
            vectors are ``std_logic_vector``, and single bits ``std_logic``.
    """

    ports: Sequence[Port]
    names: Mapping[str, str] = field(default_factory=dict, kw_only=True)
    vhdl_types: Mapping[str, str] = field(default_factory=dict, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.inputs or not self.outputs:
            raise InputError(
                f"module {self.top} must have an input and an output besides its clock"
            )
        for name in (*self.names, *self.vhdl_types):
            check_choice("port", name, ["clk", *(port.name for port in self.ports)])
        _check_identifiers(*self.names.values())
        for kind in self.vhdl_types.values():
            check_choice("VHDL type", kind, ("signed", "unsigned", "std_logic_vector"))

    @property
    def inputs(self) -> list[Port]:
        """The input ports, without the clock."""
        return [port for port in self.ports if port.direction == "input"]

    @property
    def outputs(self) -> list[Port]:
        """The output ports."""
        return [port for port in self.ports if port.direction == "output"]


def language_of(files: Sequence[Path]) -> Language:
    """The one language of `files`, which must exist."""
    for file in files:
        if not file.is_file():
            raise InputError(f"RTL file {file} does not exist")
        check_choice("RTL file suffix", file.suffix.lower(), _LANGUAGES)
    languages = {_LANGUAGES[file.suffix.lower()] for file in files}
    if len(languages) != 1:
        given = ", ".join(file.name for file in files) or "none"
        raise InputError(f"RTL files must be all Verilog or all VHDL, not {given}")
    return languages.pop()


def with_includes(sources: Sequence[Path]) -> list[Path]:
    """`sources`, then the files that they include."""
    files, folders = list(sources), dict.fromkeys(file.parent for file in sources)
    for file in files:
        for name in re.findall(r'`include\s+"([^"]+)"', file.read_text(errors="replace")):
            found = {Path(os.path.normpath(folder / name)) for folder in folders}
            files += sorted(path for path in found if path.is_file() and path not in files)
    return files


def fingerprint(sources: Sequence[Path]) -> str:
    """A digest of `sources` and of the files that they include."""
    digest = hashlib.sha256()
    for file in with_includes(sources):
        text = file.read_bytes()
        digest.update(b"%s %d %s" % (file.name.encode(), len(text), text))
    return digest.hexdigest()


def _check_identifiers(*names: str) -> None:
    for name in names:
        if not re.fullmatch(r"[A-Za-z_]\w*", name, re.ASCII):
            raise InputError(f"an HDL name must be a plain identifier, not {name!r}")
