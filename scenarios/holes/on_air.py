"""Emitters that pay no heed to the raster of sub-channels."""

import math
from collections.abc import Sequence

import numpy as np
from numpy import fft

from subnyq._numeric import ComplexArray, FloatArray
from subnyq.emulator.parameters.levels import volts_to_dbm
from subnyq.emulator.signals.emitters import Emitter, EmitterSettings, draw_emitters
from subnyq.emulator.signals.rngs import Rngs
from subnyq.scenarios.holes.settings import HolesSettings

# The spectra of these end at their bandwidth, so that it is clear which sub-channels they occupy.
_KINDS = ("qpsk", "qam16", "ofdm", "noise", "tone")
_NARROWEST = 1 / 6  # of signal.widest
_GUARD_BINS = 16  # beside an emitter, for the skirts of its fade outside the record
_FADE = 0.4  # windows


def draw_band(
    settings: HolesSettings, rngs: Rngs
) -> tuple[tuple[Emitter, ...], FloatArray, Sequence[int]]:
    """The emitters, each sub-channel's power, and the sub-channels of the ``signal.tones``.

    Emitters and exponential gaps alternate along the band. Together they have 1 V rms.
    """
    signal, count, rng = settings.signal, settings.graph.subchannels, rngs.rng("signal.emitters")
    mean_width = signal.widest * (1 + _NARROWEST) / 2 * (1 - 1 / len(_KINDS))
    gap = mean_width * (1 / max(signal.occupancy, 1e-9) - 1)
    drawn, low, edges = list[tuple[str, float, float, float]](), 0.0, np.arange(count + 1)
    powers = np.zeros(count)

    def place(kind: str, low: float, high: float, shares: FloatArray) -> None:
        density = 10 ** (signal.spread_db * rng.random() / 10)
        drawn.append((kind, low, high, density * shares.sum()))
        powers[:] += density * shares

    while (low := low + rng.exponential(gap)) < count:
        kind = _KINDS[rng.integers(len(_KINDS))]
        high = min(low + signal.widest * rng.uniform(_NARROWEST, 1), count)
        if kind == "tone":
            place(kind, low, low, np.diff(edges > low).astype(float))
        else:
            place(kind, low, high, np.diff(np.clip(edges, low, high)))
            low = high
    tones = rng.permutation(np.flatnonzero(powers == 0))[: signal.tones].tolist()
    for tone in tones:
        at = tone + 0.5 + rng.choice([-1, 1]) * signal.tone_offset
        place("tone", at, at, np.diff(edges > tone).astype(float))

    total, bins = powers.sum() or 1.0, settings.window.bins
    hertz = settings.clock.rate / settings.window_samples
    members = {
        str(index): EmitterSettings().updated({
            "kind": kind,
            "level": volts_to_dbm(math.sqrt(power / total)),
            "frequency": (((low + high) / 2 + 1) * bins - 0.5) * hertz,
            "bandwidth": (high - low or 1) * bins * hertz,
        })
        for index, (kind, low, high, power) in enumerate(drawn)
    }  # fmt: skip
    samples = (settings.decision_windows + 1) * settings.window_samples
    emitters = draw_emitters(members, rngs, rate=settings.clock.rate, samples=samples, real=True)
    return emitters, powers / total, tones


def spectral_lines(emitters: Sequence[Emitter], window: int, span: int) -> ComplexArray:
    """Peak volts of the harmonics, from 0, of a signal that repeats every `span` windows.

    It equals `emitters` in all but the last window of that period, in which they fade out and in.
    So each is worked out at its own low rate, and one transform puts them all on the fine grid.
    """
    period, start = window * span, -window / 2
    lines = np.zeros(period // 2, np.complex128)
    for emitter in emitters:
        count = 1 << math.ceil(math.log2(emitter.bandwidth * period + 2 * _GUARD_BINS * span))
        centre, elapsed = round(emitter.frequency * period), np.arange(count) * (period / count)
        fade = np.minimum(np.minimum(elapsed, period - elapsed) / (_FADE * window), 1)
        turns = (emitter.frequency - centre / period) * (start + elapsed)
        envelope = emitter.envelope(start + elapsed) * np.sin(np.pi / 2 * fade) ** 2
        own = fft.fft(envelope * np.exp(1j * (2 * np.pi * turns + emitter.phase)), norm="forward")
        offsets = np.rint(fft.fftfreq(count, 1 / count)).astype(int)
        own *= math.sqrt(2) * emitter.rms * np.exp(-2j * np.pi * offsets * start / period)
        inside = (centre + offsets > 0) & (centre + offsets < len(lines))
        lines[centre + offsets[inside]] += own[inside]
    return lines
