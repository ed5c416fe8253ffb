"""Find the occupied band of a recording, bring it to 0 Hz and decimate it; and map results back."""

import math
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from subnyq._numeric import Array, FloatArray, IntArray
from subnyq.emulator.blocks.clock import ClockSettings
from subnyq.emulator.signals.recording import Recording
from subnyq.estimators.hopping import Dwell, Tone
from subnyq.scenarios.hopping.settings import MOST_DECIMATION, HoppingSettings, TunerSettings

_BINS = 512
_AVERAGES = 32
_BELOW_PEAK = 10 ** (-25 / 10)
_ABOVE_FLOOR = 10 ** (4 / 10)
_FILL = 0.45  # share of the decimated band that the signal may take
_FEWEST_LEFT = 256  # decimation never leaves fewer samples than this
_REACH = 6  # half the length of the filter, in output samples
_READ_SAMPLES = 1 << 18


def occupied_band(recording: Recording) -> tuple[float, float]:
    """Centre and width, in cycles per sample, of the narrowest band that holds every signal.

    A signal is what stands out of the noise and comes within 25 dB of the strongest. The band
    may wrap round half the sample rate. For a real recording it is at positive frequencies.
    """
    levels = _held_spectrum(recording)
    bins = len(levels)
    if not recording.is_complex:
        levels = levels[: bins // 2 + 1]
    threshold = max(levels.max() * _BELOW_PEAK, float(np.quantile(levels, 0.3)) * _ABOVE_FLOOR)
    occupied = np.flatnonzero(levels > threshold)
    if not len(occupied):
        return (0.0, 1.0) if recording.is_complex else (0.25, 0.5)
    gaps = np.diff(occupied, append=occupied[0] + bins)
    widest = int(gaps.argmax())
    span = int(bins - gaps[widest])
    return float(((occupied[widest] - span / 2) / bins + 0.5) % 1 - 0.5), (span + 1) / bins


def choose_tuning(recording: Recording, given: TunerSettings) -> tuple[float, int]:
    """The centre and decimation for `recording`, keeping those that are `given`."""
    if given.centre is not None and given.decimation is not None:
        return given.centre, given.decimation
    centre, width = occupied_band(recording)
    if given.centre is not None:
        width += 2 * abs((centre - given.centre + 0.5) % 1 - 0.5)
    fitting = min(int(_FILL / width), recording.samples // _FEWEST_LEFT, MOST_DECIMATION)
    # Halving the rate about a quarter of it keeps all of a real signal and none of its mirror.
    least, middle = (1, 0.0) if recording.is_complex else (2, 0.25)
    decimation = given.decimation or max(fitting, least)
    if given.centre is not None:
        return given.centre, decimation
    return (middle if decimation == least else centre), decimation


def tuned(recording: Recording, tuner: TunerSettings) -> Recording:
    """`recording` mixed down, filtered and decimated, with no delay."""
    centre, decimation = tuner.centre or 0.0, tuner.decimation or 1
    reach = _REACH * decimation if decimation > 1 else 0
    taps = np.sinc(np.arange(-reach, reach + 1) / decimation) * np.kaiser(2 * reach + 1, 5)
    taps *= (1 if recording.is_complex or decimation == 1 else 2) / taps.sum()
    stride = _READ_SAMPLES // decimation

    def block(start: int, stop: int) -> Array:
        n = np.arange(start * decimation - reach, (stop - 1) * decimation + reach + 1)
        mixed = recording.read(int(n[0]), int(n[-1]) + 1)[:, 0] * np.exp(-2j * np.pi * centre * n)
        return np.asarray(
            np.einsum("mk,k->m", sliding_window_view(mixed, len(taps))[::decimation], taps)
        )

    def reader(start: int, stop: int) -> Array:
        blocks = [block(first, min(first + stride, stop)) for first in range(start, stop, stride)]
        return np.concatenate(blocks)[:, None]

    samples = -(-recording.samples // decimation)
    return replace(recording, samples=samples, is_complex=True, reader=reader)


def input_clock(settings: HoppingSettings) -> ClockSettings:
    """A clock at the rate of the input, which is 1 if that is unknown."""
    rate = settings.clock.rate * (settings.tuner.decimation or 1)
    return ClockSettings(rate=1.0 if math.isclose(rate, 1) else rate)


def input_samples(borders: IntArray, tuner: TunerSettings) -> IntArray:
    """The input's first sample after a change that came just before each of `borders`."""
    decimation = tuner.decimation or 1
    return np.maximum(borders * decimation - decimation // 2, 0)


def input_tone(tone: Tone, tuner: TunerSettings) -> Tone:
    """`tone` as it is in the input."""
    if tuner.centre is None and tuner.decimation is None:
        return tone
    decimation = tuner.decimation or 1
    start, stop = input_samples(np.array([tone.start, tone.stop]), tuner).tolist()
    # Of the chirp's aliases, take the one that is inside the band at its start.
    carrier = float(tone.frequency(tone.start)) - tone.chirp * tone.start
    carrier = carrier / decimation + 2 * math.pi * (tuner.centre or 0.0)
    carrier = (carrier + math.pi) % (2 * math.pi) - math.pi
    return Tone(carrier, start, stop, tone.amplitude, tone.chirp / decimation**2)


def input_dwell(dwell: Dwell, tuner: TunerSettings) -> Dwell:
    """`dwell` in the samples and frequencies of the input."""
    decimation = tuner.decimation or 1
    start, stop = input_samples(np.array([dwell.start, dwell.stop]), tuner).tolist()
    frequency = (dwell.frequency / decimation + (tuner.centre or 0.0) + 0.5) % 1 - 0.5
    return replace(
        dwell, start=start, stop=stop, frequency=frequency, bandwidth=dwell.bandwidth / decimation
    )


def _held_spectrum(recording: Recording) -> FloatArray:
    """The highest level that each bin reaches in a short average, so that rare channels count."""
    bins = min(_BINS, 2 ** int(math.log2(max(recording.samples / _AVERAGES, 8))))
    length, taper = min(bins * _AVERAGES, recording.samples), np.blackman(bins)
    held = np.zeros(bins)
    for start in range(0, recording.samples, length):
        first = min(start, recording.samples - length)
        segments = sliding_window_view(recording.read(first, first + length)[:, 0], bins)
        power = np.abs(np.fft.fft(segments[:: bins // 4] * taper)) ** 2
        held = np.maximum(held, power.mean(axis=0))
    return held
