"""A spectrum analyser's screen: levels over frequency, and a waterfall under it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from subnyq._numeric import FloatArray
from subnyq.emulator.parameters.quantities import format_quantity
from subnyq.estimators.multiband import Survey
from subnyq.scenarios.framework.plotting import frequency_axis, power_db
from subnyq.scenarios.monitor.back_end import Findings
from subnyq.scenarios.monitor.kinds import KINDS
from subnyq.scenarios.monitor.scene import Scene
from subnyq.scenarios.monitor.settings import MonitorSettings

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_WATERFALLS = 3
_MOST_ROWS = 400
_MOST_BOXES = 500
_MOST_MARKERS = 8
_UNDER_FLOOR_DB = 8
_FOUND = "#d55e00"


@dataclass(frozen=True)
class _Scales:
    """From cycles a sample, samples and volts squared to what the axes show."""

    settings: MonitorSettings

    def frequency(self, cycles: ArrayLike) -> FloatArray:
        offset = self.settings.signal.center / self.settings.clock.rate
        return np.asarray((np.asarray(cycles) + offset) * self.axis()[0])

    def axis(self) -> tuple[float, str]:
        """The factor from cycles a sample, and the label."""
        clock = self.settings.clock
        if clock.rate != 1 and max(clock.rate, abs(self.settings.signal.center)) >= 1e6:
            return clock.rate / 1e6, "Frequency (MHz)"
        return frequency_axis(clock)

    def level(self, power: ArrayLike) -> FloatArray:
        return power_db(np.asarray(power, float) / self.settings.milliwatt)

    def time(self) -> tuple[float, str]:
        """The factor from samples, and the label."""
        rate = self.settings.clock.rate
        if rate == 1:
            return 1.0, "Sample"
        units = (("s", 1), ("ms", 1e-3), ("\N{MICRO SIGN}s", 1e-6))
        length = self.settings.signal.samples / rate
        unit, size = next(((u, s) for u, s in units if length >= 2 * s), ("ns", 1e-9))
        return 1 / (rate * size), f"Time ({unit})"

    def width(self, cycles: float) -> str:
        rate = self.settings.clock.rate
        hertz = float(f"{cycles * rate:.3g}")
        return f"{hertz:g} cycles/sample" if rate == 1 else format_quantity(hertz, "Hz")


def draw(
    figure: "Figure",
    settings: MonitorSettings,
    scene: Scene | None,
    results: Mapping[str, Findings],
) -> None:
    """Draw on `figure`. Floor, threshold and markers are those of the first estimator."""
    surveys, scales = {name: r.survey for name, r in results.items()}, _Scales(settings)
    first, shown = next(iter(surveys.values())), list(surveys)[:_MOST_WATERFALLS]
    figure.set_size_inches(10, 4.2 + 2.4 * len(shown))
    top, *lower = figure.subplots(
        1 + len(shown), sharex=True, height_ratios=[3.2, *[2.4] * len(shown)]
    )
    floor = float(scales.level(np.median(first.noise_floor)))
    peak = max(float(scales.level(first.waterfall.max())), floor + 20)
    floor = max(floor, peak - 140)
    _spectrum(top, scales, surveys)
    top.set_ylim(floor - _UNDER_FLOOR_DB, peak + 0.22 * (peak - floor))
    _markers(top, scales, first)
    if scene:
        _truth(top, scales, scene)
    top.legend(loc="upper left", bbox_to_anchor=(1, 1), ncols=1 + len(surveys) // 12)
    for axes, name in zip(lower, shown, strict=True):
        _waterfall(axes, scales, surveys[name], (floor - 3, peak))
        if len(surveys) > 1:
            axes.set_title(name, parse_math=False)
    lower[-1].set_xlabel(scales.axis()[1])
    lower[-1].ticklabel_format(axis="x", useOffset=False)
    share = KINDS[settings.receiver.kind].sample_fraction(settings)
    figure.suptitle(
        f"{settings.receiver.kind}: {share:.0%} of the Nyquist samples at {settings.adc.bits} bits"
    )
    terms = (
        f"False alarms {first.pfa:g} for each band of {scales.width(np.diff(first.band_edges)[0])} "
        f"and decision of {first.decision} samples"
    )
    undecided = (
        "No decisions. The floor is the estimate's standard error, and the threshold 3 of it"
    )
    top.set_title(terms if first.pfa else undecided, color="0.35", fontsize=9)


def _spectrum(axes: "Axes", scales: _Scales, surveys: Mapping[str, Survey]) -> None:
    first = next(iter(surveys.values()))
    x = scales.frequency(first.frequencies)
    # Estimators leave the noise out. An analyser's trace rests on it, and so does the threshold.
    peaks = scales.level(first.waterfall.max(axis=0) + first.noise_floor)
    axes.plot(x, peaks, color="0.72", lw=0.7, label="peak hold")
    for name, survey in surveys.items():
        levels = scales.level(survey.spectrum + survey.noise_floor * bool(survey.pfa))
        label = name if len(surveys) > 1 else "average"
        axes.plot(scales.frequency(survey.frequencies), levels, label=label)
    axes.plot(x, scales.level(first.threshold), "--", color="#b00020", lw=1, label="threshold")
    axes.plot(x, scales.level(first.noise_floor), ":", color="0.1", lw=1.2, label="noise floor")
    axes.set_xlim(*scales.frequency(first.band_edges[[0, -1]]))
    axes.set_ylabel(f"dBm in {scales.width(first.frequencies[1] - first.frequencies[0])}")


def _markers(axes: "Axes", scales: _Scales, survey: Survey) -> None:
    """The level of the strongest entries, one for each stretch of the band."""
    marked: list[float] = []
    apart = float(survey.band_edges[-1] - survey.band_edges[0]) / 30
    for found in sorted(survey.emitters, key=lambda found: -found.power):
        centre = (found.low + found.high) / 2
        if any(found.low - apart < other < found.high + apart for other in marked):
            continue
        bins = np.abs(survey.frequencies - centre) <= (found.high - found.low) / 2 + apart / 8
        height = scales.level(np.fmax(survey.waterfall[:, bins], survey.threshold[bins]).max())
        spot = float(scales.frequency(centre)), float(height) + 2
        axes.plot(*spot, "v", color=_FOUND, label=None if marked else "found")
        axes.annotate(
            f"{scales.level(found.power):.1f} dBm", spot, (0, 6), textcoords="offset points",
            ha="center", color=_FOUND, fontsize=8,
        )  # fmt: skip
        marked.append(centre)
        if len(marked) == _MOST_MARKERS:
            break


def _truth(axes: "Axes", scales: _Scales, scene: Scene) -> None:
    for index, emitter in enumerate(sorted(scene.emitters, key=lambda e: e.frequency)):
        low, high = scales.frequency(emitter.band)
        axes.axvspan(low, high, color="#009e73", alpha=0.13, label=None if index else "on the air")
        if len(scene.emitters) <= _MOST_MARKERS:
            axes.text(
                (low + high) / 2, 0.99 - 0.05 * (index % 2),
                f"{emitter.name}: {emitter.kind}, {emitter.level:g} dBm",
                transform=axes.get_xaxis_transform(), ha="center", va="top", fontsize=7.5,
                color="#00664a", parse_math=False, in_layout=False,
            )  # fmt: skip


def _waterfall(axes: "Axes", scales: _Scales, survey: Survey, limits: tuple[float, float]) -> None:
    from matplotlib.patches import Rectangle

    rows, (factor, label) = len(survey.waterfall), scales.time()
    merged = -(-rows // _MOST_ROWS)
    levels = scales.level(np.maximum.reduceat(survey.waterfall, np.arange(0, rows, merged)))
    left, right = scales.frequency(survey.band_edges[[0, -1]])
    extent = left, right, len(levels) * merged * survey.row_samples * factor, 0
    image = axes.imshow(
        levels, aspect="auto", extent=extent, vmin=limits[0], vmax=limits[1], cmap="viridis"
    )
    axes.set(ylabel=label, ylim=(scales.settings.signal.samples * factor, 0))
    axes.grid(False)
    margin = (right - left) / 250  # keeps a narrow emitter visible inside its box
    for found in sorted(survey.emitters, key=lambda found: -found.power)[:_MOST_BOXES]:
        low, high = scales.frequency([found.low, found.high]) + np.array([-margin, margin])
        size = high - low, (found.stop - found.start) * factor
        axes.add_patch(Rectangle((low, found.start * factor), *size, fill=False, ec="#ff8c42"))
    axes.figure.colorbar(image, cax=axes.inset_axes((1.02, 0, 0.02, 1)), label="dBm")
