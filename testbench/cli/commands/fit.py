"""``subnyq fit``: a part file from captures of a real converter."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option, Typer

from subnyq.emulator.parameters.quantities import format_quantity, parse_quantity
from subnyq.errors import InputError
from subnyq.testbench.cli import converter as shown
from subnyq.testbench.cli.options import JsonFlag, SetFlag, assignments, expands, reading_flags
from subnyq.testbench.cli.output import check_folder, print_json, say

if TYPE_CHECKING:
    from subnyq.testbench.converter import ConverterFit, ConverterMeasurement, Estimate

_KNOWN = ("adc.bits", "adc.full_scale", "adc.interleave", "clock.rate", "signal.frequency")
_SPELLINGS = ("adc.full_scale_vpp", "adc.full_scale_dbm", "adc.impedance")
_COMPARED = {"snr_db": "SNR", "sinad_db": "SINAD", "sfdr_db": "SFDR"}


def register(app: Typer) -> None:
    """Add the command."""
    app.command()(fit)


@expands(reading=reading_flags)
def fit(
    files: Annotated[
        list[Path],
        Argument(
            metavar="FILE...", help="Captures of one tone each, at several levels if you can."
        ),
    ],
    reading: dict[str, Any],
    out: Annotated[
        Path | None,
        Option(metavar="PART.toml", help="The part file; its plot goes beside it, as PART.png."),
    ] = None,
    interleave: shown.InterleaveFlag = None,
    set: SetFlag = None,
    bits: shown.BitsFlag = None,
    full_scale: shown.FullScaleFlag = None,
    tone: Annotated[
        list[str] | None,
        Option(help="An input's frequency, if above half the rate; once, or once a FILE."),
    ] = None,
    channel: shown.ChannelFlag = None,
    json: JsonFlag = False,
) -> None:
    """Fit a converter's noise, jitter, static curve and interleaving errors to its captures.

    --set takes what is known: adc.bits, and adc.full_scale, the peak input in volts.
    """
    from subnyq.testbench import converter, io
    from subnyq.testbench.converter.emulated import ConverterSettings
    from subnyq.testbench.converter.fitted import emulate_captures, misses

    values = assignments("--set", set)
    settings = ConverterSettings().with_values(values, check=False)
    if other := [path for path in values if path not in (*_KNOWN, *_SPELLINGS)]:
        raise InputError(f"--set must give one of {', '.join(_KNOWN)}, not {other[0]}")
    if "clock.rate" in values:
        reading = {"rate": settings.clock.rate} | reading
    has_volts = any(path.startswith("adc.full_scale") for path in values)
    volts = settings.adc.full_scale if has_volts else None
    tones = [parse_quantity("--tone", text, "Hz") for text in tone or ()]

    recordings = [io.open_recording(file, **reading) for file in files]
    if out:
        if out.suffix.lower() != ".toml":
            raise InputError(f"--out must name a part file that ends in .toml, not {out}")
        check_folder(out.parent)
        for path in (out, out.with_suffix(".png")):
            io.refuse_overwrite(path, [source for each in recordings for source in each.sources])
    for recording in recordings:
        for note in (note for note in recording.notes if "wrapped" in note or "--codes" in note):
            say(f"note: {recording.name}: {note}")
    first = recordings[0].read(0, min(recordings[0].samples, 1000))
    are_volts = not recordings[0].rails and (first != first.round()).any()
    result = converter.fit_converter(
        recordings,
        bits=bits or (settings.adc.bits if "adc.bits" in values else None),
        full_scale=full_scale or (volts if are_volts else None),
        interleave=settings.adc.interleave if interleave is None else interleave,
        tones=tones or ([settings.tone_frequency] if "signal.frequency" in values else []),
        channel=channel,
    )
    modelled = emulate_captures(result)
    result = replace(result, notes=(*misses(result, modelled), *result.notes))
    if json:
        print_json(result.as_dict() | {"modelled": [each.as_dict() for each in modelled]})
    else:
        _print(result, modelled)
    for note in result.notes:
        say(f"note: {note}")
    if out:
        _write(out, result, modelled, volts)


def _print(result: "ConverterFit", modelled: list["ConverterMeasurement"]) -> None:
    rate = result.sample_rate
    steps, unit = (2.0 ** (result.bits - 1), "LSB") if result.bits < 24 else (1e6, "ppm")

    def time(value: float) -> str:
        return format_quantity(float(f"{value:.3g}"), "s") if rate else f"{value:.3g} T"

    def within(estimate: "Estimate", form: Callable[[float], str], scale: float = 1) -> str:
        value, low, high = (form(scale * x) for x in (estimate.value, estimate.low, estimate.high))
        return f"{value} ({low} to {high})"

    lines = [
        ("Noise", within(result.noise, lambda x: f"{x:.3g} {unit}", steps)),
        ("SNR", within(result.snr_dbfs, "{:.2f} dBFS".format)),
        ("Jitter", within(result.jitter, time)),
    ]
    lines += [(f"Curve c{k}", within(c, "{:.3g}".format)) for k, c in result.curve.items()]
    lines += [("Curve", "none; see the notes")] * (not result.curve)
    for k, offset in enumerate(result.core_offsets):
        lines += [
            (f"Core {k}", "offset " + within(offset, lambda x: f"{x:+.3f} {unit}", steps)),
            ("", f"gain {within(result.core_gains[k], '{:+.3f}%'.format, 100)}"),
            ("", f"skew {within(result.core_skews[k], time)}"),
        ]
    at = f" at {format_quantity(rate, 'Hz')}" if rate else ""
    shown.print_lines(f"{result.bits}-bit converter{at}, with 95% intervals", lines)
    bench = [("Wander", time(result.wander))] * bool(result.wander)
    if result.generator_snr_db is not None:
        bench.append(("Generator's noise", f"{-result.generator_snr_db:.1f} dBc"))
    if bench:
        shown.print_lines("Its bench", bench)
    rows = []
    for capture, model in zip(result.captures, modelled, strict=True):
        figures = (
            f"{name} {getattr(capture.measurement, key):.1f} / {getattr(model, key):.1f}"
            for key, name in _COMPARED.items()
        )
        tone = f"{shown.frequency(capture.frequency, rate)}, {capture.level_dbfs:.2f} dBFS"
        rows.append((capture.name, f"{tone}: {', '.join(figures)}"))
    shown.print_lines("Measured / emulated with that bench, in dB", rows)


def _write(
    out: Path, result: "ConverterFit", modelled: list["ConverterMeasurement"], volts: float | None
) -> None:
    from subnyq.scenarios.framework.style import drawing, image_bytes
    from subnyq.testbench import converter, io
    from subnyq.testbench.config.part_file import part_text
    from subnyq.testbench.converter.fitted import fitted_part

    origin = "as given" if volts else "the emulator's default; fit again with --set adc.full_scale"
    comments = {
        "adc.full_scale": f"V peak, {origin}",
        "adc.noise": f"V rms; with quantisation, {result.snr_dbfs.value:.1f} dBFS",
        "adc.aperture_jitter": "s rms, with the white noise of the clock",
    }
    io.write_atomically(out, part_text(fitted_part(result, out.stem, volts), comments))
    say(f"wrote {out}")
    with drawing(11, 1.5 + 2.2 * min(len(modelled), 4)) as figure:
        converter.plot_fit(result, modelled, figure)
    io.write_atomically(out.with_suffix(".png"), image_bytes(figure, "png"))
    say(f"wrote {out.with_suffix('.png')}")
