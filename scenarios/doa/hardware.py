"""From the elements to the bitstream: an amplifier and a converter for each rail, then the core."""

from subnyq._numeric import IntArray
from subnyq.emulator.blocks.comparator import Comparator
from subnyq.emulator.blocks.drive import Drive, FrontEnd
from subnyq.emulator.core.bitstream import Bytes
from subnyq.emulator.core.capture import MAIN
from subnyq.emulator.core.design import CoreDesign
from subnyq.emulator.signals.waveform import Tape, upsampled
from subnyq.emulator.sim.bench import Bench
from subnyq.emulator.sim.front_ends import amplified, sampling_front_end
from subnyq.scenarios.doa.settings import DoaSettings
from subnyq.scenarios.doa.stimulus import Recorded, Scene, calibration_scene, element_signals
from subnyq.scenarios.framework.scenario import Acquisition

CALIBRATION = "calibration"


def core_design(design: DoaSettings) -> CoreDesign:
    """Every chip strobes all converters, and each snapshot is one packet."""
    channels = design.array.count * design.rails
    return CoreDesign(
        name="doa", adc_bits=design.adc.bits, channels=channels, packet_codes=channels
    )


def acquire(settings: DoaSettings, scene: Scene, bench: Bench) -> Acquisition:
    """The record of the scene and, if asked for, that of the calibration source."""
    streams = {MAIN: _record(settings, scene, bench, settings.signal.snapshots)}
    if settings.calibration.enabled:
        again = bench.for_record(CALIBRATION)
        beacon = calibration_scene(settings, again.streams)
        streams[CALIBRATION] = _record(settings, beacon, again, settings.calibration.snapshots)
    gain = scene.gain if isinstance(scene, Recorded) else 1.0
    return Acquisition(streams, {"gain": gain, "sources": settings.signal.count})


def _record(settings: DoaSettings, scene: Scene, bench: Bench, snapshots: int) -> Bytes:
    source = upsampled(element_signals(settings, scene, bench.streams), settings.clock.oversampling)
    tape = amplified(settings, bench, source)
    build = _comparators if settings.adc.bits == 1 else sampling_front_end
    front_end = build(settings, bench, tape)
    with bench.cores(core_design(settings)) as core:
        return bench.run(
            core, front_end, windows=snapshots, clock=settings.clock, link=settings.link
        )


def _comparators(settings: DoaSettings, bench: Bench, tape: Tape) -> FrontEnd:
    """They follow a converter too fine to matter, so that its analog errors hold at 1 bit too."""
    fine = settings.with_values({"adc.bits": 24, "adc.stuck_bit": -1}, check=False)
    sample = sampling_front_end(fine, bench, tape)
    comparator = Comparator(settings.comparator, bench.streams, tape.rails)

    def decide(drive: Drive) -> IntArray:
        return comparator.decide(fine.adc.volts(sample(drive))) * (settings.adc.stuck_bit < 0)

    return decide
