"""What ought to be found, and how the emitter list and the decisions compare with it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from subnyq._numeric import BoolArray, FloatArray
from subnyq.estimators.multiband import Detection, Survey
from subnyq.scenarios.framework.metrics import Share
from subnyq.scenarios.monitor.scene import Scene
from subnyq.scenarios.monitor.settings import MonitorSettings

_MOST_EXCESS = 10.0  # of an entry's power over its emitter's; beyond it, it is something else
_TAIL_SIGMAS = 5


@dataclass(frozen=True, eq=False)
class Target:
    """An emitter or an annotation. Frequencies are in cycles a sample.

    Attributes:
        name: Empty for an annotation.
        spans: Start and stop of each burst, shape (bursts, 2).
        reach: The width with skirts and splatter.
        tail: Samples that its edges reach beyond a span.
        power: In volts squared; None for an annotation.
    """

    name: str
    spans: FloatArray
    centre: float
    width: float
    reach: float
    tail: float = 0.0
    power: float | None = None


def targets(settings: MonitorSettings, scene: Scene) -> list[Target]:
    """The emitters, then a recording's annotations. One without edges fills the band."""
    found = [
        Target(
            e.name, e.spans(settings.signal.samples), e.frequency, e.bandwidth, e.reach,
            _TAIL_SIGMAS * e.bursts.edge if e.bursts else 0.0, e.rms**2,
        )
        for e in scene.emitters
    ]  # fmt: skip
    for note in scene.recording.annotations if scene.recording else ():
        low, high = -0.5, 0.5
        if scene.recording and note.low is not None and note.high is not None:
            low, high = (f / (scene.recording.sample_rate or 1) for f in (note.low, note.high))
        if note.start < settings.signal.samples:
            spans = np.array([[note.start, note.stop]], float)
            found.append(Target("", spans, (low + high) / 2, high - low, high - low))
    return found


def matches(wanted: Sequence[Target], survey: Survey) -> list[list[Detection]]:
    """For each target, the entries of the list that stand for it. No entry serves two frequencies.

    An entry must overlap a burst, have its centre in the target's band or within half of a
    detector's band of it, and be at most 10 dB too strong. Of several targets it takes the nearest.
    """
    slack = float(survey.band_edges[1] - survey.band_edges[0]) / 2
    matched: list[list[Detection]] = [[] for _ in wanted]
    for entry in survey.emitters:
        centre, costs = (entry.low + entry.high) / 2, {}
        for index, target in enumerate(wanted):
            outside = max(abs(centre - target.centre) - target.width / 2, 0)
            excess = entry.power / target.power if target.power else 1.0
            if outside <= slack and 0 < excess <= _MOST_EXCESS and _overlaps(target, entry).any():
                costs[index] = outside, abs(math.log(excess))
        for index, cost in costs.items():
            if cost == min(costs.values()):  # annotations that overlap can tie
                matched[index].append(entry)
    return matched


def share_found(target: Target, entries: Sequence[Detection]) -> Share:
    """The share of the bursts of `target` that `entries` overlap."""
    found = np.zeros(len(target.spans), bool)
    for entry in entries:
        found |= _overlaps(target, entry)
    return Share(int(found.sum()), len(found))


def false_alarms(wanted: Sequence[Target], survey: Survey, real: bool) -> Share:
    """Among the decisions on bands that are a whole band clear of all that is on, the alarms."""
    vacant, edges = ~np.isnan(survey.p_values), survey.band_edges
    centres, width = (edges[:-1] + edges[1:]) / 2, edges[1] - edges[0]
    for target in wanted:
        distance = np.abs(centres - target.centre)
        distance = distance if real else np.minimum(distance, 1 - distance)
        near = distance < target.reach / 2 + 1.5 * width
        vacant[np.ix_(_decisions(survey, target.spans + target.tail * np.array([-1, 1])), near)] = (
            False
        )
    return Share(int(np.count_nonzero(survey.occupied & vacant)), int(np.count_nonzero(vacant)))


def band_hits(target: Target, survey: Survey) -> Share:
    """Among the decisions during `target` on the band that holds its centre, the alarms."""
    band = int(np.searchsorted(survey.band_edges[1:-1], target.centre))
    taken = _decisions(survey, target.spans) & ~np.isnan(survey.p_values[:, band])
    return Share(int(np.count_nonzero(survey.occupied[taken, band])), int(np.count_nonzero(taken)))


def _overlaps(target: Target, entry: Detection) -> BoolArray:
    return (target.spans[:, 0] < entry.stop) & (target.spans[:, 1] > entry.start)


def _decisions(survey: Survey, spans: FloatArray) -> BoolArray:
    """Which decisions overlap any of `spans`."""
    count = len(survey.p_values)
    first = np.clip(spans[:, 0] // survey.decision, 0, count - 1).astype(int)
    after = np.clip(-(-spans[:, 1] // survey.decision), 1, count).astype(int)
    steps = np.bincount(first, minlength=count + 1) - np.bincount(after, minlength=count + 1)
    return np.cumsum(steps)[:-1] > 0
