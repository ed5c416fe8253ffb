"""``subnyq device``: a stand-in for a board, on a pseudo-terminal."""

import signal
from contextlib import ExitStack, suppress
from typing import TYPE_CHECKING, Annotated

from typer import Option, Typer

from subnyq.testbench.cli.options import ScenarioArgument, expands, receiver_flags
from subnyq.testbench.cli.output import say

if TYPE_CHECKING:
    from subnyq.testbench.config.setup import SetupOptions


def register(app: Typer) -> None:
    """Add the command."""
    app.command()(device)


@expands(options=receiver_flags)
def device(
    scenario: ScenarioArgument,
    options: "SetupOptions",
    core: Annotated[
        str | None, Option(help="What runs the core: model by default, verilator with --bridge.")
    ] = None,
    bridge: Annotated[
        bool, Option("--bridge", help="Simulate the converted UART bridge too, bit by bit.")
    ] = False,
) -> None:
    """Serve a core on a pseudo-terminal until Ctrl-C, and print PATH for --core device:PATH."""
    from subnyq.hdl.device.server import Device, PseudoTerminal, Responder, simulated_bridge
    from subnyq.testbench.config.setup import prepare
    from subnyq.testbench.trial import Point

    if not bridge:
        options = {**options, "core": core}
    setup = prepare(scenario, {"device": None}, **options)  # this is the device
    if bridge:
        setup.hardware.warn_unused()
    design = setup.scenario.core_design(Point(setup).variant(setup.estimators[0])[2])
    with suppress(KeyboardInterrupt), ExitStack() as stack:
        previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
        stack.callback(signal.signal, signal.SIGTERM, previous)
        served: Device
        if bridge:
            served = stack.enter_context(simulated_bridge(design, core or "verilator"))
        else:
            served = Responder(stack.enter_context(setup.cores()(design)))
        terminal = stack.enter_context(PseudoTerminal())
        print(terminal.path, flush=True)
        say(f"serving {design.name}_core for --core device:{terminal.path}; Ctrl-C stops it")
        terminal.serve(served)
