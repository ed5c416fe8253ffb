"""Integrate-and-dump stages, scaled so that a mixed signal keeps its rms level."""

import math

import numpy as np
from numpy.typing import NDArray

from subnyq._numeric import BoolArray, FloatArray, fast_kernel
from subnyq.emulator.blocks._noise import Noise
from subnyq.emulator.blocks.clock import ClockSettings
from subnyq.emulator.blocks.drive import Held, Products
from subnyq.emulator.parameters import Block, nonideality
from subnyq.emulator.signals.rngs import Rngs, spread

__all__ = ["Integrator", "IntegratorSettings"]

_UNLIMITED_V = 1e6
_VECTOR = 8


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
        model="Each integrator draws one Gaussian offset, which builds up evenly over the window "
        "and leaks like a signal.",
    )  # fmt: skip


class Integrator:
    """`channels` integrators with windows of `window` chips and a gain of 1 / sqrt(window).

    Attributes:
        blanking: The dead time in chips, for the `Mixer` that feeds them.
        volts: What each holds now.
    """

    def __init__(
        self,
        settings: IntegratorSettings,
        clock: ClockSettings,
        rngs: Rngs,
        channels: int,
        window: int,
    ) -> None:
        self.blanking = settings.dead_time * clock.rate
        self._settings = settings
        self._gain = math.sqrt((1 - settings.leak) / window)
        self._resets = Noise(rngs, "integrator.ktc_noise", settings.ktc_noise)
        self._drift = spread(rngs, "integrator.offset", settings.offset / window, channels)
        self.volts = self._resets.draw(channels)

    def integrate(self, mixed: Products | FloatArray, strobe: BoolArray) -> Held:
        """Add up a `Mixer`'s output, or charges of shape (chips, channels); dump at each strobe."""
        settings, gain = self._settings, self._gain
        products = mixed if isinstance(mixed, Products) else Products.unmixed(mixed)
        dumps = self._resets.draw(int(np.count_nonzero(strobe)), len(self.volts))
        constants = (
            1.0 - settings.leak,
            float(settings.saturation),
            float(settings.incomplete_reset),
        )
        _integrate(
            products.charges, products.chips, products.masks, gain * products.levels,
            gain * products.leakage, strobe, self._drift, constants, self.volts, dumps,
        )  # fmt: skip
        return Held(dumps, lambda: gain * products.outputs(strobe))


@fast_kernel
def _integrate(
    charges: FloatArray,
    chips: NDArray[np.uint64],
    masks: NDArray[np.uint64],
    levels: FloatArray,
    leakage: FloatArray,
    strobe: BoolArray,
    drift: FloatArray,
    constants: tuple[float, float, float],
    stored: FloatArray,
    dumps: FloatArray,
) -> None:
    """`dumps` comes with the noise of each reset and leaves with the result before it."""
    kept, limit, residue = constants
    count, lanes, rails = charges.shape
    branches = len(masks)
    width = -(-branches // _VECTOR) * _VECTOR  # spare branches keep the loop in its vector form
    volts, own, bits = np.zeros(width), np.zeros(width), np.zeros(width, np.uint64)
    high_level, low_level = np.zeros(width), np.zeros(width)
    high_added, low_added = np.zeros(width), np.zeros(width)
    flat = charges[:, 0]
    for rail in range(rails):
        for b in range(branches):
            channel = b * rails + rail
            volts[b], bits[b] = stored[channel], masks[b]
            high_level[b], high_added[b] = levels[0, b], leakage[0, b] + drift[channel]
            low_level[b], low_added[b] = levels[1, b], leakage[1, b] + drift[channel]
        dump, n = 0, -1
        while (n := n + 1) < count:
            # Several chips at a time keep the voltages in registers between them.
            if lanes == 1 and n + 3 < count and not (strobe[n] | strobe[n + 1] | strobe[n + 2]):
                words = (chips[n], chips[n + 1], chips[n + 2], chips[n + 3])
                shared = (flat[n, rail], flat[n + 1, rail], flat[n + 2, rail], flat[n + 3, rail])
                for b in range(width):
                    total = volts[b]
                    for k in range(4):
                        high = high_level[b] * shared[k] + high_added[b]
                        low = low_level[b] * shared[k] + low_added[b]
                        total = kept * total + (low if words[k] & bits[b] else high)
                        total = min(max(total, -limit), limit)
                    volts[b] = total
                n += 3
            else:
                word, common = chips[n], flat[n, rail]
                if lanes > 1:  # gathered first, as the loop below vectorises only without a stride
                    for b in range(branches):
                        own[b] = charges[n, b, rail]
                for b in range(width):
                    charge = own[b] if lanes > 1 else common
                    high = high_level[b] * charge + high_added[b]
                    low = low_level[b] * charge + low_added[b]
                    total = kept * volts[b] + (low if word & bits[b] else high)
                    volts[b] = min(max(total, -limit), limit)
            if strobe[n]:
                for b in range(branches):
                    result = volts[b]
                    volts[b] = residue * result + dumps[dump, b * rails + rail]
                    dumps[dump, b * rails + rail] = result
                dump += 1
        for b in range(branches):
            stored[b * rails + rail] = volts[b]
