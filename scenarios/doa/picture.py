"""One trial: the array, and each estimator's spectrum or track."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from subnyq._numeric import FloatArray
from subnyq.estimators import doa
from subnyq.scenarios.doa.receiver import Bearings, angle_label
from subnyq.scenarios.doa.settings import DoaSettings
from subnyq.scenarios.framework.plotting import power_db

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_FLOOR_DB = -50.0
_AZIMUTH_BINS = 120


def draw(
    figure: "Figure",
    settings: DoaSettings,
    truth: FloatArray | None,
    results: Mapping[str, Bearings],
) -> None:
    """`truth` holds the true angles, (time or 1, sources), if they are known."""
    main, layout = figure.subplots(1, 2, width_ratios=(3, 1))
    if truth is not None and not doa.is_line(settings.positions):
        truth = truth % 360
    (_draw_tracks if settings.receiver.window else _draw_spectra)(main, settings, truth, results)
    if main.get_legend_handles_labels()[0]:
        main.legend(fontsize="small")

    x, y, _ = settings.positions.T
    layout.plot(x, y, "o", color="0.3", markersize=4)
    for dropped in {result.dropped for result in results.values()}:
        layout.plot(x[list(dropped)], y[list(dropped)], "x", color="tab:red", markersize=9)
    unit = "m" if settings.rails == 1 else "wavelengths"
    layout.set(title="Elements", xlabel=f"x ({unit})", ylabel=f"y ({unit})")
    layout.set_aspect("equal", adjustable="datalim")


def _draw_spectra(
    axes: "Axes", settings: DoaSettings, truth: FloatArray | None, results: Mapping[str, Bearings]
) -> None:
    is_real = settings.rails == 1
    for row, (name, result) in enumerate(results.items()):
        grid, spectrum = _over_angle(result.latest)
        level = spectrum / (spectrum.max() or 1)
        (line,) = axes.plot(grid, level if is_real else power_db(level), linewidth=1.1, label=name)
        found = result.latest.angles
        top = np.full(len(found), 0.975 - 0.025 * row)
        axes.plot(found, top, "v", color=line.get_color(), transform=axes.get_xaxis_transform())
    for index, angle in enumerate([] if truth is None else truth[len(truth) // 2]):
        axes.axvline(angle, color="0.4", linestyle=":", label=None if index else "truth")
    headroom = 0.05 + 0.03 * len(results)
    axes.set(
        title="Spatial spectrum and estimates",
        xlabel=f"Angle ({angle_label(settings)})",
        ylabel="Density of votes, relative" if is_real else "Spectrum (dB from its peak)",
        xlim=(-90, 90) if doa.is_line(settings.positions) else (0, 360),
        ylim=(0, 1 + headroom) if is_real else (_FLOOR_DB, -_FLOOR_DB * headroom),
    )


def _over_angle(found: doa.Directions) -> tuple[FloatArray, FloatArray]:
    """The spectrum; if it spans elevation too, its highest value in each bin of azimuth."""
    if found.grid_elevations is None:
        return found.grid, found.spectrum
    width, highest = 360 / _AZIMUTH_BINS, np.zeros(_AZIMUTH_BINS)
    np.maximum.at(highest, np.rint(found.grid / width).astype(int) % _AZIMUTH_BINS, found.spectrum)
    return width * np.arange(_AZIMUTH_BINS, dtype=np.float64), highest


def _draw_tracks(
    axes: "Axes", settings: DoaSettings, truth: FloatArray | None, results: Mapping[str, Bearings]
) -> None:
    for name, result in results.items():
        times = np.repeat(result.times, result.angles.shape[1])
        axes.plot(times, result.angles.ravel(), ".", markersize=4, label=name)
    if truth is not None:
        paths = np.broadcast_to(truth, (settings.signal.snapshots, truth.shape[1]))
        axes.plot(paths, color="0.3", linewidth=0.8)[0].set_label("truth")
    axes.set(
        title=f"Tracks ({angle_label(settings)})",
        xlabel="Middle of the window (snapshots)",
        ylabel="Angle (degrees)",
    )
