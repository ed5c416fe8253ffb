"""``subnyq hdl export`` and ``subnyq hdl synth``: a scenario's core for an FPGA."""

from dataclasses import asdict
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Annotated

from typer import Option, Typer

from subnyq.emulator.parameters.quantities import parse_quantity
from subnyq.errors import CheckError, InputError
from subnyq.testbench.cli.options import JsonFlag, ScenarioArgument, design_flags, expands
from subnyq.testbench.cli.output import print_json, say

if TYPE_CHECKING:
    from subnyq.testbench.config.setup import SetupOptions


def register(app: Typer) -> None:
    """Add the group and its commands."""
    group = Typer(no_args_is_help=True, help="Export or synthesize a scenario's digital core.")
    for command in (export, synth):
        group.command()(command)
    app.add_typer(group, name="hdl", rich_help_panel="RTL")


@expands(options=design_flags)
def export(
    scenario: ScenarioArgument,
    options: "SetupOptions",
    out: Annotated[Path, Option(metavar="DIR", help="Folder for the files.")],
    uart: Annotated[
        bool, Option("--uart", help="Add the UART bridge and a top level, for --core device:PORT.")
    ] = False,
    clock: Annotated[
        str | None, Option(metavar="RATE", help="The board's clock, for --uart; 12MHz by default.")
    ] = None,
    baud: Annotated[int | None, Option(help="Baud rate, for --uart; 115200 by default.")] = None,
    json: JsonFlag = False,
) -> None:
    """Write Verilog, VHDL, a port table, and self-checking test benches with their vectors."""
    from subnyq.hdl.device.bridge import Bridge
    from subnyq.hdl.fpga.export import export as export_core
    from subnyq.hdl.fpga.export import record_inputs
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
    added = Bridge(design, clock_hz, baud).export(out) if uart else []
    exported = export_core(design, out, inputs=inputs, seed=setup.seed)
    written = [str(file) for file in dict.fromkeys([*exported, *added])]
    if json:
        ports = [asdict(port) for port in design.ports]
        print_json({"top": f"{design.name}_core", "files": written, "ports": ports})
    else:
        print(*written, sep="\n")
        say(f"{out / 'ports.md'} has the commands that run the test benches")


@expands(options=design_flags)
def synth(
    scenario: ScenarioArgument,
    options: "SetupOptions",
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Keep the netlist and the logs here.")
    ] = None,
    device: Annotated[str, Option(help="The iCE40 part: hx8k, lp8k or hx1k.")] = "hx8k",
    mhz: Annotated[float, Option(help="Target clock; a slower core exits 1.")] = 60.0,
    json: JsonFlag = False,
) -> None:
    """Place and route the core with Yosys and nextpnr. --seed seeds the placer, 1 by default."""
    from subnyq.hdl.fpga.synthesis import synthesize
    from subnyq.testbench.config.setup import prepare
    from subnyq.testbench.trial import Point

    setup, seed = prepare(scenario, **options), options.get("seed")
    setup.hardware.warn_unused()
    design = setup.scenario.core_design(Point(setup).variant(setup.estimators[0])[2])
    say(f"synthesizing {design.name}_core; this takes from seconds to a few minutes")
    with TemporaryDirectory() as scratch:
        report = synthesize(
            design, out or scratch, device=device, target_mhz=mhz, seed=1 if seed is None else seed
        )
    chip_rate = report.fmax_mhz / design.cycles_per_chip
    if json:
        print_json(asdict(report) | {"cycles_per_chip": design.cycles_per_chip})
    else:
        lines = {
            "LUTs": report.luts,
            "flip-flops": report.flip_flops,
            "latches": report.latches,
            "block RAMs": report.block_rams,
            "logic cells": f"{report.logic_cells} of {report.logic_cells_available}",
            "Fmax": f"{report.fmax_mhz:.1f} MHz (target {report.target_mhz:g})",
            "chip rate": f"up to {chip_rate:.3g} MHz, 1/{design.cycles_per_chip} of the clock",
            "tools": f"Yosys {report.yosys}, nextpnr {report.nextpnr}, seed {report.seed}",
        }
        print(f"{report.top} on iCE40 {report.device.upper()} ({report.package})")
        for label, value in lines.items():
            print(f"  {label:<12} {value}")
    if report.latches:
        raise CheckError(f"{report.top} has {report.latches} latches")
    if report.fmax_mhz < mhz:
        raise CheckError(f"{report.top} reaches {report.fmax_mhz:g} MHz, short of {mhz:g}")
