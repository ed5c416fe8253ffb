"""Runs any kind of receiver behind the gain that suits the scene."""

import math
from functools import partial

import numpy as np

from subnyq.emulator.blocks.preselector import PreselectorSettings
from subnyq.emulator.core.bitstream import Bytes
from subnyq.emulator.core.capture import MAIN
from subnyq.emulator.core.protocol import Core
from subnyq.emulator.parameters.levels import dbm_to_volts
from subnyq.emulator.signals.waveform import Source
from subnyq.emulator.sim import chains
from subnyq.emulator.sim.bench import Bench
from subnyq.emulator.sim.components.analog import Summer
from subnyq.emulator.sim.graph import Receiver
from subnyq.scenarios.framework.scenario import Acquisition
from subnyq.scenarios.monitor.agc import close_loop
from subnyq.scenarios.monitor.kinds import KINDS
from subnyq.scenarios.monitor.scene import Scene
from subnyq.scenarios.monitor.settings import MonitorSettings


def acquire(settings: MonitorSettings, scene: Scene, bench: Bench) -> Acquisition:
    """The record of `scene`, any calibration records, and the gain from the antenna to the ADC."""
    kind, gain = KINDS[settings.receiver.kind], fixed_gain(settings) or _suitable(settings, scene)
    with bench.cores(kind.core_design(settings)) as core:
        build = partial(_receiver, settings, bench, scene.source, gain)
        receiver, known = kind.ranged(settings, build, core, bench)
        streams = {MAIN: bench.record(receiver, kind.chips(settings)).bitstream}
        if settings.calibration.enabled:
            least = dbm_to_volts(settings.calibration.least_level, settings.amplifier.impedance)
            level = max(settings.nominal_rms / gain, least)

            def run(locked: MonitorSettings, own: Bench, tones: Source, chips: int) -> Bytes:
                # The tones are fed in behind the preselector.
                locked = locked.model_copy(update={"preselector": PreselectorSettings()})
                return _record(
                    locked, own, core, lambda start, stop: level * tones(start, stop), chips,
                    settings.nominal_rms / level,
                )  # fmt: skip

            streams |= kind.calibrate(settings, bench, run)
    return Acquisition(streams, {"gain": gain, **known})


def fixed_gain(nominal: MonitorSettings) -> float | None:
    """The voltage gain from the antenna to the ADC, unless it is automatic."""
    if nominal.agc.gain == "auto":
        return None
    return _lna_gain(nominal) * math.pow(10, nominal.agc.gain / 20)


def _lna_gain(nominal: MonitorSettings) -> float:
    return math.pow(10, nominal.amplifier.total_gain / 20)


def _suitable(settings: MonitorSettings, scene: Scene) -> float:
    """The gain at which a slow AGC would settle: it sees the amplifier's noise and offset too."""
    amplifier = settings.amplifier
    noise = amplifier.noise_volts(settings.clock.rate, not settings.signal.real)
    offset = amplifier.dc_offset * math.sqrt(settings.rails) / _lna_gain(settings)
    signal = _preselected_rms(settings, scene)
    return settings.nominal_rms / (math.hypot(signal, noise, offset) or 1.0)


def _preselected_rms(settings: MonitorSettings, scene: Scene) -> float:
    """The scene's strongest moment, less what the preselector or a notch takes from emitters."""
    preselector, lost = chains.preselector_of(settings), 0.0
    for emitter in scene.emitters:
        cycles = emitter.frequency + emitter.bandwidth * np.linspace(-0.5, 0.5, 33)
        passed = KINDS[settings.receiver.kind].rejection(settings, cycles)
        if preselector:
            center = 0.0 if settings.signal.real else preselector.center
            gains = preselector.nominal().response(center + cycles * settings.clock.rate)
            passed = passed * np.abs(gains) ** 2
        lost += emitter.rms**2 * (1 - float(np.mean(passed)))
    return math.sqrt(max(scene.strongest**2 - lost, 0))


def _record(
    settings: MonitorSettings, bench: Bench, core: Core, source: Source, chips: int, gain: float
) -> Bytes:
    return bench.record(_receiver(settings, bench, source, gain, core), chips).bitstream


def _receiver(
    settings: MonitorSettings, bench: Bench, source: Source, gain: float, core: Core
) -> Receiver:
    receiver = KINDS[settings.receiver.kind].graph(settings, source, core)
    receiver.insert("gain", Summer(gain / _lna_gain(settings)), after="amplifier")
    if settings.agc.loop and not bench.rngs.record:  # calibration bypasses its amplifier
        close_loop(settings, receiver, core.design)
    return receiver
