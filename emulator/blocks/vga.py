"""A variable-gain amplifier that is set by a word."""

import math

import numpy as np
from numpy.typing import NDArray

from subnyq._numeric import FloatArray, kernel
from subnyq.emulator.parameters import Block, nonideality, parameter
from subnyq.emulator.signals.rngs import Rngs, spread


class VgaSettings(Block):
    """The word w gives a gain of least + w step, in dB."""

    step: float = parameter(
        20 * math.log10(2), "Gain from one word to the next.", unit="dB", low=1e-3, high=40
    )
    least: float = parameter(0.0, "Gain of the word 0.", unit="dB", low=-200, high=200)
    step_error: float = nonideality(
        "Error of each word's gain, rms.",
        unit="dB", off=0, typical=0.02, severe=0.5, high=10,
        model="Each word draws one Gaussian error, the same in every channel. The back end "
        "divides by the nominal gain, so the error shows whenever the word changes.",
    )  # fmt: skip
    settling: float = nonideality(
        "Time constant with which the gain follows the word.",
        unit="s", off=0, typical=1e-9, severe=100e-9, high=1e3,
        model="The gain in dB moves along one pole. It starts settled.",
    )  # fmt: skip

    def gain(self, words: NDArray[np.integer]) -> FloatArray:
        """The nominal voltage gain for each of `words`."""
        return np.asarray(10 ** ((self.least + self.step * words) / 20))


class VariableGain:
    """The gains for words of `bits` that come `rate` times a second.

    Attributes:
        settled: The gain in dB that it has reached; None before the first word.
    """

    def __init__(self, settings: VgaSettings, rngs: Rngs, bits: int, rate: float) -> None:
        errors = spread(rngs, "vga.step_error", settings.step_error, 1 << bits)
        self._decibels = settings.least + settings.step * np.arange(1 << bits) + errors
        self._gains = 10 ** (np.minimum(self._decibels, 3000) / 20)
        self._kept = math.exp(-1 / (rate * settings.settling)) if settings.settling else 0.0
        self.settled: float | None = None

    def gains(self, words: NDArray[np.uint64]) -> FloatArray:
        """The voltage gain at the end of each word's time."""
        start = self._decibels[words[0]] if self.settled is None else self.settled
        if not self._kept:
            self.settled = float(self._decibels[words[-1]])
            return self._gains[words]
        decibels = _follow(self._decibels[words], self._kept, float(start))
        self.settled = float(decibels[-1])
        return np.asarray(10 ** (decibels / 20))


@kernel
def _follow(targets: FloatArray, kept: float, value: float) -> FloatArray:
    for n in range(len(targets)):
        targets[n] = value = targets[n] + kept * (value - targets[n])
    return targets
