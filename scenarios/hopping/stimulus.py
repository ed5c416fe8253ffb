"""The scene: hopping emitters in continuous time, or a recording behind a tuner and an AGC."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from subnyq._numeric import Array, ComplexArray, IntArray
from subnyq.emulator.signals.recording import Recording
from subnyq.emulator.signals.rngs import Rngs
from subnyq.emulator.signals.waveform import Source, upsampled, white_noise
from subnyq.errors import InputError
from subnyq.estimators.hopping import Tone
from subnyq.scenarios.framework.inputs import agc_gain
from subnyq.scenarios.hopping.patterns import channel_step, draw_tones, hops_of
from subnyq.scenarios.hopping.settings import HoppingSettings, HoppingSignal
from subnyq.scenarios.hopping.tuner import tuned

_AGC_SAMPLES = 64


@dataclass(frozen=True, eq=False)
class Scene:
    """The truth of one trial.

    Attributes:
        source: The receiver's input on the oversampled grid, noise and AGC gain included.
        gain: The AGC's gain, which the receiver knows.
        tones: Without modulation or fading; none for a recording.
        hops: First sample of each new dwell; None for a recording.
    """

    source: Source
    gain: float
    tones: tuple[Tone, ...] = ()
    hops: IntArray | None = None


def synthetic_scene(settings: HoppingSettings, rngs: Rngs) -> Scene:
    """The pattern of ``settings.signal``, with white noise."""
    signal, oversampling = settings.signal, settings.clock.oversampling
    for path in ("tuner.centre", "tuner.decimation"):
        if (value := getattr(settings.tuner, path.split(".")[1])) is not None:
            raise InputError(f"{path} applies only to --input, so it must be none, not {value}")
    tones = draw_tones(signal, rngs)
    emitters = _Emitters(signal, tones, rngs, oversampling)
    power = emitters.energy() / signal.samples or 1.0
    noise_rms = math.sqrt(power) * 10 ** (-signal.snr_db / 20)
    noise = upsampled(white_noise(rngs.rng("signal.noise"), 1, True), oversampling)
    gain = 1 / math.sqrt(power + noise_rms**2)

    def source(start: int, stop: int) -> Array:
        return np.asarray(gain * (emitters(start, stop) + noise_rms * noise(start, stop)))

    return Scene(source, gain, tuple(tones), hops_of(tones, signal.samples))


def recorded_scene(settings: HoppingSettings, recording: Recording) -> Scene:
    """The tuned band of `recording`, scaled so that its strongest stretch is 1 V rms."""
    band = tuned(recording, settings.tuner)
    gain = agc_gain(band, min(_AGC_SAMPLES, band.samples))
    oversampling = settings.clock.oversampling
    return Scene(upsampled(lambda start, stop: gain * band.read(start, stop), oversampling), gain)


class _Emitters:
    """The sum of the tones as a `Source`. A hop to sample n happens at time n - 1/2."""

    def __init__(
        self, signal: HoppingSignal, tones: list[Tone], rngs: Rngs, oversampling: int
    ) -> None:
        self._signal, self._tones, self._oversampling = signal, tones, oversampling
        self._is_modulated = bool(signal.fsk_deviation or signal.ramp) or signal.fading is not None
        if self._is_modulated:
            self._key = int(rngs.rng("signal.modulation").integers(2**63))
        # Tones at the ends of the record go on beyond it, so that filters see no edge there.
        self._starts = np.array([tone.start - 0.5 if tone.start else -np.inf for tone in tones])
        self._stops = np.array([t.stop - 0.5 if t.stop < signal.samples else np.inf for t in tones])
        self._envelope = lru_cache(maxsize=2 * signal.emitters + 8)(self._draw_envelope)

    def energy(self) -> float:
        """The sum over tones and samples of the squared amplitude."""
        return sum(
            abs(tone.amplitude) ** 2
            * (float(np.sum(np.abs(self._envelope(k)) ** 2)) if self._is_modulated else length)
            for k, tone in enumerate(self._tones)
            if (length := tone.stop - tone.start)
        )

    def __call__(self, start: int, stop: int) -> Array:
        times = np.arange(start, stop) / self._oversampling
        total = np.zeros(len(times), np.complex128)
        for k in np.flatnonzero((self._starts <= times[-1]) & (self._stops > times[0])).tolist():
            part = slice(*times.searchsorted([self._starts[k], self._stops[k]]))
            tone, t = self._tones[k], times[part]
            # Expanding about the nearest sample makes a chirp wrap round the band.
            n = np.rint(t)
            phase = (tone.carrier + tone.chirp * n / 2) * n
            phase += (tone.frequency(n) + tone.chirp * (t - n) / 2) * (t - n)
            wave = tone.amplitude * np.exp(1j * phase)
            if self._is_modulated:
                envelope = self._envelope(k)
                place = np.clip(t - tone.start, 0, len(envelope) - 1)
                before = place.astype(np.int64)
                after = np.minimum(before + 1, len(envelope) - 1)
                wave *= envelope[before] + (place - before) * (envelope[after] - envelope[before])
            total[part] += wave
        return total[:, None]

    def _draw_envelope(self, index: int) -> ComplexArray:
        """Continuous-phase FSK times Gauss-Markov fading and ramps, at each sample of one tone."""
        signal, tone = self._signal, self._tones[index]
        length = tone.stop - tone.start
        bits_rng, fading_rng = (np.random.default_rng((self._key, index, use)) for use in (0, 1))
        symbols = bits_rng.choice([-1.0, 1.0], length // signal.fsk_symbol + 1)
        shifts = signal.fsk_deviation * channel_step(signal) * symbols
        shifts = shifts[np.arange(length) // signal.fsk_symbol]
        envelope: ComplexArray = np.exp(1j * (np.cumsum(shifts) - shifts))
        if signal.fading is not None:
            from scipy.signal import lfilter

            innovations = fading_rng.standard_normal((length, 2)) @ [1, 1j] / math.sqrt(2)
            innovations[1:] *= math.sqrt(1 - signal.fading**2)
            envelope *= lfilter([1], [1, -signal.fading], innovations)
        if signal.ramp:
            places = np.arange(length) + 0.5
            rise = places if tone.start else np.inf
            fall = length - places if tone.stop < signal.samples else np.inf
            envelope *= np.sin(np.pi / 2 * np.minimum(np.minimum(rise, fall) / signal.ramp, 1)) ** 2
        return envelope
