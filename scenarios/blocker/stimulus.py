"""The test: continuous-wave tones that are switched on and off, bin after bin.

Every bin mixes down to the same place, so tones can be told apart only in time. A *round* takes one
message bin and one interferer bin through five *steps*. Each step begins with a guard, in which
the tones switch and the receiver settles, and which is not measured. A tone starts every step
of its round with the same phase, so that steps can be subtracted from each other.
"""

from dataclasses import dataclass

import numpy as np

from subnyq._numeric import Array, FloatArray, IntArray
from subnyq.emulator.streams import Streams
from subnyq.emulator.waveform import Source, upsampled, white_noise
from subnyq.scenarios.blocker.pattern import signed
from subnyq.scenarios.blocker.settings import BlockerSettings

STEPS = QUIET, PROBE, BEFORE, BOTH, AFTER = range(5)
"""Nothing; the probe; the blocker; blocker and message; the blocker again.

The probe is the message's own tone made stronger, so that the ADC resolves its gain and phase.
"""

_MARGIN_CHIPS = 8  # from a switching to a measured period, which the interpolator must not bridge


class Schedule:
    """When each tone is on. The receiver knows it, as it would on a bench.

    Attributes:
        message: The message bin of each round; the shorter band is gone through again.
        interferer: The interferer bin of each round.
        shape: Rounds, steps, and periods in a step with its guard.
    """

    def __init__(self, design: BlockerSettings) -> None:
        bands = design.sequence.bands()
        rounds = max(bands.message.size, bands.interferer.size)
        self.message: IntArray = np.resize(bands.message, rounds)
        self.interferer: IntArray = np.resize(bands.interferer, rounds)
        self.switch_chip = max(bands.length // 2, _MARGIN_CHIPS)
        self.guard = 1 + -(-(self.switch_chip + _MARGIN_CHIPS) // bands.length)
        self.shape = (rounds, len(STEPS), self.guard + design.signal.periods)
        self.periods = int(np.prod(self.shape))


@dataclass(frozen=True, eq=False)
class Scene:
    """The phases in cycles of each round's message and blocker, and noise of power 1 a chip."""

    phases: FloatArray
    noise: Source


def draw_scene(settings: BlockerSettings, streams: Streams) -> Scene:
    """One trial's scene."""
    phases = streams.rng("signal.phases").random((2, Schedule(settings).shape[0]))
    return Scene(phases, white_noise(streams.rng("signal.noise"), 1, True))


def source(settings: BlockerSettings, scene: Scene) -> Source:
    """The I/Q signal at the mixer's input."""
    schedule, length = Schedule(settings), settings.sequence.length
    oversampling, rounds = settings.clock.oversampling, schedule.shape[0]
    noise = upsampled(scene.noise, oversampling)
    noise_volts = settings.signal.volts * 10 ** (-settings.signal.snr_db / 20)
    volts = np.zeros((2, len(STEPS)))
    volts[0, [PROBE, BOTH]] = settings.signal.probe_volts, settings.signal.volts
    volts[1, [BEFORE, BOTH, AFTER]] = settings.blocker_volts
    bins = signed(np.stack([schedule.message, schedule.interferer]), length)
    frequencies = (bins + np.array([[0], [settings.blocker.offset]])) / length
    # The receiver triggers the switches, so they keep their place when its clock is off rate.
    pace = 1 + 1e-6 * settings.clock.rate_offset

    def read(start: int, stop: int) -> Array:
        ticks = np.arange(start, stop) * pace / oversampling - schedule.switch_chip
        steps, into_step = np.divmod(ticks, schedule.shape[2] * length)
        turn, step = np.divmod(np.clip(steps, 0, rounds * len(STEPS) - 1).astype(int), len(STEPS))
        signal = noise_volts * noise(start, stop)
        for amplitude, frequency, phase in zip(volts, frequencies, scene.phases, strict=True):
            on = np.flatnonzero(amplitude[step])
            cycles = frequency[turn[on]] * into_step[on] / pace + phase[turn[on]]
            signal[on, 0] += amplitude[step[on]] * np.exp(2j * np.pi * (cycles % 1))
        return signal

    return read
