"""The scene, and what a real array makes of it."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from subnyq._numeric import Array, ComplexArray, FloatArray
from subnyq.emulator.signals.recording import Recording
from subnyq.emulator.signals.rngs import Rngs, spread
from subnyq.emulator.signals.waveform import Source, repeating, white_noise
from subnyq.errors import InputError, SubnyqWarning
from subnyq.estimators import doa
from subnyq.scenarios.doa.settings import MOST_SAMPLES, DoaSettings
from subnyq.scenarios.framework.inputs import agc_gain, rate_values

_SECTOR = 60.0
_KINDS: tuple[Any, ...] = ("qpsk", "ofdm", "gfsk")
_AGC_SAMPLES = 512
_LEAST_REAL_SAMPLES = 256
_USUAL_SAMPLES = MOST_SAMPLES // 4


@dataclass(frozen=True, eq=False)
class Waves:
    """The plane waves that reach the array, and the noise at its elements, in volts.

    Attributes:
        angles: Degrees, (snapshots, sources), or one row if nothing moves.
        elevations: Degrees, one for all or one each.
        signals: (snapshots, sources), as they are at the origin.
        noise: (snapshots, elements).
        ranges: In wavelengths, one for all or one each; None for plane waves.
    """

    angles: FloatArray
    elevations: tuple[float, ...]
    signals: ComplexArray
    noise: ComplexArray
    ranges: tuple[float, ...] | None = None


@dataclass(frozen=True, eq=False)
class Recorded:
    """A recording behind the AGC's `gain`, and the angles (1, sources) if the user knows them."""

    recording: Recording
    gain: float
    angles: FloatArray | None


Scene = Waves | Recorded


def synthetic_scene(settings: DoaSettings, rngs: Rngs) -> Waves:
    """Section V of the paper."""
    signal = settings.signal
    if signal.kind != "synthetic":
        raise InputError(f"signal.kind must be synthetic without --input, not {signal.kind}")
    count, length, (amplitudes, noise) = signal.count, signal.snapshots, signal.levels
    angles = signal.nominal_angles[None]
    if signal.separation is not None and signal.angles is None:
        angles = _scattered(settings, signal.separation, rngs)[None]
    if signal.dither:
        angles = angles + signal.dither * rngs.rng("angles").uniform(-1, 1, (1, count))
    if any(signal.travel):
        angles = angles + np.arange(length)[:, None] / length * signal.travel
    if signal.waveform == "gaussian":
        signals = _gaussian(rngs, "signal", length, count)
    elif signal.waveform == "emitters":
        signals = _modulated(rngs, length, count)
    else:
        signals = np.exp(2j * np.pi * rngs.rng("signal").random((length, count)))
    if signal.coherent:
        signals[:, -1] = signals[:, 0]
    background = _gaussian(rngs, "noise", length, settings.array.count)
    return Waves(angles, signal.elevations, amplitudes * signals, noise * background, signal.ranges)


def _scattered(settings: DoaSettings, separation: float, rngs: Rngs) -> FloatArray:
    """Angles in random order, uniform among all that keep their distance."""
    count, rng = settings.signal.count, rngs.rng("angles.scattered")
    is_line = doa.is_line(settings.positions)
    room = 2 * _SECTOR - (count - 1) * separation if is_line else 360 - count * separation
    if room < 0:
        raise InputError(
            f"signal.separation must leave room for {count} sources, not be {separation:g} degrees"
        )
    angles = np.sort(rng.uniform(0, room, count)) + separation * np.arange(count)
    return rng.permutation(angles - _SECTOR if is_line else (angles + rng.uniform(0, 360)) % 360)


def _modulated(rngs: Rngs, length: int, count: int) -> ComplexArray:
    """Emitters of unit power, each a quarter of the band wide, which may share a channel."""
    from subnyq.emulator.signals.emitters import EmitterSettings, draw_emitters

    columns = []
    for k in range(count):
        member = {f"source{k}": EmitterSettings(kind=_KINDS[k % len(_KINDS)], bandwidth=0.25)}
        (emitter,) = draw_emitters(member, rngs, rate=1.0, samples=length)
        columns.append(emitter.points(0, length, 1) / emitter.rms)
    return np.column_stack(columns)


def calibration_scene(settings: DoaSettings, rngs: Rngs) -> Waves:
    """One source. It is Gaussian, so that the arcsine law holds behind comparators."""
    calibration, length = settings.calibration, settings.calibration.snapshots
    noise = 1 / (1 + 10 ** (calibration.snr_db / 10))
    return Waves(
        np.array([[calibration.angle]]),
        (0.0,),
        np.sqrt(1 - noise) * _gaussian(rngs, "signal", length, 1),
        np.sqrt(noise) * _gaussian(rngs, "noise", length, settings.array.count),
    )


def _gaussian(rngs: Rngs, name: str, length: int, channels: int) -> ComplexArray:
    return white_noise(rngs.rng(name), channels, True)(0, length)


def recording_values(settings: DoaSettings, recording: Recording) -> dict[str, Any]:
    """The values that a recording dictates, once it is known to suit the array."""
    signal, is_real, name = settings.signal, not recording.is_complex, recording.name
    values = {**rate_values(recording), "signal.kind": "real" if is_real else "iq"}
    if recording.channels < 2:
        raise InputError(f"{name} must have a channel for each of at least 2 elements, not 1")
    if settings.array.positions is not None:
        elements = settings.array.count
        if not is_real and not (signal.frequency or recording.center_frequency):
            raise InputError(f"{name} states no centre frequency: set signal.frequency")
    elif is_real:
        raise InputError(f"{name} needs the positions of its elements: give --array POSITIONS.csv")
    else:
        elements = values["array.elements"] = recording.channels
    if is_real and not recording.sample_rate:
        raise InputError(f"{name} states no sample rate: give --rate")
    least = signal.start + (_LEAST_REAL_SAMPLES if is_real else 1)
    recording.require(channels=elements, samples=least)
    if is_real or recording.format == "wav":
        values["signal.speed"] = doa.SPEED_OF_SOUND
    if recording.center_frequency and not is_real:
        values["signal.frequency"] = recording.center_frequency
    values["signal.snapshots"] = min(recording.samples - signal.start, _USUAL_SAMPLES // elements)
    return values


def recorded_scene(settings: DoaSettings, recording: Recording) -> Recorded:
    """The chosen part of `recording`, with a warning for all that had to be assumed."""
    signal, array, name = settings.signal, settings.array, recording.name
    kind, left = "iq" if recording.is_complex else "real", recording.samples - signal.start
    if signal.kind != kind:
        raise InputError(f"signal.kind must be {kind} for {name}, not {signal.kind}")
    recording.require(channels=array.count, samples=signal.start + signal.snapshots)
    notes = []
    if signal.snapshots < left:
        notes.append(f"using {signal.snapshots} of the {recording.samples} samples of {name}")
    if signal.sources is None and signal.angles is None and settings.receiver.count_known:
        notes.append("looking for one source; set signal.sources, or receiver.count_known=false")
    if array.positions is None and not settings.calibration.is_stored:
        notes.append(
            f"without --array: assuming a {array.geometry}, {array.spacing:g} wavelengths apart"
        )
    unfit = ["position_error", "noise_spread_db"] + ["phase_error", "coupling"] * (kind == "real")
    notes += [f"array.{path} does not act on {name}" for path in unfit if getattr(array, path)]
    for note in notes:
        warnings.warn(note, SubnyqWarning, stacklevel=2)
    part = replace(
        recording,
        samples=signal.snapshots,
        reader=lambda start, stop: recording.read(signal.start + start, signal.start + stop),
    )
    angles = None if signal.angles is None else np.array([signal.angles])
    return Recorded(part, agc_gain(part, min(_AGC_SAMPLES, part.samples)), angles)


def element_signals(settings: DoaSettings, scene: Scene, rngs: Rngs) -> Source:
    """What the elements deliver, one sample a chip, with this trial's array errors."""
    array, count = settings.array, settings.array.count

    def draw(name: str, *shape: int) -> FloatArray:
        return spread(rngs, f"array.{name}", getattr(array, name), count, *shape)

    gains = 10 ** (draw("gain_error_db") / 20)
    positions, alive = settings.positions, np.ones(count, bool)
    if array.dead_elements:
        alive = rngs.fixed("array.dead_elements").permutation(count) >= array.dead_elements
    mixing: Array = np.diag(gains * alive)
    if settings.rails == 2 and (array.phase_error or array.coupling):
        turns = np.exp(1j * np.radians(draw("phase_error")))
        mixing = turns[:, None] * mixing @ _coupling(positions, array.coupling)
    if isinstance(scene, Recorded):
        return lambda start, stop: scene.recording.read(start, stop) @ (scene.gain * mixing.T)

    sources, angles = scene.signals.shape[1], scene.angles.ravel()
    elevations = np.resize(scene.elevations, len(angles))
    ranges = None if scene.ranges is None else np.resize(scene.ranges, len(angles))
    response = doa.steering(positions, angles, elevations=elevations, ranges=ranges)
    if array.position_error:
        # The errors are alike along every axis, so any axes will do for them.
        azimuth, up = np.radians(angles), np.radians(elevations)
        towards = np.cos(up) * np.array([np.cos(azimuth), np.sin(azimuth), np.tan(up)])
        response = response * np.exp(2j * np.pi * draw("position_error", 3) @ towards)
    arriving = np.zeros_like(scene.noise)
    for k in range(sources):
        arriving += (response[:, k::sources] * scene.signals[:, k]).T
    noise_powers = 10 ** (draw("noise_spread_db") / 10)
    noise = scene.noise * gains * np.sqrt(noise_powers / noise_powers.mean())
    return repeating(arriving @ mixing.T + noise)


def _coupling(positions: FloatArray, share: float) -> ComplexArray:
    apart = np.linalg.norm(positions[:, None] - positions, axis=2)
    matrix = share * np.exp(-2j * np.pi * apart) / (2 * np.maximum(apart, 0.1))
    np.fill_diagonal(matrix, 1)
    return np.asarray(matrix)
