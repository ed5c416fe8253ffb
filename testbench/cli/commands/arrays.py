"""``subnyq calibrate`` and ``subnyq bearings``, for the antenna arrays of ``doa``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option, Typer

from subnyq.testbench.cli.options import JsonFlag, expands, reading_flags, receiver_flags
from subnyq.testbench.cli.output import check_folder, print_estimate, print_json, say

if TYPE_CHECKING:
    from subnyq.testbench.config.setup import SetupOptions

_EACH = "one for each record, as 10,20,30 or as the name of a variable of the NPZ file."
ScenarioFlag = Annotated[
    str, Option(metavar="FILE", help="A scenario file of doa that describes the array.")
]


def register(app: Typer) -> None:
    """Add the commands."""
    for command in (calibrate, bearings):
        app.command()(command)


@expands(options=receiver_flags, reading=reading_flags)
def calibrate(
    files: Annotated[
        list[Path],
        Argument(
            metavar="RECORDING...",
            help="I/Q recordings of one source each, or one NPZ or NPY file with a stack of them.",
        ),
    ],
    angles: Annotated[str, Option(help=f"The sources' angles in degrees: {_EACH}")],
    out: Annotated[Path, Option(metavar="FILE.toml", help="The scenario file to write.")],
    options: "SetupOptions",
    reading: dict[str, Any],
    ranges: Annotated[
        str | None, Option(help=f"Their distances from the array's centre in metres: {_EACH}")
    ] = None,
    elevations: Annotated[str, Option(help=f"Their elevations in degrees: {_EACH}")] = "0",
    model: Annotated[str, Option(help="What to fit: phases, gains, coupling or auto.")] = "auto",
    scenario: ScenarioFlag = "doa",
    json: JsonFlag = False,
) -> None:
    """Measure an array from recordings of known directions, and write it as a scenario file."""
    from subnyq.testbench import io
    from subnyq.testbench.study import arrays

    io.refuse_overwrite(out, [*files, options.get("array")])
    check_folder(out.parent)
    places = {"angles": angles, "ranges": ranges, "elevations": elevations}
    text, summary = arrays.calibrate(scenario, files, places, model, reading, options)
    io.write_atomically(out, text.encode())
    if json:
        print_json({"file": str(out), **summary})
    else:
        print_estimate("calibration", summary)
    say(f"wrote {out}; use it with: subnyq run {out} --input RECORDING")


@expands(options=receiver_flags)
def bearings(
    file: Annotated[
        Path,
        Argument(
            metavar="CORRELATIONS",
            help="A square matrix, a table of i, j, re, im, or a TART telescope's JSON.",
        ),
    ],
    options: "SetupOptions",
    variable: Annotated[str | None, Option(help="The matrix of an NPZ or MAT file.")] = None,
    snapshots: Annotated[
        int | None, Option(help="How many were averaged, for counting the sources.")
    ] = None,
    scenario: ScenarioFlag = "doa",
    json: JsonFlag = False,
) -> None:
    """Find directions in a measured covariance matrix; no hardware is emulated."""
    from subnyq.testbench.study import arrays

    rows = arrays.bearings(scenario, file, variable, snapshots, options)
    if json:
        print_json({"rows": rows})
    for row in rows:
        if not json:
            print_estimate(row["estimator"], row["estimate"])
        if row["message"]:
            say(f"note: {row['estimator']}: {row['message']}")
