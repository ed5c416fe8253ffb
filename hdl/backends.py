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
LANGUAGES = {name: entry[0] for name, entry in _EXTERNAL.items()}
"""The language that each external simulator reads."""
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
    trace = None if vcd is None else Path(vcd)
    if rtl:
        from subnyq.hdl.own import OwnRtl

        files = tuple(map(Path, rtl))
        return OwnRtl(simulator=name, files=files, top=top, vcd=trace, timeout=timeout)
    return _Factory(name, trace, timeout)


def start_simulator(
    name: str, rtl: "Rtl", *, vcd: Path | None = None, timeout: float | None = None
) -> "Simulator":
    """Build any `rtl` and start it on an external simulator. `SimulatedCore` makes that a core."""
    _, module, simulator = _EXTERNAL[check_choice("simulator", name, _EXTERNAL)]
    start = getattr(import_module(f"subnyq.hdl.simulators.{module}"), simulator)
    options = {} if timeout is None else {"timeout": timeout}
    started: Simulator = start(rtl, vcd=writable_vcd(vcd), **options)
    return started


@dataclass(frozen=True)
class _Factory:
    name: str
    vcd: Path | None
    timeout: float | None

    def __call__(self, design: CoreDesign) -> Core:
        from subnyq.emulator.core.model import ModelCore
        from subnyq.hdl.convert import convert
        from subnyq.hdl.core import core_unit
        from subnyq.hdl.simulators.base import SimulatedCore
        from subnyq.hdl.simulators.myhdl import MyhdlSimulator
        from subnyq.hdl.vcd import TracedCore

        if self.name == "model":
            vcd = writable_vcd(self.vcd)
            return TracedCore(ModelCore(design), vcd) if vcd else ModelCore(design)
        if self.name == "myhdl":
            unit = core_unit(design)
            return SimulatedCore(design, MyhdlSimulator.of(unit, vcd=writable_vcd(self.vcd)))
        rtl = convert(core_unit(design), LANGUAGES[self.name])
        simulator = start_simulator(self.name, rtl, vcd=self.vcd, timeout=self.timeout)
        return SimulatedCore(design, simulator)


def writable_vcd(vcd: Path | None) -> Path | None:
    """`vcd`, emptied. Some simulators go on in silence when they cannot write their trace."""
    if vcd is not None:
        try:
            vcd.parent.mkdir(parents=True, exist_ok=True)
            vcd.write_bytes(b"")
        except OSError as error:
            raise InputError(f"cannot write the VCD file {vcd}: {error.strerror}") from None
    return vcd
