"""Analog-to-digital converters, each of which may serve several channels in turn."""

import math
from collections import Counter
from functools import lru_cache

import numpy as np
import simpy
from simpy.events import ProcessGenerator

from subnyq._numeric import FloatArray, IntArray
from subnyq.emulator.blocks._noise import Noise
from subnyq.emulator.blocks.clock import TICKS_PER_SECOND, ClockSettings
from subnyq.emulator.blocks.drive import Held
from subnyq.emulator.parameters import Block, nonideality, parameter
from subnyq.emulator.signals.streams import Streams, spread
from subnyq.errors import InputError

__all__ = ["Adc", "AdcSettings"]

_TEN_BITS = {"adc.bits": 10, "adc.full_scale": 4.0}
_DNL_PERIOD = 4096


class AdcSettings(Block):
    """A mid-rise converter with two's-complement codes: code c stands for (c + 1/2) LSB."""

    bits: int = nonideality(
        "Resolution.",
        unit="bits", default=12, off=24, typical=10, severe=4, low=1, high=24, known=True,
        given={"adc.full_scale": 4.0},
        model="LSB = 2 full_scale / 2^bits. A full-scale tone has SINAD = 6.02 bits + 1.76 dB.",
    )  # fmt: skip
    full_scale: float = nonideality(
        "Input at which the codes clip, peak; the nominal signal is 1 V rms.",
        unit="V", default=4, off=16, typical=4, severe=1, low=1e-6, high=1e6, known=True,
        model="Inputs beyond +-full_scale give the end codes and are counted as clipped.",
    )  # fmt: skip
    offset: float = nonideality(
        "Input offset, rms over converters.",
        unit="V", off=0, typical=2e-3, severe=0.1, high=100,
        model="Each converter draws one Gaussian offset.",
    )  # fmt: skip
    gain_error: float = nonideality(
        "Relative gain error, rms over converters.",
        off=0, typical=0.003, severe=0.05, high=0.5,
        model="Each converter draws one Gaussian gain about 1.",
    )  # fmt: skip
    inl: float = nonideality(
        "Integral nonlinearity, peak.",
        unit="LSB", off=0, typical=0.5, severe=8, high=1e5, given=_TEN_BITS,
        model="An S-shaped curve that is 0 at both ends: u = v / full_scale gains "
        "2.598 inl u (1 - u^2) LSB. A full-scale tone's third harmonic is 0.65 inl LSB peak. "
        "From the best-fit line, as a histogram test reports it, the peak is 1.04 inl.",
    )  # fmt: skip
    dnl: float = nonideality(
        "Differential nonlinearity, peak.",
        unit="LSB", off=0, typical=0.3, severe=1, high=1, given=_TEN_BITS,
        model="Each transition moves by a uniform draw within +-dnl / 2, so codes stay in order "
        "and the rms DNL is dnl / sqrt(6). The pattern repeats every 4096 codes.",
    )  # fmt: skip
    noise: float = nonideality(
        "Input noise, rms.",
        unit="V", off=0, typical=1e-3, severe=0.05, high=100,
        model="Gaussian and new for each conversion.",
    )  # fmt: skip
    aperture_jitter: float = nonideality(
        "Timing error of each conversion, rms.",
        unit="s", off=0, typical=0.3e-12, severe=30e-12, periods=0.1,
        model="Adds the input's slope times a Gaussian time, independent in each channel: a "
        "sampled tone has SNR = 1 / (2 pi f aperture_jitter)^2. This is first order in time.",
    )  # fmt: skip
    settling: float = nonideality(
        "Share of the step from the last input that has not settled.",
        off=0, typical=5e-4, severe=0.05, high=1,
        model="Converts (1 - settling) v + settling v', where v' is the converter's previous "
        "input: a low-pass, or crosstalk if the converter is shared.",
    )  # fmt: skip
    stuck_bit: int = nonideality(
        "Output bit that always reads 0, counted from 0 at the LSB; -1 for none.",
        off=-1, typical=-1, severe=5, low=-1, high=23, given=_TEN_BITS,
        model="That bit of the two's-complement code is cleared in every converter. A typical "
        "part has none.",
    )  # fmt: skip
    sharing: int = parameter(1, "Channels that one converter serves in turn.", low=1, high=4096)
    conversion_time: float = nonideality(
        "Time for which a conversion occupies the converter.",
        unit="s", off=0, typical=0.4e-9, severe=0.6e-9, high=1e3, given={"adc.sharing": 2},
        model="Channels queue for their converter at each strobe. A conversion that has not "
        "ended one window later is an overrun: it is dropped, counted, and reads code 0. "
        "For a pipelined converter, give the least time between samples, not the latency.",
    )  # fmt: skip
    droop: float = nonideality(
        "Share of a held voltage that is lost in each clock period of waiting.",
        off=0, typical=1e-3, severe=0.1, high=0.999,
        given={"adc.sharing": 2, "adc.conversion_time": 0.4e-9},
        model="A value that waits w clock periods for a shared converter is scaled by "
        "(1 - droop)^w.",
    )  # fmt: skip

    def check(self) -> None:
        if self.stuck_bit >= self.bits:
            raise InputError(
                f"adc.stuck_bit must be below adc.bits ({self.bits}), not {self.stuck_bit}"
            )

    @property
    def lsb(self) -> float:
        """The step between codes, in volts."""
        return math.ldexp(self.full_scale, 1 - self.bits)

    def volts(self, codes: IntArray) -> FloatArray:
        """The nominal input for each code."""
        return (codes + 0.5) * self.lsb


class Adc:
    """The converters of `channels` channels that are strobed every `window` chips.

    Conversions, clipped inputs and overruns are added up in `counts`.
    """

    def __init__(
        self,
        settings: AdcSettings,
        clock: ClockSettings,
        streams: Streams,
        channels: int,
        window: int = 1,
        counts: Counter[str] | None = None,
    ) -> None:
        self._settings = settings
        self.counts = Counter[str]() if counts is None else counts
        self._aperture = Noise(
            streams, "adc.aperture_jitter", settings.aperture_jitter * clock.rate
        )
        self._noise = Noise(streams, "adc.noise", settings.noise)
        self._converter, turn = np.divmod(np.arange(channels), settings.sharing)
        self._draw_errors(streams, int(self._converter[-1]) + 1)

        busy = round(settings.conversion_time * TICKS_PER_SECOND)
        waits = np.array(_queue(min(settings.sharing, channels), busy, clock.tick(window)))[turn]
        self._overrun = np.isnan(waits)
        if settings.droop:
            periods = np.nan_to_num(waits * clock.rate / TICKS_PER_SECOND)
            self._gains *= (1 - settings.droop) ** periods
        self._first_turn = turn == 0
        self._last_input = np.zeros((1, channels))

    def _draw_errors(self, streams: Streams, converters: int) -> None:
        settings, own = self._settings, self._converter
        self._gains = 1 + spread(streams, "adc.gain_error", settings.gain_error, converters)[own]
        self._offsets = spread(streams, "adc.offset", settings.offset, converters)[own]
        if settings.dnl:
            shape = (converters, min(2**settings.bits, _DNL_PERIOD))
            self._transitions = settings.dnl * (streams.fixed("adc.dnl").random(shape) - 0.5)

    def convert(self, held: Held) -> IntArray:
        """The codes for `held`, in its shape (strobes, channels)."""
        settings = self._settings
        codes = self._quantise(self._input_stage(held))
        if settings.stuck_bit >= 0:
            is_sign = settings.stuck_bit == settings.bits - 1
            codes &= (1 << settings.stuck_bit) - 1 if is_sign else ~(1 << settings.stuck_bit)
        codes[:, self._overrun] = 0
        return codes

    def sense(self, held: Held) -> FloatArray:
        """In place of `convert`, the volts that a quantiser would get: the analog errors alone.

        They are clipped to full scale, and a channel that overruns reads 0 V.
        """
        full_scale = self._settings.full_scale
        volts = self._input_stage(held).clip(-full_scale, full_scale)
        volts[:, self._overrun] = 0
        return volts

    def _input_stage(self, held: Held) -> FloatArray:
        settings, volts = self._settings, held.volts
        if self._aperture:
            volts = volts + held.slopes() * self._aperture.draw(*volts.shape)
        if settings.settling:
            volts = volts + settings.settling * (self._previous_inputs(volts) - volts)
        if settings.gain_error or settings.droop or settings.offset:
            volts = volts * self._gains + self._offsets
        if self._noise:
            volts = volts + self._noise.draw(*volts.shape)
        self.counts["conversions"] += volts.size
        peak = round(1e6 * min(float(np.abs(volts).max(initial=0)) / settings.full_scale, 1e9))
        self.counts["peak_ppm"] = max(self.counts["peak_ppm"], peak)
        self.counts["clipped"] += int(np.count_nonzero(np.abs(volts) > settings.full_scale))
        self.counts["overruns"] += len(volts) * int(np.count_nonzero(self._overrun))
        return volts

    def _previous_inputs(self, volts: FloatArray) -> FloatArray:
        history = np.concatenate([self._last_input, volts])
        self._last_input = history[-1:]
        previous = np.roll(volts, 1, axis=1)
        last_turn = np.append(self._first_turn[1:], True)
        previous[:, self._first_turn] = history[:-1, last_turn]
        return previous

    def _quantise(self, volts: FloatArray) -> IntArray:
        settings = self._settings
        half_range = 2 ** (settings.bits - 1)
        u = (volts / settings.full_scale).clip(-1, 1)
        steps = u * half_range
        if settings.inl:
            steps += settings.inl * 1.5 * math.sqrt(3) * u * (1 - u * u)
        codes = np.floor(steps).astype(np.int64)
        if settings.dnl:
            period, above = self._transitions.shape[1], steps - codes
            lower = self._transitions[self._converter, codes % period]
            upper = 1 + self._transitions[self._converter, (codes + 1) % period]
            codes += (above >= upper).astype(np.int64) - (above < lower)
        return np.asarray(np.minimum(np.maximum(codes, -half_range), half_range - 1))


@lru_cache(maxsize=256)
def _queue(channels: int, busy: int, window: int) -> tuple[float, ...]:
    """Ticks that each channel waits for the one converter; NaN if it does not finish in `window`.

    The strobe clears the queue, so every window repeats this one.
    """
    environment = simpy.Environment()
    converter = simpy.Resource(environment)
    waits = [math.nan] * channels

    def conversion(channel: int) -> ProcessGenerator:
        with converter.request() as turn:
            yield turn
            started = environment.now
            yield environment.timeout(busy)
            waits[channel] = started

    for channel in range(channels):
        environment.process(conversion(channel))
    environment.run(until=window + 1)
    return tuple(waits)
