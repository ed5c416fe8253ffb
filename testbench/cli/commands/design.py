"""``subnyq design``."""

import inspect
import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option, Typer

from subnyq._checks import check_choice, check_integer, check_positive
from subnyq.emulator.parameters.quantities import format_quantity, parse_quantity
from subnyq.errors import CheckError, InputError
from subnyq.testbench.cli.options import JsonFlag
from subnyq.testbench.cli.output import print_json, say

if TYPE_CHECKING:
    from subnyq.estimators.sequences import ShapedSequence
    from subnyq.scenarios.blocker.settings import BlockerSettings

_EFFORT = "Designer"
_HARDWARE = "Hardware that tabu designs for"
_STATED = (
    *(f"sequence.{name}" for name in ("duty_cycle_error", "edge_asymmetry", "leak", "offset")),
    *(f"filter.{name}" for name in ("kind", "order", "corner")),
)


def register(app: Typer) -> None:
    """Add the command."""
    app.command()(design)


def design(
    message: Annotated[
        str, Option(metavar="BAND", help="To pass: bins as 20..25,30 or Hz as 150MHz..200MHz.")
    ],
    interferer: Annotated[str, Option(metavar="BAND", help="To notch, in the same form.")],
    length: Annotated[int, Option(help="Chips in one period.")] = 128,
    rate: Annotated[str | None, Option(help="Chip rate, which bands in Hz need.")] = None,
    continuous: Annotated[
        bool, Option("--continuous", help="Notch between the bins too; --notch-width 1.")
    ] = False,
    notch_width: Annotated[
        float | None, Option(help="Width in bins of the notch on each interferer bin, 0 to 1.")
    ] = None,
    estimator: Annotated[
        str,
        Option("--estimator", "--designer", metavar="NAME", help="Such as tabu, sdr, exhaustive."),
    ] = "tabu",
    seed: Annotated[int | None, Option(help="0 by default.", rich_help_panel=_EFFORT)] = None,
    steps: Annotated[int | None, Option(help="Flips of tabu.", rich_help_panel=_EFFORT)] = None,
    draws: Annotated[
        int | None, Option(help="Candidates of sdr or random.", rich_help_panel=_EFFORT)
    ] = None,
    score: Annotated[
        str | None, Option(help="rejection, power or flatness.", rich_help_panel=_EFFORT)
    ] = None,
    tolerance: Annotated[
        float | None, Option(help="Greatest interferer power.", rich_help_panel=_EFFORT)
    ] = None,
    solver: Annotated[
        str | None, Option(help="closed_form or cvxpy.", rich_help_panel=_EFFORT)
    ] = None,
    message_width: Annotated[
        float, Option(help="Bins about each message bin to hold up.", rich_help_panel=_HARDWARE)
    ] = 0.0,
    set_: Annotated[
        list[str] | None,
        Option(
            "--set",
            metavar="PATH=VALUE",
            help="Of blocker: sequence.duty_cycle_error, .edge_asymmetry, .leak, .offset, filter.*",
            rich_help_panel=_HARDWARE,
        ),
    ] = None,
    out: Annotated[Path, Option(metavar="DIR", help="Folder for the files.")] = Path("subnyq-out"),
    json: JsonFlag = False,
) -> None:
    """Design a chip sequence that passes one band and notches another."""
    from subnyq.estimators import sequences
    from subnyq.scenarios.blocker import SCENARIO, pattern

    designer = sequences.ESTIMATORS[check_choice("designer", estimator, sequences.ESTIMATORS)]
    given = {
        "seed": seed,
        "steps": steps,
        "draws": draws,
        "score": score,
        "tolerance": tolerance,
        "solver": solver,
    }
    options: dict[str, object] = {name: value for name, value in given.items() if value is not None}
    for name in options.keys() - inspect.signature(designer).parameters.keys():
        raise InputError(f"--{name} does not apply to {estimator}")
    if continuous and notch_width is not None:
        raise InputError("--continuous stands for --notch-width 1, so give only one of the two")

    check_integer("--length", length, 2, sequences.MAX_LENGTH)
    hertz = None if rate is None else check_positive("--rate", parse_quantity("--rate", rate, "Hz"))
    passed = parse_band("--message", message, length, hertz)
    notched = parse_band("--interferer", interferer, length, hertz)
    bands = sequences.Bands(length, passed, notched, 1.0 if continuous else notch_width or 0.0)
    values: dict[str, Any] = {
        **({"clock.rate": hertz} if hertz else {}),
        "sequence.length": length,
        "sequence.message": bands.message.tolist(),
        "sequence.interferer": bands.interferer.tolist(),
        "sequence.notch_width": bands.notch_width,
    }
    stated = _stated(set_ or [], message_width)
    settings = SCENARIO.settings.with_values(values | stated)
    values |= {path: settings.values()[path] for path in stated}
    if stated:
        if "hardware" not in inspect.signature(designer).parameters:
            raise InputError(f"--set and --message-width do not apply to {estimator}")
        if hertz is None and (settings.sequence.edge_asymmetry or settings.filter.corner):
            raise InputError("sequence.edge_asymmetry and filter.corner need --rate, the chip rate")
        options |= {"hardware": settings.hardware(), "message_width": message_width}
    result = designer(length, passed, notched, notch_width=bands.notch_width, **options)
    values |= {"sequence.designer": "given", "sequence.chips": pattern.to_text(result.chips)}
    files = _write(out, result, settings, values)

    on_bins, between = (
        sequences.evaluate(
            result.chips, passed, notched, notch_width=width, hardware=settings.low_pass()
        )
        for width in (0, 1)
    )
    if json:
        print_json(
            {
                "estimator": estimator,
                "chips": result.chips.tolist(),
                "message": values["sequence.message"],
                "interferer": values["sequence.interferer"],
                "notch_width": bands.notch_width,
                "rejection_db": pattern.held_db(result.rejection_db),
                "on_bins_db": pattern.held_db(on_bins.rejection_db),
                "between_bins_db": pattern.held_db(between.rejection_db),
                "message_power": result.message_power,
                "flatness": result.flatness,
                "converged": result.converged,
                "files": [str(path) for path in files],
            }
        )
    else:
        apart = f", {format_quantity(hertz / length, 'Hz')} apart" if hertz else ""
        print(f"chips: {values['sequence.chips']}")
        print(f"message bins: {_runs(passed)}; interferer bins: {_runs(notched)}{apart}")
        print(f"rejection on the bins: {_decibels(on_bins)}")
        if stated:
            print(f"rejection with the stated widths and errors: {_decibels(result)}")
        elif 0 < bands.notch_width < 1:
            print(f"rejection within {bands.notch_width / 2:g} bin of them: {_decibels(result)}")
        print(f"rejection within half a bin of them: {_decibels(between)}")
    say(f"wrote {', '.join(map(str, files))}")
    if result.rejection_db == -math.inf:
        raise CheckError(f"{estimator} found no usable sequence: {result.message}")
    if result.message:
        say(f"note: {result.message}")


def _stated(assignments: list[str], message_width: float) -> dict[str, Any]:
    """The values of `blocker` that tell the designer about the hardware."""
    stated: dict[str, Any] = {"sequence.message_width": message_width} if message_width else {}
    for assignment in assignments:
        path, _, value = assignment.partition("=")
        stated[check_choice("the path of --set", path.strip(), _STATED)] = value
    return stated


def parse_band(flag: str, text: str, length: int, rate: float | None) -> list[int]:
    """The bins of a list such as ``3,20..25`` or ``150MHz..200MHz``; both ends are included.

    A range in Hz takes every bin whose cell, half a bin to either side, it reaches into.
    """
    bins: set[int] = set()
    for item in filter(str.strip, text.split(",")):
        ends = [end.strip() for end in item.split("..")]
        if len(ends) <= 2 and all(end.lower().endswith("hz") for end in ends):
            low, high = (_position(flag, end, length, rate) for end in (ends[0], ends[-1]))
        elif len(ends) <= 2 and all(_is_integer(end) for end in ends):
            low, high = (
                check_integer(f"{flag} bin", int(end), 0, length - 1) for end in (ends[0], ends[-1])
            )
        else:
            raise InputError(
                f"{flag} must list whole bins, as in 3,20..25, or frequencies that all end in Hz, "
                f"as in 150MHz..200MHz, not {item.strip()!r:.60}"
            )
        if low > high:
            raise InputError(f"{flag} must run from low to high, not {item.strip()}")
        first = math.floor(low + 0.5)
        bins |= {each % length for each in range(first, max(first, math.ceil(high - 0.5)) + 1)}
    return sorted(bins)


def _is_integer(text: str) -> bool:
    return text.removeprefix("-").isdecimal() and len(text) < 20


def _position(flag: str, text: str, length: int, rate: float | None) -> float:
    """A frequency in bins."""
    if rate is None:
        raise InputError(f"{flag} is in Hz, so it needs --rate, the chip rate")
    frequency = parse_quantity(flag, text, "Hz")
    if abs(frequency) > rate / 2:
        half = format_quantity(rate / 2, "Hz")
        raise InputError(f"{flag} must lie within half the chip rate, {half}, not at {text}")
    return round(frequency / rate * length, 9)


def _runs(bins: list[int]) -> str:
    """Ascending `bins` as `parse_band` reads them."""
    members = set(bins)
    starts = [each for each in bins if each - 1 not in members]
    stops = [each for each in bins if each + 1 not in members]
    return ",".join(f"{a}..{b}" if b > a else str(a) for a, b in zip(starts, stops, strict=True))


def _decibels(result: "ShapedSequence") -> str:
    return "exact null" if result.rejection_db == math.inf else f"{result.rejection_db:.1f} dB"


def _write(
    folder: Path, result: "ShapedSequence", settings: "BlockerSettings", values: dict[str, Any]
) -> list[Path]:
    from subnyq.scenarios.blocker.picture import plot_spectrum
    from subnyq.scenarios.framework.plotting import frequency_axis
    from subnyq.scenarios.framework.style import drawing, image_bytes
    from subnyq.testbench.config.scenario_file import scenario_file_text
    from subnyq.testbench.io import write_atomically

    length = len(result.chips)
    scale, label = frequency_axis(settings.clock) if "clock.rate" in values else (length, "Bin")
    with drawing() as figure:
        axes = figure.subplots()
        plot_spectrum(
            axes, result.chips, settings.sequence.bands(), scale / length, settings.low_pass()
        )
        axes.set(xlabel=label, title=f"{length} chips; rejection: {_decibels(result)}")
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1))
        image = image_bytes(figure, "png")
    contents: dict[str, str | bytes] = {
        "chips.txt": "".join(f"{chip}\n" for chip in result.chips),
        "chips.mem": f"// {length} chips for $readmemb, first chip first. Bit 1 stands for -1.\n"
        + "".join(f"{int(chip < 0)}\n" for chip in result.chips),
        "blocker.toml": scenario_file_text("blocker", values),
        "spectrum.png": image,
    }
    for name, content in contents.items():
        write_atomically(folder / name, content)
    return [folder / name for name in contents]
