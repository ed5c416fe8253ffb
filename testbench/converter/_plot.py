"""The picture of a converter's measurement."""

from typing import TYPE_CHECKING

import numpy as np

from subnyq.testbench.converter._measure import ConverterMeasurement

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def plot_converter(
    measurement: ConverterMeasurement, figure: "Figure | None" = None, *, title: str = ""
) -> "Figure":
    """Draw the spectrum, and INL and DNL if they were measured, on `figure` or on a new one."""
    from matplotlib.figure import Figure

    linearity = measurement.linearity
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


def _draw_spectrum(axes: "Axes", measurement: ConverterMeasurement) -> None:
    from matplotlib.ticker import EngFormatter

    frequencies, levels = measurement.spectrum
    floor = float(np.median(levels))
    bottom = min(floor, -measurement.sfdr_db) - 20
    axes.plot(frequencies, levels, color="0.55", linewidth=0.6, label="Noise and other spurs")
    axes.vlines(measurement.frequency, bottom, 0, color="C0", label="Tone")
    visible = [harmonic for harmonic in measurement.harmonics if harmonic.level_db > floor + 6]
    for harmonic in visible:
        place = (harmonic.frequency, harmonic.level_db)
        label = "Harmonics" if harmonic is visible[0] else ""
        axes.vlines(place[0], bottom, place[1], color="C1", label=label)
        name = "image" if harmonic.order == -1 else str(harmonic.order)
        axes.annotate(name, place, (0, 3), textcoords="offset points", ha="center", fontsize=8)
    axes.axhline(-measurement.sfdr_db, color="C3", linestyle=":", label="Largest spur")
    figures = [f"SINAD {measurement.sinad_db:.2f} dB", f"SNR {measurement.snr_db:.2f} dB"]
    if measurement.thd_db is not None:
        figures.append(f"THD {measurement.thd_db:.2f} dB")
    figures += [f"SFDR {measurement.sfdr_db:.2f} dB", f"ENOB {measurement.enob:.2f}"]
    axes.set(
        xlabel="Frequency" if measurement.sample_rate else "Frequency (cycles per sample)",
        ylabel="Level (dBc)",
        ylim=(bottom, 5),
        title="    ".join(figures),
    )
    if measurement.sample_rate:
        axes.xaxis.set_major_formatter(EngFormatter("Hz"))
    axes.margins(x=0.01)
    axes.grid(alpha=0.3)
    axes.legend(loc="best", fontsize=8)
