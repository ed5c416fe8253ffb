"""The spectrum of a sequence, between its bins too, and what the receiver measured of it."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from subnyq._numeric import Array
from subnyq.estimators.sequences import Bands
from subnyq.scenarios.blocker.pattern import signed
from subnyq.scenarios.blocker.receiver import Reception
from subnyq.scenarios.blocker.settings import BlockerSettings
from subnyq.scenarios.framework.plotting import frequency_axis, power_db

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_POINTS_PER_BIN = 32
_MOST_POINTS = 2**17


def plot_spectrum(axes: "Axes", chips: Array, bands: Bands, bin_width: float = 1.0) -> None:
    """The gain of `chips` from DC to half the chip rate, with both bands shaded."""
    length = len(chips)
    points = min(_POINTS_PER_BIN, _MOST_POINTS // length)
    fine = power_db(np.abs(np.fft.rfft(chips, points * length)) ** 2 / length)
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


def draw(figure: "Figure", settings: BlockerSettings, results: Mapping[str, Reception]) -> None:
    """A panel for each designer."""
    bands = settings.sequence.bands()
    scale, label = frequency_axis(settings.clock)
    bins = signed(np.concatenate([bands.message, bands.interferer]), bands.length).astype(float)
    bins[bands.message.size :] += settings.blocker.offset
    figure.set_size_inches(9, 1 + 2.2 * len(results))
    column = figure.subplots(len(results), sharex=True, squeeze=False)[:, 0]
    for axes, (name, result) in zip(column, results.items(), strict=True):
        plot_spectrum(axes, result.chips, bands, scale / bands.length)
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
