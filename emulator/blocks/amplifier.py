"""The amplifier and down-converter. Its errors are referred to its input."""

import math
from collections.abc import Callable, Mapping
from functools import cache

import numpy as np

from subnyq._numeric import Array, FloatArray, kernel
from subnyq.emulator.blocks.clock import ClockSettings
from subnyq.emulator.parameters import Block, nonideality, parameter
from subnyq.emulator.parameters.declaration import Declaration
from subnyq.emulator.parameters.levels import IMPEDANCE, added_noise_volts, nyquist_band
from subnyq.emulator.signals.streams import Streams
from subnyq.emulator.signals.waveform import Source, as_rails, from_rails, upsampled, white_noise

__all__ = ["IQ_PARAMETERS", "Amplifier", "AmplifierSettings", "Distortion"]

IQ_PARAMETERS = frozenset({"amplifier.iq_gain_db", "amplifier.iq_phase"})
"""Paths that a front end for real signals leaves unused."""

Distortion = Callable[[Array, FloatArray, float, np.random.Generator], Array]
"""A user's nonideality: (signal, time in s, value, rng) -> signal. See `register_nonideality`."""

ADDED: dict[str, tuple[Declaration, Distortion]] = {}

_LINEAR_DBV = 200.0
_UNLIMITED_HZ = 1e15
_POLE_TAPS = 6


class AmplifierSettings(Block):
    """The analog path, in order: noise, IP2 and IP3, compression, gain, bandwidth, I/Q, offset."""

    gain: float = parameter(
        0.0, "Gain for small signals.", unit="dB", low=-100, high=160, opt_in=True
    )
    impedance: float = parameter(
        IMPEDANCE, "Load in which levels in dBm are meant.", unit="ohm", low=1e-3, high=1e9,
        opt_in=True,
    )  # fmt: skip
    noise_figure: float = nonideality(
        "Noise figure, for a source at 290 K.",
        unit="dB", off=0, typical=3, severe=15, high=150, opt_in=True, instead_of=("noise",),
        model="Adds white noise of (F - 1) k T0 a hertz at the input, independent in each channel. "
        "The source's own k T0 is part of the scene.",
    )  # fmt: skip
    noise: float = nonideality(
        "Input noise in the Nyquist band, rms.",
        unit="V", off=0, typical=3e-3, severe=0.1, high=100,
        model="White Gaussian noise up to half the clock rate, independent in each channel. "
        "For an I/Q signal it is the rms of I and Q together.",
    )  # fmt: skip
    ip2: float = nonideality(
        "Second-order intercept: rms level of each of two tones.",
        unit="dBV", off=_LINEAR_DBV, typical=60, severe=25, low=-40, high=_LINEAR_DBV,
        model="Adds a2 x^2, or a2 |x|^2 to an I/Q signal, so that two tones at L dBV beat at "
        "2 L - ip2 dBV.",
    )  # fmt: skip
    ip3: float = nonideality(
        "Third-order intercept: rms level of each of two tones.",
        unit="dBV", off=_LINEAR_DBV, typical=30, severe=14, low=-40, high=_LINEAR_DBV,
        model="Adds -a3 x |x|^2, so that two tones at L dBV give products at 3 L - 2 ip3 dBV. "
        "The output stays at its maximum where the cubic would turn back.",
    )  # fmt: skip
    compression: float = nonideality(
        "Rms level of a tone whose gain is 1 dB down (P1dB).",
        unit="dBV", off=_LINEAR_DBV, typical=15, severe=3, low=-40, high=_LINEAR_DBV,
        model="Rapp limiter x / (1 + |x / v|^4)^(1/4). It has no third-order term, so it can be "
        "set apart from ip3. No AM-to-PM conversion.",
    )  # fmt: skip
    bandwidth: float = nonideality(
        "Frequency at which the gain is 3 dB down.",
        unit="Hz", off=_UNLIMITED_HZ, typical=20e9, severe=1e9, low=1e-3, high=_UNLIMITED_HZ,
        model="One pole, 1 / (1 + j f / bandwidth). The back end does not equalise it, so its "
        "delay counts as error wherever phase is scored. It settles for 32 chips before a record.",
    )  # fmt: skip
    iq_gain_db: float = nonideality(
        "Gain of Q over I.",
        unit="dB", off=0, typical=0.05, severe=1, low=-20, high=20,
        model="With g the gain ratio and p the phase error, the image has the relative power "
        "(1 + g^2 - 2 g cos p) / (1 + g^2 + 2 g cos p). The same in every channel.",
    )  # fmt: skip
    iq_phase: float = nonideality(
        "Departure of I and Q from quadrature.",
        unit="deg", off=0, typical=0.3, severe=6, low=-60, high=60,
        model="I and Q each turn by half of it towards the other; see iq_gain_db for the image.",
    )  # fmt: skip
    dc_offset: float = nonideality(
        "Offset at the output.",
        unit="V", off=0, typical=3e-3, severe=0.2, low=-100, high=100,
        model="Added to every channel, and to both I and Q.",
    )  # fmt: skip

    @property
    def total_gain(self) -> float:
        """The gain for small signals from the scene to the output, in dB."""
        return self.gain

    def noise_volts(self, rate: float, is_complex: bool) -> float:
        """The rms noise that it adds in the Nyquist band of `rate`, referred to its input."""
        band = nyquist_band(rate, is_complex)
        return self.noise or added_noise_volts(band, self.noise_figure, self.impedance)

    @classmethod
    def declarations(cls) -> Mapping[str, Declaration]:
        """The fields above, then the nonidealities that users have registered."""
        return {**super().declarations(), **{name: added[0] for name, added in ADDED.items()}}


class Amplifier:
    """`source` behind the amplifier: itself a source, to be read once and in order."""

    def __init__(
        self, settings: AmplifierSettings, clock: ClockSettings, streams: Streams, source: Source
    ) -> None:
        self._settings, self._clock, self._streams, self._source = settings, clock, streams, source
        self._noise: Source | None = None
        self._pole_history: FloatArray | None = None
        self._added = [
            (distort, value, streams.rng(f"amplifier.{name}"))
            for name, (declared, distort) in ADDED.items()
            if (value := getattr(settings, name, declared.default)) != declared.off
        ]

    def __call__(self, start: int, stop: int) -> Array:
        settings = self._settings
        x = self._source(start, stop)
        if rms := settings.noise_volts(self._clock.rate, np.iscomplexobj(x)):
            if self._noise is None:
                rng = self._streams.rng("amplifier.noise")
                noise = white_noise(rng, x.shape[1], np.iscomplexobj(x))
                self._noise = upsampled(noise, self._clock.oversampling)
            x = x + rms * self._noise(start, stop)
        x = _compress(_intermodulate(x, settings.ip2, settings.ip3), settings.compression)
        if settings.gain:
            x = x * 10 ** (settings.gain / 20)
        if settings.bandwidth < _UNLIMITED_HZ:
            x = self._low_pass(x)
        if np.iscomplexobj(x) and (settings.iq_gain_db or settings.iq_phase):
            x = _unbalance(x, settings.iq_gain_db, settings.iq_phase)
        if settings.dc_offset:
            x = x + settings.dc_offset * (1 + 1j if np.iscomplexobj(x) else 1)
        for distort, value, rng in self._added:
            seconds = np.arange(start, stop) / (self._clock.rate * self._clock.oversampling)
            x = np.asarray(distort(x, seconds[:, None], value, rng), x.dtype).reshape(x.shape)
        return x

    def _low_pass(self, x: Array) -> Array:
        """Solve the pole exactly for the polynomial through the last few grid points."""
        rails = as_rails(x)
        if self._pole_history is None:
            self._pole_history = np.repeat(rails[:1], _POLE_TAPS + 1, axis=0)
        grid_rate = self._clock.rate * self._clock.oversampling
        decay = 2 * math.pi * self._settings.bandwidth / grid_rate
        filtered = _one_pole(rails, _pole_taps(decay), math.exp(-decay), self._pole_history)
        return from_rails(filtered, np.iscomplexobj(x))


def _intermodulate(x: Array, ip2: float, ip3: float) -> Array:
    is_complex = np.iscomplexobj(x)
    y = x
    if ip3 < _LINEAR_DBV:
        cubic = (1 if is_complex else 2 / 3) * 10 ** (-ip3 / 10)
        turning = 1 / (3 * cubic)
        power = np.abs(x) ** 2
        held = np.sqrt(turning / np.maximum(power, turning))
        y = x * (held * (1 - cubic * np.minimum(power, turning)))
    if ip2 < _LINEAR_DBV:
        y = y + (1 + 1j if is_complex else 1) / math.sqrt(2) * 10 ** (-ip2 / 20) * np.abs(x) ** 2
    return y


def _compress(x: Array, level_dbv: float) -> Array:
    if level_dbv >= _LINEAR_DBV:
        return x
    limit = 10 ** (level_dbv / 20) / _one_db_drive(np.iscomplexobj(x))
    return np.asarray(x / (1 + np.abs(x / limit) ** 4) ** 0.25)


@cache
def _one_db_drive(is_complex: bool) -> float:
    """The rms of a tone that loses 1 dB in a limiter at 1."""
    from scipy.optimize import brentq

    envelope = np.ones(1) if is_complex else math.sqrt(2) * np.sin(np.arange(256) * np.pi / 128)

    def excess_gain(rms: float) -> float:
        return float(np.mean(envelope**2 / (1 + (rms * envelope) ** 4) ** 0.25)) - 10**-0.05

    return float(brentq(excess_gain, 0.1, 10))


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
