"""An oscillator's phase, from a datasheet's table of L(f) and its list of spurs.

L(f) is the single-sideband density in dBc/Hz. Between the table's points it runs straight on
logarithmic axes, and outside them it stays level. Offsets above half the sample rate are left out.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from subnyq._numeric import FloatArray
from subnyq.emulator.blocks._coloured import Layers, coloured_noise, fit_layers
from subnyq.emulator.parameters.offsets import NO_POINTS, table_points
from subnyq.emulator.signals.rngs import Rngs
from subnyq.emulator.signals.waveform import Source, upsampled

TYPICAL_TABLE = "10kHz:-105,100kHz:-110,1MHz:-125,10MHz:-145,100MHz:-150"
SEVERE_TABLE = "10kHz:-70,1MHz:-85,100MHz:-115"


@dataclass(frozen=True)
class PhaseNoise:
    """A table and spurs, as parameters hold them. All phases are multiplied by `scale`."""

    table: str = NO_POINTS
    spurs: str = NO_POINTS
    scale: float = 1.0

    def __bool__(self) -> bool:
        return self.table != NO_POINTS or self.spurs != NO_POINTS

    def density(self, offsets: FloatArray) -> FloatArray:
        """L(f) as a ratio a hertz, at `offsets` in Hz."""
        known, levels = np.transpose(table_points(self.table))
        decibels = np.interp(np.log(np.maximum(offsets, known[0])), np.log(known), levels)
        return np.asarray(self.scale**2 * 10 ** (decibels / 10))

    def rms(self, low: float, high: float) -> float:
        """The rms phase in radians from offsets of `low` to `high` Hz, spurs included."""
        power = sum(
            self.scale**2 * 10 ** (level / 10)
            for offset, level in table_points(self.spurs)
            if low <= offset <= high
        )
        if (known := [offset for offset, _ in table_points(self.table)]) and low < high:
            level_up_to = min(max(low, known[0]), high)
            edges = np.unique(np.clip([*known, high], level_up_to, high))
            weighted = self.density(edges) * edges
            # Against log f, L(f) f is an exponential between neighbouring points.
            rise = np.diff(np.log(weighted))
            mean = np.divide(np.expm1(rise), rise, out=np.ones_like(rise), where=rise != 0)
            power += np.sum(weighted[:-1] * mean * np.diff(np.log(edges)))
            power += weighted[0] / edges[0] * (level_up_to - low)
        return math.sqrt(2 * power)

    def phases(self, rngs: Rngs, name: str, rate: float, oversampling: int = 1) -> Source:
        """The phase in radians, shape (time, 1), at `oversampling` points a sample of `rate`."""
        noise = None
        if self.table != NO_POINTS:
            noise = coloured_noise(_layers(self, rate), rngs.rng(f"{name}phase_noise_table"))
            noise = upsampled(noise, oversampling) if oversampling > 1 else noise
        rng = rngs.rng(f"{name}spurs")
        spurs = [
            (2 * self.scale * 10 ** (level / 20), offset / (rate * oversampling), rng.random())
            for offset, level in table_points(self.spurs)
        ]

        def read(start: int, stop: int) -> FloatArray:
            phase = noise(start, stop) if noise else np.zeros((stop - start, 1))
            for peak, cycles, first in spurs:
                phase[:, 0] += peak * np.sin(math.tau * (np.arange(start, stop) * cycles + first))
            return phase

        return read


@lru_cache(maxsize=8)
def _layers(noise: PhaseNoise, rate: float) -> Layers:
    lowest = min(table_points(noise.table)[0][0] / rate, 0.5)
    return fit_layers(lambda cycles: rate * noise.density(np.abs(cycles) * rate), lowest)
