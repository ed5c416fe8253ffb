"""Gaussian draws for the blocks."""

import numpy as np

from subnyq._numeric import FloatArray
from subnyq.emulator.signals.gaussian import normal_values
from subnyq.emulator.signals.streams import Streams, spread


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
        return normal_values(self._rng, self._rms, shape)


def drift(streams: Streams, name: str, rms: float, *parts: int) -> FloatArray:
    """How far like parts have moved since calibration: like `spread`, but 0 while calibrating.

    Records in use have no name, or a number; those of a calibration have a word.
    """
    in_use = not streams.record or streams.record.isdigit()
    return spread(streams, name, rms if in_use else 0.0, *parts)
