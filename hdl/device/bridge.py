"""The UART bridge, which makes a core on an FPGA speak the device protocol."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

from subnyq._checks import check_positive
from subnyq.emulator.core.design import CoreDesign, Port, store_integer
from subnyq.errors import InputError
from subnyq.hdl._tools import cached_build, render
from subnyq.hdl.conversion.convert import convert
from subnyq.hdl.conversion.rtl import Language, Rtl
from subnyq.hdl.conversion.unit import Unit
from subnyq.hdl.core import core_unit
from subnyq.hdl.device import _bridge
from subnyq.hdl.device.protocol import VERSION, Identity, record_bytes
from subnyq.hdl.fpga.export import output_folder

FEWEST_CLOCKS_PER_BIT = 8
_BAUD_TOLERANCE = 0.02
_OPPOSITE: dict[str, Literal["input", "output"]] = {"input": "output", "output": "input"}
_PINS = (
    Port("rst", "input", 1, "Reset, active high; tie it low if there is no button."),
    Port("uart_rx", "input", 1, "From the host's TX."),
    Port("uart_tx", "output", 1, "To the host's RX."),
)


@dataclass(frozen=True)
class Bridge:
    """The bridge for the core of `design`, and the top level ``<name>_top`` that joins the two.

    Attributes:
        clock_hz: The board's clock.
        block_cycles: The most cycles in one request, which sets the size of the two RAMs.
    """

    design: CoreDesign
    clock_hz: float = 12e6
    baud: int = 115200
    block_cycles: int = 256

    def __post_init__(self) -> None:
        check_positive("the bridge's clock rate", self.clock_hz)
        store_integer(self, "baud", 50, 10**9)
        store_integer(self, "block_cycles", 1, 4096)
        if not FEWEST_CLOCKS_PER_BIT <= self.divider < 1 << 24:
            raise InputError(
                f"a bit must last {FEWEST_CLOCKS_PER_BIT} to {1 << 24} clocks, not "
                f"{self.clock_hz / self.baud:.3g} ({self.clock_hz:.10g} Hz, {self.baud} baud)"
            )
        if abs((real := self.clock_hz / self.divider) / self.baud - 1) > _BAUD_TOLERANCE:
            raise InputError(
                f"the clock must divide down to within {_BAUD_TOLERANCE:.0%} of {self.baud} baud, "
                f"but {self.clock_hz:.10g} Hz gives {real:.0f}"
            )

    @property
    def divider(self) -> int:
        """Clocks in a bit."""
        return round(self.clock_hz / self.baud)

    @property
    def longest_pause(self) -> int:
        """Clocks from the end of a request by which the reply has begun."""
        records = 2 * record_bytes(self.design.inputs) + record_bytes(self.design.outputs)
        return self.block_cycles * (records + 4) + 64

    @property
    def unit(self) -> Unit:
        """The bridge alone. It has a ``core_`` port for the core's clock and each of its ports."""
        facing = [
            replace(port, name=f"core_{port.name}", direction=_OPPOSITE[port.direction])
            for port in self.design.ports
        ]
        return Unit(
            f"{self.design.name}_bridge",
            (*_PINS, Port("core_clk", "output", 1, "One pulse for each cycle."), *facing),
            _bridge.bridge,
            (self.design, self.divider, self.block_cycles),
        )

    def rtl(self, language: Language, folder: Path | None = None) -> Rtl:
        """Write core, bridge and top level into `folder`, by default the build cache."""
        parts = [convert(unit, language, folder) for unit in (core_unit(self.design), self.unit)]
        top, suffix = f"{self.design.name}_top", parts[0].files[-1].suffix
        text = render(f"uart_top{suffix}", bridge=self, design=self.design)

        def write(target: Path) -> None:
            (target / f"{top}{suffix}").write_text(text)

        if folder is None:
            folder = cached_build("sources", [text], write)
        else:
            write(folder)
        files = {file.name: file for part in parts for file in part.files}  # one VHDL package
        return Rtl([*files.values(), folder / f"{top}{suffix}"], top, _PINS)

    def export(self, folder: str | Path) -> list[Path]:
        """Write both languages, and ``uart.md`` with pins and records. Returns the files."""
        folder = output_folder(folder)
        verilog, vhdl = self.rtl("verilog", folder), self.rtl("vhdl", folder)
        notes = render(
            "uart.md",
            bridge=self,
            pins=_PINS,
            verilog=verilog,
            vhdl=vhdl,
            version=VERSION,
            identity=Identity.of(self.design, self.block_cycles),
        )
        (folder / "uart.md").write_text(notes)
        return [folder / file.name for file in (*verilog.files, *vhdl.files)] + [folder / "uart.md"]
