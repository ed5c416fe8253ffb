"""The emulated clock and ADC on the converter bench: a tone in, the decoded bitstream measured."""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np

from subnyq._numeric import FloatArray
from subnyq.emulator.blocks.adc import AdcSettings
from subnyq.emulator.blocks.clock import ClockSettings
from subnyq.emulator.blocks.link import LinkSettings
from subnyq.emulator.core.bitstream import decode_packets
from subnyq.emulator.core.design import CoreDesign
from subnyq.emulator.parameters import Settings, Stimulus, parameter
from subnyq.emulator.parameters.quantities import format_quantity
from subnyq.emulator.signals.recording import Recording
from subnyq.emulator.signals.rngs import Rngs
from subnyq.emulator.signals.waveform import Interpolator, white_noise
from subnyq.emulator.sim.bench import Bench
from subnyq.emulator.sim.front_ends import sampling_front_end
from subnyq.errors import CheckError, InputError
from subnyq.testbench.converter._measure import MAX_SAMPLES, ConverterMeasurement, measure_converter
from subnyq.testbench.converter._two_tone import TwoToneMeasurement, measure_two_tones

__all__ = ["ConverterSettings", "measure_emulated"]

_DEFAULT_CYCLES = (3 - math.sqrt(5)) / 8  # a sample; far from any ratio of small numbers
_SHORTEST = 1 << 15
_SAMPLES_A_CODE = 64
_MOST_HISTOGRAM_BITS = 14
_MOST_RATES = 8
_POINTS_A_CYCLE = 20  # at which the interpolation's error is below that of 24 bits
_PACKET_CODES = 64


class ToneSettings(Stimulus):
    """The test tone."""

    frequency: float | None = parameter(
        None, "Up to 8 times clock.rate; if none, 0.0955 of it.", unit="Hz", low=1e-6
    )
    level_dbfs: float = parameter(
        -0.05, "Peak of the tone over adc.full_scale.", unit="dB", low=-140, high=20
    )
    samples: int | None = parameter(
        None,
        "Length of the record; if none, 64 a code up to 14 bits, and at least 32768.",
        low=64,
        high=MAX_SAMPLES,
    )
    second_frequency: float | None = parameter(
        None,
        "A second tone, for IMD. Each of the two then lies 6.02 dB under level_dbfs.",
        unit="Hz",
        low=1e-6,
    )
    snr_db: float | None = parameter(
        None, "The generator's tone over its own white noise.", unit="dB", low=0, high=200
    )


class ConverterSettings(Settings):
    """Everything that ``subnyq characterize`` takes without a file."""

    signal: ToneSettings = ToneSettings()
    clock: ClockSettings = ClockSettings()
    adc: AdcSettings = AdcSettings()

    def check(self) -> None:
        highest = _MOST_RATES * self.clock.rate
        for name in ("frequency", "second_frequency"):
            if (frequency := getattr(self.signal, name) or 0) > highest:
                raise InputError(
                    f"signal.{name} must be at most {_MOST_RATES} times clock.rate "
                    f"({format_quantity(highest, 'Hz')}), not {format_quantity(frequency, 'Hz')}"
                )

    @property
    def tone_frequency(self) -> float:
        """In Hz, before sampling."""
        return self.signal.frequency or _DEFAULT_CYCLES * self.clock.rate


def _unlocked(cycles: float, samples: int) -> float:
    """`cycles` a sample or, if that repeats its phases, a neighbour that spreads them evenly."""
    ratio = Fraction(cycles).limit_denominator(samples // 4)
    step = 1 / (ratio.denominator * samples)
    return float(ratio) + step if abs(cycles - ratio) < step else cycles


def measure_emulated(settings: ConverterSettings, *, seed: int = 0) -> ConverterMeasurement:
    """Convert a tone with one emulated channel, and measure the codes that the core sends.

    Raises:
        CheckError: The converter gave one code throughout.
    """
    if settings.signal.second_frequency:
        raise InputError("with signal.second_frequency, call measure_emulated_two_tones")
    volts, cycles, notes = _convert(settings, seed)
    adc, rate = settings.adc, settings.clock.rate
    measurement = measure_converter(
        volts, rate, full_scale=adc.full_scale, interleave=adc.interleave, tone=cycles * rate
    )
    return replace(measurement, notes=(*measurement.notes, *notes))


def measure_emulated_two_tones(settings: ConverterSettings, *, seed: int = 0) -> TwoToneMeasurement:
    """As `measure_emulated`, with a second tone at ``signal.second_frequency``."""
    if not settings.signal.second_frequency:
        raise InputError("two tones need signal.second_frequency")
    volts, _, notes = _convert(settings, seed)
    measurement = measure_two_tones(volts, settings.clock.rate, full_scale=settings.adc.full_scale)
    return replace(measurement, notes=(*measurement.notes, *notes))


def emulated_recording(settings: ConverterSettings, *, seed: int = 0) -> Recording:
    """The decoded samples in volts, as if captured from a board."""
    return Recording.from_array(_convert(settings, seed)[0], sample_rate=settings.clock.rate)


def _convert(settings: ConverterSettings, seed: int) -> tuple[FloatArray, float, list[str]]:
    """The decoded record in volts, the cycles a sample of its first tone, and notes."""
    signal, clock, adc = settings.signal, settings.clock, settings.adc
    cycles = signal.frequency / clock.rate if signal.frequency else _DEFAULT_CYCLES
    histogram = _SAMPLES_A_CODE << adc.bits if adc.bits <= _MOST_HISTOGRAM_BITS else 0
    histogram *= not signal.second_frequency
    samples = signal.samples or max(histogram, _SHORTEST)
    if abs(2 * cycles - round(2 * cycles)) * samples < 2:
        raise InputError(
            "signal.frequency must lie at least one bin from every multiple of half clock.rate, "
            f"not at {format_quantity(cycles * clock.rate, 'Hz')} with {samples} samples"
        )
    asked, cycles = cycles, _unlocked(cycles, samples)
    tones = [cycles, *([signal.second_frequency / clock.rate] if signal.second_frequency else [])]
    oversampling = max(clock.oversampling, math.ceil(_POINTS_A_CYCLE * max(tones)))
    amplitude = adc.full_scale * 10 ** (signal.level_dbfs / 20) / len(tones)
    bench = Bench(rngs=Rngs(seed))
    noise = white_noise(bench.rngs.rng("signal.snr_db"), 1, False)

    def tone(start: int, stop: int) -> FloatArray:
        phases = np.arange(start, stop)[:, None] * (math.tau * np.array(tones) / oversampling) + 1
        wave = np.sin(phases).sum(axis=1, keepdims=True)
        if signal.snr_db is not None:
            wave += noise(start, stop) * 10 ** (-signal.snr_db / 20) / math.sqrt(2)
        return np.asarray(amplitude * wave)

    design = CoreDesign(name="adc", adc_bits=adc.bits, channels=1, packet_codes=_PACKET_CODES)
    front_end = sampling_front_end(settings, bench, Interpolator(tone, oversampling))
    windows = -(-samples // _PACKET_CODES) * _PACKET_CODES
    with bench.cores(design) as core:
        bitstream = bench.run(core, front_end, windows=windows, clock=clock, link=LinkSettings())
    codes, _ = decode_packets(bitstream, design).gather(samples)
    if np.all(codes == codes[0]):
        late = ": adc.conversion_time is longer than a period" if bench.counts["overruns"] else ""
        raise CheckError(f"the converter gave code {codes[0]} throughout{late}")
    idle = [
        path for path in ("adc.sharing", "adc.droop", "clock.skew") if path in settings.changes()
    ]
    notes = [f"{path} acts between channels, and this is one alone" for path in idle]
    if abs(cycles / asked - 1) > 1e-6:
        notes.append(
            f"the tone was moved by {format_quantity((cycles - asked) * clock.rate, 'Hz')}, "
            "since at signal.frequency the clock samples the same few phases again and again"
        )
    if clock.phase_noise:
        notes.append("a random walk has no fixed power: more signal.samples give a lower SINAD")
    if clipped := bench.counts["clipped"]:
        notes.append(f"{clipped} inputs lay beyond full scale; a lower signal.level_dbfs avoids it")
    return adc.volts(codes), cycles, notes
