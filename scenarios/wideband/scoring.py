"""How close the recovered spectra come to the truth."""

import numpy as np

from subnyq.scenarios.metrics import Metric, Score, Share, decibels
from subnyq.scenarios.wideband.receiver import Spectra
from subnyq.scenarios.wideband.settings import WidebandSettings
from subnyq.scenarios.wideband.spectrum import subchannel_powers
from subnyq.scenarios.wideband.stimulus import Scene

METRICS = (
    Metric("nmse_db", "Energy of the spectrum's error over its own; the mean of the trials' dB."),
    Metric(
        "peak_match",
        "Among frames whose strongest sub-channel is 10 dB over the median, the share in which "
        "the strongest recovered one is the same or a neighbour.",
        "rate",
        "higher",
    ),
)


def score(settings: WidebandSettings, scene: Scene, result: Spectra) -> dict[str, Score]:
    """One trial's scores."""
    error = np.sum(np.abs(result.spectra - scene.spectra) ** 2)
    return {
        "nmse_db": decibels(error, np.sum(np.abs(scene.spectra) ** 2)),
        "peak_match": _peak_match(settings, scene, result),
    }


def _peak_match(settings: WidebandSettings, scene: Scene, result: Spectra) -> Share:
    true, found = (subchannel_powers(settings, s) for s in (scene.spectra, result.spectra))
    peaked = (true.max(axis=1) >= 10 * np.median(true, axis=1)) & true.any(axis=1)
    distance = np.abs(true.argmax(axis=1) - found.argmax(axis=1))
    if not settings.signal.real:  # the two ends of an I/Q band are neighbours
        distance = np.minimum(distance, true.shape[1] - distance)
    return Share(np.sum(peaked & (distance <= 1) & found.any(axis=1)), np.sum(peaked))
