"""The spectrum of a sequence, between its bins too, and what the receiver measured of it."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from subnyq._numeric import Array
from subnyq.estimators.sequences import Bands, Hardware
from subnyq.scenarios.blocker import on_air
from subnyq.scenarios.blocker.on_air import Air, Baseband
from subnyq.scenarios.blocker.pattern import signed
from subnyq.scenarios.blocker.receiver import Reception
from subnyq.scenarios.blocker.settings import BlockerSettings
from subnyq.scenarios.framework.plotting import frequency_axis, power_db

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_POINTS_PER_BIN = 32
_MOST_POINTS = 2**17
_BASEBAND_POINTS = 64


def plot_spectrum(
    axes: "Axes",
    chips: Array,
    bands: Bands,
    bin_width: float = 1.0,
    low_pass: Hardware | None = None,
) -> None:
    """The gain of `chips` from DC to half the chip rate, with both bands shaded."""
    length = len(chips)
    points = min(_POINTS_PER_BIN, _MOST_POINTS // length)
    weights = (low_pass or Hardware()).weights(length)
    weighted = np.pad(
        weights * np.resize(chips, len(weights)), (0, -len(weights) % (points * length))
    )
    fine = power_db(np.abs(np.fft.rfft(weighted.reshape(-1, points * length).sum(0))) ** 2 / length)
    frequencies = np.arange(fine.size) * bin_width / points
    deepest = fine[points * np.abs(signed(bands.interferer, length))].max()
    bottom = float(np.clip(deepest - 20, -140, -40))
    fine = np.maximum(fine, bottom + 1)
    for name, bins, colour in (("message", bands.message, "C2"), ("notch", bands.interferer, "C3")):
        spans = [((abs(each) - 0.5) * bin_width, bin_width) for each in signed(bins, length)]
        axes.broken_barh(spans, (bottom, 200), color=colour, alpha=0.2, linewidth=0, label=name)
    axes.plot(frequencies, fine, color="0.6", linewidth=0.7, label="between bins")
    axes.plot(frequencies[::points], fine[::points], ".", color="C0", markersize=4, label="bins")
    axes.set(ylabel="Gain (dB)", xlim=(0, frequencies[-1]), ylim=(bottom, fine.max() + 5))


def draw(
    figure: "Figure",
    settings: BlockerSettings,
    air: Air | None,
    results: Mapping[str, Reception | Baseband],
) -> None:
    """A row for each designer."""
    if stepped := {name: r for name, r in results.items() if isinstance(r, Reception)}:
        _draw_steps(figure, settings, stepped)
    elif received := {name: r for name, r in results.items() if isinstance(r, Baseband)}:
        _draw_air(figure, settings, air, received)


def _averaged(x: Array, points: int) -> Array:
    """Power in dB in each of `points` bins from minus to plus half the rate."""
    taper = np.hanning(points + 1)[:-1]
    pieces = np.lib.stride_tricks.sliding_window_view(np.nan_to_num(x), points)[:: points // 2]
    power = np.mean(np.abs(np.fft.fft(pieces * taper)) ** 2, axis=0) / (points * taper @ taper)
    return power_db(np.fft.fftshift(power))


def _draw_air(
    figure: "Figure", settings: BlockerSettings, air: Air | None, results: Mapping[str, Baseband]
) -> None:
    bands, (scale, label) = settings.sequence.bands(), frequency_axis(settings.clock)
    figure.set_size_inches(11, 1 + 2.3 * len(results))
    rows = figure.subplots(len(results), 2, sharex="col", squeeze=False, width_ratios=(2, 1))
    points = min(_BASEBAND_POINTS, settings.signal.air_periods // 4 * 2)
    baseband = (np.arange(points) / points - 0.5) * scale / bands.length
    for (gains, output), (name, result) in zip(rows, results.items(), strict=True):
        plot_spectrum(gains, result.chips, bands, scale / bands.length, settings.low_pass())
        gains.set_title(name)
        received = _averaged(result.samples, points)
        output.plot(baseband, received, color="C1", label="received")
        output.set(ylabel="dBV in a bin", ylim=(received.max() - 60, received.max() + 10))
        if air is not None:
            antenna = _averaged(air.wanted + air.unwanted, 8 * bands.length)
            at = np.abs(np.linspace(-0.5, 0.5, len(antenna), endpoint=False)) * scale
            gains.plot(at, antenna - antenna.max(), color="0.1", linewidth=0.9, label="antenna")
            message = on_air.nominal_output(settings, air.wanted, result.chips)
            output.plot(
                baseband, _averaged(message, points), "--", color="C2", label="message alone"
            )
            scores = on_air.score(settings, air, result)
            gains.set_title(f"{name}: rejection {scores['rejection_db']:.1f} dB")
            output.set_title(f"Baseband: SINAD {scores['sinad_db']:.1f} dB")
    handles = [line for axes in rows[0] for line in axes.get_legend_handles_labels()[0]]
    figure.legend(handles=handles, loc="outside right upper")
    for axes in rows[-1]:
        axes.set_xlabel(label)


def _draw_steps(
    figure: "Figure", settings: BlockerSettings, results: Mapping[str, Reception]
) -> None:
    bands = settings.sequence.bands()
    scale, label = frequency_axis(settings.clock)
    bins = signed(np.concatenate([bands.message, bands.interferer]), bands.length).astype(float)
    bins[bands.message.size :] += settings.blocker.offset
    figure.set_size_inches(9, 1 + 2.2 * len(results))
    column = figure.subplots(len(results), sharex=True, squeeze=False)[:, 0]
    for axes, (name, result) in zip(column, results.items(), strict=True):
        plot_spectrum(axes, result.chips, bands, scale / bands.length, settings.low_pass())
        gains = np.concatenate([result.message_gains, result.blocker_gains])
        measured = power_db(gains / np.sinc(bins / bands.length) ** 2)
        axes.plot(np.abs(bins) * scale / bands.length, measured, "x", color="C1", label="measured")
        axes.set_title(
            f"{name}: rejection {result.rejection_db:.1f} dB, SINAD {result.sinad_db:.1f} dB"
        )
    column[0].legend(loc="upper left", bbox_to_anchor=(1, 1))
    column[-1].set_xlabel(label)
    figure.suptitle(
        f"Blocker {settings.blocker.excess_db:g} dB above the message; "
        "gains are shown without the droop of a chip"
    )
