"""How close the recovered spectra come to the truth."""

import numpy as np

from subnyq.scenarios.framework.alignment import NMSE_ALIGNED, nmse_aligned_db
from subnyq.scenarios.framework.metrics import Metric, Score, Share, decibels
from subnyq.scenarios.wideband import occupancy
from subnyq.scenarios.wideband.receiver import Spectra
from subnyq.scenarios.wideband.settings import WidebandSettings
from subnyq.scenarios.wideband.spectrum import frame_samples, subchannel_powers
from subnyq.scenarios.wideband.stimulus import Scene

SUCCESS_ERROR = 0.01
"""The relative error under which a recovery counts as a success."""

METRICS = (
    Metric("nmse_db", "Energy of the spectrum's error over its own; the mean of the trials' dB."),
    Metric("success", "Share of trials with a relative error under 1%.", "rate", "higher"),
    Metric("pd", "Share of occupied sub-channels that are declared occupied.", "rate", "higher"),
    Metric("pfa", "Share of vacant sub-channels that are declared occupied.", "rate"),
    Metric(
        "peak_match",
        "Among frames whose strongest sub-channel is 10 dB over the median, the share in which "
        "the strongest recovered one is the same or a neighbour.",
        "rate",
        "higher",
    ),
    NMSE_ALIGNED,
)


def score(settings: WidebandSettings, scene: Scene, result: Spectra) -> dict[str, Score]:
    """One trial's scores. A recording has no known occupancy, and no sparse truth to hit."""
    error = np.sum(np.abs(result.spectra - scene.spectra) ** 2)
    energy = np.sum(np.abs(scene.spectra) ** 2)
    recovered = frame_samples(settings, result.spectra)
    aligned = nmse_aligned_db(
        scene.samples, recovered, samples=len(recovered), frame=settings.aic.frame
    )
    scores: dict[str, Score] = {
        "nmse_db": decibels(error, energy),
        # A real frame's spectrum weighs its two end bins otherwise than its samples do.
        "nmse_aligned_db": min(aligned, decibels(error, energy)),
        "peak_match": _peak_match(settings, scene, result),
    }
    if scene.occupied is not None:
        found = occupancy.decide(settings, result)
        scores["success"] = bool(error < SUCCESS_ERROR**2 * energy)
        scores["pd"] = occupancy.share_found(found, scene.occupied)
        vacant = ~scene.occupied if scene.vacant is None else scene.vacant
        scores["pfa"] = occupancy.share_found(found, vacant)
    return scores


def _peak_match(settings: WidebandSettings, scene: Scene, result: Spectra) -> Share:
    true, found = (subchannel_powers(settings, s) for s in (scene.spectra, result.spectra))
    peaked = (true.max(axis=1) >= 10 * np.median(true, axis=1)) & true.any(axis=1)
    distance = np.abs(true.argmax(axis=1) - found.argmax(axis=1))
    if not settings.signal.real:  # the two ends of an I/Q band are neighbours
        distance = np.minimum(distance, true.shape[1] - distance)
    return Share(np.sum(peaked & (distance <= 1) & found.any(axis=1)), np.sum(peaked))
