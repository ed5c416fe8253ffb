"""True and recovered spectra, or spectrograms if there are many frames."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from subnyq._numeric import ComplexArray, FloatArray
from subnyq.scenarios.framework.plotting import frequency_axis, power_db
from subnyq.scenarios.wideband.bursts import find_bursts
from subnyq.scenarios.wideband.receiver import Spectra
from subnyq.scenarios.wideband.settings import WidebandSettings
from subnyq.scenarios.wideband.spectrum import bin_frequencies
from subnyq.scenarios.wideband.stimulus import Scene

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SPECTROGRAM_FRAMES = 8
_MOST_COLUMNS = 2000


def draw(
    figure: "Figure",
    settings: WidebandSettings,
    scene: Scene | None,
    results: Mapping[str, Spectra],
) -> None:
    """Draw on `figure`."""
    many = settings.signal.frames >= _SPECTROGRAM_FRAMES
    (_spectrograms if many else _spectra)(figure, settings, scene, results)
    share = settings.aic.branches / settings.aic.window
    figure.suptitle(
        f"Recovered from {share:.0%} of the Nyquist samples at {settings.adc.bits} bits"
    )


def _spectra(
    figure: "Figure",
    settings: WidebandSettings,
    scene: Scene | None,
    results: Mapping[str, Spectra],
) -> None:
    axes = figure.subplots()
    scale, label = frequency_axis(settings.clock)
    frequencies = bin_frequencies(settings) * scale
    first_frames = [result.spectra[0] for result in results.values()]
    top = power_db(np.abs(first_frames if scene is None else scene.spectra[0]) ** 2).max()
    if scene is not None:
        true = power_db(np.abs(scene.spectra[0]) ** 2)
        axes.fill_between(frequencies, true, top - 200, step="mid", color="0.82", label="true")
    for name, spectrum in zip(results, first_frames, strict=True):
        axes.plot(frequencies, power_db(np.abs(spectrum) ** 2), ".", markersize=4, label=name)
    axes.set(xlabel=label, ylabel="Power in a bin (dB)", ylim=(top - 100, top + 5))
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1))


def _spectrograms(
    figure: "Figure",
    settings: WidebandSettings,
    scene: Scene | None,
    results: Mapping[str, Spectra],
) -> None:
    from matplotlib.patches import Rectangle

    panels = {} if scene is None else {"Nyquist rate": _levels(scene.spectra)}
    panels |= {name: _levels(result.spectra) for name, result in results.items()}
    figure.set_size_inches(9, 0.8 + 2.4 * len(panels))
    column = figure.subplots(len(panels), sharex=True, sharey=True, squeeze=False)[:, 0]
    scale, label = frequency_axis(settings.clock)
    low, high = bin_frequencies(settings)[[0, -1]] + np.array([-0.5, 0.5]) / settings.aic.frame
    extent = (0, settings.signal.frames * settings.aic.frame, low * scale, high * scale)
    top = next(iter(panels.values())).max()
    for axes, (name, levels) in zip(column, panels.items(), strict=True):
        image = axes.imshow(
            levels.T, origin="lower", aspect="auto", extent=extent, vmin=top - 50, vmax=top
        )
        axes.set(title=name, ylabel=label)
        axes.grid(False)
        for burst in find_bursts(settings, results[name]) if name in results else ():
            bottom, upper = np.array([burst.low, burst.high]) * scale / settings.clock.rate
            size = (burst.stop - burst.start, upper - bottom)
            axes.add_patch(Rectangle((burst.start, bottom), *size, fill=False, color="red"))
    column[-1].set_xlabel("Sample")
    figure.colorbar(image, ax=column, label="Power in a bin (dB)")


def _levels(spectra: ComplexArray) -> FloatArray:
    starts = np.arange(0, len(spectra), -(-len(spectra) // _MOST_COLUMNS))
    return power_db(np.maximum.reduceat(np.abs(spectra) ** 2, starts))
