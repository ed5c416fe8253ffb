"""One sensor: its core, its filter, and the analog path from the AGC to the ADC codes."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from subnyq._numeric import Array, ComplexArray
from subnyq.emulator.blocks.clock import ClockSettings
from subnyq.emulator.core.design import CoreDesign
from subnyq.emulator.core.lfsr import Lfsr
from subnyq.emulator.core.power import PowerDetector
from subnyq.emulator.parameters import Block
from subnyq.emulator.signals.rngs import Rngs
from subnyq.emulator.signals.waveform import as_rails, repeating, upsampled
from subnyq.emulator.sim.chains import antenna
from subnyq.emulator.sim.component import Component
from subnyq.emulator.sim.components.converters import Adc
from subnyq.emulator.sim.components.core import DigitalCore
from subnyq.emulator.sim.components.link import Link
from subnyq.emulator.sim.components.sampling import Sampler
from subnyq.emulator.sim.graph import Receiver
from subnyq.emulator.sim.ports import PortType, Samples
from subnyq.scenarios.frugal.settings import SERIAL_NUMBERS, FrugalSettings
from subnyq.scenarios.frugal.stimulus import MARGIN

_REGISTER = Lfsr.maximal(32)
_STRIDE = 256  # bits of the sequence for each serial number: enough for the longest filter


def detector(nominal: FrugalSettings) -> PowerDetector:
    """The PN filter, power accumulator and threshold."""
    network = nominal.network
    return PowerDetector(
        adc_bits=nominal.adc.bits,
        length=network.filter_length,
        averages=network.averages,
        lfsr=_REGISTER,
    )


def core_design(nominal: FrugalSettings) -> CoreDesign:
    """The core of one sensor. With exact powers it only frames an analog comparator's bit."""
    if nominal.network.exact:
        return CoreDesign(name="frugal", adc_bits=1, channels=1, packet_codes=1)
    return CoreDesign(
        name="frugal",
        adc_bits=nominal.adc.bits,
        channels=2,
        packet_codes=1,
        processor=detector(nominal),
    )


def serial_numbers(settings: FrugalSettings, rngs: Rngs) -> range:
    """The sensors of this trial. A serial number is also the source id of a sensor's packets."""
    first, count = settings.network.first_serial, settings.network.sensors
    if first is None:
        first = int(rngs.fixed("network.first_serial").random() * (SERIAL_NUMBERS - count + 1))
    return range(first, first + count)


def tap_seeds(serials: range) -> list[int]:
    """Each sensor's LFSR seed: the state 256 x serial steps into one maximal sequence.

    Serial numbers themselves would be poor seeds, as neighbours would share most of their taps.
    """
    words = _STRIDE // _REGISTER.degree
    states = _REGISTER.words(len(serials) * words, _REGISTER.degree, serials.start * words)
    return [int(state) for state in states[::words]]


def pn_filters(serials: range, length: int) -> ComplexArray:
    """The filters (sensors, `length`) as the estimators take them: conjugated, of unit energy."""
    bits = _REGISTER.bits(len(serials) * _STRIDE, serials.start * _STRIDE)
    signs = 1.0 - 2.0 * bits.reshape(len(serials), _STRIDE)[:, : 2 * length]
    return np.asarray(signs.view(np.complex128).conj() / math.sqrt(2 * length))


def threshold_word(nominal: FrugalSettings, stage: PowerDetector, power: float) -> int:
    """The ``threshold`` port for `power` behind a unit-energy filter, held within the register."""
    codes_squared = max(power, 0.0) * 2 * stage.length / nominal.adc.lsb**2
    highest = ((1 << stage.power_bits) - 1 << stage.dropped_bits) / stage.averages
    return stage.threshold(min(codes_squared, highest * (1 - 1e-12)))


def analog_path(
    settings: FrugalSettings, x: Array, *, strobe: str | None = None, on_grid: bool = False
) -> Receiver:
    """Amplifier, sampler and ``adc`` for the AGC's output `x`."""
    strobed = {"strobe": strobe} if strobe else {}
    if on_grid or _looks_between_samples(settings):
        samples = repeating(np.roll(x, -MARGIN)[:, None])
        graph = antenna(settings, upsampled(samples, settings.clock.oversampling))
        graph.add("sampler", Sampler(), signal="amplifier", **strobed)
    else:  # the oversampled grid would only cost time
        ticks = _Given(as_rails(x[MARGIN:, None]), PortType("volts", iq=not settings.signal.real))
        graph = Receiver(settings.clock).add("input", ticks)
        if strobe:
            graph.add("sampler", Sampler(), signal="input", strobe=strobe)
    graph.add("trim", _Trim(settings.adc.lsb / 2), signal=next(reversed(graph.placed)))
    return graph.add("adc", Adc(settings.adc), signal="trim")


def receiver(settings: FrugalSettings, x: Array, core: DigitalCore, *, on_grid: bool) -> Receiver:
    """A whole sensor. For a real signal the core's Q input is tied to 0."""
    graph = analog_path(settings, x, strobe="core.strobe", on_grid=on_grid)
    if settings.signal.real:
        graph.add("zero_q", _ZeroQ(), codes="adc")
    graph.add("core", core, codes=next(reversed(graph.placed)))
    return graph.add("link", Link(), data="core.tx")


def reporter(settings: FrugalSettings, code: int, core: DigitalCore) -> Receiver:
    """A sensor of exact powers, whose core frames the `code` of its comparator."""
    graph = Receiver(settings.clock)
    graph.add("comparator", _Given(np.array([[code]]), PortType("codes", bits=1)))
    graph.add("core", core, codes="comparator")
    return graph.add("link", Link(), data="core.tx")


def are_alike(settings: FrugalSettings) -> bool:
    """Whether all sensors make the same codes, since none has noise or errors of its own."""
    blocks = (settings.channel, settings.agc, settings.clock, settings.amplifier, settings.adc)
    return all(map(_is_ideal, blocks)) and not settings.preselector.corner_spread


def _looks_between_samples(settings: FrugalSettings) -> bool:
    adc = settings.adc
    skews = any(
        getattr(adc, name, 0) for name in ("aperture_jitter", "core_skews", "interleave_skew")
    )
    ideal = _is_ideal(settings.clock) and _is_ideal(settings.amplifier)
    return skews or settings.preselector.fitted or not ideal


@lru_cache(maxsize=32)
def _is_ideal(block: Block) -> bool:
    declared = block.declarations()
    return all(
        name in declared and value in (declared[name].default, declared[name].off)
        for name, value in block.declared_values().items()
        if name not in ("rate", "oversampling", "bits", "full_scale")
    )


class _Given(Component):
    """Puts out a row of `rows` in each chip, and starts over at their end."""

    inputs = {}

    def __init__(self, rows: Array, port: PortType) -> None:
        self._rows, self._port = rows, port

    def outputs(self, leading: Any, clock: ClockSettings) -> Mapping[str, PortType]:
        return {"out": self._port}

    def step(self, first: int, count: int) -> Array:
        if first + count <= len(self._rows):
            return self._rows[first : first + count]
        return self._rows[np.arange(first, first + count) % len(self._rows)]


class _Trim(Component):
    """The core reads code c as c LSB. Without half an LSB more it would see a line at 0 Hz."""

    def __init__(self, volts: float) -> None:
        self._volts = volts

    def step(self, signal: Samples) -> Samples:
        return signal.carrying(signal.values + self._volts, signal.slopes)


class _ZeroQ(Component):
    inputs = {"codes": ("codes",)}

    def outputs(self, leading: Any, clock: ClockSettings) -> Mapping[str, PortType]:
        return {"out": replace(leading, iq=True)}

    def step(self, codes: Samples) -> Array:
        return np.hstack([codes.values, 0 * codes.values])
