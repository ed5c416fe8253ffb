"""What ``characterize`` and ``fit`` share: their flags, and how they show a measurement."""

from typing import TYPE_CHECKING, Annotated

from typer import Option

from subnyq.emulator.parameters.quantities import format_quantity
from subnyq.testbench.cli.output import print_text

if TYPE_CHECKING:
    from subnyq.testbench.converter import ConverterMeasurement, Interleaving, TwoToneMeasurement

Lines = list[tuple[str, str]]

BitsFlag = Annotated[int | None, Option(help="Width of the converter behind FILE.")]
FullScaleFlag = Annotated[
    float | None, Option(help="Or the peak of a full-scale tone, in the units of FILE.")
]
ChannelFlag = Annotated[int | None, Option(help="Channel of FILE to measure, from 0.")]
InterleaveFlag = Annotated[
    int | None, Option(metavar="N", help="Measure offset, gain and skew of N interleaved cores.")
]
PICTURES = (".png", ".svg", ".pdf")
_MOST_LISTED = 16


def print_lines(title: str, lines: Lines) -> None:
    width = max(len(name) for name, _ in lines) + 2
    print_text(title, *(f"  {name:<{width}}{text}" for name, text in lines))


def frequency(value: float, rate: float | None) -> str:
    return format_quantity(value, "Hz") if rate else f"{value:.6g} cycles a sample"


def tone_lines(measured: "ConverterMeasurement", guess: str = "") -> Lines:
    """The figures of one tone; `guess` is what was assumed about full scale."""
    rate = measured.sample_rate
    lines = [
        ("Samples", str(measured.samples)),
        ("Tone", f"{frequency(measured.frequency, rate)}, peak {measured.amplitude:.5g}"),
        ("Level", f"{measured.level_dbfs:.2f} dBFS" + f", assuming {guess}" * bool(guess)),
        ("SINAD", f"{measured.sinad_db:.2f} dB"),
        ("SNR", f"{measured.snr_db:.2f} dB"),
        ("THD", _dbc(measured.thd_db)),
        ("SFDR", f"{measured.sfdr_db:.2f} dBc, at {frequency(measured.spur_frequency, rate)}"),
        (
            "ENOB",
            f"{measured.enob:.2f} bits at this level, "
            f"{measured.enob_full_scale:.2f} referred to full scale",
        ),
    ]
    if measured.image_db is not None:
        lines.append(("Image", _dbc(measured.image_db)))
    if measured.linearity is None:
        lines.append(("INL, DNL", f"not measured: {measured.linearity_note}"))
    else:
        lines += [("INL", f"{measured.inl:.2f} LSB"), ("DNL", f"{measured.dnl:.2f} LSB")]
    return lines + (_core_lines(measured.interleaving, rate) if measured.interleaving else [])


def two_tone_lines(measured: "TwoToneMeasurement", guess: str = "") -> Lines:
    """The figures of two tones."""
    rate, levels = measured.sample_rate, measured.levels_dbfs or ()
    lines = [
        ("Samples", str(measured.samples)),
        ("Tones", " and ".join(frequency(tone, rate) for tone in measured.frequencies)),
        (
            "Levels",
            " and ".join(f"{level:.2f} dBFS" for level in levels)
            + f", assuming {guess}" * bool(guess),
        ),
        ("IMD2", _dbc(measured.imd2_db)),
        ("IMD3", _dbc(measured.imd3_db)),
        ("IP3", "not measured" if measured.ip3_dbfs is None else f"{measured.ip3_dbfs:.1f} dBFS"),
        ("SFDR", f"{measured.sfdr_db:.2f} dBc"),
        ("SINAD", f"{measured.sinad_db:.2f} dB"),
    ]
    largest = sorted(measured.products, key=lambda product: -product.level_db)[:6]
    return lines + [
        (p.name, f"{_dbc(p.level_db)}, at {frequency(p.frequency, rate)}") for p in largest
    ]


def _dbc(level: float | None) -> str:
    return "not measured" if level is None else f"{level:.2f} dBc"


def _core_lines(cores: "Interleaving", rate: float | None) -> Lines:
    lines = []
    for k, (offset, gain, skew) in enumerate(
        zip(cores.offsets, cores.gains, cores.skews, strict=True)
    ):
        late = format_quantity(float(f"{skew:.3g}"), "s") if rate else f"{skew:.3g} periods"
        lines.append((f"Core {k}", f"offset {offset:+.4g}, gain {100 * gain:+.3f}%, skew {late}"))
    for spur in cores.spurs[:_MOST_LISTED]:
        place = frequency(spur.frequency, rate)
        lines.append((spur.name, f"{_dbc(spur.level_db)}, at {place}, from {spur.cause}"))
    return [*lines, ("Without them", f"SINAD {cores.sinad_without_db:.2f} dB")]
