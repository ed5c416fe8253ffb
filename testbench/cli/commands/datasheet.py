"""``subnyq datasheet``."""

from typing import TYPE_CHECKING, Annotated, Any

from typer import Option, Typer

from subnyq.emulator.parameters.quantities import parse_quantity
from subnyq.testbench.cli.commands.studies import varied
from subnyq.testbench.cli.options import (
    JsonFlag,
    OutFolder,
    ScenarioArgument,
    WorkersFlag,
    expands,
    setup_flags,
)
from subnyq.testbench.cli.output import check_folder, print_json, print_table, say

if TYPE_CHECKING:
    from subnyq.testbench.config.setup import SetupOptions


def register(app: Typer) -> None:
    """Add the command."""
    app.command()(datasheet)


@expands(options=setup_flags)
def datasheet(
    scenario: ScenarioArgument,
    options: "SetupOptions",
    vary: Annotated[
        list[str] | None,
        Option(metavar="PATH=VALUES", help="Designs to set side by side; repeatable."),
    ] = None,
    pd: Annotated[float, Option(help="Chance of detection at which levels are stated.")] = 0.9,
    time: Annotated[
        str | None, Option(help="Observation time, such as 10us; by default 4096 samples.")
    ] = None,
    blocker: Annotated[str, Option(metavar="DBM", help="Level of the blocker.")] = "-20",
    offset: Annotated[
        list[str] | None, Option(help="An offset of the blocker, such as 100MHz; repeatable.")
    ] = None,
    pulse: Annotated[
        str | None, Option(help="Length of the pulse; by default a sixteenth of the time.")
    ] = None,
    measure: Annotated[
        list[str] | None,
        Option(help="Only sensitivity, dynamic_range, occupancy, pulse or noise; repeatable."),
    ] = None,
    trials: Annotated[int | None, Option(help="Trials a figure: 40.")] = None,
    workers: WorkersFlag = None,
    out: OutFolder = None,
    json: JsonFlag = False,
) -> None:
    """Measure sensitivity, dynamic range, noise figure and more, as a lab would."""
    from subnyq.testbench.datasheet import Conditions, page
    from subnyq.testbench.datasheet import datasheet as measured

    check_folder(out)
    given: dict[str, Any] = {
        "time": None if time is None else parse_quantity("--time", time, "s"),
        "pulse": None if pulse is None else parse_quantity("--pulse", pulse, "s"),
        "blocker": parse_quantity("--blocker", blocker, "dBm"),
        "offsets": tuple(parse_quantity("--offset", text, "Hz") for text in _listed(offset)),
    }
    if measure:
        given["measure"] = tuple(_listed(measure))
    sheet = measured(
        scenario, varied(vary or []), conditions=Conditions(pd=pd, **given), trials=trials,
        workers=workers, progress=True, **options,
    )  # fmt: skip
    if json:
        print_json(sheet.document())
    else:
        print_table(page.table(sheet))
    for sentence in page.alerts(sheet):
        say(f"note: {sentence}")
    if out:
        say(f"wrote {page.write_datasheet(out, sheet)}")


def _listed(texts: list[str] | None) -> list[str]:
    return [item.strip() for text in texts or () for item in text.split(",")]
