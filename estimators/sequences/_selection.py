"""Step 9 of Algorithm 1: the best of many candidates, under a limit on interferer power."""

import math
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from subnyq._checks import check_choice, check_positive
from subnyq._numeric import FloatArray
from subnyq.estimators.sequences._bands import NULL, Bands, ShapedSequence

_BATCH_CHIPS = 2**16  # a batch and its products stay in the processor's cache


def _power(passed: FloatArray, leaked: FloatArray) -> FloatArray:
    return np.asarray(passed.sum(axis=0))


def _rejection(passed: FloatArray, leaked: FloatArray) -> FloatArray:
    # The floor ranks exact nulls above the rest, and among themselves by their message.
    return np.asarray(passed.min(axis=0) / np.maximum(leaked.max(axis=0), NULL**2))


def _flatness(passed: FloatArray, leaked: FloatArray) -> FloatArray:
    return np.asarray(passed.min(axis=0) / np.maximum(passed.max(axis=0), NULL**2))


SCORES: dict[str, Callable[[FloatArray, FloatArray], FloatArray]] = {
    "rejection": _rejection,
    "power": _power,
    "flatness": _flatness,
}


def power_limit(bands: Bands, score: str, tolerance: float | None) -> float:
    """The checked limit on interferer power, alpha. Only rejection is safe without one."""
    check_choice("score", score, SCORES)
    if tolerance is not None:
        return check_positive("tolerance", tolerance)
    return math.inf if score == "rejection" else max(5.0, bands.interferer.size / 2)


def batch_sizes(total: int, length: int) -> Iterator[int]:
    """`total` candidates of `length` chips, split so that memory stays bounded."""
    size = max(16, _BATCH_CHIPS // length)
    return (min(size, total - start) for start in range(0, total, size))


def select(
    bands: Bands, batches: Iterable[FloatArray], score: str, limit: float, trouble: str = ""
) -> ShapedSequence:
    """The first candidate of highest `score` within `limit`, or else the one nearest the limit."""
    best_merit, best, seen = -math.inf, np.ones(bands.length), 0
    weight = bands.notch_weight
    for candidates in batches:
        passed, leaked = bands.powers(candidates)
        passed[passed < NULL**2] = 0
        power = leaked.sum(axis=0) * weight
        # Shifts of one sequence tie. Single precision keeps rounding from choosing among them.
        merit = np.where(power <= limit + NULL, SCORES[score](passed, leaked), -power)
        merit = merit.astype(np.float32)
        winner = merit.argmax()
        if merit[winner] > best_merit:
            best_merit, best = float(merit[winner]), candidates[winner].copy()
        seen += len(candidates)
    if best_merit < 0:
        trouble = (
            f"none of {seen} candidates has interferer power within the tolerance {limit:g}; "
            f"this one has the least, {-best_merit:.3g}"
        )
    return bands.judge(best, iterations=seen, trouble=trouble)
