"""Rectangles of time and frequency that hold a signal, strongest first."""

from dataclasses import dataclass

import numpy as np

from subnyq._numeric import Array, FloatArray, IntArray
from subnyq.estimators.hopping._plane import Plane

_SMOOTHING = (5, 3)  # frames and bins over which a seed is averaged
_SEED = 4.0  # times the noise
_SKIRT = 0.05  # of a signal's peak density: where its band ends
_PRESENT = (0.1, 0.35)  # of a signal's power, without and in noise: less speaks against it
_SIGNIFICANT = 60.0  # log likelihood over noise alone, with overlapping cells counted in full
_SHORTEST = 4  # frames


@dataclass(frozen=True)
class Box:
    """Frames `first` to `last` and bins `low` to `high`, ends excluded; bins may wrap round."""

    first: int
    last: int
    low: int
    high: int

    @property
    def skirt(self) -> int:
        """Bins on each side that still hold some of the signal."""
        return (self.high - self.low + 3) // 4

    def bins(self, plane: Plane, margin: int = 0) -> IntArray:
        """The box's columns of the plane, with `margin` more on each side."""
        margin = min(margin, (plane.frame - self.high + self.low) // 2)
        return np.arange(self.low - margin, self.high + margin) % plane.frame


def find_boxes(plane: Plane, floor_db: float) -> list[Box]:
    """Grow a box round each strongest cell that none covers, down to `floor_db` below the first."""
    left = plane.power - plane.noise
    smooth = _smoothed(left)
    least = np.maximum((_SEED - 1) * plane.noise, smooth.max() * 10 ** (-floor_db / 10))
    times, bins = np.nonzero((smooth > least) & (smooth >= np.roll(smooth, 1, axis=1)))
    order = np.argsort(-smooth[times, bins], kind="stable")
    covered = np.zeros(left.shape, bool)
    boxes: list[Box] = []
    for time, centre in zip(times[order].tolist(), bins[order].tolist(), strict=True):
        if covered[time, centre]:
            continue
        box = Box(max(time - 2, 0), time + 3, centre - 1, centre + 2)
        for _ in range(3):
            box = _band(plane, left, box)
            box = _extent(plane, left, box, time)
        inside = np.s_[box.first : box.last, box.bins(plane)]
        ratio = max(float(left[inside].sum() / plane.noise[inside].sum()), 0)
        evidence = left[inside].size * (ratio - np.log1p(ratio))
        # The skirts of a signal, and the splatter of its edges, are no signals of their own.
        margin = (box.high - box.low + 1) // 2
        left[max(box.first - 1, 0) : box.last + 1, box.bins(plane, margin)] = 0
        covered[max(box.first - 3, 0) : box.last + 3, box.bins(plane, margin + 1)] = True
        covered[max(time - 2, 0) : time + 3, np.arange(centre - 1, centre + 2) % plane.frame] = True
        if evidence > _SIGNIFICANT and box.last - box.first >= _SHORTEST:
            _add(boxes, box, plane.frame)
    return boxes


def _add(boxes: list[Box], new: Box, bins: int) -> None:
    """Append `new`, or widen the box whose sideband it is: one beside it that lasts as long."""
    for k, old in enumerate(boxes):
        if abs(new.first - old.first) <= 2 and abs(new.last - old.last) <= 2:
            turns = bins * round((old.low - new.low) / bins)
            low, high = min(old.low, new.low + turns), max(old.high, new.high + turns)
            if high - low <= min(2 * (old.high - old.low + new.high - new.low), bins):
                boxes[k] = Box(old.first, old.last, low, high)
                return
    boxes.append(new)


def _smoothed(cells: Array) -> Array:
    frames, bins = _SMOOTHING
    padded = np.pad(cells, ((frames // 2, frames // 2), (0, 0)))
    over_time = sum(padded[k : k + len(cells)] for k in range(frames))
    return np.asarray(
        sum(np.roll(over_time, k - bins // 2, axis=1) for k in range(bins)) / (frames * bins)
    )


def _band(plane: Plane, left: Array, box: Box) -> Box:
    """The run of bins round the box's strongest that stand above its skirts and the noise."""
    rows = slice(box.first, box.last)
    spectrum, columns = left[rows].mean(axis=0), box.bins(plane)
    peak = int(columns[spectrum[columns].argmax()])
    doubt = 2.5 * plane.noise[rows, peak].mean() / np.sqrt(len(left[rows]))
    half = plane.frame // 2
    level = np.roll(spectrum, half - peak)
    weak = level < max(_SKIRT * spectrum[peak], doubt)
    above, below = np.append(weak[half + 1 :], True), np.append(weak[half - 1 :: -1], True)
    return Box(box.first, box.last, peak - int(below.argmax()), peak + 1 + int(above.argmax()))


def _extent(plane: Plane, left: Array, box: Box, seed: int) -> Box:
    """The frames round `seed` in which the box's band is most likely occupied."""
    columns = box.bins(plane)
    # Weighted by the signal's own spectrum, a neighbouring channel's skirt counts for little.
    shape = np.maximum(left[box.first : box.last, columns].mean(axis=0, dtype=np.float64), 1e-30)
    weights = shape / shape.max()
    level, doubt = float(shape @ weights), 2 * float(plane.noise[seed, columns] @ weights)
    least = min(max(doubt, _PRESENT[0] * level), _PRESENT[1] * level)

    def reach(frames: Array) -> int:
        """Frames until the evidence peaks. A pause of six frames ends the search."""
        length = 64
        while True:
            power = np.minimum(frames[:length, columns] @ weights, level)
            evidence: FloatArray = np.append(0, np.cumsum(power - least))
            ended = np.maximum.accumulate(evidence) - evidence > 6 * least
            if ended.any() or length >= len(frames):
                return int(evidence[: int(np.append(ended, True).argmax()) or 1].argmax())
            length *= 4

    first, last = seed - reach(left[:seed][::-1]), seed + 1 + reach(left[seed + 1 :])
    return Box(first, last, box.low, box.high)
