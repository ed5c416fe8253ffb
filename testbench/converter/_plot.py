"""The picture of a converter's measurement."""

from typing import TYPE_CHECKING, Any

import numpy as np

from subnyq.testbench.converter._measure import ConverterMeasurement
from subnyq.testbench.converter._two_tone import TwoToneMeasurement

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_NAMED = 24


def plot_converter(
    measurement: ConverterMeasurement | TwoToneMeasurement,
    figure: "Figure | None" = None,
    *,
    title: str = "",
) -> "Figure":
    """Draw the spectrum, and INL and DNL if they were measured, on `figure` or on a new one."""
    from matplotlib.figure import Figure

    linearity = measurement.linearity if isinstance(measurement, ConverterMeasurement) else None
    figure = figure or Figure(figsize=(10, 7.5 if linearity else 5), layout="constrained")
    grid = figure.add_gridspec(3 if linearity else 2, 2)
    _draw_spectrum(figure.add_subplot(grid[:2, :]), measurement)
    if linearity:
        for column, (name, curve) in enumerate((("DNL", linearity.dnl), ("INL", linearity.inl))):
            axes = figure.add_subplot(grid[2, column])
            axes.plot(linearity.codes, curve, linewidth=0.8)
            axes.set(
                xlabel="Code above the lowest in the record",
                ylabel=f"{name} (LSB)",
                title=f"{name} {curve.min():+.2f} to {curve.max():+.2f} LSB",
            )
            axes.grid(alpha=0.3)
    if title:
        figure.suptitle(title, parse_math=False)
    return figure


def frequency_axis(axes: "Axes", sample_rate: float | None, label: str = "Frequency") -> None:
    """Label the x axis in Hz, or in cycles per sample without a rate."""
    from matplotlib.ticker import EngFormatter

    axes.set_xlabel(label if sample_rate else f"{label} (cycles per sample)")
    if sample_rate:
        axes.xaxis.set_major_formatter(EngFormatter("Hz"))


def _draw_spectrum(axes: "Axes", measured: ConverterMeasurement | TwoToneMeasurement) -> None:
    frequencies, levels = measured.spectrum
    floor = float(np.median(levels))
    bottom = min(floor, -measured.sfdr_db) - 20
    axes.plot(frequencies, levels, color="0.55", linewidth=0.6, label="Noise and other spurs")
    figures = {"SINAD": measured.sinad_db, "SFDR": measured.sfdr_db}
    if isinstance(measured, ConverterMeasurement):
        axes.vlines(measured.frequency, bottom, 0, color="C0", label="Tone")
        names = ["image" if h.order == -1 else str(h.order) for h in measured.harmonics]
        groups: dict[str, Any] = {
            "Harmonics": zip(names, measured.harmonics, strict=True),
            "Interleaving": [(spur.name, spur) for spur in measured.spurs[:_MOST_NAMED]],
        }
        others = {"SNR": measured.snr_db, "THD": measured.thd_db}
        ending = f"    ENOB {measured.enob:.2f}"
        if measured.level_dbfs is not None:
            ending += f" at {measured.level_dbfs:.1f} dBFS"
    else:
        peaks = 20 * np.log10(np.divide(measured.amplitudes, max(measured.amplitudes)))
        axes.vlines(measured.frequencies, bottom, peaks, color="C0", label="Tones")
        groups = {"Products": [(product.name, product) for product in measured.products]}
        others, ending = {"IMD2": measured.imd2_db, "IMD3": measured.imd3_db}, ""
    for colour, (label, lines) in zip(("C1", "C2"), groups.items(), strict=False):
        visible = [(name, line) for name, line in lines if line.level_db > floor + 6]
        for index, (name, line) in enumerate(visible):
            place = (line.frequency, line.level_db)
            axes.vlines(place[0], bottom, place[1], color=colour, label="" if index else label)
            turned = 90 * (label != "Harmonics")
            axes.annotate(
                name,
                place,
                (0, 3),
                textcoords="offset points",
                ha="center",
                size=8,
                rotation=turned,
            )
    axes.axhline(-measured.sfdr_db, color="C3", linestyle=":", label="Largest spur")
    shown = [f"{name} {db:.2f} dB" for name, db in (figures | others).items() if db is not None]
    axes.set(ylabel="Level (dBc)", ylim=(bottom, 5), title="    ".join(shown) + ending)
    frequency_axis(axes, measured.sample_rate)
    axes.margins(x=0.01)
    axes.grid(alpha=0.3)
    axes.legend(loc="best", fontsize=8)
