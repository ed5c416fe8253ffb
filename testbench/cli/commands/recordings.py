"""``subnyq inspect``."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option, Typer

from subnyq.testbench.cli.options import JsonFlag, expands, reading_flags
from subnyq.testbench.cli.output import check_folder, print_json, say


def register(app: Typer) -> None:
    """Add the command."""
    app.command()(inspect)


@expands(reading=reading_flags)
def inspect(
    file: Annotated[Path, Argument(metavar="RECORDING", help="A file of samples.")],
    reading: dict[str, Any],
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Draw spectrogram.png in this folder.")
    ] = None,
    json: JsonFlag = False,
) -> None:
    """Say what is read from a recording, and what was inferred."""
    from subnyq.emulator.parameters.quantities import format_quantity
    from subnyq.testbench import io

    path = out / "spectrogram.png" if out and out.suffix.lower() != ".png" else out
    check_folder(path.parent if path else None)
    recording = io.open_recording(file, **reading)
    for note in recording.notes:
        say(f"note: {note}")
    summary = io.inspect_recording(recording).as_dict()
    if json:
        print_json(summary)
    else:
        units = {"sample_rate": "Hz", "center_frequency": "Hz", "duration": "s"}
        for key, value in summary.items():
            if key != "notes" and value != ():
                shown = "unknown" if value is None else format_quantity(value, units.get(key, ""))
                print(f"{key.replace('_', ' '):18}{shown}")
    if path:
        from subnyq.scenarios.framework.style import drawing, image_bytes

        io.refuse_overwrite(path, recording.sources)
        with drawing() as figure:
            io.plot_spectrogram(io.spectrogram(recording), figure)
        io.write_atomically(path, image_bytes(figure, "png"))
        say(f"wrote {path}")
