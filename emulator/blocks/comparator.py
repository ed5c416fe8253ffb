"""Clocked 1-bit comparators."""

from functools import cached_property

import numpy as np

from subnyq._numeric import FloatArray, IntArray
from subnyq.emulator.blocks._noise import Noise
from subnyq.emulator.parameters import Block, nonideality
from subnyq.emulator.signals.rngs import Rngs, spread

__all__ = ["Comparator", "ComparatorSettings"]


class ComparatorSettings(Block):
    """A comparator decides on u = input + offset + noise."""

    offset: float = nonideality(
        "Input offset, rms over comparators.",
        unit="V", off=0, typical=5e-3, severe=0.2, high=100,
        model="Each comparator draws one Gaussian offset.",
    )  # fmt: skip
    noise: float = nonideality(
        "Input noise, rms.",
        unit="V", off=0, typical=2e-3, severe=0.2, high=100,
        model="Gaussian and new for each decision: input v reads high with probability "
        "Phi(v / noise).",
    )  # fmt: skip
    hysteresis: float = nonideality(
        "Distance between the rising and the falling threshold.",
        unit="V", off=0, typical=5e-3, severe=0.4, high=100,
        model="While |u| is under half of it the last decision stays. A comparator starts low.",
    )  # fmt: skip
    metastability: float = nonideality(
        "Overdrive below which the latch does not resolve in time.",
        unit="V", off=0, typical=1e-3, severe=0.2, high=100,
        model="Within this distance of the threshold in force, the bit that is read is a fair "
        "coin; the latch itself still settles correctly before the next decision.",
    )  # fmt: skip


class Comparator:
    """`channels` comparators with their threshold at 0 V.

    Attributes:
        high: The state of each latch, shape (1, channels).
    """

    def __init__(self, settings: ComparatorSettings, rngs: Rngs, channels: int) -> None:
        self._settings = settings
        self._offsets = spread(rngs, "comparator.offset", settings.offset, channels)
        self._noise = Noise(rngs, "comparator.noise", settings.noise)
        self._rngs = rngs
        self.high = np.zeros((1, channels), bool)

    @cached_property
    def _coin_rng(self) -> np.random.Generator:
        return self._rngs.rng("comparator.metastability")

    def decide(self, volts: FloatArray) -> IntArray:
        """Codes as a 1-bit ADC gives them, 0 for high and -1 for low; shape (time, channels)."""
        settings, half_gap = self._settings, self._settings.hysteresis / 2
        u = volts + self._offsets + self._noise.draw(*volts.shape)
        states = np.concatenate([self.high, u >= 0])
        if half_gap:
            steps = np.arange(1, len(states))[:, None]
            last_decisive = np.maximum.accumulate(np.where(np.abs(u) >= half_gap, steps, 0))
            states[1:] = np.take_along_axis(states, last_decisive, axis=0)
        self.high, high = states[-1:], states[1:]
        if settings.metastability:
            overdrive = np.abs(u + np.where(states[:-1], half_gap, -half_gap))
            coins = self._coin_rng.random(u.shape) < 0.5
            high = np.where(overdrive < settings.metastability, coins, high)
        return high.astype(np.int64) - 1

    def trip_points(self) -> FloatArray:
        """The input from which each would read high in its next decision, whose draws this takes.

        A fair coin within the metastable band is the same as a trip point at either edge of it.
        """
        settings, channels = self._settings, len(self._offsets)
        edges = np.where(self._coin_rng.random(channels) < 0.5, -1.0, 1.0)
        threshold = np.where(self.high[0], -0.5, 0.5) * settings.hysteresis
        points = threshold - self._offsets - self._noise.draw(channels)
        return np.asarray(points + settings.metastability * edges)
