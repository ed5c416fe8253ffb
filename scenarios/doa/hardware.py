"""From the elements to the bitstream: an amplifier and a converter for each rail, then the core."""

from functools import cache

from subnyq.emulator.core.bitstream import Bytes
from subnyq.emulator.core.capture import MAIN
from subnyq.emulator.core.design import CoreDesign
from subnyq.emulator.signals.waveform import Source, upsampled
from subnyq.emulator.sim.bench import Bench
from subnyq.emulator.sim.chains import add_core, antenna, sampling_receiver
from subnyq.emulator.sim.component import Component
from subnyq.emulator.sim.components.converters import AdcInput, Comparator
from subnyq.emulator.sim.components.sampling import Sampler
from subnyq.emulator.sim.graph import Receiver
from subnyq.emulator.sim.ports import Samples
from subnyq.scenarios.doa.settings import DoaSettings
from subnyq.scenarios.doa.stimulus import Recorded, Scene, calibration_scene, element_signals
from subnyq.scenarios.framework.scenario import Acquisition

CALIBRATION = "calibration"


def core_design(nominal: DoaSettings) -> CoreDesign:
    """Every chip strobes all converters, and each snapshot is one packet."""
    return _core_design(nominal.adc.bits, nominal.array.count * nominal.rails)


@cache
def _core_design(bits: int, channels: int) -> CoreDesign:
    return CoreDesign(name="doa", adc_bits=bits, channels=channels, packet_codes=channels)


def acquire(settings: DoaSettings, scene: Scene, bench: Bench) -> Acquisition:
    """The record of the scene and, if asked for, that of the calibration source."""
    streams = {MAIN: _record(settings, scene, bench, settings.signal.snapshots)}
    if settings.calibration.enabled:
        again = bench.for_record(CALIBRATION)
        beacon = calibration_scene(settings, again.rngs)
        streams[CALIBRATION] = _record(settings, beacon, again, settings.calibration.snapshots)
    gain = scene.gain if isinstance(scene, Recorded) else 1.0
    told = {"sources": settings.signal.count} if settings.receiver.count_known else {}
    return Acquisition(streams, {"gain": gain, **told})


def _record(settings: DoaSettings, scene: Scene, bench: Bench, snapshots: int) -> Bytes:
    source = upsampled(element_signals(settings, scene, bench.rngs), settings.clock.oversampling)
    return bench.record(receiver(settings, source), snapshots).bitstream


def receiver(settings: DoaSettings, source: Source) -> Receiver:
    """At 1 bit, comparators follow the ADC's input stage, so that its analog errors still hold."""
    core = core_design(settings)
    if settings.adc.bits > 1:
        return sampling_receiver(settings, source, core)
    graph = antenna(settings, source)
    graph.add("sampler", Sampler(), signal="amplifier", strobe="core.strobe")
    graph.add("adc", AdcInput(settings.adc), signal="sampler")
    graph.add("comparator", Comparator(settings.comparator), signal="adc")
    add_core(graph, settings, core, "comparator")
    if settings.adc.stuck_bit >= 0:
        graph.insert("stuck_bit", _StuckBit(), after="comparator")
    return graph


class _StuckBit(Component):
    inputs = {"codes": ("codes",)}

    def step(self, codes: Samples) -> Samples:
        return codes.carrying(0 * codes.values)
