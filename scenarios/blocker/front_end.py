"""LNA, pattern mixer, low-pass filter, amplifier and ADC, in that order."""

import math

import numpy as np

from subnyq._numeric import Array
from subnyq.emulator.signals.waveform import Source
from subnyq.emulator.sim.chains import add_core, preselected
from subnyq.emulator.sim.component import Component
from subnyq.emulator.sim.components.analog import Amplifier, Filter, Input, Summer
from subnyq.emulator.sim.components.converters import Adc
from subnyq.emulator.sim.components.sampling import Integrator, Mixer, Sampler
from subnyq.emulator.sim.graph import Receiver
from subnyq.emulator.sim.ports import Samples
from subnyq.scenarios.blocker.pattern import core_design
from subnyq.scenarios.blocker.settings import BlockerSettings


def receiver(settings: BlockerSettings, signal: Source, chips: Array) -> Receiver:
    """The receiver whose ROM holds `chips`."""
    analog = settings.analog_filter
    mixer = Mixer(settings.mixer, dead_time=0 if analog else settings.integrator.dead_time)
    mixer.constant = frozenset({"edge_asymmetry"})
    driver = _PatternDriver(settings.mixer.edge_asymmetry * settings.clock.rate, chips)
    graph = Receiver(settings.clock).add("input", Input(signal)).add("driver", driver)
    last = preselected(graph, settings)
    if lna := settings.lna.amplifier():
        graph.add("lna", Amplifier(lna), signal=last)
        last = "lna"
    graph.add("mixer", mixer, signal=last, chips="core.chips", strobe="core.strobe", clock="driver")
    if analog:
        graph.add("filter", Filter(analog), signal="mixer")
        graph.add("sampler", Sampler(len(chips)), signal="filter", strobe="core.strobe")
        # With the integrator's gain, a bin's output is its DFT value behind either low-pass.
        graph.add(last := "buffer", Summer(math.sqrt(len(chips))), a="sampler")
    else:
        integrator = Integrator(settings.integrator, len(chips))
        graph.add(last := "integrator", integrator, signal="mixer", strobe="core.strobe")
    graph.add("amplifier", Amplifier(settings.amplifier), signal=last)
    graph.add("adc", Adc(settings.adc), signal="amplifier")
    return add_core(graph, settings, core_design(settings, chips), "adc")


class _PatternDriver(Component):
    """Moves each edge of the clock with the direction in which the pattern changes there."""

    inputs = {"clock": ("edges",)}

    def __init__(self, asymmetry: float, chips: Array) -> None:
        self._delays = asymmetry * (chips - np.roll(chips, 1)) / 4

    def step(self, clock: Samples) -> Samples:
        if not self._delays.any():
            return clock
        delays = self._delays[(clock.chips[:, None] + np.arange(2)) % len(self._delays)]
        return clock.carrying(clock.values + delays[:, :, None])
