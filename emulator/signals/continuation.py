"""A recording that goes on past its ends, as the signal on the air did."""

import numpy as np

from subnyq._numeric import Array
from subnyq.emulator.signals.recording import Recording
from subnyq.emulator.signals.waveform import Source

_ORDER = 32
_FITTED = 1024
_LENGTH = 1024


def continued(recording: Recording) -> Source:
    """One channel's samples, with a linear prediction on each side and zeros beyond that.

    A cut would splatter like a burst's edge, in the last window and through any interpolator.
    """
    count = min(recording.samples, _FITTED)
    before = _predicted(recording.read(0, count)[::-1, 0])[::-1]
    after = _predicted(recording.read(recording.samples - count)[:, 0])

    def read(start: int, stop: int) -> Array:
        block = recording.read(start, stop)
        for first, values in ((-_LENGTH, before), (recording.samples, after)):
            low, high = max(start, first), min(stop, first + _LENGTH)
            if low < high:
                block[low - start : high - start, 0] = values[low - first : high - first]
        return block

    return read


def _predicted(x: Array) -> Array:
    """What follows `x` by Burg's method, whose predictor is always stable."""
    taps, forward, backward = np.ones(1, x.dtype), x[1:], x[:-1]
    least = 1e-14 * np.vdot(x, x).real
    for _ in range(min(_ORDER, len(x) // 2)):
        energy = (np.vdot(forward, forward) + np.vdot(backward, backward)).real
        if energy <= least:
            break
        reflection = -2 * np.vdot(backward, forward) / energy
        taps = np.append(taps, 0) + reflection * np.append(0, taps[::-1].conj())
        forward, backward = forward + reflection * backward, backward + reflection.conj() * forward
        forward, backward = forward[1:], backward[:-1]
    order, weights = len(taps) - 1, -taps[:0:-1]
    values = np.concatenate([x[len(x) - order :], np.zeros(_LENGTH)])
    for n in range(_LENGTH):
        values[order + n] = weights @ values[n : order + n]
    return values[order:]
