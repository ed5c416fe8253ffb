"""A user's Verilog, VHDL or MyHDL as the core of a design."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from subnyq.emulator.core.design import CoreDesign
from subnyq.errors import InputError, SubnyqError, ToolError
from subnyq.hdl._myhdl import Instances
from subnyq.hdl.conversion.build import Bits, Build, Value
from subnyq.hdl.conversion.convert import convert
from subnyq.hdl.conversion.rtl import Module, Rtl, with_package
from subnyq.hdl.conversion.unit import Unit
from subnyq.hdl.simulators.base import Simulator
from subnyq.hdl.simulators.external import LANGUAGES, start_simulator, writable_vcd
from subnyq.hdl.simulators.myhdl import MyhdlSimulator
from subnyq.hdl.user.adapter import AdaptedCore
from subnyq.hdl.user.buses import DeclaredPort
from subnyq.hdl.user.core import UserCore
from subnyq.hdl.user.expressions import Evaluate, evaluator
from subnyq.hdl.user.frames import Decoder, FrameReader, FunctionReader, LayoutReader
from subnyq.hdl.user.generics import typed_generics
from subnyq.hdl.user.lanes import Pace
from subnyq.hdl.user.layout import our_packet
from subnyq.hdl.user.ports import read_ports
from subnyq.hdl.user.wiring import Connection, WiredSimulator, Wiring


@dataclass(frozen=True, kw_only=True)
class OwnCore(ABC):
    """A `CoreFactory` that runs the user's core on the target `simulator`.

    Attributes:
        evaluate: Works out the numbers in a frame's layout that follow the design.
        decoder: The function that ``frame.decoder`` names.
        log: A file to which each core adds what its simulator printed.
    """

    simulator: str
    parameters: Mapping[str, Value] = field(default_factory=dict)
    wiring: Wiring = field(default_factory=Wiring)
    evaluate: Evaluate | None = None
    decoder: Decoder | None = None
    vcd: Path | None = None
    log: Path | None = None
    timeout: float | None = None

    def check(self, design: CoreDesign) -> None:
        """Raise `InputError` unless the ports and adapters fit `design`. No cycle is run."""
        self._frames(design, self._connect(design))

    def __call__(self, design: CoreDesign) -> UserCore:
        connection, conventions = self._connect(design), self.wiring.conventions
        frames = self._frames(design, connection)
        simulator = self._start(design, connection)
        if frames:
            wired = WiredSimulator(connection, simulator)
            core: UserCore = AdaptedCore(design, wired, connection, conventions, frames, self.log)
        else:
            lacking = [port for port in design.ports if port.name not in connection.buses]
            wired = WiredSimulator(connection, simulator, lacking)
            core = UserCore(design, wired, connection, conventions, self.log)
        core.is_fast = self.simulator == "verilator" and self.vcd is None
        return core

    @abstractmethod
    def _connect(self, design: CoreDesign) -> Connection: ...

    @abstractmethod
    def _start(self, design: CoreDesign, connection: Connection) -> Simulator: ...

    def _frames(self, design: CoreDesign, connection: Connection) -> FrameReader | None:
        """What reads the core's output, if it needs an adapter; and a check that one can work."""
        if not self.wiring.is_adapted:
            return None
        Pace(design, self.wiring.conventions, connection.buses)
        frame = self.wiring.conventions.frame or our_packet(design)
        buses, width = connection.buses, connection.buses["tx_data"].width or 0
        if self.decoder:
            return FunctionReader(frame, design, width, buses, self.decoder)
        return LayoutReader(frame, design, width, buses, self.evaluate or evaluator({}))

    def _start_external(self, rtl: Rtl) -> Simulator:
        return start_simulator(self.simulator, rtl, vcd=self.vcd, timeout=self.timeout)


@dataclass(frozen=True, kw_only=True)
class OwnRtl(OwnCore):
    """Verilog or VHDL `files` with the top module `top`, by default ``<design name>_core``."""

    files: tuple[Path, ...]
    top: str | None = None
    build: Build = field(default_factory=Build)

    def _module(self, design: CoreDesign) -> Module:
        files, top = with_package(self.files), self.top or f"{design.name}_core"
        module = Module(files, top, parameters=self.parameters, build=self.build)
        return replace(module, parameters=typed_generics(module))

    def _connect(self, design: CoreDesign) -> Connection:
        module = self._module(design)
        declared = read_ports(module, self.simulator)
        return self.wiring.connect(design, module.top, declared, vhdl=module.language == "vhdl")

    def _start(self, design: CoreDesign, connection: Connection) -> Simulator:
        module = self._module(design)
        rtl = Rtl(
            module.files,
            module.top,
            connection.ports,
            names=connection.names,
            parameters=module.parameters,
            build=self.build,
            vhdl_types=connection.vhdl_types,
            clocks=connection.clocks,
        )
        return self._start_external(rtl)


@dataclass(frozen=True, kw_only=True)
class OwnBlock(OwnCore):
    """A MyHDL block that takes its ports and parameters by name. We make its signals."""

    block: Callable[..., Instances]

    def _connect(self, design: CoreDesign) -> Connection:
        name, wiring = self.block.__name__, self.wiring
        arguments = inspect.signature(getattr(self.block, "func", self.block)).parameters
        for parameter in self.parameters:
            if parameter not in arguments:
                raise InputError(f"block {name} has no parameter {parameter}")
        shapes = {
            own: DeclaredPort(bus.direction, (bus.width or 8) // bus.parts)
            for bus in wiring.present(design)
            for own in wiring.own_names(bus.name)
        }
        if wiring.conventions.clocks or any(shape.width > 64 for shape in shapes.values()):
            raise InputError(
                f"block {name} must have one clock and ports of at most 64 bits; for more, "
                "convert it and list the Verilog or VHDL in files"
            )
        for own, value in wiring.tie.items():
            shapes.setdefault(own, DeclaredPort("input", max(1, value.bit_length())))
        shapes.setdefault(wiring.own_names("clk")[0], DeclaredPort("input", 1))
        declared = {
            own: shapes.get(own, DeclaredPort("input", 1))
            for own, argument in arguments.items()
            if own in shapes or (own not in self.parameters and argument.default is argument.empty)
            if argument.kind not in (argument.VAR_POSITIONAL, argument.VAR_KEYWORD)
        }
        return wiring.connect(design, name, declared, vhdl=False)

    def _start(self, design: CoreDesign, connection: Connection) -> Simulator:
        unit = Unit(
            f"{design.name}_core",
            tuple(connection.ports),
            self.block,
            reset_level=0 if "rst" in self.wiring.active_low else 1,
            names=tuple(connection.names.items()),
            keywords=tuple(
                (name, value.value if isinstance(value, Bits) else value)
                for name, value in self.parameters.items()
            ),
        )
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
