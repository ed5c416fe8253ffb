"""Kernels that follow an emitter's skirts through the waterfall."""

import numpy as np

from subnyq._numeric import Array, BoolArray, FloatArray, IntArray, kernel

CORE = 0.1  # of the peak: the bins that show whether an emitter is on
_RISE = 4.0  # out of a valley: another emitter
_MARGIN = 3  # bins claimed beyond the skirts


@kernel
def unclaimed_mean(powers: Array, claimed: BoolArray) -> FloatArray:
    """The mean over rows of the power that no emitter has claimed."""
    total = np.zeros(powers.shape[1])
    for row in range(len(powers)):
        for column in range(len(total)):
            total[column] += 0.0 if claimed[row, column] else powers[row, column]
    return total / len(powers)


@kernel
def best_seed(
    powers: Array, claimed: BoolArray, low: int, high: int, floor: float
) -> tuple[float, int, int]:
    """The level, row and bin of the strongest unclaimed point between two bins.

    The row is -1 if claims have left nothing there that stands above the noise `floor`.
    """
    best, best_row, best_bin, left, touched = -1.0, -1, -1, 0.0, False
    for column in range(low, high):
        total, top, top_row = 0.0, -1.0, -1
        for row in range(len(powers)):
            if claimed[row, column]:
                touched = True
                continue
            total += powers[row, column]
            if powers[row, column] > top:
                top, top_row = powers[row, column], row
        left += total
        if top_row >= 0 and total > best:
            best, best_row, best_bin = total, top_row, column
    if touched and left < 1.5 * floor * len(powers) * (high - low):
        best_row = -1
    return best / len(powers), best_row, best_bin


@kernel
def skirt_end(spectrum: FloatArray, floor: FloatArray, peak: int, way: int, ripple: bool) -> int:
    """The last bin from `peak` on before the noise, or the valley before another emitter.

    `way` is 1 or -1. With `ripple`, a valley counts only if it is well under the peak.
    """
    top = lowest = 0.0
    valley = last = peak
    for column in range(peak, len(spectrum) if way > 0 else -1, way):
        beside = spectrum[max(column - 1, 0)] + spectrum[min(column + 1, len(spectrum) - 1)]
        signal = 0.5 * spectrum[column] + 0.25 * beside
        level = signal + floor[column]
        if column == peak:
            top = lowest = level
        elif level > _RISE * lowest and (lowest < CORE * top or not ripple):
            return valley
        elif signal < min(0.5 * floor[peak], 0.25 * (top - floor[peak])):
            break
        if level < lowest:
            lowest, valley = level, column
        last = column
    return last


@kernel
def claim(
    powers: Array, claimed: BoolArray, cuts: IntArray, floors: FloatArray, edges: IntArray
) -> None:
    """Claim an emitter and its skirts in each stretch between `cuts`, which has one of `floors`.

    `edges` are its lowest bin, those of its core, and its highest.
    """
    for stretch in range(len(cuts) - 1):
        first, last = cuts[stretch], cuts[stretch + 1]
        level = unclaimed_mean(powers[first:last], claimed[first:last])
        low = min(edges[0], skirt_end(level, floors[stretch], edges[1], -1, False))
        high = max(edges[3], skirt_end(level, floors[stretch], edges[2], 1, False))
        for row in range(first, last):
            for column in range(max(0, low - _MARGIN), min(len(level), high + 1 + _MARGIN)):
                claimed[row, column] = True
