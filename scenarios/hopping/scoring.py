"""How good a set of hops and tones is."""

import math
import warnings
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from itertools import accumulate

import numpy as np

from subnyq._numeric import IntArray
from subnyq.errors import SubnyqWarning
from subnyq.estimators.hopping import Tone
from subnyq.scenarios.framework.metrics import Metric, Score, Share, decibels
from subnyq.scenarios.hopping.patterns import channel_step
from subnyq.scenarios.hopping.receiver import Reading
from subnyq.scenarios.hopping.settings import HoppingSettings
from subnyq.scenarios.hopping.stimulus import Scene

TOLERANCE = 2
"""Samples by which a hop may be off: the paper's "less than 3"."""
_POOR_FIT_DB = -3.0

METRICS = (
    Metric(
        "missed_acquisition",
        "Share of records with a hop that is missing, extra or more than 2 samples off.",
        "rate",
    ),
    Metric("timing_error", "Rms samples from a true hop to the nearest one found, if any.", "rms"),
    Metric("hops_found", "Share of the true hops found within 2 samples.", "rate", "higher"),
    Metric("false_hops", "Hops in a record that match no true one.", "positive"),
    Metric(
        "tones_found",
        "Share of the true tones that a tone within half a channel covers for over half the dwell.",
        "rate",
        "higher",
    ),
    Metric("residual_db", "Share of the received power that the tones, or long dwells, leave."),
)


def score(settings: HoppingSettings, scene: Scene, reading: Reading) -> dict[str, Score]:
    """The scores of one trial. A recording has no truth, and so only a residual."""
    residual = math.nan if math.isnan(reading.residual) else decibels(reading.residual)
    scores: dict[str, Score] = {"residual_db": residual}
    if scene.hops is None:
        if not reading.has_tones:
            warnings.warn(
                "the dwells of this recording were measured by their envelopes, alike for every "
                "estimator; search.method=tones runs the estimators instead",
                SubnyqWarning,
                stacklevel=2,
            )
        elif residual > _POOR_FIT_DB:
            warnings.warn(
                "the tones leave more than half of this recording's power unexplained: it is "
                "mostly noise, or is keyed in amplitude or phase, and then its hops mean little",
                SubnyqWarning,
                stacklevel=2,
            )
        return scores
    true, found = scene.hops, reading.hops
    matched = count_matches(true, found, TOLERANCE)
    covered = _count_covered(scene.tones, reading.tones, channel_step(settings.signal) / 2)
    return scores | {
        "missed_acquisition": not is_acquired(scene, found),
        "timing_error": _timing_error(true, found),
        "hops_found": Share(matched, len(true)),
        "false_hops": len(found) - matched,
        "tones_found": Share(covered, len(scene.tones)),
    }


def is_acquired(scene: Scene, found: IntArray) -> bool:
    """Whether `found` are the scene's hops, each within the tolerance, and no others."""
    true = scene.hops
    if true is None or len(found) != len(true):
        return False
    return bool(np.all(np.abs(found - true) <= TOLERANCE))


def count_matches(true: IntArray, found: IntArray, tolerance: int) -> int:
    """The most pairs, each hop in one at most, that are within `tolerance`. Both lists ascend."""
    matched = k = 0
    for hop in true.tolist():
        while k < len(found) and found[k] < hop - tolerance:
            k += 1
        if k < len(found) and found[k] <= hop + tolerance:
            matched, k = matched + 1, k + 1
    return matched


def _timing_error(true: IntArray, found: IntArray) -> float:
    if not (len(true) and len(found)):
        return math.nan
    after = np.minimum(np.searchsorted(found, true), len(found) - 1)
    errors = np.minimum(np.abs(found[after] - true), np.abs(found[np.maximum(after - 1, 0)] - true))
    return math.sqrt(np.mean(errors**2.0))


def _count_covered(true: Sequence[Tone], found: Sequence[Tone], tolerance: float) -> int:
    found = sorted(found, key=lambda tone: tone.start)
    starts = [tone.start for tone in found]
    latest_stops = list(accumulate((tone.stop for tone in found), max))
    covered, least = 0, math.cos(tolerance * 1.001)
    for tone in true:
        middle = (tone.start + tone.stop - 1) / 2
        covered += any(
            2 * (min(tone.stop, other.stop) - max(tone.start, other.start)) > tone.stop - tone.start
            and math.isclose(other.chirp, tone.chirp, rel_tol=0.01)
            and math.cos(other.carrier - tone.carrier + (other.chirp - tone.chirp) * middle) > least
            for other in found[bisect_left(latest_stops, middle) : bisect_right(starts, middle)]
        )
    return covered
