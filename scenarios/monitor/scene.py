"""What reaches the antenna: emitters, a recording or both, in thermal noise."""

import math
import warnings
from dataclasses import dataclass

import numpy as np

from subnyq._numeric import Array
from subnyq.emulator.parameters.levels import dbm_to_volts, thermal_noise_dbm
from subnyq.emulator.signals.continuation import continued
from subnyq.emulator.signals.emitters import Emitter, draw_emitters, on_air
from subnyq.emulator.signals.recording import Recording
from subnyq.emulator.signals.rngs import Rngs
from subnyq.emulator.signals.waveform import Source, upsampled, white_noise
from subnyq.errors import InputError, SubnyqWarning
from subnyq.scenarios.framework.inputs import agc_gain
from subnyq.scenarios.monitor.settings import MonitorSettings

_AGC_SAMPLES = 256
_STANDARD_KELVIN = 290


@dataclass(frozen=True, eq=False)
class Scene:
    """The truth of one trial, in volts at the antenna.

    Attributes:
        source: The receiver's input on the oversampled grid, with noise.
        samples: What is to be recovered, one sample a chip: all but the noise that was added.
        strongest: The rms of `source` when all emitters are on and the recording is at its loudest.
    """

    source: Source
    samples: Source
    strongest: float
    emitters: tuple[Emitter, ...]
    recording: Recording | None


def draw_scene(settings: MonitorSettings, rngs: Rngs, recording: Recording | None) -> Scene:
    """One trial's scene."""
    signal, oversampling = settings.signal, settings.clock.oversampling
    if recording and signal.real == recording.is_complex:
        raise InputError(
            f"signal.real must be {str(not signal.real).lower()} for {recording.name}, "
            f"not {str(signal.real).lower()}"
        )
    if recording and settings.amplifier != type(settings.amplifier)():
        message = (
            f"an rms of 1 in {recording.name} reaches the amplifier as {signal.full_scale:g} dBm; "
            "signal.full_scale sets that level"
        )
        warnings.warn(message, SubnyqWarning, stacklevel=2)
    emitters = draw_emitters(
        settings.emitter.members(),
        rngs,
        rate=settings.clock.rate,
        samples=signal.samples,
        real=signal.real,
        impedance=settings.amplifier.impedance,
    )
    fine = on_air(emitters, oversampling, real=signal.real)
    clean = on_air(emitters, real=signal.real)
    strongest = mean = sum(emitter.rms**2 for emitter in emitters)
    # A recording and the noise come one sample a chip, so they share one interpolator.
    sampled: list[tuple[float, Source]] = []
    if recording:
        sampled.append((settings.file_volts, continued(recording)))
        strongest += (settings.file_volts / agc_gain(recording, _AGC_SAMPLES)) ** 2
        if signal.snr_db is not None:
            energy = sum(np.vdot(block, block).real for block in recording.blocks())
            mean += settings.file_volts**2 * energy / recording.samples
    samples = _sum([(1.0, clean), *sampled])
    if noise := _noise_rms(settings, mean):
        sampled.append((noise, white_noise(rngs.rng("signal.noise"), 1, not signal.real)))
    source = _sum([(1.0, fine), (1.0, upsampled(_sum(sampled), oversampling))]) if sampled else fine
    return Scene(source, samples, math.sqrt(strongest + noise**2), emitters, recording)


def _noise_rms(settings: MonitorSettings, signal_power: float) -> float:
    if (snr_db := settings.signal.snr_db) is None:
        standard = dbm_to_volts(thermal_noise_dbm(settings.band), settings.amplifier.impedance)
        return standard * math.sqrt(settings.signal.temperature / _STANDARD_KELVIN)
    if not signal_power:
        raise InputError(f"signal.snr_db must be none in an empty band, not {snr_db:g}")
    return math.sqrt(signal_power * 10 ** (-snr_db / 10))


def _sum(terms: list[tuple[float, Source]]) -> Source:
    def read(start: int, stop: int) -> Array:
        parts = [part(start, stop) if w == 1 else w * part(start, stop) for w, part in terms]
        return sum(parts[1:], parts[0])

    return read
