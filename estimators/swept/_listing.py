"""From each sweep's spectrum and decisions to a list of emitters."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from subnyq._numeric import Array, BoolArray, FloatArray
from subnyq.estimators.multiband import Detection
from subnyq.estimators.swept._sweep import Sweep

_SMOOTHING = 5  # bins
_CLEAR = 30.0  # over the noise: a peak of its own
_FAR_UNDER, _RISE = 300.0, 10.0  # one short spectrum is ragged, so only a deep valley parts two
_ALIKE = 10.0  # the ratio of powers within which one emitter goes on in the next sweep
_OUTSIDE = 0.005  # the share of an emitter's power on each side of its band


def list_emitters(
    sweep: Sweep,
    excess: FloatArray,
    floor: FloatArray,
    band_of: Array,
    p_values: FloatArray,
    pfa: float,
) -> tuple[Detection, ...]:
    """`excess` is the power over `floor` by sweep and bin. Times are those of the dwells."""
    ended: list[Detection] = []
    going: list[tuple[Detection, int]] = []  # with the sweeps that each has been seen in
    half = float(sweep.frequencies[1] - sweep.frequencies[0]) / 2
    for row, (powers, chances) in enumerate(zip(excess, p_values, strict=True)):
        earlier, going = going, []
        for low, high in _pieces(powers + floor, floor, band_of, chances < pfa):
            sums = np.cumsum(np.maximum(powers[low:high], 0))
            bins = low + np.searchsorted(sums, sums[-1] * np.array([_OUTSIDE, 1 - _OUTSIDE]))
            first, last = np.searchsorted(sweep.edges, bins, side="right") - 1
            piece = Detection(
                int(row * sweep.period + first * sweep.step + sweep.blank * sweep.decimation),
                int(row * sweep.period + (last + 1) * sweep.step),
                float(sweep.frequencies[bins[0]] - half),
                float(sweep.frequencies[bins[1]] + half),
                max(float(powers[low:high].sum()), float(floor[low])),
                float(np.nanmin(chances[band_of[low:high]])),
            )
            same = next((entry for entry in earlier if _goes_on(entry[0], piece)), None)
            if same:
                earlier.remove(same)
            going.append((_joined(*same, piece), same[1] + 1) if same else (piece, 1))
        ended += [emitter for emitter, _ in earlier]
    ended += [emitter for emitter, _ in going]
    return tuple(sorted(ended, key=lambda emitter: (emitter.start, emitter.low)))


def _pieces(
    powers: FloatArray, floor: FloatArray, band_of: Array, occupied: BoolArray
) -> Iterator[tuple[int, int]]:
    """Stretches of bins, strongest first. A clear peak ends at the noise or in a deep valley."""
    smooth = np.convolve(powers, np.ones(_SMOOTHING) / _SMOOTHING, "same")
    flagged = occupied[band_of]
    free, untouched = flagged.copy(), flagged.copy()
    while (seeds := untouched | (free & (smooth > _CLEAR * floor))).any():
        peak = int(np.argmax(np.where(seeds, smooth, -1)))
        clear = smooth[peak] > _CLEAR * floor[peak]
        allowed = free & (smooth > 2 * floor) if clear else untouched
        before, after = (_reach(smooth[peak::way], allowed[peak::way], clear) for way in (-1, 1))
        low, high = peak - before + 1, peak + after
        free[low:high] = False
        untouched &= (band_of < band_of[low]) | (band_of > band_of[high - 1])
        yield low, high


def _reach(levels: FloatArray, allowed: BoolArray, clear: bool) -> int:
    """How many of `levels`, from a peak outwards, belong to it."""
    least = np.minimum.accumulate(levels)
    count = int(np.argmax(np.append(~allowed, True)))
    rising = (levels > np.where(_FAR_UNDER * least < levels[0], _RISE, _FAR_UNDER) * least)[:count]
    return 1 + int(np.argmin(levels[: np.argmax(rising)])) if clear and rising.any() else count


def _goes_on(emitter: Detection, piece: Detection) -> bool:
    overlap = emitter.low < piece.high and piece.low < emitter.high
    return overlap and 1 / _ALIKE < piece.power / emitter.power < _ALIKE


def _joined(emitter: Detection, sweeps: int, piece: Detection) -> Detection:
    return replace(
        emitter,
        stop=piece.stop,
        low=min(emitter.low, piece.low),
        high=max(emitter.high, piece.high),
        power=(emitter.power * sweeps + piece.power) / (sweeps + 1),
        p_value=min(emitter.p_value, piece.p_value),
    )
