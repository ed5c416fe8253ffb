"""HDL source files with a top module and its ports: what an external simulator runs."""

import hashlib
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
class Rtl:
    """A module with one clock, in Verilog or in VHDL.

    Attributes:
        files: Its sources. VHDL files come in the order of analysis.
        top: Name of the module or entity.
        ports: Its ports but the clock, under the names that `step` uses.
        names: The module's own name for each port, or for ``clk``, where that differs.
        parameters: Integer parameters or generics to set.
        vhdl_types: ``signed`` or ``unsigned`` for each vector port that has such a type. Other
            vectors are ``std_logic_vector``, and single bits ``std_logic``.
    """

    files: Sequence[Path]
    top: str
    ports: Sequence[Port]
    names: Mapping[str, str] = field(default_factory=dict)
    parameters: Mapping[str, int] = field(default_factory=dict)
    vhdl_types: Mapping[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        object.__setattr__(self, "files", tuple(Path(file).absolute() for file in self.files))
        for file in self.files:
            if not file.is_file():
                raise InputError(f"RTL file {file} does not exist")
            check_choice("RTL file suffix", file.suffix.lower(), _LANGUAGES)
        if len({_LANGUAGES[file.suffix.lower()] for file in self.files}) != 1:
            given = ", ".join(file.name for file in self.files) or "none"
            raise InputError(f"RTL files must be all Verilog or all VHDL, not {given}")
        if not self.inputs or not self.outputs:
            raise InputError(
                f"module {self.top} must have an input and an output besides its clock"
            )
        for name in (*self.names, *self.vhdl_types):
            check_choice("port", name, ["clk", *(port.name for port in self.ports)])
        for name in (self.top, *self.names.values(), *self.parameters):
            if not re.fullmatch(r"[A-Za-z_]\w*", name, re.ASCII):
                raise InputError(f"an HDL name must be a plain identifier, not {name!r}")
        for name, value in self.parameters.items():
            check_integer(f"parameter {name}", value, -(1 << 31), (1 << 31) - 1)
        for kind in self.vhdl_types.values():
            check_choice("VHDL type", kind, ("signed", "unsigned", "std_logic_vector"))

    @property
    def language(self) -> Language:
        """Told by the files' suffixes."""
        return _LANGUAGES[self.files[0].suffix.lower()]

    @property
    def inputs(self) -> list[Port]:
        """The input ports, without the clock."""
        return [port for port in self.ports if port.direction == "input"]

    @property
    def outputs(self) -> list[Port]:
        """The output ports."""
        return [port for port in self.ports if port.direction == "output"]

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
        digest, files = hashlib.sha256(), list(self.files)
        for file in files:
            text = file.read_bytes()
            digest.update(b"%s %d %s" % (file.name.encode(), len(text), text))
            for name in re.findall(r'`include\s+"([^"]+)"', text.decode(errors="replace")):
                found = {(folder / name).resolve() for folder in (*self.include_folders, Path())}
                files += sorted(path for path in found if path.is_file() and path not in files)
        return digest.hexdigest()
