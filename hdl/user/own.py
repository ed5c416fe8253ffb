"""A user's Verilog, VHDL or MyHDL as the core of a design."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from subnyq.emulator.core.design import CoreDesign
from subnyq.emulator.core.protocol import Core
from subnyq.errors import InputError, SubnyqError, ToolError
from subnyq.hdl._myhdl import Instances
from subnyq.hdl.conversion.convert import convert
from subnyq.hdl.conversion.rtl import Module, Rtl
from subnyq.hdl.conversion.unit import Unit
from subnyq.hdl.simulators.base import SimulatedCore, Simulator
from subnyq.hdl.simulators.external import LANGUAGES, start_simulator, writable_vcd
from subnyq.hdl.simulators.myhdl import MyhdlSimulator
from subnyq.hdl.user.ports import DeclaredPort, read_ports
from subnyq.hdl.user.wiring import WiredSimulator, Wiring

_VHDL_PACKAGE = "pck_myhdl_*.vhd"


@dataclass(frozen=True, kw_only=True)
class OwnCore(ABC):
    """A `CoreFactory` that runs the user's core on the back end `simulator`."""

    simulator: str
    parameters: Mapping[str, int] = field(default_factory=dict)
    wiring: Wiring = field(default_factory=Wiring)
    vcd: Path | None = None
    timeout: float | None = None

    @abstractmethod
    def check(self, design: CoreDesign) -> object:
        """Raise `InputError` unless the core's ports fit `design`. No cycle is run."""

    @abstractmethod
    def _start(self, design: CoreDesign) -> Simulator: ...

    def __call__(self, design: CoreDesign) -> Core:
        return SimulatedCore(design, WiredSimulator(design, self.wiring, self._start(design)))

    def _start_external(self, rtl: Rtl) -> Simulator:
        return start_simulator(self.simulator, rtl, vcd=self.vcd, timeout=self.timeout)


@dataclass(frozen=True, kw_only=True)
class OwnRtl(OwnCore):
    """Verilog or VHDL `files` with the top module `top`, by default ``<design name>_core``."""

    files: tuple[Path, ...]
    top: str | None = None

    def check(self, design: CoreDesign) -> Rtl:
        files, top = with_package(self.files), self.top or f"{design.name}_core"
        module = Module(files, top, parameters=self.parameters)
        declared = read_ports(module, self.simulator)
        ports, names = self.wiring.connect(design, top, declared, vhdl=module.language == "vhdl")
        types = {ours: kind for ours, own in names.items() if (kind := declared[own].vhdl_type)}
        return Rtl(files, top, ports, names=names, parameters=self.parameters, vhdl_types=types)

    def _start(self, design: CoreDesign) -> Simulator:
        return self._start_external(self.check(design))


def with_package(files: tuple[Path, ...]) -> tuple[Path, ...]:
    """Exported VHDL needs MyHDL's package, which lies beside it, to be analysed first."""
    if not files[0].suffix.lower().startswith(".vhd"):
        return files
    given = [file for file in files if file.match(_VHDL_PACKAGE)]
    beside = [package for file in files for package in sorted(file.parent.glob(_VHDL_PACKAGE))]
    return (*(given or beside[:1]), *(file for file in files if file not in given))


@dataclass(frozen=True, kw_only=True)
class OwnBlock(OwnCore):
    """A MyHDL block that takes its ports and parameters by name. We make its signals."""

    block: Callable[..., Instances]

    def check(self, design: CoreDesign) -> Unit:
        name = self.block.__name__
        arguments = inspect.signature(getattr(self.block, "func", self.block)).parameters
        for parameter in self.parameters:
            if parameter not in arguments:
                raise InputError(f"block {name} has no parameter {parameter}")
        shapes = {
            self.wiring.names.get(port.name, port.name): DeclaredPort(port.direction, port.width)
            for port in self.wiring.present(design)
        }
        for own, value in self.wiring.tie.items():
            shapes.setdefault(own, DeclaredPort("input", max(1, value.bit_length())))
        shapes.setdefault(self.wiring.names.get("clk", "clk"), DeclaredPort("input", 1))
        declared = {
            own: shapes.get(own, DeclaredPort("input", 1))
            for own, argument in arguments.items()
            if own in shapes or (own not in self.parameters and argument.default is argument.empty)
            if argument.kind not in (argument.VAR_POSITIONAL, argument.VAR_KEYWORD)
        }
        ports, names = self.wiring.connect(design, name, declared, vhdl=False)
        return Unit(
            f"{design.name}_core",
            tuple(ports),
            self.block,
            reset_level=0 if "rst" in self.wiring.active_low else 1,
            names=tuple(names.items()),
            keywords=tuple(self.parameters.items()),
        )

    def _start(self, design: CoreDesign) -> Simulator:
        unit = self.check(design)
        try:
            if self.simulator == "myhdl":
                return MyhdlSimulator.of(unit, vcd=writable_vcd(self.vcd))
            rtl = convert(unit, LANGUAGES[self.simulator])
        except SubnyqError:
            raise
        except Exception as error:
            problem = f"{type(error).__name__}: {error}"
            raise ToolError(f"block {self.block.__name__} does not build: {problem}") from error
        return self._start_external(rtl)
