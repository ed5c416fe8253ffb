"""The targets that run a core, by name. Each is imported only when it is used."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from subnyq._checks import check_choice
from subnyq.emulator.core.design import CoreDesign
from subnyq.emulator.core.protocol import Core, CoreFactory
from subnyq.errors import InputError
from subnyq.hdl.simulators.external import LANGUAGES, start_simulator, writable_vcd

__all__ = ["CORES", "core_factory", "start_simulator"]

CORES = ("model", "myhdl", *LANGUAGES)


def core_factory(
    name: str,
    *,
    vcd: str | Path | None = None,
    rtl: Sequence[str | Path] = (),
    top: str | None = None,
    timeout: float | None = None,
    log: str | Path | None = None,
) -> CoreFactory:
    """What starts a core on the target `name`, one of `CORES`. It can be pickled.

    Args:
        vcd: File for the waveforms, complete once the core is closed.
        rtl: Verilog or VHDL files to run in place of the converted MyHDL.
        top: Their top module; by default ``<design name>_core``.
        timeout: Seconds that an external simulator may stay silent; by default 60.
        log: File to which each core adds what its simulator printed; ``-`` for standard error.
    """
    check_choice("core", name, CORES)
    if rtl and name not in LANGUAGES:
        raise InputError(f"RTL files need one of the cores {', '.join(LANGUAGES)}, not {name}")
    if top and not rtl:
        raise InputError(f"a top module ({top}) needs RTL files")
    if name == "model" and vcd is None:
        from subnyq.emulator.core.model import ModelCore

        return ModelCore
    trace = None if vcd is None else Path(vcd)
    log = None if log is None else Path(log)
    if rtl:
        from subnyq.hdl.user.own import OwnRtl

        files = tuple(map(Path, rtl))
        return OwnRtl(simulator=name, files=files, top=top, vcd=trace, timeout=timeout, log=log)
    return _Factory(name, trace, timeout, log)


@dataclass(frozen=True)
class _Factory:
    name: str
    vcd: Path | None
    timeout: float | None
    log: Path | None

    def __call__(self, design: CoreDesign) -> Core:
        from subnyq.emulator.core.model import ModelCore
        from subnyq.hdl.conversion.convert import convert
        from subnyq.hdl.core import core_unit
        from subnyq.hdl.simulators.base import SimulatedCore, Simulator
        from subnyq.hdl.simulators.myhdl import MyhdlSimulator
        from subnyq.hdl.simulators.vcd import TracedCore

        if self.name == "model":
            vcd = writable_vcd(self.vcd)
            return TracedCore(ModelCore(design), vcd) if vcd else ModelCore(design)
        if self.name == "myhdl":
            simulator: Simulator = MyhdlSimulator.of(core_unit(design), vcd=writable_vcd(self.vcd))
        else:
            rtl = convert(core_unit(design), LANGUAGES[self.name])
            simulator = start_simulator(self.name, rtl, vcd=self.vcd, timeout=self.timeout)
        core = SimulatedCore(design, simulator, self.log)
        core.follows_model = True
        return core
