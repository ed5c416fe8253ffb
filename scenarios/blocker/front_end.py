"""Pattern mixer, integrate-and-dump low-pass filter, amplifier and ADC, in that order."""

import numpy as np

from subnyq._numeric import Array, FloatArray, IntArray
from subnyq.emulator.blocks.adc import Adc
from subnyq.emulator.blocks.amplifier import Amplifier
from subnyq.emulator.blocks.clock import Clock
from subnyq.emulator.blocks.drive import Drive, FrontEnd, Held
from subnyq.emulator.blocks.integrator import Integrator
from subnyq.emulator.blocks.mixer import Mixer
from subnyq.emulator.signals.streams import Streams
from subnyq.emulator.signals.waveform import Source, Tape, as_rails, from_rails
from subnyq.emulator.sim.bench import Bench
from subnyq.scenarios.blocker.pattern import RAILS
from subnyq.scenarios.blocker.settings import BlockerSettings


def front_end(settings: BlockerSettings, bench: Bench, signal: Source, chips: Array) -> FrontEnd:
    """The analog side, for a ROM that holds `chips`."""
    streams, length = bench.streams, len(chips)
    low_pass = Integrator(settings.integrator, settings.clock, streams, RAILS, length)
    clock, tape = _PatternClock(settings, streams, chips), Tape(signal, settings.clock.oversampling)
    mixer = Mixer(settings.mixer, clock, streams, tape, 1, blanking=low_pass.blanking)
    amplifier = _HeldAmplifier(settings, streams)
    adc = Adc(settings.adc, settings.clock, streams, RAILS, length, bench.counts)

    def convert(drive: Drive) -> IntArray:
        return adc.convert(amplifier.amplify(low_pass.integrate(mixer.mix(drive), drive.strobe)))

    return convert


class _PatternClock(Clock):
    """A clock whose edges also move with the direction in which the chip changes."""

    def __init__(self, settings: BlockerSettings, streams: Streams, chips: Array) -> None:
        super().__init__(settings.clock, streams)
        asymmetry = settings.mixer.edge_asymmetry * settings.clock.rate
        self._delays = asymmetry * (chips - np.roll(chips, 1)) / 4
        self._next = 0

    def advance(self, count: int) -> FloatArray:
        edges = (self._next + np.arange(count)) % len(self._delays)
        self._next += count
        return np.asarray(super().advance(count) + self._delays[edges, None])


class _HeldAmplifier:
    """The shared amplifier behind the filter, where its clock ticks once a period."""

    def __init__(self, settings: BlockerSettings, streams: Streams) -> None:
        rate = settings.clock.rate / settings.sequence.length
        clock = settings.clock.model_copy(update={"rate": rate})
        self._oversampling, self._position = clock.oversampling, 0
        self._waiting: Array = np.zeros((0, 1), complex)
        self._amplifier = Amplifier(settings.amplifier, clock, streams, lambda *_: self._waiting)

    def amplify(self, held: Held) -> Held:
        if not len(held.volts):
            return held
        self._waiting = np.repeat(from_rails(held.volts, True), self._oversampling, axis=0)
        start, self._position = self._position, self._position + len(self._waiting)
        output = self._amplifier(start, self._position)[:: self._oversampling]
        return Held(as_rails(output), held.slopes)
