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
from subnyq.emulator.signals.waveform import Source, Tape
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


def amplified(settings: _Amplifying, bench: Bench, source: Source) -> Tape:
    """`source`, which lies on the grid of ``clock.oversampling``, behind the amplifier."""
    amplifier = Amplifier(settings.amplifier, settings.clock, bench.streams, source)
    return Tape(amplifier, settings.clock.oversampling)


def sampling_front_end(settings: _Sampling, bench: Bench, tape: Tape, window: int = 1) -> FrontEnd:
    """A sampler and an ADC for each rail of `tape`. Codes go channel by channel, I before Q."""
    sampler = Sampler(Clock(settings.clock, bench.streams, tape.channels), tape)
    adc = Adc(settings.adc, settings.clock, bench.streams, tape.rails, window, bench.counts)
    return lambda drive: adc.convert(sampler.hold(drive))


def integrating_front_end(
    settings: _Integrating, bench: Bench, tape: Tape, *, branches: int, window: int
) -> FrontEnd:
    """Mixer, integrate-and-dump and ADC branches. Codes go branch by branch, I before Q.

    Ideally a code measures the sum over the window of chip times charge, over sqrt(window). The
    charge of chip k is the integral of the signal from k - 1/2 to k + 1/2.
    """
    streams, channels = bench.streams, branches * tape.rails // tape.channels
    integrator = Integrator(settings.integrator, settings.clock, streams, channels, window)
    clock = Clock(settings.clock, streams, branches)
    mixer = Mixer(settings.mixer, clock, streams, tape, branches, blanking=integrator.blanking)
    adc = Adc(settings.adc, settings.clock, streams, channels, window, bench.counts)

    def convert(drive: Drive) -> IntArray:
        return adc.convert(integrator.integrate(mixer.mix(drive), drive.strobe))

    return convert
