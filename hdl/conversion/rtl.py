"""HDL source files with a top module and its ports: what an external simulator runs."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from subnyq._checks import check_choice, check_integer, check_number
from subnyq.emulator.core.design import Port
from subnyq.errors import InputError
from subnyq.hdl.conversion.build import (
    STANDARDS,
    Bits,
    Build,
    Value,
    check_identifiers,
    fingerprint,
    include_folders,
    literal,
)

__all__ = ["Language", "Rtl"]

Language = Literal["verilog", "vhdl"]

VHDL_TYPES = (
    "signed", "unsigned", "std_logic_vector", "std_ulogic_vector",
    "ieee.std_logic_arith.signed", "ieee.std_logic_arith.unsigned",
)  # fmt: skip

_VHDL_PACKAGE = "pck_myhdl_*.vhd"
_LANGUAGES: dict[str, Language] = {
    ".v": "verilog",
    ".sv": "verilog",
    ".vh": "verilog",
    ".svh": "verilog",
    ".vhd": "vhdl",
    ".vhdl": "vhdl",
}


@dataclass(frozen=True)
class Module:
    """A module in Verilog or in VHDL.

    Attributes:
        files: Its sources. VHDL files come in the order of analysis.
        top: Name of the module or entity.
        parameters: Parameters or generics to set: numbers, booleans, text or `Bits`.
        build: How to compile them.
    """

    files: Sequence[Path]
    top: str
    parameters: Mapping[str, Value] = field(default_factory=dict, kw_only=True)
    build: Build = field(default_factory=Build, kw_only=True)

    def __post_init__(self) -> None:
        object.__setattr__(self, "files", tuple(Path(file).absolute() for file in self.files))
        object.__setattr__(self, "build", self.build.moved(Path.absolute))
        language_of(self.files)
        check_identifiers(self.top, *self.parameters)
        if self.build.standard is not None:
            check_choice("standard", self.build.standard, STANDARDS[self.language])
        for name, value in self.parameters.items():
            _check_value(f"parameter {name}", value)

    @property
    def language(self) -> Language:
        """Told by the files' suffixes."""
        return _LANGUAGES[self.files[0].suffix.lower()]

    @property
    def include_folders(self) -> list[Path]:
        """Where Verilog's include directives are looked up."""
        return include_folders(self.files, self.build)

    @property
    def standards(self) -> Sequence[str]:
        """The language standards to try, in order."""
        if self.build.standard:
            return [self.build.standard]
        is_system_verilog = any(file.suffix.lower() == ".sv" for file in self.files)
        return STANDARDS[self.language][is_system_verilog:]

    @property
    def literals(self) -> dict[str, str]:
        """The parameters' values as source text."""
        return {name: literal(value, self.language) for name, value in self.parameters.items()}

    def require(self, language: Language, tool: str) -> None:
        """Refuse sources that `tool` cannot read."""
        if self.language != language:
            wanted = "Verilog" if language == "verilog" else "VHDL"
            raise InputError(f"{tool} needs {wanted} files, not {self.files[-1].name}")

    def fingerprint(self) -> str:
        """A digest of the sources and of the files that they include or read, and of `build`."""
        return fingerprint(self.files, self.build)


@dataclass(frozen=True)
class Rtl(Module):
    """A module, and the ports that a simulator drives and reads.

    Attributes:
        ports: Its ports but the clock, under the names that `step` uses.
        names: The module's own name for each port, or for ``clk``, where that differs. Ports
            that share a name are slices of one, the first in its lowest bits.
        vhdl_types: ``signed`` or ``unsigned`` for each vector port that has such a type. Other
            vectors are ``std_logic_vector``, and single bits ``std_logic``.
        clocks: The module's further clock inputs. With any, `ports` must hold `step_ports`, and
            each element of `step`'s arrays is an instant at which some of the clocks rise.
    """

    ports: Sequence[Port]
    names: Mapping[str, str] = field(default_factory=dict, kw_only=True)
    vhdl_types: Mapping[str, str] = field(default_factory=dict, kw_only=True)
    clocks: Sequence[str] = field(default=(), kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.inputs or not self.outputs:
            raise InputError(
                f"module {self.top} must have an input and an output besides its clock"
            )
        for name in (*self.names, *self.vhdl_types):
            check_choice("port", name, ["clk", *(port.name for port in self.ports)])
        check_identifiers(*self.names.values(), *self.clocks)
        for kind in self.vhdl_types.values():
            check_choice("VHDL type", kind, VHDL_TYPES)

    @property
    def inputs(self) -> list[Port]:
        """The input ports, without the clock."""
        return [port for port in self.ports if port.direction == "input"]

    @property
    def outputs(self) -> list[Port]:
        """The output ports."""
        return [port for port in self.ports if port.direction == "output"]

    @property
    def connections(self) -> dict[str, list[Port]]:
        """By the module's own name: the ports that make up each of its own, lowest bits first."""
        return by_own_name(self.ports, self.names, len(self.clocks))


def by_own_name(
    ports: Sequence[Port], names: Mapping[str, str], clocks: int
) -> dict[str, list[Port]]:
    """`ports`, but for the `step_ports` of `clocks`, grouped under the `names` of the module."""
    stepping, slices = step_ports(clocks), dict[str, list[Port]]()
    for port in ports:
        if port not in stepping:
            slices.setdefault(names.get(port.name, port.name), []).append(port)
    return slices


def step_ports(clocks: int) -> list[Port]:
    """The inputs that time each step of a module with `clocks` further clocks; none for none."""
    rising = [Port(f"rises{k}", "input", 1, "Clock k rises; 0 is clk.") for k in range(clocks + 1)]
    waits = [
        Port(f"ps_{side}", "input", 32, "Time round the edge.") for side in ("ahead", "behind")
    ]
    return [*rising, *waits] if clocks else []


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


def with_package(files: tuple[Path, ...]) -> tuple[Path, ...]:
    """Exported VHDL needs MyHDL's package, which lies beside it, to be analysed first."""
    if not files[0].suffix.lower().startswith(".vhd"):
        return files
    given = [file for file in files if file.match(_VHDL_PACKAGE)]
    beside = [package for file in files for package in sorted(file.parent.glob(_VHDL_PACKAGE))]
    return (*(given or beside[:1]), *(file for file in files if file not in given))


def _check_value(name: str, value: Value) -> None:
    if isinstance(value, str):
        if not (value.isascii() and value.isprintable()) or {'"', "\\"} & set(value):
            raise InputError(f"{name} must be ASCII without quotes or backslashes, not {value!r}")
    elif isinstance(value, float):
        check_number(name, value)
    elif not isinstance(value, bool | Bits):
        check_integer(name, value, -(1 << 31), math.inf)
