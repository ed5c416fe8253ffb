"""Integrate-and-dump stages, scaled so that a mixed signal keeps its rms level."""

import math

import numpy as np

from subnyq._numeric import BoolArray, FloatArray, fast_kernel
from subnyq.emulator.blocks.clock import ClockSettings
from subnyq.emulator.drive import Held
from subnyq.emulator.parameters import Block, nonideality
from subnyq.emulator.streams import Streams

__all__ = ["Integrator", "IntegratorSettings"]

_UNLIMITED_V = 1e6


class IntegratorSettings(Block):
    """A chip of charge q turns v into (1 - leak) v + q sqrt((1 - leak) / window)."""

    leak: float = nonideality(
        "Share of the stored voltage that is lost in one chip.",
        off=0, typical=1e-4, severe=1e-2, high=0.5,
        model="An RC time constant of -T / ln(1 - leak). A chip's charge counts as arriving in "
        "its middle.",
    )  # fmt: skip
    saturation: float = nonideality(
        "Voltage at which the integrator stops.",
        unit="V", off=_UNLIMITED_V, typical=3, severe=1, low=1e-6, high=_UNLIMITED_V,
        model="v is clipped to +-saturation after every chip, so a peak in mid-window is lost "
        "even if the sum would have come back.",
    )  # fmt: skip
    incomplete_reset: float = nonideality(
        "Share of the last result that stays after the dump.",
        off=0, typical=1e-3, severe=0.05, high=1,
        model="A window starts from incomplete_reset times the result before it.",
    )  # fmt: skip
    dead_time: float = nonideality(
        "Time at the start of each window in which the input is lost.",
        unit="s", off=0, typical=20e-12, severe=500e-12, periods=1,
        model="The window's first chip starts that much later.",
    )  # fmt: skip
    ktc_noise: float = nonideality(
        "Reset noise sqrt(k T / C), rms.",
        unit="V", off=0, typical=2e-4, severe=0.02, high=100,
        model="Each window starts from an independent Gaussian voltage; 100 fF at 300 K gives "
        "0.2 mV.",
    )  # fmt: skip
    offset: float = nonideality(
        "Result of a window without input, rms over integrators.",
        unit="V", off=0, typical=2e-3, severe=0.05, high=100,
        model="Each integrator draws one Gaussian offset, which builds up evenly over the window.",
    )  # fmt: skip


class Integrator:
    """`channels` integrators with windows of `window` chips and a gain of 1 / sqrt(window).

    Attributes:
        blanking: The dead time in chips, for the `Mixer` that feeds them.
    """

    def __init__(
        self,
        settings: IntegratorSettings,
        clock: ClockSettings,
        streams: Streams,
        channels: int,
        window: int,
    ) -> None:
        self.blanking = settings.dead_time * clock.rate
        self._settings = settings
        self._gain = math.sqrt((1 - settings.leak) / window)
        self._noise_rng = streams.rng("integrator.ktc_noise")
        self._drift = np.zeros(channels)
        if settings.offset:
            rng = streams.fixed("integrator.offset")
            self._drift = settings.offset / window * rng.standard_normal(channels)
        self._volts = self._reset_noise(1)[0]

    def integrate(self, charges: FloatArray, strobe: BoolArray) -> Held:
        """Add up `charges`, shape (chips, channels), and dump at each `strobe`."""
        settings = self._settings
        dumps = self._reset_noise(int(np.count_nonzero(strobe)))
        constants = (self._gain, 1 - settings.leak, settings.saturation, settings.incomplete_reset)
        _integrate(charges, strobe, self._drift, constants, self._volts, dumps)
        return Held(dumps, lambda: self._gain * charges[strobe])

    def _reset_noise(self, count: int) -> FloatArray:
        shape = (count, len(self._drift))
        if not self._settings.ktc_noise:
            return np.zeros(shape)
        return self._settings.ktc_noise * self._noise_rng.standard_normal(shape)


@fast_kernel
def _integrate(
    charges: FloatArray,
    strobe: BoolArray,
    drift: FloatArray,
    constants: tuple[float, float, float, float],
    volts: FloatArray,
    dumps: FloatArray,
) -> None:
    """`dumps` comes with the noise of each reset and leaves with the result before it."""
    gain, kept, limit, residue = constants
    dump = 0
    for n in range(len(charges)):
        for channel in range(len(volts)):
            total = kept * volts[channel] + gain * charges[n, channel] + drift[channel]
            volts[channel] = min(max(total, -limit), limit)
        if strobe[n]:
            for channel in range(len(volts)):
                result = volts[channel]
                volts[channel] = residue * result + dumps[dump, channel]
                dumps[dump, channel] = result
            dump += 1
