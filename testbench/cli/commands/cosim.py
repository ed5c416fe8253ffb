"""``subnyq cosim``: a core beside its model, compared in every cycle."""

import shlex
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option, Typer

from subnyq._checks import check_integer
from subnyq.errors import CheckError
from subnyq.testbench.cli.options import JsonFlag, ScenarioArgument, expands, setup_flags
from subnyq.testbench.cli.output import print_json, say

if TYPE_CHECKING:
    from subnyq.testbench.setup import SetupOptions


def register(app: Typer) -> None:
    """Add the command."""
    app.command(rich_help_panel="RTL")(cosim)


@expands(options=setup_flags)
def cosim(
    scenario: ScenarioArgument,
    options: "SetupOptions",
    vcd: Annotated[Path | None, Option(metavar="FILE", help="Write the waveforms.")] = None,
    rtl: Annotated[
        list[Path] | None,
        Option(metavar="FILE", help="Verilog or VHDL to run in place of ours; repeatable."),
    ] = None,
    top: Annotated[
        str | None, Option(metavar="NAME", help="Top module of --rtl; SCENARIO_core by default.")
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
    """Run a core and its model in lockstep through the emulator. --core is myhdl by default."""
    from subnyq.hdl.backends import core_factory
    from subnyq.hdl.lockstep import MismatchError, cosimulate
    from subnyq.testbench import files
    from subnyq.testbench.progress import watching
    from subnyq.testbench.setup import prepare
    from subnyq.testbench.trial import Point, Trial

    sources = rtl or []
    options["core"] = options.get("core") or _default_core(sources)
    setup = prepare(scenario, **options)
    setup = replace(setup, estimators=setup.estimators[:1])
    if stress is not None:
        check_integer("--stress", stress, 0, 10_000_000)
    if vcd:
        files.refuse_overwrite(vcd, [*setup.inputs, *sources])
    point = Point(setup)
    if setup.parallel:
        factory = core_factory(setup.core, vcd=vcd, rtl=sources, top=top, timeout=timeout)
    else:
        factory = setup.cores(vcd=vcd)
    if setup.core == "model":
        say("note: --core model compares the model with itself")

    summary = {"scenario": setup.name, "core": setup.core}
    try:
        with watching() as watcher:
            agreement = cosimulate(
                lambda cores: Trial(point, cores=cores, watcher=watcher).capture(*setup.estimators),
                factory,
                stress_cycles=stress,
                seed=setup.seed,
            )
    except MismatchError as error:
        # Estimators are named only where they change the hardware.
        shown = setup if setup.scenario.estimator_parameter else replace(setup, estimators=())
        own: list[tuple[str, object]] = [("--rtl", file) for file in sources]
        own += [("--top", top), ("--stress", stress), ("--vcd", vcd or "mismatch.vcd")]
        words = [word for flag, value in own if value is not None for word in (flag, str(value))]
        command = shlex.join(["subnyq", "cosim", *shown.flags(), *words])
        phase = "stress" if error.under_stress else "closed loop"
        if json:
            where = {"cycle": error.cycle, "signal": error.signal, "phase": phase}
            values = {"core": error.actual, "model": error.expected, "command": command}
            print_json({**summary, "match": False, "mismatch": where | values})
        raise CheckError(f"{error} ({phase})\nrepeat it with: {command}") from None

    if vcd:
        say(f"wrote {vcd}")
    if json:
        cycles = {"loop_cycles": agreement.loop_cycles, "stress_cycles": agreement.stress_cycles}
        print_json({**summary, "match": True, **cycles})
    else:
        print(
            f"{top or agreement.design.name + '_core'} on {setup.core} matches the model in "
            f"{agreement.loop_cycles} closed-loop and {agreement.stress_cycles} stress cycles"
        )


def _default_core(sources: list[Path]) -> str:
    if not sources:
        return "myhdl"
    return "ghdl" if sources[0].suffix.lower().startswith(".vhd") else "icarus"
