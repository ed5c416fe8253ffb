"""Synthesis with Yosys, and placement and routing with nextpnr, for Lattice iCE40 parts."""

import json
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from subnyq._checks import check_choice, check_integer, check_positive
from subnyq.emulator.core.design import CoreDesign
from subnyq.errors import CheckError, ToolError
from subnyq.hdl._tools import find_tool, run_tool
from subnyq.hdl.conversion.convert import convert
from subnyq.hdl.core import core_unit
from subnyq.hdl.fpga.export import output_folder

__all__ = ["DEVICES", "Synthesis", "synthesize"]

DEVICES = {"hx8k": "ct256", "lp8k": "cm225", "hx1k": "tq144"}
"""Each part with the package that is used, its largest: every port takes a pin."""


@dataclass(frozen=True, kw_only=True)
class Synthesis:
    """What a core costs, and how fast it runs from register to register.

    Attributes:
        luts: Four-input look-up tables in the netlist.
        logic_cells: Placed cells, each a LUT, a carry and a flip-flop.
        block_rams: 4-kbit memories.
        fmax_mhz: nextpnr's estimate after routing, with pins placed freely.
        target_mhz: The clock that the placer aimed at.
        seed: Seed of the placer.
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


def synthesize(
    design: CoreDesign,
    folder: str | Path,
    *,
    device: str = "hx8k",
    target_mhz: float = 60.0,
    seed: int = 1,
) -> Synthesis:
    """Place and route the core, leaving its Verilog, netlist and logs in `folder`.

    Raises:
        CheckError: The core does not fit the device.
    """
    package = DEVICES[check_choice("device", device, DEVICES)]
    target_mhz = check_positive("target frequency", target_mhz)
    seed = check_integer("seed", seed, 0, (1 << 31) - 1)
    yosys, nextpnr = find_tool("yosys"), find_tool("nextpnr-ice40")
    folder = output_folder(folder)
    top = convert(core_unit(design), "verilog", folder).top

    # Paths are relative, as the WebAssembly builds need. Latches are counted before they
    # are mapped, since an iCE40 has none and would get loops of LUTs instead.
    script = (
        f"read_verilog {top}.v; hierarchy -top {top}; proc; opt_clean -purge; "
        f"tee -o latches.txt select -count t:$*latch*; synth_ice40 -top {top} -json netlist.json"
    )
    run_tool([yosys, "-q", "-l", "yosys.log", "-p", script], cwd=folder)
    netlist = json.loads((folder / "netlist.json").read_text())
    cells = Counter(cell["type"] for cell in netlist["modules"][top]["cells"].values())

    place_and_route = [
        nextpnr, f"--{device}", "--package", package, "--json", "netlist.json",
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
    logic_cells = report["utilization"]["ICESTORM_LC"]
    version = run_tool([nextpnr, "--version"])
    return Synthesis(
        top=top,
        device=device,
        package=package,
        luts=cells["SB_LUT4"],
        flip_flops=sum(count for kind, count in cells.items() if kind.startswith("SB_DFF")),
        latches=int((folder / "latches.txt").read_text().split()[0]),
        block_rams=sum(count for kind, count in cells.items() if kind.startswith("SB_RAM")),
        logic_cells=logic_cells["used"],
        logic_cells_available=logic_cells["available"],
        fmax_mhz=round(min(clock["achieved"] for clock in report["fmax"].values()), 2),
        target_mhz=target_mhz,
        seed=seed,
        yosys=netlist["creator"].split()[1],
        nextpnr=version.rpartition("(Version ")[2].strip(")\n").removeprefix("nextpnr-"),
    )


def _explain_overuse(log: Path, verdict: str) -> None:
    rows = re.findall(r"(\w+): +(\d+)/ *(\d+) +\d+%", log.read_text() if log.is_file() else "")
    excess = [f"{used} {kind} of {total}" for kind, used, total in rows if int(used) > int(total)]
    if excess:
        raise CheckError(f"{verdict}: it needs {' and '.join(excess)}") from None
