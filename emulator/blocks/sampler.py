"""A track-and-hold that samples the signal in the middle of each strobed chip."""

import copy

import numpy as np

from subnyq._numeric import FloatArray
from subnyq.emulator.blocks.clock import Clock
from subnyq.emulator.blocks.drive import Drive, Held
from subnyq.emulator.signals.waveform import Tape

__all__ = ["Sampler"]


class Sampler:
    """Samples each channel of `tape` on `clock`, which has one branch for each channel."""

    def __init__(self, clock: Clock, tape: Tape) -> None:
        self._clock, self._tape = clock, tape

    def hold(self, drive: Drive) -> Held:
        """The samples of the strobed chips, shape (strobes, rails). Chip k gives x(k)."""
        errors, strobed = self._clock.advance(len(drive.strobe)), np.flatnonzero(drive.strobe)
        drive.lateness.append(errors)
        return sample(self._tape, drive.first, strobed[:, None] + errors[strobed])


def sample(tape: Tape, origin: int, times: FloatArray) -> Held:
    """`tape` at `times` after the chip `origin`, of shape (instants, lanes)."""
    shape = (len(times), tape.rails)
    if not len(times):
        return Held(np.zeros(shape), lambda: np.zeros(shape))
    volts = tape.values(origin, times).reshape(shape)
    stretch = copy.copy(tape)  # the tape may have moved on when the slopes are asked for
    return Held(volts, lambda: stretch.slopes(origin, times).reshape(shape))
