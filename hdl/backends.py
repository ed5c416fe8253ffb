"""The back ends of the core protocol, by name. Each is imported only when it is used."""

from subnyq._checks import check_choice
from subnyq.emulator.core.design import CoreDesign
from subnyq.emulator.core.protocol import Core, CoreFactory

__all__ = ["CORES", "core_factory"]

CORES = ("model", "myhdl")


def core_factory(name: str) -> CoreFactory:
    """What starts a core on the back end `name`, one of `CORES`."""
    if check_choice("core", name, CORES) == "model":
        from subnyq.emulator.core.model import ModelCore

        return ModelCore
    return _myhdl_core


def _myhdl_core(design: CoreDesign) -> Core:
    from subnyq.hdl.core import core_unit
    from subnyq.hdl.simulators.base import SimulatedCore
    from subnyq.hdl.simulators.myhdl import MyhdlSimulator

    return SimulatedCore(design, MyhdlSimulator.of(core_unit(design)))
