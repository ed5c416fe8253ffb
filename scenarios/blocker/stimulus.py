"""The test: continuous-wave tones that are switched on and off, bin after bin.

Every bin mixes down to the same place, so tones can be told apart only in time. A *round* takes one
message bin and one interferer bin through five *steps*. Each step begins with a guard, in which
the tones switch and the receiver settles, and which is not measured. A tone starts every step
of its round with the same phase, so that steps can be subtracted from each other.
"""

import math
from dataclasses import dataclass

import numpy as np

from subnyq._numeric import Array, ComplexArray, FloatArray, IntArray, bare_kernel
from subnyq.emulator.signals.rngs import Rngs
from subnyq.emulator.signals.waveform import Source, upsampled, white_noise
from subnyq.scenarios.blocker.pattern import signed
from subnyq.scenarios.blocker.settings import BlockerSettings

STEPS = QUIET, PROBE, BEFORE, BOTH, AFTER = range(5)
"""Nothing; the probe; the blocker; blocker and message; the blocker again.

The probe is the message's own tone made stronger, so that the ADC resolves its gain and phase.
"""

_MARGIN_CHIPS = 8  # from a switching to a measured period, which the interpolator must not bridge
_RUN = 64  # grid points of a tone that share one exponential


class Schedule:
    """When each tone is on. The receiver knows it, as it would on a bench.

    Attributes:
        message: The message bin of each round; the shorter band is gone through again.
        interferer: The interferer bin of each round.
        shape: Rounds, steps, and periods in a step with its guard.
    """

    def __init__(self, nominal: BlockerSettings) -> None:
        bands = nominal.sequence.bands()
        rounds = max(bands.message.size, bands.interferer.size)
        self.message: IntArray = np.resize(bands.message, rounds)
        self.interferer: IntArray = np.resize(bands.interferer, rounds)
        self.switch_chip = max(bands.length // 2, _MARGIN_CHIPS)
        self.guard = 1 + -(-(self.switch_chip + _MARGIN_CHIPS) // bands.length)
        self.guard += nominal.settling_periods
        self.shape = (rounds, len(STEPS), self.guard + nominal.signal.periods)
        self.periods = int(np.prod(self.shape))


@dataclass(frozen=True, eq=False)
class Scene:
    """The phases in cycles of each round's message and blocker, and noise of power 1 a chip."""

    phases: FloatArray
    noise: Source


def draw_scene(settings: BlockerSettings, rngs: Rngs) -> Scene:
    """One trial's scene."""
    phases = rngs.rng("signal.phases").random((2, Schedule(settings).shape[0]))
    return Scene(phases, white_noise(rngs.rng("signal.noise"), 1, True))


def source(settings: BlockerSettings, scene: Scene) -> Source:
    """The I/Q signal at the mixer's input."""
    schedule, length = Schedule(settings), settings.sequence.length
    oversampling = settings.clock.oversampling
    noise_volts = settings.signal.noise_volts
    noise = upsampled(lambda start, stop: noise_volts * scene.noise(start, stop), oversampling)
    volts = np.zeros((2, len(STEPS)))
    volts[0, [PROBE, BOTH]] = settings.signal.probe_volts, settings.signal.volts
    volts[1, [BEFORE, BOTH, AFTER]] = settings.blocker_volts
    bins = signed(np.stack([schedule.message, schedule.interferer]), length)
    frequencies = (bins + np.array([[0], [settings.blocker.offset]])) / length
    # The receiver triggers the switches, so they keep their place when its clock is off rate.
    pace = 1 + 1e-6 * settings.clock.rate_offset

    step_chips = schedule.shape[2] * length
    within_run = np.exp(2j * np.pi * frequencies[..., None] * np.arange(_RUN) / oversampling)
    timing = (pace, float(oversampling), float(schedule.switch_chip), float(step_chips))

    def read(start: int, stop: int) -> Array:
        signal = noise(start, stop)
        _add_tones(signal.reshape(-1), start, timing, volts, frequencies, scene.phases, within_run)
        return signal

    return read


@bare_kernel
def _add_tones(
    signal: ComplexArray,
    start: int,
    timing: tuple[float, float, float, float],
    volts: FloatArray,
    frequencies: FloatArray,
    phases: FloatArray,
    within_run: ComplexArray,
) -> None:
    """Add the tones of each step to `signal`, which begins at the grid point `start`."""
    pace, oversampling, switch_chip, step_chips = timing
    point, stop, count = start, start + len(signal), volts.shape[1]
    while point < stop:
        run, ticks = point - point % _RUN, point * pace / oversampling - switch_chip
        if ticks < 0:  # the first step is quiet
            point += 1
            continue
        steps, end = int(ticks // step_chips), min(run + _RUN, stop)
        while (end - 1) * pace / oversampling - switch_chip >= (steps + 1) * step_chips:
            end -= 1
        turn, step = divmod(min(steps, phases.shape[1] * count - 1), count)
        into_step = run * pace / oversampling - switch_chip - steps * step_chips
        for tone in range(2):
            if volts[tone, step]:
                cycles = frequencies[tone, turn] * into_step / pace + phases[tone, turn]
                angle = 2 * math.pi * (cycles % 1)
                head = volts[tone, step] * complex(math.cos(angle), math.sin(angle))
                part, turns = (
                    signal[point - start : end - start],
                    within_run[tone, turn, point - run :],
                )
                for n in range(len(part)):
                    part[n] += head * turns[n]
        point = end
