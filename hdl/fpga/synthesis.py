"""Synthesis with Yosys, and placement and routing with nextpnr, for Lattice iCE40 and ECP5."""

import json
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from subnyq._checks import check_choice, check_integer, check_positive
from subnyq.emulator.core.design import CoreDesign
from subnyq.errors import CheckError, ToolError
from subnyq.hdl._tools import find_tool, render, run_tool
from subnyq.hdl.conversion.convert import convert
from subnyq.hdl.core import core_unit
from subnyq.hdl.fpga.export import output_folder
from subnyq.hdl.fpga.parallel import ParallelCore

__all__ = ["DEVICES", "Synthesis", "synthesize"]

DEVICES = {
    "hx8k": "ct256",
    "lp8k": "cm225",
    "hx1k": "tq144",
    "ecp5": "CABGA381",
    "ecp5-45k": "CABGA554",
    "ecp5-85k": "CABGA756",
}
"""Each part with the package that is used, its largest. ``ecp5`` is the LFE5U-25F."""


@dataclass(frozen=True)
class _Family:
    """What the tools call a family, and its cells: the last three by their prefixes."""

    name: str
    logic_cell: str
    lut: str
    flip_flop: str
    block_ram: str


_ICE40 = _Family("ice40", "ICESTORM_LC", "SB_LUT4", "SB_DFF", "SB_RAM")
_ECP5 = _Family("ecp5", "TRELLIS_COMB", "LUT4", "TRELLIS_FF", "DP16KD")


@dataclass(frozen=True, kw_only=True)
class Synthesis:
    """What a core costs, and how fast it runs from register to register.

    Attributes:
        luts: Four-input look-up tables in the netlist.
        logic_cells: Placed cells, each a LUT with its carry. Those of a parallel core include
            the registers that stand in for the logic around it.
        block_rams: Memories of 4 kbit on an iCE40, and of 18 kbit on an ECP5.
        fmax_mhz: nextpnr's estimate after routing, with pins placed freely. An ECP5 is of the
            slowest speed grade.
        target_mhz: The clock that the placer aimed at.
        seed: Seed of the placer.
        chips_per_clock: Under 1 where a chip takes several clocks.
        critical_path: The cells at both ends of the slowest path.
    """

    top: str
    device: str
    package: str
    luts: int
    flip_flops: int
    latches: int
    block_rams: int
    logic_cells: int
    logic_cells_available: int
    fmax_mhz: float
    target_mhz: float
    seed: int
    yosys: str
    nextpnr: str
    chips_per_clock: float = 1.0
    critical_path: str = ""

    @property
    def chip_rate(self) -> float:
        """The most chips a second on each branch."""
        return 1e6 * self.fmax_mhz * self.chips_per_clock


def synthesize(
    design: CoreDesign,
    folder: str | Path,
    *,
    device: str = "hx8k",
    target_mhz: float = 60.0,
    seed: int = 1,
    parallel: int | None = None,
) -> Synthesis:
    """Place and route the core, leaving its Verilog, netlist and logs in `folder`.

    Args:
        parallel: Chips a clock, for the parallel form of the core. That has more ports than a
            package has pins, so it is timed with a register at each port.

    Raises:
        CheckError: The core does not fit the device.
    """
    package = DEVICES[check_choice("device", device, DEVICES)]
    target_mhz = check_positive("target frequency", target_mhz)
    seed = check_integer("seed", seed, 0, (1 << 31) - 1)
    wide = None if parallel is None else ParallelCore(design, parallel)
    family = _ECP5 if device.startswith("ecp5") else _ICE40
    yosys, nextpnr = find_tool("yosys"), find_tool(f"nextpnr-{family.name}")
    folder = output_folder(folder)
    if wide:
        top, outermost = wide.write(folder).stem, "harness"
        (folder / "harness.v").write_text(render("timing_harness.v", core=wide))
    else:
        top = outermost = convert(core_unit(design), "verilog", folder).top

    # Paths are relative, as the WebAssembly builds need. Latches are counted before they
    # are mapped, since these parts have none and would get loops of LUTs instead.
    script = (
        f"read_verilog {top}.v{' harness.v' if wide else ''}; hierarchy -top {outermost}; proc; "
        "opt_clean -purge; tee -o latches.txt select -count t:$*latch*; "
        f"synth_{family.name} -top {outermost} -json netlist.json"
    )
    run_tool([yosys, "-q", "-l", "yosys.log", "-p", script], cwd=folder)
    netlist = json.loads((folder / "netlist.json").read_text())
    cells = Counter(cell["type"] for cell in netlist["modules"][top]["cells"].values())

    def count(prefix: str) -> int:
        return sum(number for kind, number in cells.items() if kind.startswith(prefix))

    size = "25k" if device == "ecp5" else device.removeprefix("ecp5-")
    place_and_route = [
        nextpnr, f"--{size}", "--package", package, "--json", "netlist.json",
        "--freq", str(target_mhz), "--seed", str(seed), "--timing-allow-fail",
        "--report", "report.json", "--quiet", "--log", "nextpnr.log",
    ]  # fmt: skip
    (folder / "nextpnr.log").unlink(missing_ok=True)
    try:
        run_tool(place_and_route, cwd=folder)
    except ToolError:
        _explain_overuse(folder / "nextpnr.log", f"{top} does not fit the {device}")
        raise
    report = json.loads((folder / "report.json").read_text())
    logic_cells = report["utilization"][family.logic_cell]
    version = run_tool([nextpnr, "--version"])
    return Synthesis(
        top=top,
        device=device,
        package=package,
        luts=count(family.lut),
        flip_flops=count(family.flip_flop),
        latches=int((folder / "latches.txt").read_text().split()[0]),
        block_rams=count(family.block_ram),
        logic_cells=logic_cells["used"],
        logic_cells_available=logic_cells["available"],
        fmax_mhz=round(min(clock["achieved"] for clock in report["fmax"].values()), 2),
        target_mhz=target_mhz,
        seed=seed,
        yosys=netlist["creator"].split()[1],
        nextpnr=version.rpartition("(Version ")[2].strip(")\n").removeprefix("nextpnr-"),
        chips_per_clock=parallel or 1 / design.cycles_per_chip,
        critical_path=_critical_path(report),
    )


def _critical_path(report: dict[str, Any]) -> str:
    """The ends of the slowest path between registers, without the suffixes that Yosys adds."""
    for entry in report.get("critical_paths", ()):
        if entry["from"] == entry["to"] != "<async>":
            ends = (entry["path"][step]["to"]["cell"] for step in (0, -1))
            return " to ".join(re.split(r"_(?:SB|TRELLIS|LUT4|CCU2C|PFUMX)_", x)[0] for x in ends)
    return ""


def _explain_overuse(log: Path, verdict: str) -> None:
    rows = re.findall(r"(\w+): +(\d+)/ *(\d+) +\d+%", log.read_text() if log.is_file() else "")
    excess = [f"{used} {kind} of {total}" for kind, used, total in rows if int(used) > int(total)]
    if excess:
        raise CheckError(f"{verdict}: it needs {' and '.join(excess)}") from None
