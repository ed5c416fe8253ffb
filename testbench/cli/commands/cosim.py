"""``subnyq cosim``: a core beside its model, compared in every cycle."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option, Typer

from subnyq._checks import check_choice, check_integer
from subnyq.errors import CheckError, InputError
from subnyq.testbench.cli.options import JsonFlag, ScenarioArgument, expands, setup_flags
from subnyq.testbench.cli.output import print_json, print_text, say

if TYPE_CHECKING:
    from subnyq.testbench.config.setup import SetupOptions

_TRACED_CYCLES = 20_000


def register(app: Typer) -> None:
    """Add the command."""
    app.command()(cosim)


@expands(options=setup_flags)
def cosim(
    scenario: ScenarioArgument,
    options: "SetupOptions",
    vcd: Annotated[Path | None, Option(metavar="FILE", help="Write the waveforms.")] = None,
    log: Annotated[
        Path | None,
        Option(metavar="FILE", help="Write what the simulator and the RTL print; - shows it."),
    ] = None,
    rtl: Annotated[
        list[Path] | None,
        Option(metavar="FILE", help="Verilog or VHDL to run in place of ours; repeatable."),
    ] = None,
    top: Annotated[
        str | None, Option(metavar="NAME", help="Top module of --rtl; SCENARIO_core by default.")
    ] = None,
    compare: Annotated[
        str | None,
        Option(
            metavar="cycles|stream",
            help="Compare the link's output in every cycle (the default), or as a byte stream.",
        ),
    ] = None,
    stress: Annotated[
        int | None,
        Option(metavar="CYCLES", help="Random cycles after the closed loop; 0 for none."),
    ] = None,
    timeout: Annotated[
        float | None, Option(metavar="SECONDS", help="How long a simulator may be silent: 60.")
    ] = None,
    json: JsonFlag = False,
) -> None:
    """Run a core and its model in lockstep through the emulator.

    The core is the scenario file's, or else ours on myhdl.
    """
    from subnyq.hdl.fpga.timing import rate_shortfall
    from subnyq.hdl.verification.lockstep import MismatchError
    from subnyq.testbench import io
    from subnyq.testbench.config.setup import prepare
    from subnyq.testbench.regression.cosimulation import compare_with_model, repeat_command
    from subnyq.testbench.study.progress import watching

    if stress is not None:
        check_integer("--stress", stress, 0, 1_000_000_000)
    if compare is not None:
        check_choice("--compare", compare, ("cycles", "stream"))
    given = {"top": top, "compare": compare, "stress": stress, "timeout": timeout}
    table: dict[str, object] = {key: value for key, value in given.items() if value is not None}
    flags = [word for file in rtl or () for word in ("--rtl", str(file))]
    flags += [word for key, value in table.items() for word in (f"--{key}", str(value))]
    if rtl:
        table |= {"files": [str(file.absolute()) for file in rtl], "block": None, "device": None}
    if log:
        table["log"] = "-" if str(log) == "-" else str(log.absolute())
    setup = prepare(scenario, table, **options)
    hardware = setup.hardware
    if rtl and not hardware.runs_on(setup.core):
        raise InputError(f"--rtl needs a simulator as the core, not {setup.core}")
    if setup.core == "model" and not options.get("core"):
        setup = replace(setup, core="myhdl")
    if vcd:
        io.refuse_overwrite(vcd, setup.inputs)
    if log and str(log) != "-":
        io.refuse_overwrite(log, setup.inputs)
        io.write_atomically(log, b"")
    if setup.core == "model":
        say("note: --core model compares the model with itself")

    own = hardware.runs_on(setup.core)
    skipped = [] if setup.core == "model" else hardware.table.absent
    summary = {"scenario": setup.name, "core": setup.core, "rtl": hardware.name if own else None}
    how = {"compare": hardware.table.compare, "absent": skipped}
    try:
        with watching() as watcher:
            agreement = compare_with_model(setup, vcd=vcd, watcher=watcher)
    except MismatchError as error:
        if error.under_stress and stress is None and error.cycle > _TRACED_CYCLES:
            flags += ["--stress", str(2 * error.cycle)]  # a run that is traced is shorter
        flags += ["--vcd", str(vcd or "mismatch.vcd")] if setup.parallel else []
        command = repeat_command(setup, *flags)
        if json:
            where = {"cycle": error.cycle, "signal": error.signal, "phase": error.phase}
            values = {"core": error.actual, "model": error.expected, "command": command}
            why = {"kind": error.kind, "message": str(error), "advice": list(error.advice)}
            print_json({**summary, **how, "match": False, "mismatch": where | values | why})
        raise CheckError(f"{error.report()}\nrepeat it with: {command}") from None

    if vcd:
        say(f"wrote {vcd}")
    rate = setup.settings().values().get("clock.rate", 0)
    slow = rate_shortfall(rate, agreement.chips_per_clock) if rate else ""
    notes = [*agreement.untested, *filter(None, [slow])]
    for note in notes:
        say(f"note: {note}")
    if json:
        cycles = {"loop_cycles": agreement.loop_cycles, "stress_cycles": agreement.stress_cycles}
        print_json({**summary, **how, "match": True, **cycles, "notes": notes})
        return
    name = hardware.name if own else f"{agreement.design.name}_core"
    limits = ", with its output as a byte stream" if hardware.table.compare == "stream" else ""
    limits += f", without {', '.join(skipped)}" if skipped else ""
    print_text(
        f"{name} on {setup.core} matches the model in {agreement.loop_cycles} closed-loop and "
        f"{agreement.stress_cycles} stress cycles{limits}"
    )
