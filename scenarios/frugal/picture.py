"""The estimated spectra, and beside them what each sensor reported."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from subnyq._numeric import FloatArray
from subnyq.estimators.frugal import exact_powers, power_spectrum
from subnyq.scenarios.framework.plotting import frequency_axis
from subnyq.scenarios.frugal.fusion import Fused
from subnyq.scenarios.frugal.scoring import POINTS
from subnyq.scenarios.frugal.settings import FrugalSettings
from subnyq.scenarios.frugal.stimulus import Scene

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def draw(
    figure: "Figure", settings: FrugalSettings, scene: Scene | None, results: Mapping[str, Fused]
) -> None:
    """Draw on `figure`."""
    figure.set_size_inches(11, 4.4)
    spectra, reports = figure.subplots(1, 2, width_ratios=(3, 2))
    scale, label = frequency_axis(settings.clock)
    frequencies = np.fft.fftshift(np.fft.fftfreq(POINTS)) * scale
    if scene is not None:
        true = _shape(power_spectrum(scene.reference, POINTS))
        spectra.fill_between(frequencies, true, color="0.85", label=scene.label)
    for name, result in results.items():
        style, note = ("-", "") if result.converged else (":", " (flagged)")
        spectra.plot(
            frequencies, _shape(result.estimate.spectrum(POINTS)), style, label=name + note
        )
    left = 0 if settings.signal.real else -scale / 2
    spectra.set(xlabel=label, ylabel="Power over its peak", xlim=(left, scale / 2), ylim=(0, 1.05))
    spectra.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=4, frameon=False)
    if results:
        _reports(reports, scene, *next(iter(results.items())))
    network = settings.network
    averaging = "exact powers" if network.exact else f"{network.averages} samples averaged"
    figure.suptitle(f"One bit from each of {network.sensors} sensors, {averaging}")


def _shape(spectrum: FloatArray) -> FloatArray:
    return np.asarray(np.fft.fftshift(spectrum) / spectrum.max())


def _reports(axes: "Axes", scene: Scene | None, name: str, result: Fused) -> None:
    votes = result.votes
    lags = result.estimate.autocorrelation if scene is None else scene.autocorrelation
    ratios = exact_powers(votes.filters, lags) / votes.thresholds
    order = np.argsort(ratios)
    ratios, bits = ratios[order], votes.bits[order]
    for chosen, marker, color, label in (
        (bits, "^", "0.15", "reported 1"),
        (~bits, "v", "0.6", "reported 0"),
        (bits != (ratios >= 1), "o", "red", "contradicted" if scene is None else "wrong"),
    ):
        face, size = ("none", 9) if marker == "o" else (color, 4)
        axes.plot(
            np.flatnonzero(chosen), ratios[chosen], marker, color=color, markerfacecolor=face,
            markersize=size, label=f"{label} ({chosen.sum()})",
        )  # fmt: skip
    axes.axhline(1, color="0.4", linewidth=0.8)
    source = f"Power by {name}" if scene is None else "Exact power"
    axes.set(xlabel="Sensors heard, by power", ylabel=f"{source} over threshold")
    axes.legend(loc="upper left")
