"""``subnyq demo``."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option, Typer

from subnyq.errors import CheckError
from subnyq.testbench.cli.options import JsonFlag
from subnyq.testbench.cli.output import check_folder, print_results, say

if TYPE_CHECKING:
    from subnyq.testbench.report.page import Section
    from subnyq.testbench.study.results import Results

_SCENE = {"emitter.weak.level": -75, "signal.samples": 8192}
_TRIALS = 6
_SHOWN = ("nmse_db", "pd_weak", "pfa", "evm_weak_db")


def register(app: Typer) -> None:
    """Add the command."""
    app.command()(demo)


def demo(
    out: Annotated[Path, Option(metavar="DIR", help="Folder for the page.")] = Path("subnyq-out"),
    json: JsonFlag = False,
) -> None:
    """Find a weak signal beside a strong one, sweep the hardware, check the RTL, write a page."""
    from subnyq.testbench.report.page import write_page

    check_folder(out)
    say("Looking for a signal 45 dB under its neighbour. The first run compiles kernels.")
    found = _found()
    say(found.text[-1])
    say("Sweeping the ADC's resolution and the mixers' gain mismatch.")
    swept, bits = _sweep(
        "bits", "adc.bits", "4..12:5", "How many bits does the ADC need?",
        "Each bit buys nearly 6 dB, until thermal noise sets the error.",
    )  # fmt: skip
    mismatched, mismatch = _sweep(
        "mismatch", "mixer.gain_mismatch", "0.01%,0.1%,0.3%,1%,3%",
        "How well must the mixers match?",
        "Mismatch between branches spreads the strong emitter over the band, like noise. "
        "calibration.enabled=true wins most of it back.",
    )  # fmt: skip
    print_results(swept, json)
    if not json:
        print_results(mismatched, json)
    identical, check = _rtl_check()
    say(check.text[-1])
    say(f"wrote {write_page(out / 'demo.html', 'subnyq demo', [found, bits, mismatch, check])}")
    if not identical:
        raise CheckError("the MyHDL core does not match its model")


def _found() -> "Section":
    from subnyq.testbench import api
    from subnyq.testbench.report.page import Section

    results = api.run("monitor", set=_SCENE, trials=1, core="myhdl")
    row = results.row()
    levels = ", ".join(f"{e['level_db']:.1f}" for e in (row.estimate or {}).get("emitters", ()))
    verdict = "found" if row.metrics["pd_weak"].value else "NOT found"
    return Section(
        title="A weak signal beside a strong one",
        text=[
            "Three emitters at random frequencies, in thermal noise, pass through a random "
            "demodulator that keeps a quarter of the Nyquist samples. The MyHDL core frames the "
            "codes, and the back end sees only its bitstream. It is told nothing about the scene.",
            f"The weak emitter was {verdict}. The list holds emitters at {levels} dBm.",
        ],
        figures={"demo-spectrum": results.plot()},
        command=results.plan.command,
    )


def _sweep(name: str, path: str, values: str, title: str, text: str) -> tuple["Results", "Section"]:
    from subnyq.testbench import api
    from subnyq.testbench.report.page import Section
    from subnyq.testbench.report.tables import rows_table

    swept = api.sweep("monitor", {path: values}, set=_SCENE, trials=_TRIALS, progress=True)
    rows = [
        replace(row, metrics={name: row.metrics[name] for name in _SHOWN if name in row.metrics})
        for row in swept.rows
    ]
    swept = replace(swept, rows=rows)
    return swept, Section(
        title=title,
        text=[f"The error of the recovered samples, and how often the weak one is found. {text}"],
        figures={f"demo-{name}": swept.plot(), f"demo-{name}-pd": swept.plot("pd_weak")},
        tables=[rows_table(swept)],
        command=swept.plan.command,
    )


def _rtl_check() -> tuple[bool, "Section"]:
    from subnyq.testbench.config.setup import prepare
    from subnyq.testbench.report.page import Section
    from subnyq.testbench.trial import Point, Trial

    model, rtl = (
        Trial(Point(prepare("monitor", set={"signal.samples": 2048}, core=core))).capture().streams
        for core in ("model", "myhdl")
    )
    size, verdict = sum(map(len, model.values())), "identical" if rtl == model else "DIFFERENT"
    return rtl == model, Section(
        title="RTL against model",
        text=[
            "The MyHDL core and its Python model each ran in closed loop: their chips drove the "
            "emulated mixers, and the ADC codes went back in.",
            f"The bitstreams of the RTL and the model are {verdict} over {size} bytes.",
        ],
        command="subnyq cosim monitor --core myhdl --set signal.samples=2048",
    )
