"""Gaussian draws for the blocks."""

import math

import numpy as np

from subnyq._numeric import FloatArray, kernel
from subnyq.emulator.signals.streams import Streams, spread

_FEWEST_COMPILED = 2048


class Noise:
    """Gaussian draws of `rms` from the stream `name`, which is only started if `rms` is not 0."""

    def __init__(self, streams: Streams, name: str, rms: float) -> None:
        self._rms = float(rms)
        self._rng = streams.rng(name) if rms else None

    def __bool__(self) -> bool:
        return self._rng is not None

    def draw(self, *shape: int) -> FloatArray:
        """The next values. They are the same however they are divided among calls."""
        if self._rng is None:
            return np.zeros(shape)
        if math.prod(shape) < _FEWEST_COMPILED:
            return self._rms * self._rng.standard_normal(shape)
        values = np.empty(shape)
        _fill(self._rng, self._rms, values.reshape(-1))
        return values


def drift(streams: Streams, name: str, rms: float, *parts: int) -> FloatArray:
    """How far like parts have moved since calibration: like `spread`, but 0 while calibrating.

    Records in use have no name, or a number; those of a calibration have a word.
    """
    in_use = not streams.record or streams.record.isdigit()
    return spread(streams, name, rms if in_use else 0.0, *parts)


@kernel
def _fill(rng: np.random.Generator, rms: float, values: FloatArray) -> None:
    """NumPy's own sequence, in under half the time."""
    for n in range(len(values)):
        values[n] = rms * rng.standard_normal()
