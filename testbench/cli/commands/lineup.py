"""``subnyq lineup``."""

import math
from dataclasses import astuple
from typing import TYPE_CHECKING, Annotated

from typer import Option, Typer

from subnyq.emulator.parameters.quantities import format_quantity
from subnyq.testbench.cli.options import JsonFlag, ScenarioArgument, expands, receiver_flags
from subnyq.testbench.cli.output import print_json, print_table, print_text, say

if TYPE_CHECKING:
    from subnyq.testbench.config.setup import SetupOptions

_HEADER = ["after", "gain dB", "level dBm", "noise dBm", "SNR dB", "NF dB"]
_HEADER += ["IIP2 dBm", "IIP3 dBm", "OIP3 dBm", "IP1dB dBm"]


def register(app: Typer) -> None:
    """Add the command."""
    app.command()(lineup)


@expands(options=receiver_flags)
def lineup(
    scenario: ScenarioArgument,
    options: "SetupOptions",
    level: Annotated[
        str | None, Option(metavar="DBM", help="Level at the input; by default the scene's.")
    ] = None,
    bandwidth: Annotated[
        str | None, Option(metavar="HZ", help="For the noise; by default the Nyquist band.")
    ] = None,
    json: JsonFlag = False,
) -> None:
    """Show level, noise and intercepts after each amplifier stage, and the supply power."""
    from subnyq.testbench.report.tables import Cell, Table
    from subnyq.testbench.study import lineup as line_up

    result = line_up.lineup(scenario, level=level, bandwidth=bandwidth, **options)
    if json:
        print_json(result.document())
    else:
        rows = [
            [Cell(name), *(Cell(f"{n:z.2f}" if math.isfinite(n) else "-") for n in numbers)]
            for name, *numbers in map(astuple, result.rows)
        ]
        title = f"Line-up, with the noise in {format_quantity(result.bandwidth, 'Hz')}"
        print_table(Table(title, _HEADER, rows, keys=1))
        print_text(*line_up.summary(result), "")
        power = result.power
        rows = [
            list(map(Cell, (each.name, str(each.count), _watts(each.watts), each.basis, each.how)))
            for each in power.consumers
        ]
        header = ["part", "count", "power", "from", "how"]
        print_table(Table(f"Power: {_watts(power.watts)}", header, rows))
        print(f"Not counted: {', '.join(power.uncounted)}.")
    for note in result.notes:
        say(f"note: {note}")


def _watts(watts: float) -> str:
    return format_quantity(float(f"{watts:.3g}"), "W")
