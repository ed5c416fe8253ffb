"""``subnyq characterize``: the figures of a real or an emulated converter."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option, Typer

from subnyq.emulator.parameters.quantities import format_quantity
from subnyq.errors import InputError
from subnyq.testbench.cli.options import (
    JsonFlag,
    SeedFlag,
    SetFlag,
    assignments,
    expands,
    reading_flags,
)
from subnyq.testbench.cli.output import print_json, say

if TYPE_CHECKING:
    from subnyq.testbench.converter import ConverterMeasurement

_PICTURES = (".png", ".svg", ".pdf")


def register(app: Typer) -> None:
    """Add the command."""
    app.command(rich_help_panel="Run")(characterize)


@expands(reading=reading_flags)
def characterize(
    reading: dict[str, Any],
    file: Annotated[
        Path | None, Argument(metavar="[FILE]", help="A converter's samples of one tone.")
    ] = None,
    set: SetFlag = None,
    seed: SeedFlag = None,
    channel: Annotated[int | None, Option(help="Channel of FILE to measure, from 0.")] = None,
    out: Annotated[
        Path | None,
        Option(metavar="DIR", help="Folder for the plot and the figures, or a picture's name."),
    ] = None,
    json: JsonFlag = False,
) -> None:
    """Measure SINAD, SNR, THD, SFDR, ENOB, INL and DNL.

    Without FILE, of the emulated clock and ADC: --set takes signal.frequency, clock.* and adc.*.
    """
    from subnyq._checks import check_integer
    from subnyq.testbench import converter, io

    sources: tuple[Path, ...] = ()
    if file is None:
        if reading or channel is not None:
            flag = next(iter(reading), "channel")
            raise InputError(f"--{flag} describes a recording, so it needs FILE")
        from subnyq.testbench.converter.emulated import ConverterSettings, measure_emulated

        settings = ConverterSettings().with_values(assignments("--set", set))
        measurement = measure_emulated(settings, seed=check_integer("seed", seed or 0))
        title = f"Emulated {settings.adc.bits}-bit converter"
    else:
        if set or seed is not None:
            flag = "set" if set else "seed"
            raise InputError(f"--{flag} is for the emulated converter, so it cannot go with FILE")
        recording = io.open_recording(file, **reading)
        measurement = converter.measure_recording(recording, channel=channel)
        title, sources = file.name, recording.sources
    if out:
        _write(out, measurement, title, sources)
    if json:
        print_json(measurement.as_dict())
    else:
        print(title, *(f"  {name:<10}{text}" for name, text in _lines(measurement)), sep="\n")
    for note in measurement.notes:
        say(f"note: {note}")


def _lines(measured: "ConverterMeasurement") -> list[tuple[str, str]]:
    def frequency(value: float) -> str:
        if measured.sample_rate is None:
            return f"{value:.6g} cycles a sample"
        return format_quantity(value, "Hz")

    lines = [
        ("Samples", str(measured.samples)),
        ("Tone", f"{frequency(measured.frequency)}, peak {measured.amplitude:.5g}"),
        ("SINAD", f"{measured.sinad_db:.2f} dB"),
        ("SNR", f"{measured.snr_db:.2f} dB"),
        ("THD", "not measured" if measured.thd_db is None else f"{measured.thd_db:.2f} dBc"),
        ("SFDR", f"{measured.sfdr_db:.2f} dBc, at {frequency(measured.spur_frequency)}"),
        ("ENOB", f"{measured.enob:.2f} bits"),
    ]
    if measured.image_db is not None:
        lines.append(("Image", f"{measured.image_db:.2f} dBc"))
    if measured.linearity is None:
        return [*lines, ("INL, DNL", f"not measured: {measured.linearity_note}")]
    return [*lines, ("INL", f"{measured.inl:.2f} LSB"), ("DNL", f"{measured.dnl:.2f} LSB")]


def _write(
    out: Path, measurement: "ConverterMeasurement", title: str, inputs: tuple[Path, ...]
) -> None:
    from subnyq.scenarios.framework.style import drawing, image_bytes
    from subnyq.testbench import converter, io
    from subnyq.testbench.study.results import strict_json

    picture = out if out.suffix.lower() in _PICTURES else out / "converter.png"
    with drawing(10, 7.5 if measurement.linearity else 5) as figure:
        converter.plot_converter(measurement, figure, title=title)
    outputs: dict[Path, bytes | str] = {picture: image_bytes(figure, picture.suffix[1:].lower())}
    if picture != out:
        outputs[out / "converter.json"] = strict_json(measurement.as_dict())
    for path in outputs:
        io.refuse_overwrite(path, inputs)
    for path, content in outputs.items():
        io.write_atomically(path, content)
        say(f"wrote {path}")
