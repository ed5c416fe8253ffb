"""A track-and-hold that samples the signal in the middle of each strobed chip."""

import numpy as np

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
        tape, count = self._tape, len(drive.strobe)
        errors, strobed = self._clock.advance(count), np.flatnonzero(drive.strobe)
        drive.lateness.append(errors)
        times = strobed[:, None] + errors[strobed]
        shape = (len(times), tape.rails)
        if not len(times):
            return Held(np.zeros(shape), lambda: np.zeros(shape))
        return Held(
            tape.values(drive.first, times).reshape(shape),
            lambda: tape.slopes(drive.first, times).reshape(shape),
        )
