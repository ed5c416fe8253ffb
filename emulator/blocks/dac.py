"""Digital-to-analog converters."""

import math

import numpy as np

from subnyq._numeric import BoolArray, FloatArray, IntArray, kernel
from subnyq.emulator.blocks._noise import Noise
from subnyq.emulator.parameters import Block, nonideality, parameter
from subnyq.emulator.signals.rngs import Rngs, spread


class DacSettings(Block):
    """The inverse of the ADC: code c gives (c + 1/2) LSB, so one bit gives +-full_scale / 2."""

    full_scale: float = parameter(
        4.0,
        "Half the span of the codes: LSB = 2 full_scale / 2^bits.",
        unit="V",
        low=1e-6,
        high=1e6,
    )
    offset: float = nonideality(
        "Output offset, rms over converters.",
        unit="V", off=0, typical=2e-3, severe=0.1, high=100,
        model="Each converter draws one Gaussian offset.",
    )  # fmt: skip
    gain_error: float = nonideality(
        "Relative gain error, rms over converters.",
        off=0, typical=0.003, severe=0.05, high=0.5,
        model="Each converter draws one Gaussian gain about 1.",
    )  # fmt: skip
    inl: float = nonideality(
        "Integral nonlinearity, peak.",
        unit="LSB", off=0, typical=0.5, severe=8, high=1e5,
        model="The ADC's S-shaped curve: u = v / full_scale gains 2.598 inl u (1 - u^2) LSB.",
    )  # fmt: skip
    noise: float = nonideality(
        "Output noise, rms.",
        unit="V", off=0, typical=1e-3, severe=0.05, high=100,
        model="Gaussian and new in each chip.",
    )  # fmt: skip
    settling: float = nonideality(
        "Share of a step that has not settled after one chip.",
        off=0, typical=5e-4, severe=0.05, high=0.999,
        model="The output v moves to (1 - settling) target + settling v in each chip.",
    )  # fmt: skip


class Dac:
    """`channels` converters of `bits`.

    Attributes:
        target: The voltage for the last code of each.
        output: Where each has settled to.
    """

    def __init__(self, settings: DacSettings, rngs: Rngs, bits: int, channels: int) -> None:
        self._settings, self._lsb = settings, math.ldexp(settings.full_scale, 1 - bits)
        self._gains = 1 + spread(rngs, "dac.gain_error", settings.gain_error, channels)
        self._offsets = spread(rngs, "dac.offset", settings.offset, channels)
        self._noise = Noise(rngs, "dac.noise", settings.noise)
        self.target, self.output = np.zeros((1, channels)), np.zeros(channels)

    def convert(self, codes: IntArray, loaded: BoolArray | None = None) -> FloatArray:
        """The output in each chip. `loaded` marks the chips that have a row of `codes`."""
        settings, volts = self._settings, (codes + 0.5) * self._lsb
        if settings.inl:
            u = volts / settings.full_scale
            volts = volts + settings.inl * self._lsb * 1.5 * math.sqrt(3) * u * (1 - u * u)
        if settings.gain_error or settings.offset:
            volts = volts * self._gains + self._offsets
        if loaded is not None:
            volts = np.concatenate([self.target, volts])[np.cumsum(loaded)]
        self.target = volts[-1:]
        if settings.settling:
            volts = _settle(volts, float(settings.settling), self.output)
        self.output = volts[-1].copy()
        return volts + self._noise.draw(*volts.shape) if self._noise else volts


@kernel
def _settle(targets: FloatArray, kept: float, start: FloatArray) -> FloatArray:
    volts = np.empty_like(targets)
    for channel in range(targets.shape[1]):
        value = start[channel]
        for n in range(len(targets)):
            value = targets[n, channel] + kept * (value - targets[n, channel])
            volts[n, channel] = value
    return volts
