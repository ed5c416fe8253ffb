"""The band that the receiver sees: drawn sub-channel by sub-channel, or taken from a recording.

Frequencies are in bins of one window. Sub-channel l covers bins (l + 1) B to (l + 2) B - 1, and
half a bin more on each side. Window 0 lets the filter settle and is not used.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy import fft

from subnyq._numeric import BoolArray, ComplexArray, FloatArray, IntArray
from subnyq.emulator.signals.emitters import Emitter
from subnyq.emulator.signals.gaussian import normal_values
from subnyq.emulator.signals.recording import Recording
from subnyq.emulator.signals.rngs import Rngs
from subnyq.emulator.signals.waveform import Source, repeating
from subnyq.scenarios.framework.inputs import agc_gain
from subnyq.scenarios.holes import on_air
from subnyq.scenarios.holes.settings import HolesSettings

_CHUNK_WINDOWS = 8  # even, so that a shift by half a bin keeps its phase from chunk to chunk
_AWKWARD_PRIMES = range(100, 300)  # factors of a length that a matrix product takes faster


def carrier_bins(settings: HolesSettings) -> FloatArray:
    """The centre of each sub-channel."""
    return (np.arange(settings.graph.subchannels) + 1.5) * settings.window.bins - 0.5


@dataclass(frozen=True, kw_only=True, eq=False)
class Band:
    """A drawn scene.

    Attributes:
        powers: Of each sub-channel in V^2; 0 if it is vacant.
        tones: The sub-channels that hold a tone.
        rngs: Its random number generators, from which the waveform is made when it is needed.
        emitters: What is on the air, if that is not noise and tones on the raster.
    """

    powers: FloatArray
    tones: IntArray
    rngs: Rngs
    emitters: tuple[Emitter, ...] = ()

    @property
    def occupied(self) -> BoolArray:
        """The truth for each sub-channel."""
        return self.powers > 0

    def amplitudes(self, rows: int, points: int) -> ComplexArray:
        """Peak volts of `points` lines across each sub-channel: (rows, sub-channels, points)."""
        shape = (rows, len(self.powers), 2 * points)
        lines = normal_values(self.rngs.rng("signal.lines"), 1.0, shape).view(np.complex128)
        powers = self.powers.copy()
        powers[self.tones] = 0
        return np.asarray(lines * np.sqrt(powers / points)[:, None])

    def source(self, settings: HolesSettings) -> Source:
        """The real signal on the grid of ``clock.oversampling``."""
        bins, window = settings.window.bins, settings.window_samples * settings.clock.oversampling
        # A period that is longer than the record leaves nothing periodic in it.
        span = 2 * (settings.decision_windows // 2 + 2) - 1
        if self.emitters:
            lines = on_air.spectral_lines(self.emitters, settings.window_samples, span)
            return repeating(_synthesise(lines, 0, window * span)[:, None])
        if settings.signal.periodic:
            lines = self.amplitudes(span, bins).reshape(span, -1)
            noise = repeating(_synthesise(lines, bins, window).reshape(-1, 1))
        else:
            fine = self.amplitudes(1, bins * span).ravel()
            noise = repeating(_synthesise(fine, bins * span - span // 2, window * span)[:, None])

        if not len(self.tones):
            return noise
        random = self.rngs.rng("signal.tones")
        sides = random.choice([-1, 1], len(self.tones))
        cycles = carrier_bins(settings)[self.tones] + sides * settings.signal.tone_offset * bins
        phases = random.uniform(0, 2 * np.pi, len(self.tones))
        peaks = np.sqrt(2 * self.powers[self.tones])

        def read(start: int, stop: int) -> FloatArray:
            signal, angle = noise(start, stop), 2 * np.pi * np.arange(start, stop) / window
            for peak, frequency, phase in zip(peaks, cycles, phases, strict=True):
                signal[:, 0] += peak * np.cos(frequency * angle + phase)
            return signal

        return read


def draw_band(settings: HolesSettings, rngs: Rngs) -> Band:
    """Occupy sub-channels at random, with 1 V^2 in all on average."""
    signal, count = settings.signal, settings.graph.subchannels
    if signal.emitters:
        emitters, powers, tones = on_air.draw_band(settings, rngs)
        return Band(powers=powers, tones=np.array(tones, int), rngs=rngs, emitters=emitters)
    occupied = rngs.rng("signal.occupancy").random(count) < signal.occupancy
    spread = signal.spread_db * math.log(10) / 10
    levels = np.exp(spread * rngs.rng("signal.spread_db").random(count))
    mean = math.expm1(spread) / spread if spread else 1.0
    return Band(
        powers=occupied * levels / (mean * count * (signal.occupancy or 1)),
        tones=rngs.rng("signal.tone_places").permutation(np.flatnonzero(occupied))[: signal.tones],
        rngs=rngs,
    )


def recorded_window(settings: HolesSettings, recording: Recording) -> int:
    """Samples of `recording` in one window, when its band is laid over the L sub-channels."""
    return settings.window.bins * settings.graph.subchannels * (1 if recording.is_complex else 2)


@dataclass(frozen=True, eq=False)
class Replay:
    """A recording, shifted in frequency so that its band fills the sub-channels."""

    recording: Recording

    def decisions(self, settings: HolesSettings) -> int:
        """Whole decisions that the recording is long enough for."""
        return self.recording.samples // (
            recorded_window(settings, self.recording) * settings.decision_windows
        )

    def band(self) -> tuple[float, float]:
        """Its lowest and highest frequency, in Hz from the centre or in cycles per sample."""
        half = (self.recording.sample_rate or 1.0) / 2
        return (-half if self.recording.is_complex else 0.0), half

    def source(self, settings: HolesSettings) -> Source:
        """The real signal on the grid. The recording starts with window 1."""
        recording, span = self.recording, _CHUNK_WINDOWS + 2
        length, window = (
            recorded_window(settings, recording),
            settings.window_samples * settings.clock.oversampling,
        )
        gain = agc_gain(recording, length) * (math.sqrt(2) if recording.is_complex else 2)
        lowest = settings.window.bins * span - span // 2

        @lru_cache(maxsize=2)
        def chunk(index: int) -> FloatArray:
            # A window more on each side takes up the transform's wrap-around.
            first = (index * _CHUNK_WINDOWS - 2) * length
            lines = fft.fft(recording.read(first, first + span * length)[:, 0], norm="forward")
            lines = fft.fftshift(lines) if recording.is_complex else lines[: len(lines) // 2]
            return _synthesise(gain * lines, lowest, span * window)[window:-window]

        return _joined(chunk, _CHUNK_WINDOWS * window)


def _synthesise(lines: ComplexArray, lowest: int, length: int) -> FloatArray:
    """One period of the cosines with peak phasors `lines`, from harmonic `lowest` upwards."""
    awkward = [n for n in _AWKWARD_PRIMES if length % n == 0 and all(n % d for d in range(2, 18))]
    if awkward and lines.ndim == 1 and length < 1 << 20:
        return _in_two_stages(lines, lowest, length, awkward[-1])
    spectrum = np.zeros((*lines.shape[:-1], length // 2 + 1), np.complex128)
    spectrum[..., lowest : lowest + lines.shape[-1]] = lines / 2
    return np.asarray(fft.irfft(spectrum, length, norm="forward"))


def _in_two_stages(lines: ComplexArray, lowest: int, length: int, prime: int) -> FloatArray:
    """`_synthesise` with the factor `prime` as a matrix product, which skips the empty spectrum."""
    rest = length // prime
    reach = (lowest + len(lines)) // rest + 1
    spectrum, zero = np.zeros(2 * reach * rest, np.complex128), reach * rest
    spectrum[zero + lowest :][: len(lines)] += lines / 2
    spectrum[zero - lowest :: -1][: len(lines)] += lines.conj() / 2
    coarse, twiddles = _stage_tables(rest, prime, reach)
    columns = spectrum.reshape(-1, rest)[:, : len(twiddles)].T @ coarse
    columns *= twiddles
    return np.asarray(fft.irfft(columns, rest, axis=0, norm="forward")).ravel()


@lru_cache(maxsize=2)
def _stage_tables(rest: int, prime: int, reach: int) -> tuple[ComplexArray, ComplexArray]:
    steps = np.arange(prime)
    coarse = np.outer(np.arange(-reach, reach), steps) % prime / prime
    fine = np.outer(np.arange(rest // 2 + 1), steps) / (rest * prime)
    return np.exp(2j * np.pi * coarse), np.exp(2j * np.pi * fine)


def _joined(chunk: Callable[[int], FloatArray], length: int) -> Source:
    def read(start: int, stop: int) -> FloatArray:
        pieces = [
            chunk(index)[max(start - index * length, 0) : stop - index * length]
            for index in range(start // length, (stop - 1) // length + 1)
        ]
        return np.concatenate(pieces)[:, None]

    return read
