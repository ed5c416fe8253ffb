"""A track-and-hold that samples the signal in the middle of each strobed chip."""

import copy

import numpy as np

from subnyq._numeric import FloatArray
from subnyq.emulator.blocks.clock import Clock
from subnyq.emulator.blocks.drive import Drive, Held
from subnyq.emulator.signals.waveform import Interpolator

__all__ = ["Sampler"]


class Sampler:
    """Samples each channel of `interpolator` on `clock`, which has one branch for each channel."""

    def __init__(self, clock: Clock, interpolator: Interpolator) -> None:
        self._clock, self._interpolator = clock, interpolator

    def hold(self, drive: Drive) -> Held:
        """The samples of the strobed chips, shape (strobes, rails). Chip k gives x(k)."""
        errors, strobed = self._clock.advance(len(drive.strobe)), np.flatnonzero(drive.strobe)
        drive.lateness.append(errors)
        return sample(self._interpolator, drive.first, strobed[:, None] + errors[strobed])


def sample(interpolator: Interpolator, origin: int, times: FloatArray) -> Held:
    """`interpolator` at `times` after the chip `origin`, of shape (instants, lanes)."""
    shape = (len(times), interpolator.rails)
    if not len(times):
        return Held(np.zeros(shape), lambda: np.zeros(shape))
    volts = interpolator.values(origin, times).reshape(shape)
    stretch = copy.copy(
        interpolator
    )  # the interpolator may have moved on when the slopes are asked for
    return Held(volts, lambda: stretch.slopes(origin, times).reshape(shape))
