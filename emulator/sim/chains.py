"""The two chains that most receivers start from, as graphs that can be added to."""

from typing import Any

from subnyq.emulator.blocks.preselector import PreselectorSettings
from subnyq.emulator.core.design import CoreDesign
from subnyq.emulator.core.protocol import Core
from subnyq.emulator.signals.waveform import Source
from subnyq.emulator.sim.components.analog import Amplifier, Input
from subnyq.emulator.sim.components.converters import Adc
from subnyq.emulator.sim.components.core import DigitalCore
from subnyq.emulator.sim.components.link import Link
from subnyq.emulator.sim.components.preselector import Preselector
from subnyq.emulator.sim.components.sampling import Integrator, Mixer, Sampler
from subnyq.emulator.sim.graph import Receiver


def antenna(settings: Any, source: Source) -> Receiver:
    """``input`` and ``amplifier``, from the blocks ``clock`` and ``amplifier`` of `settings`."""
    receiver = Receiver(settings.clock).add("input", Input(source))
    signal = preselected(receiver, settings)
    return receiver.add("amplifier", Amplifier(settings.amplifier), signal=signal)


def preselector_of(settings: Any) -> PreselectorSettings | None:
    """The preselector, if there is one. A file is read about any ``signal.center`` by default."""
    preselector: PreselectorSettings | None = getattr(settings, "preselector", None)
    if preselector is None or not preselector.fitted:
        return None
    center = abs(getattr(getattr(settings, "signal", None), "center", 0.0))
    follows = preselector.fit and not preselector.center
    return preselector.model_copy(update={"center": center}) if follows else preselector


def preselected(receiver: Receiver, settings: Any) -> str:
    """Add any ``preselector`` of `settings` behind ``input``, and name the output to go on from."""
    if (preselector := preselector_of(settings)) is None:
        return "input"
    amplifier = settings.amplifier
    impedance = None if amplifier.levelled else amplifier.impedance
    receiver.add("preselector", Preselector(preselector, impedance=impedance), signal="input")
    return "preselector"


def add_core(receiver: Receiver, settings: Any, core: CoreDesign | Core, codes: str) -> Receiver:
    """Add ``core`` behind the output `codes`, with the faults of any ``lfsr``, and ``link``."""
    receiver.add("core", DigitalCore(core, lfsr=getattr(settings, "lfsr", None)), codes=codes)
    return receiver.add("link", Link(settings.link), data="core.tx")


def sampling_receiver(settings: Any, source: Source, core: CoreDesign | Core) -> Receiver:
    """Amplifier, sampler and ADC, strobed by `core`. Codes go channel by channel, I before Q."""
    window = (core.design if isinstance(core, Core) else core).window
    receiver = antenna(settings, source)
    receiver.add("sampler", Sampler(window), signal="amplifier", strobe="core.strobe")
    receiver.add("adc", Adc(settings.adc), signal="sampler")
    return add_core(receiver, settings, core, "adc")


def demodulator(settings: Any, source: Source, core: CoreDesign | Core) -> Receiver:
    """The random demodulator: a mixer, an integrator and an ADC for each bit of the core's chips.

    Ideally a code measures the sum over the window of chip times charge, over sqrt(window). Codes
    go branch by branch, I before Q.
    """
    design = core.design if isinstance(core, Core) else core
    branches = design.drive.width if design.drive else 1
    mixer = Mixer(settings.mixer, branches, dead_time=settings.integrator.dead_time)
    integrator = Integrator(settings.integrator, design.window)
    receiver = antenna(settings, source)
    receiver.add("mixer", mixer, signal="amplifier", chips="core.chips", strobe="core.strobe")
    receiver.add("integrator", integrator, signal="mixer", strobe="core.strobe")
    receiver.add("adc", Adc(settings.adc), signal="integrator")
    return add_core(receiver, settings, core, "adc")
