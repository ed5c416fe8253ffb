"""Chip mixers: each branch multiplies the signal by +1 or -1, switched on the clock's edges."""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from subnyq._numeric import FloatArray
from subnyq.emulator.blocks.clock import Clock
from subnyq.emulator.blocks.drive import Drive, Products
from subnyq.emulator.parameters import Block, nonideality
from subnyq.emulator.signals.rngs import Rngs, spread
from subnyq.emulator.signals.waveform import Interpolator
from subnyq.errors import InputError

__all__ = ["Mixer", "MixerSettings", "Multiplier"]


class MixerSettings(Block):
    """Branch b puts out g_b ((level(c) + feedthrough) x + chip_leakage c), for chips c = +-1."""

    gain_mismatch: float = nonideality(
        "Relative gain error, rms over branches.",
        off=0, typical=0.005, severe=0.05, high=0.5,
        model="g_b = 1 + gain_mismatch n_b, with one Gaussian n_b for each branch; I and Q "
        "share it.",
    )  # fmt: skip
    rise_time: float = nonideality(
        "Duration of a chip transition, from 0 to 100%.",
        unit="s", off=0, typical=30e-12, severe=300e-12, periods=0.5,
        model="A linear ramp centred on each edge, window edges included: the signal is "
        "weighted by sinc(f rise_time).",
    )  # fmt: skip
    level_imbalance: float = nonideality(
        "Amount by which the low chip level falls short of -1.",
        off=0, typical=0.005, severe=0.1, low=-1, high=1,
        model="level(+1) = 1 and level(-1) = level_imbalance - 1; a value of 1 gives 0/1 chips.",
    )  # fmt: skip
    feedthrough: float = nonideality(
        "Share of the input's amplitude that reaches the output unmixed.",
        off=0, typical=0.003, severe=0.05, low=-1, high=1,
        model="Adds feedthrough x, flat over frequency.",
    )  # fmt: skip
    chip_leakage: float = nonideality(
        "Amplitude with which the chips reach the output.",
        unit="V", off=0, typical=3e-3, severe=0.1, low=-100, high=100,
        model="Adds chip_leakage c to both I and Q, for the nominal length of each chip.",
    )  # fmt: skip


class Mixer:
    """`branches` mixers on an interpolator with one channel for all of them, or one channel each.

    `blanking` is the time in chips after each strobe in which the output is lost; an
    `Integrator` states it. Branches beyond the 64 bits of the chips port multiply by +1.
    """

    def __init__(
        self,
        settings: MixerSettings,
        clock: Clock,
        rngs: Rngs,
        interpolator: Interpolator,
        branches: int,
        *,
        blanking: float = 0.0,
    ) -> None:
        self._clock, self._interpolator, self._branches = clock, interpolator, branches
        self._switches = Switches(settings, clock.settings.rate, rngs, branches, blanking)
        self._last_edge = clock.advance(1)

    def mix(self, drive: Drive) -> Products:
        """Each output integrated over each chip."""
        if 0 < drive.width < min(self._branches, 64):
            raise InputError(
                f"mixer: chips must have a bit for each of {self._branches} branches, "
                f"not {drive.width}"
            )
        errors = np.concatenate([self._last_edge, self._clock.advance(len(drive.chips))])
        self._last_edge = errors[-1:]
        drive.lateness.append(errors[:-1])
        return self._switches.mix(self._interpolator, errors, drive)


class Switches:
    """The mixers themselves, on a clock of `rate` whose edges they are given.

    Attributes:
        after_strobe: Whether the next chip starts a window.
    """

    def __init__(
        self, settings: MixerSettings, rate: float, rngs: Rngs, branches: int, blanking: float
    ) -> None:
        self._ramp, self._blanking, self.after_strobe = settings.rise_time * rate, blanking, True
        gains = 1 + spread(rngs, "mixer.gain_mismatch", settings.gain_mismatch, branches)
        high, low = 1 + settings.feedthrough, settings.level_imbalance - 1 + settings.feedthrough
        table = np.array([[high], [low], [settings.chip_leakage], [-settings.chip_leakage]]) * gains
        self._levels, self._leakage = table[:2], table[2:]
        self._masks = _masks(branches)

    def mix(self, interpolator: Interpolator, errors: FloatArray, drive: Drive) -> Products:
        """Each output integrated over each chip; `errors` is the lateness of all their edges."""
        count = len(drive.chips)
        charges = interpolator.charges(drive.first, errors, self._ramp)
        if self._blanking:
            blanked = np.flatnonzero(np.concatenate([[self.after_strobe], drive.strobe[:-1]]))
            self.after_strobe = bool(drive.strobe[-1])
            if len(blanked):
                starts = errors[blanked] + (blanked[:, None] - 0.5) + self._blanking
                ends = errors[blanked + 1] + (blanked[:, None] + 0.5)
                integrals = interpolator.integrals(
                    drive.first, np.concatenate([starts, ends]), self._ramp
                )
                charges[blanked] = integrals[len(blanked) :] - integrals[: len(blanked)]
        charges = charges.reshape(count, -1, interpolator.rails // interpolator.channels)
        return Products(charges, drive.chips, self._masks, self._levels, self._leakage)


@cache
def _masks(branches: int) -> NDArray[np.uint64]:
    return np.array([1 << b if b < 64 else 0 for b in range(branches)], np.uint64)


class Multiplier:
    """`branches` analog multipliers: mixers whose second input is a waveform, not chips."""

    def __init__(self, settings: MixerSettings, rngs: Rngs, branches: int) -> None:
        self._settings = settings
        self._gains = 1 + spread(rngs, "mixer.gain_mismatch", settings.gain_mismatch, branches)

    def mix(
        self, *, product: FloatArray, signal: FloatArray, waveform: FloatArray | float
    ) -> FloatArray:
        """The outputs' integrals, (chips, branches), from those of the inputs and their product."""
        leaked = self._settings.feedthrough * signal + self._settings.chip_leakage * waveform
        return self._gains * (product + leaked)
