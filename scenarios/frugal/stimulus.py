"""The scene: a moving-average source, emitters, or a recording with its Welch spectrum."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from subnyq._numeric import Array
from subnyq.emulator.parameters.levels import volts_to_dbm
from subnyq.emulator.signals.emitters import EmitterSettings, draw_emitters, on_air
from subnyq.emulator.signals.recording import Recording
from subnyq.emulator.signals.rngs import Rngs
from subnyq.emulator.signals.waveform import from_rails
from subnyq.errors import InputError
from subnyq.estimators.frugal import ma_autocorrelation
from subnyq.scenarios.frugal.settings import FrugalSettings

MARGIN = 128
"""Samples on each side of a round, for echoes, interpolation and timing errors."""
_LAGS = 256  # of the emitters: all that the 512 points of a scored spectrum resolve
_ROLLOFF = 0.25


@dataclass(frozen=True, eq=False)
class Scene:
    """The truth of one trial, at a power of 1.

    Attributes:
        autocorrelation: Lags 0, 1, ..., from which exact powers follow.
        reference: Lags of the spectrum that estimates are compared with.
        samples: Gives the samples of a round, with `MARGIN` more at each end.
    """

    autocorrelation: Array
    reference: Array
    samples: Callable[[int], Array]
    label: str = "true"


def gaussian(rng: np.random.Generator, count: int, *, real: bool) -> Array:
    """`count` white samples of power 1."""
    rails = 1 if real else 2
    return from_rails(rng.standard_normal(count * rails) / math.sqrt(rails), not real)


def synthetic_scene(settings: FrugalSettings, rngs: Rngs) -> Scene:
    """A moving average in white noise. Each round sees fresh samples of it."""
    signal = settings.signal
    if signal.emitters:
        return _emitter_scene(settings, rngs)
    taps: Array = np.array(signal.taps)
    if not signal.taps:
        taps = gaussian(rngs.rng("signal.taps"), signal.order + 1, real=signal.real)
    if not signal.real:
        taps = taps * np.exp(2j * np.pi * signal.shift * np.arange(len(taps)))
    floor = 1 / (1 + 10 ** (signal.snr_db / 10))
    taps = taps / np.abs(taps).max()
    taps *= math.sqrt(1 - floor) / np.linalg.norm(taps)
    lags = ma_autocorrelation(taps)
    lags[0] += floor

    def samples(round_index: int) -> Array:
        record = rngs.for_record(str(round_index))
        count = settings.network.round_samples + 2 * MARGIN
        drive = gaussian(record.rng("signal"), count + len(taps) - 1, real=signal.real)
        noise = gaussian(record.rng("signal.noise"), count, real=signal.real)
        return np.asarray(np.convolve(drive, taps, "valid") + math.sqrt(floor) * noise)

    return Scene(lags, lags, samples)


def _emitter_scene(settings: FrugalSettings, rngs: Rngs) -> Scene:
    """Emitters in white noise. The rounds hear one stretch of them after another."""
    signal, count = settings.signal, settings.network.round_samples + 2 * MARGIN
    draws = rngs.rng("signal.emitters").random((signal.emitters, 2))
    widths = signal.widest * (1 + draws[:, 0]) / (4 if signal.real else 2)
    floor, powers = (
        1 / (1 + 10 ** (signal.snr_db / 10)),
        10 ** (signal.spread_db * draws[:, 1] / 10),
    )
    powers *= (1 - floor) / powers.sum()
    members = {
        str(n): EmitterSettings().updated({
            "kind": ("qpsk", "qam16")[n % 2],
            "level": volts_to_dbm(math.sqrt(powers[n])),
            "bandwidth": float(widths[n]),
            "rolloff": _ROLLOFF,
        })
        for n in range(signal.emitters)
    }  # fmt: skip
    emitters = draw_emitters(members, rngs, rate=1.0, samples=count, real=signal.real)
    # The autocorrelation of root-raised-cosine pulses is the raised cosine.
    symbols = np.outer(widths / (1 + _ROLLOFF), np.arange(_LAGS))
    shapes = np.sinc(symbols) * sum(np.sinc(_ROLLOFF * symbols + side) for side in (-0.5, 0.5))
    cycles = np.outer([emitter.frequency for emitter in emitters], np.arange(_LAGS))
    lags = powers @ (np.pi / 4 * shapes * np.exp(2j * np.pi * cycles))
    lags = lags.real if signal.real else lags
    lags[0] += floor
    sent = on_air(emitters, real=signal.real)

    def samples(round_index: int) -> Array:
        rng = rngs.for_record(str(round_index)).rng("signal.noise")
        x = sent(round_index * count, (round_index + 1) * count)[:, 0]
        return x + math.sqrt(floor) * gaussian(rng, count, real=signal.real)

    return Scene(lags, lags, samples)


def recorded_scene(settings: FrugalSettings, recording: Recording) -> Scene:
    """The start of `recording`, which every round hears again.

    The reference is its Welch spectrum from half-overlapping Hann segments as long as the sensors'
    filters, which resolve nothing finer.
    """
    from scipy.signal import welch

    length, count = settings.network.filter_length, settings.network.round_samples
    if count > recording.samples:
        raise InputError(
            f"network.averages must be at most {recording.samples - length + 1} for the "
            f"{recording.samples} samples of {recording.name}, not {settings.network.averages}"
        )
    if settings.signal.real and recording.is_complex:
        raise InputError(f"signal.real must be false for the I/Q samples of {recording.name}")
    padded = recording.read(-MARGIN, count + MARGIN)[:, 0]
    padded = padded.astype(float if settings.signal.real else complex)
    x = padded[MARGIN:-MARGIN]
    if not x.any():
        raise InputError(f"{recording.name} is silent in the {count} samples that are averaged")
    padded /= np.abs(x).max()
    padded /= math.sqrt(np.mean(np.abs(x) ** 2))
    lags = np.array([np.vdot(x[: count - k], x[k:]) for k in range(length)]) / count
    _, density = welch(x, nperseg=length, nfft=2 * length, detrend=False, return_onesided=False)
    return Scene(lags, np.fft.ifft(density)[:length], lambda _: padded, "Welch")
