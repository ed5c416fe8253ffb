"""The back ends of the core protocol, by name. Each is imported only when it is used."""

from collections.abc import Sequence
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from subnyq._checks import check_choice
from subnyq.emulator.core.design import CoreDesign
from subnyq.emulator.core.protocol import Core, CoreFactory
from subnyq.errors import InputError

if TYPE_CHECKING:
    from subnyq.hdl.rtl import Language, Rtl
    from subnyq.hdl.simulators.base import Simulator

__all__ = ["CORES", "core_factory", "start_simulator"]

# Name to language, module in `simulators` and class.
_EXTERNAL: "dict[str, tuple[Language, str, str]]" = {
    "icarus": ("verilog", "piped", "IcarusSimulator"),
    "verilator": ("verilog", "verilator", "VerilatorSimulator"),
    "ghdl": ("vhdl", "piped", "GhdlSimulator"),
    "icarus-vpi": ("verilog", "vpi", "VpiSimulator"),
}
_VHDL_PACKAGE = "pck_myhdl_*.vhd"
CORES = ("model", "myhdl", *_EXTERNAL)


def core_factory(
    name: str,
    *,
    vcd: str | Path | None = None,
    rtl: Sequence[str | Path] = (),
    top: str | None = None,
    timeout: float | None = None,
) -> CoreFactory:
    """What starts a core on the back end `name`, one of `CORES`. It can be pickled.

    Args:
        vcd: File for the waveforms, complete once the core is closed.
        rtl: Verilog or VHDL files to run in place of the converted MyHDL.
        top: Their top module; by default ``<design name>_core``.
        timeout: Seconds that an external simulator may stay silent; by default 60.
    """
    check_choice("core", name, CORES)
    if rtl and name not in _EXTERNAL:
        raise InputError(f"RTL files need one of the cores {', '.join(_EXTERNAL)}, not {name}")
    if top and not rtl:
        raise InputError(f"a top module ({top}) needs RTL files")
    if name == "model" and vcd is None:
        from subnyq.emulator.core.model import ModelCore

        return ModelCore
    return _Factory(name, None if vcd is None else Path(vcd), tuple(map(Path, rtl)), top, timeout)


def start_simulator(
    name: str, rtl: "Rtl", *, vcd: Path | None = None, timeout: float | None = None
) -> "Simulator":
    """Build any `rtl` and start it on an external simulator. `SimulatedCore` makes that a core."""
    _, module, simulator = _EXTERNAL[check_choice("simulator", name, _EXTERNAL)]
    start = getattr(import_module(f"subnyq.hdl.simulators.{module}"), simulator)
    options = {} if timeout is None else {"timeout": timeout}
    started: Simulator = start(rtl, vcd=_writable(vcd), **options)
    return started


@dataclass(frozen=True)
class _Factory:
    name: str
    vcd: Path | None
    files: tuple[Path, ...]
    top: str | None
    timeout: float | None

    def __call__(self, design: CoreDesign) -> Core:
        from subnyq.emulator.core.model import ModelCore
        from subnyq.hdl.convert import convert
        from subnyq.hdl.core import core_unit
        from subnyq.hdl.rtl import Rtl
        from subnyq.hdl.simulators.base import SimulatedCore
        from subnyq.hdl.simulators.myhdl import MyhdlSimulator
        from subnyq.hdl.vcd import TracedCore

        if self.name == "model":
            vcd = _writable(self.vcd)
            return TracedCore(ModelCore(design), vcd) if vcd else ModelCore(design)
        if self.name == "myhdl":
            unit = core_unit(design)
            return SimulatedCore(design, MyhdlSimulator.of(unit, vcd=_writable(self.vcd)))
        if self.files:
            rtl = Rtl(_with_package(self.files), self.top or f"{design.name}_core", design.ports)
        else:
            rtl = convert(core_unit(design), _EXTERNAL[self.name][0])
        simulator = start_simulator(self.name, rtl, vcd=self.vcd, timeout=self.timeout)
        return SimulatedCore(design, simulator)


def _with_package(files: tuple[Path, ...]) -> tuple[Path, ...]:
    """Exported VHDL needs MyHDL's package, which lies beside it, to be analysed first."""
    if not files[0].suffix.lower().startswith(".vhd"):
        return files
    given = [file for file in files if file.match(_VHDL_PACKAGE)]
    beside = [package for file in files for package in sorted(file.parent.glob(_VHDL_PACKAGE))]
    return (*(given or beside[:1]), *(file for file in files if file not in given))


def _writable(vcd: Path | None) -> Path | None:
    """Some simulators go on in silence when they cannot write their trace."""
    if vcd is not None:
        try:
            vcd.parent.mkdir(parents=True, exist_ok=True)
            vcd.write_bytes(b"")
        except OSError as error:
            raise InputError(f"cannot write the VCD file {vcd}: {error.strerror}") from None
    return vcd
