"""One sensor: its core, its filter, and the analog path from the AGC to the ADC codes."""

import math
from functools import lru_cache

import numpy as np

from subnyq._numeric import Array, ComplexArray, FloatArray, IntArray
from subnyq.emulator.blocks.adc import Adc
from subnyq.emulator.blocks.clock import Clock
from subnyq.emulator.blocks.comparator import ComparatorSettings
from subnyq.emulator.blocks.drive import Drive, FrontEnd, Held
from subnyq.emulator.blocks.sampler import Sampler
from subnyq.emulator.core.design import CoreDesign
from subnyq.emulator.core.lfsr import Lfsr
from subnyq.emulator.core.power import PowerDetector
from subnyq.emulator.parameters import Block
from subnyq.emulator.signals.streams import Streams, spread
from subnyq.emulator.signals.waveform import as_rails, repeating, upsampled
from subnyq.emulator.sim.bench import Bench
from subnyq.emulator.sim.front_ends import amplified
from subnyq.scenarios.frugal.settings import SERIAL_NUMBERS, FrugalSettings
from subnyq.scenarios.frugal.stimulus import MARGIN

_REGISTER = Lfsr.maximal(32)
_STRIDE = 256  # bits of the sequence for each serial number: enough for the longest filter


def detector(design: FrugalSettings) -> PowerDetector:
    """The PN filter, power accumulator and threshold."""
    network = design.network
    return PowerDetector(
        adc_bits=design.adc.bits,
        length=network.filter_length,
        averages=network.averages,
        lfsr=_REGISTER,
    )


def core_design(design: FrugalSettings) -> CoreDesign:
    """The core of one sensor. With exact powers it only frames an analog comparator's bit."""
    if design.network.exact:
        return CoreDesign(name="frugal", adc_bits=1, channels=1, packet_codes=1)
    return CoreDesign(
        name="frugal",
        adc_bits=design.adc.bits,
        channels=2,
        packet_codes=1,
        processor=detector(design),
    )


def serial_numbers(settings: FrugalSettings, streams: Streams) -> range:
    """The sensors of this trial. A serial number is also the source id of a sensor's packets."""
    first, count = settings.network.first_serial, settings.network.sensors
    if first is None:
        first = int(streams.fixed("network.first_serial").random() * (SERIAL_NUMBERS - count + 1))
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


def threshold_word(design: FrugalSettings, stage: PowerDetector, power: float) -> int:
    """The ``threshold`` port for `power` behind a unit-energy filter, held within the register."""
    codes_squared = max(power, 0.0) * 2 * stage.length / design.adc.lsb**2
    highest = ((1 << stage.power_bits) - 1 << stage.dropped_bits) / stage.averages
    return stage.threshold(min(codes_squared, highest * (1 - 1e-12)))


def trip_errors(settings: ComparatorSettings, streams: Streams, sensors: int) -> FloatArray:
    """How far above its threshold each `Comparator` would trip in its first decision.

    A fair coin within the metastable band is the same as a trip point at either edge of it.
    """
    offsets = spread(streams, "comparator.offset", settings.offset, sensors)
    noise = settings.noise * streams.rng("comparator.noise").standard_normal(sensors)
    edges = np.where(streams.rng("comparator.metastability").random(sensors) < 0.5, -1.0, 1.0)
    return settings.hysteresis / 2 - offsets - noise + settings.metastability * edges


def front_end(settings: FrugalSettings, bench: Bench, x: Array) -> FrontEnd:
    """Amplifier, sampler and ADCs for the AGC's output `x`. Q is 0 for a real signal."""
    rails = 1 if settings.signal.real else 2
    adc = Adc(settings.adc, settings.clock, bench.streams, rails, counts=bench.counts)

    def on_the_tick(drive: Drive) -> Held:
        volts = as_rails(x[MARGIN + drive.first :][: len(drive.strobe), None])
        return Held(volts, lambda: np.zeros_like(volts))

    hold = on_the_tick
    # Otherwise nothing looks between the samples, and the oversampled grid would only cost time.
    if settings.adc.aperture_jitter or not (_ideal(settings.clock) and _ideal(settings.amplifier)):
        samples = repeating(np.roll(x, -MARGIN)[:, None])
        tape = amplified(settings, bench, upsampled(samples, settings.clock.oversampling))
        hold = Sampler(Clock(settings.clock, bench.streams), tape).hold

    def convert(drive: Drive) -> IntArray:
        held = hold(drive)
        # The core reads code c as c LSB. Without this trim it would see a line at 0 Hz.
        trimmed = Held(held.volts + settings.adc.lsb / 2, held.slopes)
        codes = np.zeros((len(held.volts), 2), np.int64)
        codes[:, :rails] = adc.convert(trimmed)
        return codes

    return convert


@lru_cache(maxsize=8)
def _ideal(block: Block) -> bool:
    return all(
        getattr(block, name, declared.default) == declared.off
        for name, declared in block.declarations().items()
        if declared.is_nonideality
    )
