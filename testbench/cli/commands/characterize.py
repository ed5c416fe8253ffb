"""``subnyq characterize``: the figures of a real or an emulated converter."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option, Typer

from subnyq.emulator.parameters.quantities import format_quantity, parse_quantity
from subnyq.errors import InputError
from subnyq.testbench.cli import converter as shown
from subnyq.testbench.cli.options import (
    JsonFlag,
    PartFlag,
    SeedFlag,
    SetFlag,
    assignments,
    expands,
    reading_flags,
)
from subnyq.testbench.cli.output import print_json, say

if TYPE_CHECKING:
    from subnyq.testbench.converter import ConverterMeasurement, TwoToneMeasurement


@dataclass(frozen=True)
class _Result:
    measurement: "ConverterMeasurement | TwoToneMeasurement"
    title: str
    inputs: tuple[Path, ...]
    guess: str = ""


def register(app: Typer) -> None:
    """Add the command."""
    app.command()(characterize)


def _capture_flags(
    channel: shown.ChannelFlag = None,
    bits: shown.BitsFlag = None,
    full_scale: shown.FullScaleFlag = None,
    tones: Annotated[
        int | None, Option(min=1, max=2, help="Tones in FILE; by default as many as it shows.")
    ] = None,
    tone: Annotated[
        str | None, Option(help="The input's frequency, if it lies above half the rate.")
    ] = None,
    correct: Annotated[
        Path | None,
        Option(metavar="PART.toml", help="First undo this part's curve and interleaving errors."),
    ] = None,
    corrected: Annotated[
        Path | None, Option(metavar="FILE", help="Write the corrected samples, with full scale 1.")
    ] = None,
) -> dict[str, Any]:
    return {name: value for name, value in locals().items() if value is not None}


@expands(reading=reading_flags, capture=_capture_flags)
def characterize(
    reading: dict[str, Any],
    capture: dict[str, Any],
    file: Annotated[
        Path | None, Argument(metavar="[FILE]", help="A converter's samples of one or two tones.")
    ] = None,
    set: SetFlag = None,
    part: PartFlag = None,
    alone: Annotated[
        bool, Option("--alone", help="Leave out the noise of the bench that measured a part.")
    ] = False,
    seed: SeedFlag = None,
    interleave: shown.InterleaveFlag = None,
    out: Annotated[
        Path | None,
        Option(metavar="DIR", help="Folder for the plot and the figures, or a picture's name."),
    ] = None,
    json: JsonFlag = False,
) -> None:
    """Measure SINAD, SNR, THD, SFDR, ENOB, INL, DNL, IMD and interleaving errors.

    Without FILE, of the emulated clock and ADC: --set takes signal.*, clock.* and adc.*.
    """
    from subnyq.testbench.converter import ConverterMeasurement

    if file is None:
        if flag := next(iter(reading | capture), "").replace("_", "-"):
            raise InputError(f"--{flag} describes a recording, so it needs FILE")
        values = ({"adc.interleave": interleave} if interleave else {}) | assignments("--set", set)
        result = _emulated(values, part or [], alone, seed or 0)
    else:
        given = {"set": set, "part": part, "alone": alone, "seed": seed is not None}
        if flag := next((name for name, value in given.items() if value), ""):
            hint = {"set": "; see --bits and --full-scale", "part": "; see --correct"}.get(flag, "")
            raise InputError(
                f"--{flag} is for the emulated converter, so it cannot go with FILE{hint}"
            )
        result = _recorded(file, reading, interleave, **capture)
    measurement = result.measurement
    if out:
        _write(out, result)
    if json:
        print_json(measurement.as_dict())
    elif isinstance(measurement, ConverterMeasurement):
        shown.print_lines(result.title, shown.tone_lines(measurement, result.guess))
    else:
        shown.print_lines(result.title, shown.two_tone_lines(measurement, result.guess))
    for note in measurement.notes:
        say(f"note: {note}")


def _emulated(values: dict[str, Any], paths: list[Path], alone: bool, seed: int) -> _Result:
    from subnyq._checks import check_integer
    from subnyq.testbench.config.choices import part_values
    from subnyq.testbench.config.part_file import read_part
    from subnyq.testbench.converter import emulated, fitted

    defaults, parts = emulated.ConverterSettings(), [read_part(path) for path in paths]
    chosen = part_values(defaults, parts, values)
    converter = next((part for part in parts[::-1] if "adc.bits" in part.values), None)
    frequency = defaults.with_values(chosen).tone_frequency
    bench = fitted.bench_values(converter, frequency) if converter and not alone else {}
    has_clock = any(path.startswith("clock.") and path != "clock.rate" for path in chosen)
    bench = {
        path: value
        for path, value in bench.items()
        if path not in chosen and not (has_clock and path.startswith("clock."))
    }
    settings = defaults.with_values(bench | chosen)
    notes = fitted.extrapolation_notes(converter, settings) if converter else []
    if bench:
        listed = (
            f"{p}={format_quantity(v, defaults.declaration(p).unit)}" for p, v in bench.items()
        )
        notes.append(
            f"this includes the bench on which the part was measured ({', '.join(listed)}); "
            "--alone gives the converter alone"
        )
    two = settings.signal.second_frequency
    measure = emulated.measure_emulated_two_tones if two else emulated.measure_emulated
    measurement = measure(settings, seed=check_integer("seed", seed))
    names = "".join(f", {part.name}" for part in parts)
    return _Result(
        replace(measurement, notes=(*measurement.notes, *notes)),
        f"Emulated {settings.adc.bits}-bit converter{names}",
        tuple(paths),
    )


def _recorded(
    file: Path,
    reading: dict[str, Any],
    interleave: int | None,
    *,
    channel: int | None = None,
    bits: int | None = None,
    full_scale: float | None = None,
    tones: int | None = None,
    tone: str | None = None,
    correct: Path | None = None,
    corrected: Path | None = None,
) -> _Result:
    from subnyq.testbench import converter, io
    from subnyq.testbench.converter._measure import one_channel
    from subnyq.testbench.converter._scale import find_scale
    from subnyq.testbench.converter._two_tone import has_two_tones

    if corrected and not correct:
        raise InputError("--corrected writes what --correct makes, so it needs --correct PART.toml")
    frequency = None if tone is None else parse_quantity("--tone", tone, "Hz")
    recording = io.open_recording(file, **reading)
    recording.require(samples=64)
    inputs, rails = (*recording.sources, *([correct] if correct else [])), recording.rails
    samples, notes = one_channel(recording, channel)
    if correct:
        from subnyq.testbench.config.part_file import read_part
        from subnyq.testbench.converter.correction import correct_recording

        part = read_part(correct)
        width = bits or (None if full_scale else part.values.get("adc.bits"))
        scale = find_scale(samples, rails, width, full_scale)
        recording = correct_recording(
            recording, part, full_scale=scale.peak, tone=frequency, channel=channel
        )
        samples, notes = one_channel(recording, None)
        interleave = interleave or (None if tones == 2 else part.values.get("adc.interleave"))
        if corrected:
            io.check_samples_path(corrected, inputs)
            scaled = replace(recording, reader=lambda a, b: recording.read(a, b) / scale.peak)
            say(f"wrote {io.write_samples(corrected, scaled)}")
    else:
        scale = find_scale(samples, rails, bits, full_scale)
    if not scale.guess:
        notes = [note for note in notes if "no known full scale" not in note]
    else:
        notes.append(f"dBFS assumes {scale.guess}; --bits or --full-scale states it")

    rate = recording.sample_rate
    measured: ConverterMeasurement | TwoToneMeasurement
    if tones == 2 or (tones is None and not interleave and has_two_tones(samples)):
        if interleave:
            raise InputError("--interleave needs a record of one tone, so it cannot go with two")
        measured = converter.measure_two_tones(samples, rate, full_scale=scale.peak)
    else:
        cores = 1 if interleave is None else interleave
        measured = converter.measure_converter(
            samples, rate, full_scale=scale.peak, interleave=cores, tone=frequency
        )
    measured = replace(measured, notes=(*notes, *measured.notes))
    return _Result(measured, file.name, inputs, scale.guess)


def _write(out: Path, result: _Result) -> None:
    from subnyq.scenarios.framework.style import drawing, image_bytes
    from subnyq.testbench import converter, io
    from subnyq.testbench.study.results import strict_json

    measurement = result.measurement
    picture = out if out.suffix.lower() in shown.PICTURES else out / "converter.png"
    with drawing(10, 7.5 if getattr(measurement, "linearity", None) else 5) as figure:
        converter.plot_converter(measurement, figure, title=result.title)
    outputs: dict[Path, bytes | str] = {picture: image_bytes(figure, picture.suffix[1:].lower())}
    if picture != out:
        outputs[out / "converter.json"] = strict_json(measurement.as_dict())
    for path in outputs:
        io.refuse_overwrite(path, result.inputs)
    for path, content in outputs.items():
        io.write_atomically(path, content)
        say(f"wrote {path}")
