"""The external simulators, by name. Each is imported only when it is used."""

from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from subnyq._checks import check_choice
from subnyq.errors import InputError

if TYPE_CHECKING:
    from subnyq.hdl.conversion.rtl import Language, Rtl
    from subnyq.hdl.simulators.base import Simulator

# Name to language, module in `simulators` and class.
_EXTERNAL: "dict[str, tuple[Language, str, str]]" = {
    "icarus": ("verilog", "piped", "IcarusSimulator"),
    "verilator": ("verilog", "verilator", "VerilatorSimulator"),
    "ghdl": ("vhdl", "piped", "GhdlSimulator"),
    "icarus-vpi": ("verilog", "vpi", "VpiSimulator"),
}
LANGUAGES = {name: entry[0] for name, entry in _EXTERNAL.items()}
"""The language that each external simulator reads."""


def start_simulator(
    name: str, rtl: "Rtl", *, vcd: Path | None = None, timeout: float | None = None
) -> "Simulator":
    """Build any `rtl` and start it on an external simulator. `SimulatedCore` makes that a core."""
    _, module, simulator = _EXTERNAL[check_choice("simulator", name, _EXTERNAL)]
    start = getattr(import_module(f"subnyq.hdl.simulators.{module}"), simulator)
    options = {} if timeout is None else {"timeout": timeout}
    started: Simulator = start(rtl, vcd=writable_vcd(vcd), **options)
    return started


def writable_vcd(vcd: Path | None) -> Path | None:
    """`vcd`, emptied. Some simulators go on in silence when they cannot write their trace."""
    if vcd is not None:
        try:
            vcd.parent.mkdir(parents=True, exist_ok=True)
            vcd.write_bytes(b"")
        except OSError as error:
            raise InputError(f"cannot write the VCD file {vcd}: {error.strerror}") from None
    return vcd
