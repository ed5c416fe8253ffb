"""Analog-to-digital converters, each of which may serve several channels in turn."""

import math
from collections import Counter
from functools import lru_cache

import numpy as np
import simpy
from simpy.events import ProcessGenerator

from subnyq._numeric import FloatArray, IntArray
from subnyq.emulator.blocks._noise import Noise, drift
from subnyq.emulator.blocks.adc_settings import AdcSettings
from subnyq.emulator.blocks.clock import TICKS_PER_SECOND, ClockSettings
from subnyq.emulator.blocks.drive import Held
from subnyq.emulator.signals.rngs import Rngs, spread

__all__ = ["Adc", "AdcSettings"]

_DNL_PERIOD = 4096


class Adc:
    """The converters of `channels` channels that are strobed every `window` chips.

    Conversions, clipped inputs and overruns are added up in `counts`.
    """

    def __init__(
        self,
        settings: AdcSettings,
        clock: ClockSettings,
        rngs: Rngs,
        channels: int,
        window: int = 1,
        counts: Counter[str] | None = None,
    ) -> None:
        self._settings = settings
        self.counts = Counter[str]() if counts is None else counts
        self._aperture = Noise(rngs, "adc.aperture_jitter", settings.aperture_jitter * clock.rate)
        self._noise = Noise(rngs, "adc.noise", settings.noise_volts())
        self._curve = settings.polynomial() if settings.curve or settings.sfdr_db else None
        self._converter, turn = np.divmod(np.arange(channels), settings.sharing)
        self._draw_errors(rngs, int(self._converter[-1]) + 1)
        self._cores = None
        if settings.has_core_errors:
            self._cores = _Cores(settings, rngs, self._converter, turn, clock.rate)

        busy = round(settings.conversion_time * TICKS_PER_SECOND)
        waits = np.array(_queue(min(settings.sharing, channels), busy, clock.tick(window)))[turn]
        self._overrun = np.isnan(waits)
        if settings.droop:
            periods = np.nan_to_num(waits * clock.rate / TICKS_PER_SECOND)
            self._gains *= (1 - settings.droop) ** periods
        self._first_turn = turn == 0
        self._last_input = np.zeros((1, channels))

    def _draw_errors(self, rngs: Rngs, converters: int) -> None:
        settings, own = self._settings, self._converter
        self._gains = 1 + spread(rngs, "adc.gain_error", settings.gain_error, converters)[own]
        self._offsets = spread(rngs, "adc.offset", settings.offset, converters)[own]
        self._drifted = bool(settings.gain_drift or settings.offset_drift)
        if self._drifted:
            self._gains *= 1 + drift(rngs, "adc.gain_drift", settings.gain_drift, converters)[own]
            self._offsets += drift(rngs, "adc.offset_drift", settings.offset_drift, converters)[own]
        if settings.dnl:
            shape = (converters, min(2**settings.bits, _DNL_PERIOD))
            self._transitions = settings.dnl * (rngs.fixed("adc.dnl").random(shape) - 0.5)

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
        cores = self._cores.next_errors(len(volts)) if self._cores else None
        if self._aperture:
            volts = volts + held.slopes() * self._aperture.draw(*volts.shape)
        if cores is not None and (settings.interleave_skew or settings.core_skews):
            volts = volts + held.slopes() * cores[2]
        if settings.settling:
            volts = volts + settings.settling * (self._previous_inputs(volts) - volts)
        if self._drifted or settings.gain_error or settings.droop or settings.offset:
            volts = volts * self._gains + self._offsets
        if cores is not None:
            volts = volts * (1 + cores[1]) + cores[0]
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
        if self._curve is not None:
            # Beyond full scale the curve runs on straight, so an overload reaches the end codes.
            beyond = (volts / settings.full_scale - u).clip(-2, 2)
            steps += half_range * (np.polynomial.polynomial.polyval(u, self._curve) + beyond)
        codes = np.floor(steps).astype(np.int64)
        if settings.dnl:
            period, above = self._transitions.shape[1], steps - codes
            lower = self._transitions[self._converter, codes % period]
            upper = 1 + self._transitions[self._converter, (codes + 1) % period]
            codes += (above >= upper).astype(np.int64) - (above < lower)
        return np.asarray(np.minimum(np.maximum(codes, -half_range), half_range - 1))


class _Cores:
    """The interleaved cores of each converter. A record's first conversion goes to core 0."""

    def __init__(
        self, settings: AdcSettings, rngs: Rngs, own: IntArray, turn: IntArray, rate: float
    ) -> None:
        self._own, self._next = own, turn
        self._turns = np.bincount(own)[own]
        kinds = {
            "offset": (settings.core_offsets, settings.interleave_offset, 1.0),
            "gain": (settings.core_gains, settings.interleave_gain, 1.0),
            "skew": (settings.core_skews, settings.interleave_skew, rate),
        }
        self._errors = np.zeros((len(kinds), int(own[-1]) + 1, settings.interleave))
        for errors, (kind, (listed, rms, scale)) in zip(self._errors, kinds.items(), strict=True):
            errors += listed or spread(rngs, f"adc.interleave_{kind}", rms, *errors.shape)
            errors *= scale

    def next_errors(self, strobes: int) -> FloatArray:
        """Offsets, gain errors and skews in chips for the next strobes: (3, strobes, channels)."""
        count = self._errors.shape[2]
        cores = (self._next + np.arange(strobes)[:, None] * self._turns) % count
        self._next = (self._next + strobes * self._turns) % count
        return self._errors[:, self._own, cores]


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
