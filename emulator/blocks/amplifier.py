"""The amplifier and down-converter. A stage's errors are referred to its input."""

import math
import warnings
from functools import lru_cache

import numpy as np

from subnyq._numeric import Array, FloatArray, kernel
from subnyq.emulator.blocks._coloured import Layers, coloured_noise, fit_layers
from subnyq.emulator.blocks._noise import drift
from subnyq.emulator.blocks.amplifier_settings import (
    ADDED,
    UNLIMITED_HZ,
    AmplifierSettings,
    Distortion,
)
from subnyq.emulator.blocks.clock import ClockSettings
from subnyq.emulator.blocks.stage import Distorter, Stage
from subnyq.emulator.signals.rngs import Rngs
from subnyq.emulator.signals.waveform import Source, as_rails, from_rails, upsampled, white_noise
from subnyq.errors import SubnyqWarning

__all__ = ["IQ_PARAMETERS", "Amplifier", "AmplifierSettings", "Distortion"]

IQ_PARAMETERS = frozenset(
    f"amplifier.{name}" for name in ("iq_gain_db", "iq_phase", "lo_phase_noise_table", "lo_spurs")
)
"""Paths that a front end for real signals leaves unused."""

_POLE_TAPS = 6
_LOWEST_FLICKER = 1e-8  # of the clock rate: under what the longest record resolves


class Amplifier:
    """`source` behind the amplifier: itself a source, to be read once and in order."""

    def __init__(
        self, settings: AmplifierSettings, clock: ClockSettings, rngs: Rngs, source: Source
    ) -> None:
        self._clock, self._rngs, self._source = clock, rngs, source
        self._settings, self._stages = settings.built_in(), settings.stages()
        self._gain = sum(stage.gain for stage in self._stages)
        self._grid_rate = clock.rate * clock.oversampling
        cycles = (self._settings.am_pm_frequency or clock.rate / 4) / self._grid_rate
        self._distorters = [Distorter(stage, cycles) for stage in self._stages]
        self._noises: list[Source | None] = []
        self._flicker: Source | None = None
        self._oscillator: Source | None = None
        self._pole_history: FloatArray | None = None
        self._added = [
            (distort, value, rngs.rng(f"amplifier.{name}"))
            for name, (declared, distort) in ADDED.items()
            if (value := settings.added_value(name)) != declared.off
        ]

    def __call__(self, start: int, stop: int) -> Array:
        settings = self._settings
        x = self._source(start, stop)
        if not self._noises:
            self._begin(x.shape[1], np.iscomplexobj(x))
        if settings.levelled and self._gain:
            x = x * 10 ** (-self._gain / 20)
        for stage, noise, distorter in zip(
            self._stages, self._noises, self._distorters, strict=True
        ):
            x = distorter(x + noise(start, stop) if noise else x)
            if stage.gain:
                x = x * 10 ** (stage.gain / 20)
        if settings.gain_drift:
            x = x * self._drift
        if self._oscillator:
            x = x * np.exp(-1j * self._oscillator(start, stop))
        if self._flicker:
            x = x + self._flicker(start, stop)
        if settings.supply_ripple:
            x = self._rippled(x, np.arange(start, stop)[:, None] / self._grid_rate)
        if settings.bandwidth < UNLIMITED_HZ:
            x = self._low_pass(x)
        if np.iscomplexobj(x) and (settings.iq_gain_db or settings.iq_phase):
            x = _unbalance(x, settings.iq_gain_db, settings.iq_phase)
        if settings.dc_offset:
            x = x + settings.dc_offset * (1 + 1j if np.iscomplexobj(x) else 1)
        for distort, value, rng in self._added:
            seconds = np.arange(start, stop) / self._grid_rate
            x = np.asarray(distort(x, seconds[:, None], value, rng), x.dtype).reshape(x.shape)
        return x

    def _begin(self, channels: int, is_complex: bool) -> None:
        """Draw what depends on the signal's form, which the first piece shows."""
        settings, clock, rngs = self._settings, self._clock, self._rngs
        self._noises = [self._white(stage, channels, is_complex) for stage in self._stages]
        if settings.flicker_corner and (rms := settings.noise_volts(clock.rate, is_complex)):
            layers = _flicker_layers(settings.flicker_corner / clock.rate)
            noise = coloured_noise(layers, rngs.rng("amplifier.flicker"), channels, is_complex)
            self._flicker = self._on_grid(noise, rms * 10 ** (self._gain / 20))
        if settings.gain_drift:
            decibels = drift(rngs, "amplifier.gain_drift", settings.gain_drift, channels)
            self._drift = 10 ** (decibels / 20)
        if settings.supply_ripple:
            self._ripple_start = rngs.rng("amplifier.supply_ripple").random()
        if (oscillator := settings.oscillator) and is_complex:
            grid = clock.rate, clock.oversampling
            self._oscillator = oscillator.phases(rngs, "amplifier.lo_", *grid)
        elif oscillator:
            warnings.warn(
                "amplifier.lo_phase_noise_table and amplifier.lo_spurs belong to the I/Q mixer, "
                "so they have no effect on a real signal",
                SubnyqWarning,
                stacklevel=2,
            )

    def _white(self, stage: Stage, channels: int, is_complex: bool) -> Source | None:
        if not (rms := self._settings.stage_noise(stage, self._clock.rate, is_complex)):
            return None
        rng = self._rngs.rng(f"{stage.path}.noise")
        return self._on_grid(white_noise(rng, channels, is_complex), rms)

    def _on_grid(self, samples: Source, scale: float) -> Source:
        fine = upsampled(samples, self._clock.oversampling)
        return lambda start, stop: scale * fine(start, stop)

    def _rippled(self, x: Array, seconds: FloatArray) -> Array:
        settings = self._settings
        cycles = settings.ripple_frequency * seconds + self._ripple_start
        ripple = settings.supply_ripple * np.sin(math.tau * cycles)
        leak = 10 ** (-settings.ripple_rejection / 20) * (1 + 1j if np.iscomplexobj(x) else 1)
        return np.asarray(x * 10 ** (settings.ripple_gain / 20 * ripple) + leak * ripple)

    def _low_pass(self, x: Array) -> Array:
        """Solve the pole exactly for the polynomial through the last few grid points."""
        rails = as_rails(x)
        if self._pole_history is None:
            self._pole_history = np.repeat(rails[:1], _POLE_TAPS + 1, axis=0)
        decay = 2 * math.pi * self._settings.bandwidth / self._grid_rate
        filtered = _one_pole(rails, _pole_taps(decay), math.exp(-decay), self._pole_history)
        return from_rails(filtered, np.iscomplexobj(x))


@lru_cache(maxsize=8)
def _flicker_layers(corner: float) -> Layers:
    """For 1/f noise that meets white noise of power 1 at `corner` cycles a sample."""
    lowest = max(min(_LOWEST_FLICKER, corner / 1000), 1e-18)
    return fit_layers(lambda cycles: corner / np.abs(cycles), lowest)


def _unbalance(x: Array, gain_db: float, phase_deg: float) -> Array:
    gain, half = 10 ** (gain_db / 40), math.radians(phase_deg) / 2
    cosine, sine = math.cos(half), math.sin(half)
    in_phase = (x.real * cosine + x.imag * sine) / gain
    return np.asarray(in_phase + 1j * gain * (x.imag * cosine + x.real * sine))


def _pole_taps(decay: float) -> FloatArray:
    """Weights of past inputs that match the moments of the impulse response over one step."""
    from scipy.special import factorial, gammainc

    order = np.arange(_POLE_TAPS)
    moments = gammainc(order + 1, decay) * factorial(order) / decay**order
    return np.linalg.solve(np.vander(order, increasing=True).T, moments).astype(np.float64)


@kernel
def _one_pole(x: FloatArray, taps: FloatArray, pole: float, history: FloatArray) -> FloatArray:
    """`history` holds each rail's last inputs, newest first, and then its last output."""
    y = np.empty_like(x)
    for n in range(len(x)):
        for rail in range(x.shape[1]):
            total = pole * history[_POLE_TAPS, rail] + taps[0] * x[n, rail]
            for tap in range(_POLE_TAPS - 1, 0, -1):
                history[tap, rail] = history[tap - 1, rail]
                total += taps[tap] * history[tap, rail]
            history[0, rail] = x[n, rail]
            history[_POLE_TAPS, rail] = y[n, rail] = total
    return y
