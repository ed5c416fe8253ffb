"""Each detector's decisions beside the truth, or its map beside a recording's spectrogram."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from subnyq._numeric import FloatArray
from subnyq.emulator.signals.recording import Recording
from subnyq.scenarios.framework.plotting import power_db
from subnyq.scenarios.holes.receiver import HoleMap
from subnyq.scenarios.holes.settings import HolesSettings
from subnyq.scenarios.holes.stimulus import Band, Replay, recorded_window

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_COLUMNS = 1000
_MOST_SUBCHANNELS = 1000
_BUSY, _HOLE, _LOST, _WRONG = "#3b4252", "#8fd0a8", "#f0c050", "#e0202a"


def draw(
    figure: "Figure",
    settings: HolesSettings,
    truth: Band | Replay | None,
    results: Mapping[str, HoleMap],
) -> None:
    """Draw on `figure`."""
    if not results:
        return
    if isinstance(truth, Band):
        _decisions(figure, truth, results)
    else:
        _maps(figure, settings, truth, results)
    share = settings.graph.matrix().shape[0] / settings.window_samples
    figure.suptitle(f"Spectrum holes from {share:.1%} of the Nyquist samples")


def _frequencies(result: HoleMap) -> tuple[FloatArray, str]:
    """The sub-channels' borders in a readable unit, and that unit."""
    if result.unit != "Hz":
        return result.edges, result.unit
    edges = result.edges + (result.center_frequency or 0)
    return (edges / 1e6, "MHz") if np.abs(edges).max() >= 1e6 else (edges / 1e3, "kHz")


def _paint(axes: "Axes", codes: FloatArray, colours: list[str], extent: list[float]) -> None:
    from matplotlib.colors import ListedColormap

    left, right, bottom, top = extent
    axes.imshow(
        codes, cmap=ListedColormap(colours), vmin=0, vmax=len(colours) - 1, origin="lower",
        aspect="auto", interpolation="nearest", extent=(left, right, bottom, top),
    )  # fmt: skip
    axes.grid(False)


def _legend(figure: "Figure", labels: Mapping[str, str]) -> None:
    from matplotlib.patches import Patch

    handles = [Patch(color=colour, label=label) for colour, label in labels.items()]
    figure.legend(handles=handles, loc="outside right upper")


def _decisions(figure: "Figure", band: Band, results: Mapping[str, HoleMap]) -> None:
    edges, unit = _frequencies(next(iter(results.values())))
    edges, occupied = edges[: _MOST_SUBCHANNELS + 1], band.occupied[:_MOST_SUBCHANNELS]
    figure.set_size_inches(10, 3.6 + 0.4 * len(results))
    strips, beliefs = figure.subplots(2, sharex=True)
    rows = [~occupied * 1]
    for result in results.values():
        vacant = result.vacant[0, :_MOST_SUBCHANNELS]
        rows.append(np.where(occupied, 3 * vacant, 2 - vacant))
    extent = [edges[0], edges[-1], -0.5, len(rows) - 0.5]
    _paint(strips, np.array(rows[::-1]), [_BUSY, _HOLE, _LOST, _WRONG], extent)
    strips.set_yticks(range(len(rows)), ["truth", *results][::-1])
    strips.hlines(np.arange(len(rows) - 1) + 0.5, edges[0], edges[-1], color="white", linewidth=3)
    beliefs.stairs(occupied, edges, fill=True, color="0.85", label="truth")
    for name, result in results.items():
        if result.probability is not None:
            centres = (edges[1:] + edges[:-1]) / 2
            beliefs.plot(centres, result.probability[0, :_MOST_SUBCHANNELS], ".", ms=4, label=name)
    beliefs.set(xlabel=f"Frequency ({unit})", ylabel="P(occupied)", ylim=(-0.05, 1.05))
    beliefs.legend(loc="center left", bbox_to_anchor=(1, 0.5))
    labels = ("occupied", "hole found", "hole not found", "declared vacant wrongly")
    _legend(figure, dict(zip((_BUSY, _HOLE, _LOST, _WRONG), labels, strict=True)))


def _maps(
    figure: "Figure", settings: HolesSettings, replay: Replay | None, results: Mapping[str, HoleMap]
) -> None:
    first = next(iter(results.values()))
    edges, unit = _frequencies(first)
    extent = [0, len(first.vacant) * first.samples, edges[0], edges[-1]]
    count = len(results) + (replay is not None)
    figure.set_size_inches(1.5 + 3.3 * max(count, 2), 5.5)
    panels = list(figure.subplots(1, count, sharex=True, sharey=True, squeeze=False)[0])
    panels[0].set_ylabel(f"Frequency ({unit})")
    for axes in panels:
        axes.set_xlabel("Sample")
        axes.locator_params(axis="x", nbins=4)
    if replay is not None:
        axes = panels.pop(0)
        length = recorded_window(settings, replay.recording)
        levels = power_db(_spectrogram(replay.recording, length, int(extent[1]) // length))
        floor, top = float(np.median(levels)), float(levels.max())
        image = axes.imshow(
            levels.T - top, origin="lower", aspect="auto", extent=extent, vmin=floor - top, vmax=0
        )
        axes.set_title("Nyquist-rate spectrogram")
        axes.grid(False)
        figure.colorbar(image, ax=axes, label="dB", pad=0.02)
    for axes, (name, result) in zip(panels, results.items(), strict=True):
        starts = np.arange(0, len(result.vacant), -(-len(result.vacant) // _MOST_COLUMNS))
        vacant = np.logical_and.reduceat(result.vacant, starts)
        _paint(axes, (vacant * (1 + result.always_vacant)).T, [_BUSY, "#e4f3ea", _HOLE], extent)
        axes.set_title(name)
    _legend(figure, {_BUSY: "occupied or undecided", "#e4f3ea": "vacant", _HOLE: "named vacant"})


def _spectrogram(recording: Recording, length: int, windows: int) -> FloatArray:
    """Power in the receiver's own windows and bins, at most `_MOST_COLUMNS` x bins."""
    taper, step, columns = np.hanning(length), -(-windows // _MOST_COLUMNS), []
    for first in range(0, windows, step):
        samples = recording.read(first * length, min(first + step, windows) * length)
        power = np.mean(np.abs(np.fft.fft(samples.reshape(-1, length) * taper)) ** 2, axis=0)
        columns.append(np.fft.fftshift(power) if recording.is_complex else power[: length // 2])
    return np.array(columns)
