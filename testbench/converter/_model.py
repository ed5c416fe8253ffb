"""A converter's model, fitted to its captures of single tones."""

import math
import re
from collections.abc import Sequence
from dataclasses import asdict, dataclass

import numpy as np

from subnyq._checks import check_positive
from subnyq._numeric import FloatArray
from subnyq.emulator.signals.recording import Recording
from subnyq.errors import InputError
from subnyq.testbench.converter._caveats import caveats
from subnyq.testbench.converter._cores import CoreFit, fit_cores, input_cycles
from subnyq.testbench.converter._curve import ORDERS, fit_curve, signed_harmonics, straightened
from subnyq.testbench.converter._estimate import SIGNIFICANT, Estimate, solve
from subnyq.testbench.converter._measure import (
    BROKEN,
    CLIPPED,
    UNSTEADY,
    ConverterMeasurement,
    measure_converter,
    one_channel,
)
from subnyq.testbench.converter._noise import fit_noise, split_noise
from subnyq.testbench.converter._scale import find_scale
from subnyq.testbench.converter._sine_fit import fit_fixed

_WIDEST_BITS = 24
_FEWEST_SAMPLES = 512
_FEWEST_PHASES = 7  # with fewer, the second or third harmonic has no frequency of its own
_UNUSED_BIT_DBFS = -6.0
_WIDEST_ROUNDING = 0.02  # of the rate
_FIRST_ZONE = (
    "a tone of unstated frequency was taken to lie under half the rate. If it lay above, the "
    "timing errors are too large; give --tone"
)
_FREQUENCY_IN_NAME = re.compile(r"(\d+(?:[.p]\d+)?) ?([kmg])hz", re.I)


@dataclass(frozen=True, kw_only=True, eq=False)
class FittedCapture:
    """One capture: its name, its tone's frequency before sampling, and its measurement."""

    name: str
    frequency: float
    level_dbfs: float
    measurement: ConverterMeasurement


@dataclass(frozen=True, kw_only=True, eq=False)
class ConverterFit:
    """A converter, and the bench on which it was measured. Levels have full scale 1.

    Times are in s and frequencies in Hz, or in sample periods and cycles a sample if
    `sample_rate` is None. An effect that the captures do not show is 0, with an upper limit.

    Attributes:
        bits: The resolution.
        full_scale: The peak of a full-scale tone in the units of the samples.
        sample_rate: At which the captures were made.
        noise: Rms, without quantisation.
        snr_dbfs: A full-scale tone over noise and quantisation, as on a datasheet.
        jitter: The white timing error, rms: the aperture's with the clock's floor.
        curve: By order, the coefficients of u + c2 u^2 + ...
        core_offsets: Of each core, about their mean; empty if there is one core.
        core_gains: Likewise; 0.01 is 1% high.
        core_skews: Likewise; positive is late.
        generator_snr_db: The tone over the noise that follows its level; None if none shows.
        wander: The rms timing error close to the tone, of the clock or the generator.
        captures: What was fitted.
        notes: What was assumed, and what the captures cannot separate.

    Example:
        >>> from subnyq import Recording
        >>> codes = np.floor(120 * np.sin(0.7311 * np.arange(4096)))
        >>> fit_converter([Recording.from_array(codes)]).bits
        8
    """

    bits: int
    full_scale: float
    sample_rate: float | None
    noise: Estimate
    snr_dbfs: Estimate
    jitter: Estimate
    curve: dict[int, Estimate]
    core_offsets: tuple[Estimate, ...]
    core_gains: tuple[Estimate, ...]
    core_skews: tuple[Estimate, ...]
    generator_snr_db: float | None
    wander: float
    captures: tuple[FittedCapture, ...]
    notes: tuple[str, ...]

    def as_dict(self) -> dict[str, object]:
        """The figures, ready for strict JSON."""
        figures = asdict(self) | {"curve": {f"c{k}": asdict(c) for k, c in self.curve.items()}}
        captures = [vars(c) | {"measurement": c.measurement.as_dict()} for c in self.captures]
        return figures | {"captures": captures}


def fit_converter(
    recordings: Sequence[Recording],
    *,
    bits: int | None = None,
    full_scale: float | None = None,
    interleave: int = 1,
    tones: Sequence[float] = (),
    channel: int | None = None,
) -> ConverterFit:
    """Fit noise, jitter, a static curve and the errors of interleaved cores.

    Args:
        recordings: Captures of one converter at one rate, each of one steady, unclipped tone.
            Levels 6 dB apart tell the generator from the converter; a high frequency shows jitter.
        bits: The converter's width, if the files do not state it.
        full_scale: Or the peak of a full-scale tone, in the units of the samples.
        interleave: Cores that take the samples in turn.
        tones: The frequency of each capture's input in Hz, if it lies above half the rate.
        channel: The one to use, from 0, in recordings that have several.

    Returns:
        The estimates with their 95% intervals. `fitted_part` makes a part of them.

    Raises:
        InputError: A capture is I/Q, short, clipped or no steady tone, or the rates differ.

    Example:
        >>> from subnyq import Recording
        >>> noise = np.random.default_rng(0).normal(0, 2, 8192)
        >>> codes = np.floor(2000 * np.sin(0.7311 * np.arange(8192)) + noise)
        >>> fit = fit_converter([Recording.from_array(codes, sample_rate=1e8)], bits=12)
        >>> round(2048 * fit.noise.value, 1)
        2.0
    """
    if not recordings or len(tones) not in (0, 1, len(recordings)):
        raise InputError(
            f"there must be a capture, and one tone for all or one for each of the "
            f"{len(recordings)} captures, not {len(tones)}"
        )
    known_rate = _common_rate(recordings)
    rate = known_rate or 1.0
    if tones and not known_rate:
        raise InputError("the frequency of a tone needs the sample rate; give --rate")
    records = [_real_record(recording, channel) for recording in recordings]
    scale = find_scale(np.concatenate(records), recordings[0].rails, bits, full_scale)
    width = min(bits or scale.bits or _WIDEST_BITS, _WIDEST_BITS)

    captures, cores, cycles = [], [], []
    is_zone_assumed = False
    for k, (recording, record) in enumerate(zip(recordings, records, strict=True)):
        try:
            measured = _usable_measurement(record, known_rate, scale.peak, interleave)
            seen = measured.frequency / rate
            tone = check_positive("tone", tones[k % len(tones)]) if tones else None
            tone = tone or _named_tone(recording, seen)
            is_zone_assumed |= tone is None
            cycles.append(input_cycles(seen, tone, rate))
        except InputError as error:
            raise InputError(f"{recording.name}: {error}") from None
        x, orders = record / scale.peak, (0, 1, *(h.order for h in measured.harmonics))
        cores.append(fit_cores(x, fit_fixed(x, seen, orders), interleave))
        captures.append(
            FittedCapture(
                name=recording.name,
                frequency=abs(cycles[-1]) * rate,
                level_dbfs=20 * math.log10(abs(cores[-1].tone.amplitudes[1])),
                measurement=measured,
            )
        )

    curve, left_out = fit_curve([signed_harmonics(fit.tone, fit.residual) for fit in cores])
    polynomial = np.array([curve[k].value if k in curve else 0 for k in range(max(ORDERS) + 1)])
    splits = []
    for k, record in enumerate(records):
        # Noise and the cores' errors arise before the curve, whose slope would bias them.
        centred = record / scale.peak - cores[k].tone.amplitudes[0].real
        fit = cores[k] = fit_cores(straightened(centred, polynomial), cores[k].tone, interleave)
        amplitude, phase = float(abs(fit.tone.amplitudes[1])), fit.tone.phase(len(record))
        fitted = 2 * len(fit.tone.orders) + 3 * (interleave - 1)
        splits.append(split_noise(fit.residual, phase, amplitude, cycles[k], fitted))
    noise = fit_noise(splits)
    errors, core_notes = _join_cores(cores, cycles, [c.name for c in captures], rate)
    quantisation = 4.0 ** (1 - width) / 12
    generator = noise.skirt + (noise.generator.value if noise.generator else 0)
    is_by_format = bits is None and full_scale is None and recordings[0].rails
    is_low = max(capture.level_dbfs for capture in captures) < _UNUSED_BIT_DBFS
    guess = f"the {width} bits of the file's format" if is_by_format and is_low else scale.guess
    notes = [f"dBFS assumes {guess}; --bits or --full-scale states it"] * bool(guess)
    notes += [f"{c.name}: {n}" for c in captures for n in c.measurement.notes if BROKEN in n]
    if known_rate and is_zone_assumed:
        notes += [_FIRST_ZONE] * bool(noise.jitter.value or any(e.value for e in errors[2]))
    notes += caveats(splits, noise, curve, left_out, [abs(c) for c in cycles], known_rate)
    return ConverterFit(
        bits=width,
        full_scale=scale.peak,
        sample_rate=known_rate,
        noise=noise.floor.mapped(lambda power: power - quantisation).root(),
        snr_dbfs=noise.floor.mapped(lambda power: -10 * math.log10(2 * max(power, quantisation))),
        jitter=noise.jitter.root(1 / rate),
        curve=curve,
        core_offsets=errors[0],
        core_gains=errors[1],
        core_skews=errors[2],
        generator_snr_db=-10 * math.log10(generator) if generator > 0 else None,
        wander=math.sqrt(noise.wander) / rate,
        captures=tuple(captures),
        notes=(*notes, *core_notes),
    )


def _common_rate(recordings: Sequence[Recording]) -> float | None:
    first = recordings[0]
    for other in recordings[1:]:
        if not math.isclose(other.sample_rate or 0, first.sample_rate or 0, rel_tol=1e-3):
            raise InputError(
                f"the captures must share one sample rate, but {first.name} has "
                f"{first.sample_rate or 'none'} and {other.name} has {other.sample_rate or 'none'}"
            )
    return first.sample_rate


def _real_record(recording: Recording, channel: int | None) -> FloatArray:
    if recording.is_complex:
        raise InputError(
            f"{recording.name} must hold real samples: I and Q are two converters, so choose one "
            "with --variable, or with --format and --channel"
        )
    recording.require(samples=_FEWEST_SAMPLES)
    return one_channel(recording, channel)[0]


def _usable_measurement(
    record: FloatArray, rate: float | None, full_scale: float, interleave: int
) -> ConverterMeasurement:
    measured = measure_converter(record, rate, full_scale=full_scale, interleave=interleave)
    if UNSTEADY in measured.notes or measured.sinad_db < 6:
        raise InputError(f"it must hold one steady tone, but has {measured.sinad_db:.1f} dB SINAD")
    if CLIPPED in measured.notes:
        raise InputError("the tone must not be clipped; capture it again at a lower level")
    cycles = measured.frequency / (rate or 1)
    for period in range(3, _FEWEST_PHASES):
        if abs(cycles - round(cycles * period) / period) * period * len(record) < 1:
            raise InputError(
                f"the tone must take at least {_FEWEST_PHASES} samples to repeat, or its "
                f"harmonics hide each other, but takes {period}; detune it a little"
            )
    return measured


def _named_tone(recording: Recording, seen: float) -> float | None:
    """The tone whose alias is `seen` and which rounds to a frequency in the file's name."""
    if not (rate := recording.sample_rate):
        return None
    for digits, prefix in _FREQUENCY_IN_NAME.findall(recording.name):
        whole, _, fraction = digits.lower().replace("p", ".").partition(".")
        unit = 1e3 ** ("kmg".index(prefix.lower()) + 1) / rate
        named = float(f"{whole}.{fraction}") * unit
        offset = named - round(named)
        # A multiple of the rate is more likely the rate itself than a tone.
        allowed = min(max(unit / 10 ** len(fraction), 1e-3), _WIDEST_ROUNDING, seen / 2)
        if named < 8 and abs(abs(offset) - seen) < allowed:
            return (round(named) + math.copysign(seen, offset)) * rate
    return None


def _join_cores(
    fits: Sequence[CoreFit], cycles: Sequence[float], names: Sequence[str], rate: float
) -> tuple[list[tuple[Estimate, ...]], list[str]]:
    """Offsets, gains and skews over all captures, each of which may begin at any core."""
    count = fits[0].errors.shape[1]
    if count == 1:
        return [(), (), ()], []
    units = [np.array([[1], [1], [1 / (math.tau * c * rate)]]) for c in cycles]
    errors = [fit.errors * unit for fit, unit in zip(fits, units, strict=True)]
    deviations = [(f.deviations + 1e-15) * abs(u) for f, u in zip(fits, units, strict=True)]
    notes = []
    for k in range(1, len(fits)):
        spread = np.hypot(deviations[0], deviations[k])
        costs = [
            np.sum(((np.roll(errors[k], n, 1) - errors[0]) / spread) ** 2) for n in range(count)
        ]
        if (shift := int(np.argmin(costs))) and costs[0] > 2 * costs[shift] + 3 * count:
            errors[k], deviations[k] = (np.roll(a[k], shift, 1) for a in (errors, deviations))
            notes.append(f"{names[k]} begins at core {shift}, counted as in {names[0]}")
    joined = []
    for kind, name in enumerate(("offsets", "gains", "skews")):
        regressors = np.vstack([np.diag(1 / deviation[kind]) for deviation in deviations])
        data = np.concatenate([e[kind] / d[kind] for e, d in zip(errors, deviations, strict=True)])
        solution = solve(regressors, data)
        spread = solution.deviations * solution.misfit
        found = list(map(Estimate.about, solution.values, spread))
        is_shown = (np.abs(solution.values) > SIGNIFICANT * spread).any()
        joined.append(tuple(each if is_shown else each.hidden() for each in found))
        if solution.misfit > 3:
            notes.append(f"the cores' {name} differ between the captures; the part has their mean")
    return joined, notes
