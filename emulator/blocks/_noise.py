"""Gaussian draws for the blocks."""

import numpy as np

from subnyq._numeric import FloatArray
from subnyq.emulator.signals.gaussian import normal_values
from subnyq.emulator.signals.rngs import Rngs, spread


class Noise:
    """Gaussian draws of `rms` from the generator `name`, which stays unused if `rms` is 0."""

    def __init__(self, rngs: Rngs, name: str, rms: float) -> None:
        self._rms = float(rms)
        self._rng = rngs.rng(name) if rms else None

    def __bool__(self) -> bool:
        return self._rng is not None

    def draw(self, *shape: int) -> FloatArray:
        """The next values. They are the same however they are divided among calls."""
        if self._rng is None:
            return np.zeros(shape)
        return normal_values(self._rng, self._rms, shape)


def drift(rngs: Rngs, name: str, rms: float, *parts: int) -> FloatArray:
    """How far like parts have moved since calibration: like `spread`, but 0 while calibrating.

    Records in use have no name, or a number; those of a calibration have a word.
    """
    in_use = not rngs.record or rngs.record.isdigit()
    return spread(rngs, name, rms if in_use else 0.0, *parts)
