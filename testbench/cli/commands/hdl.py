"""``subnyq hdl export`` and ``subnyq hdl synth``: a scenario's core for an FPGA."""

from dataclasses import asdict
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Annotated

from typer import Option, Typer

from subnyq.emulator.parameters.quantities import parse_quantity
from subnyq.errors import CheckError, InputError
from subnyq.testbench.cli.options import JsonFlag, ScenarioArgument, expands, receiver_flags
from subnyq.testbench.cli.output import print_json, say

if TYPE_CHECKING:
    from subnyq.testbench.config.setup import SetupOptions

ParallelFlag = Annotated[
    int | None,
    Option(metavar="N", help="The parallel core: N chips a clock, and a wide AXI-Stream output."),
]


def register(app: Typer) -> None:
    """Add the group and its commands."""
    group = Typer(no_args_is_help=True, help="Export or synthesize a scenario's digital core.")
    for command in (export, synth):
        group.command()(command)
    app.add_typer(group, name="hdl")


@expands(options=receiver_flags)
def export(
    scenario: ScenarioArgument,
    options: "SetupOptions",
    out: Annotated[Path, Option(metavar="DIR", help="Folder for the files.")],
    parallel: ParallelFlag = None,
    uart: Annotated[
        bool, Option("--uart", help="Add the UART bridge and a top level, for --core device:PORT.")
    ] = False,
    clock: Annotated[
        str | None, Option(metavar="RATE", help="The board's clock, for --uart; 12MHz by default.")
    ] = None,
    baud: Annotated[int | None, Option(help="Baud rate, for --uart; 115200 by default.")] = None,
    json: JsonFlag = False,
) -> None:
    """Write Verilog, VHDL, constraints, a port table, and self-checking test benches."""
    from subnyq.hdl.device.bridge import Bridge
    from subnyq.hdl.fpga.export import export as export_core
    from subnyq.hdl.fpga.export import record_inputs
    from subnyq.hdl.fpga.parallel import ParallelCore
    from subnyq.hdl.fpga.parallel_export import export_parallel
    from subnyq.hdl.fpga.timing import rate_shortfall
    from subnyq.testbench.config.setup import prepare
    from subnyq.testbench.trial import Point, Trial

    if not uart and (clock, baud) != (None, None):
        raise InputError("--clock and --baud describe the bridge, so they need --uart")
    clock_hz = Bridge.clock_hz if clock is None else parse_quantity("--clock", clock, "Hz")
    setup = prepare(scenario, **options)
    setup.hardware.warn_unused()
    point, estimator = Point(setup), setup.estimators[0]
    design, inputs = record_inputs(lambda cores: Trial(point, cores=cores).capture(estimator))
    baud = Bridge.baud if baud is None else baud
    wide = None if parallel is None else ParallelCore(design, parallel)
    rate = point.settings.values()["clock.rate"]
    added = Bridge(design, clock_hz, baud).export(out) if uart else []
    if wide:
        added += export_parallel(wide, out, inputs=inputs, seed=setup.seed, chip_rate=rate)
    exported = export_core(design, out, inputs=inputs, seed=setup.seed, chip_rate=rate)
    if shortfall := rate_shortfall(rate, parallel or 1 / design.cycles_per_chip):
        say(f"note: {shortfall}")
    written = [str(file) for file in dict.fromkeys([*exported, *added])]
    if json:
        top, ports = (wide.top, wide.ports) if wide else (f"{design.name}_core", design.ports)
        print_json({"top": top, "files": written, "ports": [asdict(port) for port in ports]})
    else:
        print(*written, sep="\n")
        table = out / ("parallel_ports.md" if wide else "ports.md")
        say(f"{table} has the commands that run the test benches")


@expands(options=receiver_flags)
def synth(
    scenario: ScenarioArgument,
    options: "SetupOptions",
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Keep the netlist and the logs here.")
    ] = None,
    device: Annotated[
        str, Option(help="An iCE40 (hx8k, lp8k, hx1k) or an ECP5 (ecp5, ecp5-45k, ecp5-85k).")
    ] = "hx8k",
    parallel: ParallelFlag = None,
    mhz: Annotated[
        float | None,
        Option(help="Target clock; a slower core exits 1. 60, or with --parallel clock.rate / N."),
    ] = None,
    json: JsonFlag = False,
) -> None:
    """Place and route the core with Yosys and nextpnr. --seed seeds the placer, 1 by default."""
    from subnyq.hdl.fpga.synthesis import synthesize
    from subnyq.hdl.fpga.timing import rate_shortfall
    from subnyq.testbench.config.setup import prepare
    from subnyq.testbench.trial import Point

    setup, seed = prepare(scenario, **options), options.get("seed")
    setup.hardware.warn_unused()
    nominal = Point(setup).variant(setup.estimators[0])[2]
    design, rate = setup.scenario.core_design(nominal), nominal.values()["clock.rate"]
    if mhz is None:
        mhz = rate / parallel / 1e6 if parallel else 60.0
    say(f"synthesizing the {design.name} core; this takes from seconds to a few minutes")
    with TemporaryDirectory() as scratch:
        report = synthesize(
            design, out or scratch, device=device, target_mhz=mhz,
            seed=1 if seed is None else seed, parallel=parallel,
        )  # fmt: skip
    shortfall = rate_shortfall(rate, report.chips_per_clock, report.fmax_mhz)
    if json:
        cycles = 1 / parallel if parallel else design.cycles_per_chip
        rates = {"chip_rate": report.chip_rate, "reaches_clock_rate": not shortfall}
        print_json(asdict(report) | {"cycles_per_chip": cycles, **rates})
    else:
        lines = {
            "LUTs": report.luts,
            "flip-flops": report.flip_flops,
            "latches": report.latches,
            "block RAMs": report.block_rams,
            "logic cells": f"{report.logic_cells} of {report.logic_cells_available}",
            "Fmax": f"{report.fmax_mhz:.1f} MHz (target {report.target_mhz:g})",
            "chip rate": f"up to {report.chip_rate / 1e6:.4g} MHz on each branch",
            "slowest path": report.critical_path,
            "tools": f"Yosys {report.yosys}, nextpnr {report.nextpnr}, seed {report.seed}",
        }
        family = "" if device.startswith("ecp5") else "iCE40 "
        print(f"{report.top} on {family}{report.device.upper()} ({report.package})")
        for label, value in lines.items():
            print(f"  {label:<12} {value}")
    if shortfall:
        say(f"note: {shortfall}")
    if report.latches:
        raise CheckError(f"{report.top} has {report.latches} latches")
    if report.fmax_mhz < mhz:
        raise CheckError(f"{report.top} reaches {report.fmax_mhz:g} MHz, short of {mhz:g}")
