"""The shared blocks, wired into the two chains that most receivers need."""

from typing import Protocol

from subnyq._numeric import IntArray
from subnyq.emulator.blocks.adc import Adc, AdcSettings
from subnyq.emulator.blocks.amplifier import Amplifier, AmplifierSettings
from subnyq.emulator.blocks.clock import Clock, ClockSettings
from subnyq.emulator.blocks.drive import Drive, FrontEnd
from subnyq.emulator.blocks.integrator import Integrator, IntegratorSettings
from subnyq.emulator.blocks.mixer import Mixer, MixerSettings
from subnyq.emulator.blocks.sampler import Sampler
from subnyq.emulator.signals.waveform import Interpolator, Source
from subnyq.emulator.sim.bench import Bench

__all__ = ["amplified", "integrating_front_end", "sampling_front_end"]


class _Clocked(Protocol):
    @property
    def clock(self) -> ClockSettings: ...


class _Amplifying(_Clocked, Protocol):
    @property
    def amplifier(self) -> AmplifierSettings: ...


class _Sampling(_Clocked, Protocol):
    @property
    def adc(self) -> AdcSettings: ...


class _Integrating(_Sampling, Protocol):
    @property
    def mixer(self) -> MixerSettings: ...
    @property
    def integrator(self) -> IntegratorSettings: ...


def amplified(settings: _Amplifying, bench: Bench, source: Source) -> Interpolator:
    """`source`, which lies on the grid of ``clock.oversampling``, behind the amplifier."""
    amplifier = Amplifier(settings.amplifier, settings.clock, bench.rngs, source)
    return Interpolator(amplifier, settings.clock.oversampling)


def sampling_front_end(
    settings: _Sampling, bench: Bench, interpolator: Interpolator, window: int = 1
) -> FrontEnd:
    """A sampler and an ADC for each rail of the input. Codes go channel by channel, I before Q."""
    sampler = Sampler(Clock(settings.clock, bench.rngs, interpolator.channels), interpolator)
    adc = Adc(settings.adc, settings.clock, bench.rngs, interpolator.rails, window, bench.counts)
    return lambda drive: adc.convert(sampler.hold(drive))


def integrating_front_end(
    settings: _Integrating, bench: Bench, interpolator: Interpolator, *, branches: int, window: int
) -> FrontEnd:
    """Mixer, integrate-and-dump and ADC branches. Codes go branch by branch, I before Q.

    Ideally a code measures the sum over the window of chip times charge, over sqrt(window). The
    charge of chip k is the integral of the signal from k - 1/2 to k + 1/2.
    """
    rngs, channels = bench.rngs, branches * interpolator.rails // interpolator.channels
    integrator = Integrator(settings.integrator, settings.clock, rngs, channels, window)
    clock = Clock(settings.clock, rngs, branches)
    mixer = Mixer(settings.mixer, clock, rngs, interpolator, branches, blanking=integrator.blanking)
    adc = Adc(settings.adc, settings.clock, rngs, channels, window, bench.counts)

    def convert(drive: Drive) -> IntArray:
        return adc.convert(integrator.integrate(mixer.mix(drive), drive.strobe))

    return convert
