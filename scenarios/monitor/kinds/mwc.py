"""The modulated wideband converter: each branch mixes with a periodic pattern and filters."""

import math

import numpy as np

from subnyq._numeric import ComplexArray, FloatArray, IntArray
from subnyq.emulator.blocks.filter import FilterSettings
from subnyq.emulator.core.design import CoreDesign, PatternDrive
from subnyq.emulator.core.protocol import Core
from subnyq.emulator.signals.waveform import Source
from subnyq.emulator.sim import chains
from subnyq.emulator.sim.components.analog import Filter, Summer
from subnyq.emulator.sim.components.converters import Adc
from subnyq.emulator.sim.components.sampling import Mixer, Sampler
from subnyq.emulator.sim.graph import Receiver
from subnyq.errors import InputError
from subnyq.estimators.multiband import Periodic, Response
from subnyq.scenarios.framework.excerpt import Excerpt, whole_units
from subnyq.scenarios.monitor.agc import with_loop
from subnyq.scenarios.monitor.kinds import patterns
from subnyq.scenarios.monitor.kinds.branches import BranchedKind, Gains
from subnyq.scenarios.monitor.settings import MonitorSettings

_SETTLED = 1e-4  # of the filter's slowest mode
_LONGEST_SETTLING = 1 << 16
_EXTRA_PERIODS = 3  # at each end, as a conversion tells of more than its own window
_FRAME_PERIODS = 8, 32
_NOTCHED_DOWN_TO = 0.1  # the filter's gain at which a harmonic no longer needs a notch
_SHORTEST_RECORD = 256


class WidebandConverter(BranchedKind):
    """The core's ROM holds the patterns, and one conversion of every branch makes a packet.

    The filters start at rest, so the receiver starts before the record, by their settling time.
    Calibration fits each filter's corner, its mixer's feedthrough and its converter's delay.
    """

    parts = ("mwc", "mixer", "filter", "vga")

    own_errors = 3

    def core_design(self, nominal: MonitorSettings) -> CoreDesign:
        chips, channels = _chips(nominal), nominal.mwc.branches * nominal.rails
        bits = (chips < 0).astype(np.uint64) << np.arange(len(chips), dtype=np.uint64)[:, None]
        core = CoreDesign(
            name="monitor",
            drive=PatternDrive(tuple(bits.sum(axis=0).tolist()), len(chips)),
            window=_window(nominal),
            adc_bits=nominal.adc.bits,
            channels=channels,
            packet_codes=channels,
        )
        return with_loop(nominal, core)

    def graph(self, settings: MonitorSettings, source: Source, core: Core) -> Receiver:
        window = _window(settings)
        early = (
            _lead(settings) + _EXTRA_PERIODS * settings.mwc.period
        ) * settings.clock.oversampling
        receiver = chains.antenna(settings, lambda start, stop: source(start - early, stop - early))
        mixer = Mixer(settings.mixer, settings.mwc.branches)
        receiver.add("mixer", mixer, signal="amplifier", chips="core.chips")
        receiver.add("filter", Filter(_filter(settings)), signal="mixer")
        receiver.add("sampler", Sampler(window), signal="filter", strobe="core.strobe")
        # The filter keeps 1 / window of the power that the mixer has spread.
        receiver.add("buffer", Summer(math.sqrt(window)), a="sampler")
        receiver.add("adc", Adc(settings.adc), signal="buffer")
        return chains.add_core(receiver, settings, core, "adc")

    def period(self, nominal: MonitorSettings) -> int:
        return nominal.mwc.period

    def packets(self, nominal: MonitorSettings, samples: int) -> range:
        first = (_lead(nominal) + _delay(nominal)) // _window(nominal)
        periods = -(-samples // nominal.mwc.period) + 2 * _EXTRA_PERIODS
        return range(first, first + periods * nominal.mwc.collapse)

    def instants(self, nominal: MonitorSettings, count: int) -> IntArray:
        return (np.arange(count) // nominal.mwc.collapse - _EXTRA_PERIODS) * nominal.mwc.period

    def gains(
        self, nominal: MonitorSettings, branch: int, frequencies: FloatArray, errors: FloatArray
    ) -> ComplexArray:
        period, window, rate = nominal.mwc.period, _window(nominal), nominal.clock.rate
        low_pass, (corner, feedthrough, lateness) = _filter(nominal), errors
        harmonics = np.fft.fft(_chips(nominal)[branch] + feedthrough, norm="forward")
        # Tones a whole number of slices apart mix to the same frequencies, so each is found once.
        slices = np.floor(frequencies * period).astype(np.int64)
        offsets, which = np.unique((frequencies * period - slices).round(12), return_inverse=True)
        mixed = (offsets + np.arange(period)[:, None]) / period
        mixed -= np.rint(mixed)
        actual = low_pass.corner * math.exp(np.clip(corner, -1, 1))
        passed = low_pass.response(mixed * rate, held_at=rate, corner=actual)
        passed *= np.exp(2j * np.pi * mixed * lateness)
        passed = passed[(slices + np.arange(period)[:, None]) % period, which]
        strobes = _delay(nominal) + np.arange(window - 1, period, window)[:, None]
        mixing = harmonics * np.exp(2j * np.pi * strobes * np.arange(period) / period)
        tones = (
            math.sqrt(window) * np.sinc(frequencies) * np.exp(2j * np.pi * strobes * frequencies)
        )
        return np.asarray(tones * (mixing @ passed))

    def response(self, nominal: MonitorSettings, count: int, gains: Gains) -> Response:
        period = nominal.mwc.period
        periods = np.clip(1 << round(math.log2(2 * _lead(nominal) / period)), *_FRAME_PERIODS)
        frame = max(256, int(periods) * period)
        inside = count // nominal.mwc.collapse - 2 * _EXTRA_PERIODS
        return Periodic(period, inside, gains, frame, extra=_EXTRA_PERIODS)

    def rejection(self, nominal: MonitorSettings, frequencies: FloatArray) -> FloatArray:
        if nominal.mwc.notch is None:
            return super().rejection(nominal, frequencies)
        no_errors = np.zeros(self.own_errors)
        gains = [
            self.gains(nominal, b, frequencies, no_errors) for b in range(nominal.mwc.branches)
        ]
        return np.asarray(np.mean(np.abs(gains) ** 2, axis=(0, 1)))

    def excerpt(self, nominal: MonitorSettings, packets: range) -> Excerpt:
        size, shortest = nominal.mwc.collapse, self.packets(nominal, _SHORTEST_RECORD)
        periods = whole_units(packets, size, "periods", least=-(-shortest.stop // size))
        samples = (len(periods) * size - shortest.start) // size - 2 * _EXTRA_PERIODS
        samples *= nominal.mwc.period
        whole = range(periods.start * size, periods.stop * size)
        return Excerpt(packets=whole, values={"signal.samples": samples})


def _window(nominal: MonitorSettings) -> int:
    return nominal.mwc.period // nominal.mwc.collapse


def _filter(nominal: MonitorSettings) -> FilterSettings:
    return nominal.filter.before(nominal.clock.rate / _window(nominal))


def _lead(nominal: MonitorSettings) -> int:
    """Chips in which the filter forgets its start, in whole periods."""
    low_pass = _filter(nominal)
    decay = -low_pass.modes().poles.real.max() * 2 * np.pi * low_pass.corner / nominal.clock.rate
    chips = -math.log(_SETTLED) / decay
    if not 0 < chips <= _LONGEST_SETTLING:
        raise InputError(
            f"filter.corner and filter.order must let the filter settle in {_LONGEST_SETTLING} "
            f"chips, not in {chips:.3g}"
        )
    return math.ceil(float(chips) / nominal.mwc.period) * nominal.mwc.period


def _delay(nominal: MonitorSettings) -> int:
    """Chips by which conversions are taken later, so that they tell of their own window."""
    window, rate, length = _window(nominal), nominal.clock.rate, 2 * _lead(nominal)
    impulse = np.fft.ifft(_filter(nominal).response(np.fft.fftfreq(length) * rate, held_at=rate))
    centre = np.average(np.arange(length), weights=np.abs(impulse) ** 2)
    return int(max(0, round(centre / window - 0.5)) * window)


def _chips(nominal: MonitorSettings) -> IntArray:
    """The patterns as +-1, shape (branches, period)."""
    own = nominal.mwc
    if own.chips:
        given = np.array([[1 if sign == "+" else -1 for sign in line] for line in own.chips])
        return given if len(given) == own.branches else patterns.shifted(given[0], own.branches)
    if own.patterns == "search":
        return patterns.incoherent_chips(own.branches, own.period, own.collapse)
    if own.patterns == "lfsr":
        bits = nominal.lfsr.register().bits(own.branches * own.period).astype(np.int64)
        return 1 - 2 * bits.reshape(own.period, own.branches).T
    pattern = patterns.shaped_pattern(own.patterns, own.period, _notched(nominal))
    return patterns.shifted(pattern, own.branches)


def _notched(nominal: MonitorSettings) -> tuple[int, ...]:
    """The harmonics that would mix the blocker into the filter's band."""
    own, rate = nominal.mwc, nominal.clock.rate
    assert own.notch is not None
    if abs(own.notch) > rate / 2:
        raise InputError(f"mwc.notch must be within {rate / 2:g} Hz of 0, not {own.notch:g}")
    blocker = own.notch + own.notch_width * np.linspace(-0.5, 0.5, 65)[:, None]
    harmonics = np.arange(own.period)
    gains = np.abs(_filter(nominal).response(blocker - harmonics * rate / own.period, held_at=rate))
    near = harmonics[gains.max(axis=0) >= _NOTCHED_DOWN_TO * gains.max()]
    return tuple(sorted(set(np.minimum(near, own.period - near).tolist())))
