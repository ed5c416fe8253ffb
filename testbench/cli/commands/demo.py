"""``subnyq demo``."""

from pathlib import Path
from typing import Annotated

from typer import Option, Typer

from subnyq.errors import CheckError
from subnyq.testbench.cli.options import JsonFlag
from subnyq.testbench.cli.output import check_folder, print_results, say

_ESTIMATORS = ("l2l1", "ir1", "block_sbl")


def register(app: Typer) -> None:
    """Add the command."""
    app.command(rich_help_panel="Start here")(demo)


def demo(
    out: Annotated[Path, Option(metavar="DIR", help="Folder for the page.")] = Path("subnyq-out"),
    json: JsonFlag = False,
) -> None:
    """Recover a spectrum through the RTL, sweep the ADC's bits, and write an HTML page."""
    from subnyq.testbench import api
    from subnyq.testbench.config.setup import prepare
    from subnyq.testbench.report.page import Section, write_page
    from subnyq.testbench.report.studies import study_section
    from subnyq.testbench.report.tables import rows_table
    from subnyq.testbench.trial import Point, Trial

    check_folder(out)
    say("Checking the MyHDL core against its model. The first run compiles kernels.")
    point = Point(prepare("wideband", set={"signal.frames": 8}))
    model = Trial(point).capture().streams
    rtl = Trial(point, cores=prepare("wideband", core="myhdl").cores()).capture().streams
    size = sum(map(len, model.values()))
    verdict = f"are {'identical' if rtl == model else 'DIFFERENT'} over {size} bytes"
    check = Section(
        title="RTL against model",
        text=[
            "The MyHDL core and its Python model each ran in closed loop: their chips drove the "
            f"emulated mixers, and the ADC codes went back in. Their bitstreams {verdict}."
        ],
        command="subnyq cosim wideband --core myhdl --set signal.frames=8",
    )
    say("Recovering a spectrum, and sweeping the ADC's resolution.")
    one = api.run("wideband", set={"adc.bits": 8}, estimators=_ESTIMATORS, trials=1, core="myhdl")
    swept = api.sweep("wideband", {"adc.bits": "2..12:6"}, estimators=_ESTIMATORS, progress=True)
    sweep = Section(
        title="How many bits does the ADC need?",
        text=["Recovery error against resolution, with 95% bands. Each bit buys about 6 dB."],
        figures={"demo-bits": swept.plot()},
        tables=[rows_table(swept)],
        command=swept.plan.command,
    )
    print_results(swept, json)
    sections = [study_section("demo-spectrum", one), sweep, check]
    say(f"The bitstreams of the RTL and the model {verdict}.")
    say(f"wrote {write_page(out / 'demo.html', 'subnyq demo', sections)}")
    if rtl != model:
        raise CheckError("the MyHDL core does not match its model")
