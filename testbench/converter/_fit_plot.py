"""The picture of a fit: each capture beside its emulation."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from subnyq.testbench.converter._measure import ConverterMeasurement
from subnyq.testbench.converter._model import ConverterFit, FittedCapture
from subnyq.testbench.converter._plot import frequency_axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_SPECTRA = 4
_POINTS = 256


def plot_fit(
    fit: ConverterFit, modelled: Sequence[ConverterMeasurement], figure: "Figure | None" = None
) -> "Figure":
    """Draw measured against modelled: the spectra of the first captures, and SNR by frequency.

    Args:
        fit: From `fit_converter`.
        modelled: From `emulate_captures`.
        figure: The one to draw on; by default a new one.

    Returns:
        The figure.
    """
    from matplotlib.figure import Figure

    rows = min(len(fit.captures), _MOST_SPECTRA)
    figure = figure or Figure(figsize=(11, 1.5 + 2.2 * rows), layout="constrained")
    grid = figure.add_gridspec(rows, 2, width_ratios=(3, 2))
    for row in range(rows):
        axes = figure.add_subplot(grid[row, 0])
        _draw_pair(axes, fit.captures[row], modelled[row])
        if row == 0:
            axes.legend(ncols=2, fontsize=8, loc="best")
        if row == rows - 1:
            frequency_axis(axes, fit.sample_rate)
        else:
            axes.tick_params(labelbottom=False)
    _draw_snr(figure.add_subplot(grid[:, 1]), fit)
    return figure


def _draw_pair(axes: "Axes", capture: FittedCapture, modelled: ConverterMeasurement) -> None:
    measured = capture.measurement
    lowest = 0.0
    for result, label, colour, style in (
        (measured, "Measured", "C0", {"marker": "o", "markerfacecolor": "none"}),
        (modelled, "Modelled", "C1", {"marker": "x"}),
    ):
        frequencies, levels = result.spectrum
        starts = np.arange(0, len(levels) - 1, max(1, len(levels) // _POINTS))
        held = np.maximum.reduceat(levels, starts)
        axes.plot(frequencies[starts], held, color=colour, linewidth=0.8, label=label)
        floor = float(np.median(held))
        lowest = min(lowest, floor)
        lines = [(h.frequency, h.level_db) for h in result.harmonics if h.level_db > floor + 3]
        lines += [(s.frequency, s.level_db) for s in result.spurs if s.level_db > floor + 3]
        for frequency, level in lines:
            axes.plot([frequency], [level], color=colour, markersize=6, **style)  # type: ignore[arg-type]
        for harmonic in result.harmonics if result is measured else ():
            if harmonic.level_db > floor + 3:
                place = harmonic.frequency, harmonic.level_db
                axes.vlines(place[0], floor, place[1], color=colour, linewidth=0.8)
                axes.annotate(
                    str(harmonic.order), place, (5, 1), textcoords="offset points", size=8
                )
    axes.vlines(measured.frequency, lowest - 10, 0, color="0.4", linewidth=1)
    axes.set(ylabel="Level (dBc)", ylim=(lowest - 10, 3))
    title = f"{capture.name}: SNR {measured.snr_db:.1f} dB, modelled {modelled.snr_db:.1f} dB"
    axes.set_title(title, parse_math=False)
    axes.margins(x=0.01)


def _draw_snr(axes: "Axes", fit: ConverterFit) -> None:
    """Without interleaving spurs, which the spectra show."""
    rate, highest = fit.sample_rate or 1.0, max(capture.frequency for capture in fit.captures)
    frequencies = np.linspace(0, min(max(rate / 2, 1.2 * highest), 2 * highest), 200)
    generator = 10 ** (-fit.generator_snr_db / 10) if fit.generator_snr_db else 0.0
    groups: dict[int, list[FittedCapture]] = {}
    for capture in fit.captures:
        groups.setdefault(round(capture.level_dbfs), []).append(capture)
    for index, (_, captures) in enumerate(sorted(groups.items(), reverse=True)):
        level, colour = float(np.mean([c.level_dbfs for c in captures])), f"C{index + 2}"
        floor = 10 ** (-(fit.snr_dbfs.value + level) / 10)
        own = floor + (math.tau * frequencies * fit.jitter.value) ** 2
        bench = generator + (math.tau * frequencies * fit.wander) ** 2
        label = f"{level:.1f} dBFS"
        axes.plot(
            frequencies, -10 * np.log10(own + bench), color=colour, label=f"{label}, modelled"
        )
        if generator or fit.wander:
            axes.plot(frequencies, -10 * np.log10(own), "--", color=colour, label="converter alone")
        points = [(c.frequency, _snr_without_spurs(c.measurement)) for c in captures]
        axes.plot(*zip(*points, strict=True), "o", color=colour, label="measured")
    frequency_axis(axes, fit.sample_rate, "Input frequency")
    low, high = axes.get_ylim()
    axes.set(ylabel="SNR (dB)", ylim=(low - 1 - (high - low) / 3, high + 1))
    axes.set_title("SNR without interleaving spurs" if fit.core_gains else "SNR")
    axes.locator_params(axis="x", nbins=5)
    axes.legend(fontsize=8, ncols=min(len(groups), 2), loc="lower left")


def _snr_without_spurs(measured: ConverterMeasurement) -> float:
    if measured.interleaving is None:
        return measured.snr_db
    harmonics = 10 ** (measured.thd_db / 10) if measured.thd_db else 0.0
    unwanted = 10 ** (-measured.interleaving.sinad_without_db / 10)
    return -10 * math.log10(max(unwanted - harmonics, 1e-4 * unwanted))
