"""The dynamic figures of a converter, from a sine fit to its samples."""

import math
from dataclasses import asdict, dataclass, replace
from functools import partial

import numpy as np

from subnyq._checks import check_array, check_integer, check_positive
from subnyq._numeric import Array, FloatArray
from subnyq.emulator.signals.recording import Recording
from subnyq.errors import InputError
from subnyq.testbench.converter._cores import (
    Interleaving,
    Spur,
    describe_cores,
    fit_cores,
    input_cycles,
)
from subnyq.testbench.converter._linearity import Linearity, sine_histogram
from subnyq.testbench.converter._sine_fit import (
    PADDING,
    alias,
    fit_fixed,
    fit_tone,
    padded_spectrum,
    strongest,
)

MAX_SAMPLES = 1 << 22
"""The longest record that is measured."""

CLIPPED = "the tone is clipped, which suits INL and DNL but lowers the other figures"
UNSTEADY = "the record is not one steady tone, so the figures say little of a converter"
BROKEN = "the tone breaks"

_FEWEST_SAMPLES = 64
_FLOOR = 1e-30  # 300 dB, so that a perfect record still has finite figures
_PLOT_POINTS = 4096
_IMAGE = -1
_BREAK_RATIO = 10  # to one code, and to the jumps of all but a few samples
_FEW_SAMPLES = 50
_ROUNDING = 1e-9  # of the peak, in a record without noise


@dataclass(frozen=True, kw_only=True)
class Harmonic:
    """A multiple of the tone, at its aliased frequency and in dB relative to the tone.

    In I/Q samples negative orders are distinct, and order -1 is the image.
    """

    order: int
    frequency: float
    level_db: float


@dataclass(frozen=True, kw_only=True, eq=False)
class ConverterMeasurement:
    """Figures relative to the tone, unless they name full scale. DC is neither noise nor spur.

    Frequencies are in Hz, or in cycles per sample if `sample_rate` is None.

    Attributes:
        samples: Length of the record.
        sample_rate: In Hz, if it was given.
        frequency: Of the tone, as it appears after sampling; signed for I/Q.
        amplitude: Of the tone, in the units of the samples.
        sinad_db: The tone over everything else.
        snr_db: The tone over everything but the harmonics and the image.
        thd_db: The harmonics over the tone, so negative; None if all alias onto the tone or DC.
        sfdr_db: The tone over the largest other component, harmonic or not.
        enob: ``(sinad_db - 1.76) / 6.02``.
        spur_frequency: Of the component that sets `sfdr_db`.
        image_db: For I/Q, the component at minus the tone's frequency over the tone.
        harmonics: Those that were measured, and the image.
        linearity: INL and DNL of each code, or None.
        linearity_note: Why `linearity` is None; empty if it is not.
        spectrum: Shape (2, points): frequency, and the highest level in dB relative to the tone
            of what is left when the tone and `harmonics` are taken out.
        notes: What limits the figures.
        full_scale: The peak of a full-scale tone in the units of the samples, if it is known.
        interleaving: The errors of the cores and their spurs, if there are several.

    Example:
        >>> x = np.sin(0.7311 * np.arange(4096))
        >>> round(measure_converter(np.floor(2e4 * (x + 0.004 * x**3))).sfdr_db)
        60
    """

    samples: int
    sample_rate: float | None
    frequency: float
    amplitude: float
    sinad_db: float
    snr_db: float
    thd_db: float | None
    sfdr_db: float
    enob: float
    spur_frequency: float
    image_db: float | None
    harmonics: tuple[Harmonic, ...]
    linearity: Linearity | None
    linearity_note: str
    spectrum: FloatArray
    notes: tuple[str, ...]
    full_scale: float | None = None
    interleaving: Interleaving | None = None

    @property
    def level_dbfs(self) -> float | None:
        """The tone over a full-scale one."""
        return 20 * math.log10(self.amplitude / self.full_scale) if self.full_scale else None

    @property
    def enob_full_scale(self) -> float | None:
        """ENOB as datasheets give it: as if the tone were at full scale, with the same errors."""
        level = self.level_dbfs
        return None if level is None else self.enob - level / (20 * math.log10(2))

    @property
    def spurs(self) -> tuple[Spur, ...]:
        """Those of `interleaving`, if it was measured."""
        return self.interleaving.spurs if self.interleaving else ()

    @property
    def inl(self) -> float | None:
        """The largest absolute INL in LSB, if the record allows."""
        return float(np.abs(self.linearity.inl).max()) if self.linearity else None

    @property
    def dnl(self) -> float | None:
        """The largest absolute DNL in LSB, if the record allows."""
        return float(np.abs(self.linearity.dnl).max()) if self.linearity else None

    def as_dict(self) -> dict[str, object]:
        """The figures without the curves, ready for strict JSON."""
        figures = {k: v for k, v in vars(self).items() if k not in ("linearity", "spectrum")}
        harmonics = [asdict(harmonic) for harmonic in self.harmonics]
        cores = asdict(self.interleaving) if self.interleaving else None
        derived = {k: getattr(self, k) for k in ("inl", "dnl", "level_dbfs", "enob_full_scale")}
        return figures | {"harmonics": harmonics, "interleaving": cores} | derived


def measure_converter(
    samples: object,
    sample_rate: float | None = None,
    *,
    harmonics: int = 10,
    full_scale: float | None = None,
    interleave: int = 1,
    tone: float | None = None,
) -> ConverterMeasurement:
    """Measure a converter from its record of one steady tone, which need not fall on a bin.

    Args:
        samples: Shape (time,), real or I/Q, in any unit.
        sample_rate: In Hz. It only labels the frequencies.
        harmonics: The highest order that counts as distortion and not as noise.
        full_scale: The peak of a full-scale tone in the unit of `samples`, for figures in dBFS.
        interleave: Cores that take the samples in turn, whose errors are then measured.
        tone: The input's frequency in Hz if it lies above half the rate. The skews need it.

    Returns:
        SINAD, SNR, THD and SFDR in dB, ENOB, and where the record allows INL and DNL in LSB.

    Raises:
        InputError: The record is too short or too long, is silent, or has its tone within a bin
            of DC or of half the rate.

    Example:
        >>> codes = np.floor(2047 * np.sin(0.7311 * np.arange(4096)))
        >>> round(measure_converter(codes, 125e6).enob, 1)
        12.0
    """
    x, mean, scale = checked_record(samples)
    length, is_complex = len(x), np.iscomplexobj(x)
    rate = 1.0 if sample_rate is None else check_positive("sample_rate", sample_rate)
    highest = min(check_integer("harmonics", harmonics, 2, 50), length // 16)
    if check_integer("interleave", interleave, 1) > 1 and is_complex:
        raise InputError("interleave needs real samples: I and Q are two converters")
    if tone is not None and sample_rate is None:
        raise InputError("the frequency of a tone needs the sample rate; give --rate")

    frequency = fit_tone(x, strongest(*padded_spectrum(x)), (0, 1))[0].frequency
    orders, notes = _separable_orders(frequency, highest, length, is_complex)
    fit, settled = fit_tone(x, frequency, orders)
    amplitude = float(abs(fit.amplitudes[1]))
    tone_power = amplitude**2 / (1 if is_complex else 2)
    relative_db = partial(dbc, carrier=tone_power)

    sine, residual = fit.waveform(x, (0, 1)), x - fit.waveform(x)
    powers = {order: mean_power(fit.waveform(x, [order])) for order in orders[2:]}
    # Each fitted number takes its share of the noise with it.
    per_order = 1 if is_complex else 2
    unwanted = mean_power(x - sine) * length / (length - 2 * per_order)
    noise = min(mean_power(residual) * length / (length - len(orders) * per_order), unwanted)
    distortion = [power for order, power in powers.items() if order != _IMAGE]

    frequencies, spectrum = padded_spectrum(residual)
    peak = strongest(frequencies, spectrum)
    spurs = [(mean_power(fit_fixed(residual, peak, [1]).waveform(x)), peak)]
    spurs += [(power, order * fit.frequency) for order, power in powers.items()]
    spur_power, spur_frequency = max(spurs)

    linearity: Linearity | str = "I and Q are two converters; measure the real part of each alone"
    if not is_complex:
        linearity = sine_histogram(np.asarray(samples, float), sine * scale)
    if not settled or unwanted > tone_power:
        notes.append(UNSTEADY)
    elif _is_clipped(x.real, sine.real):
        notes.append(CLIPPED)
    elif (place := _break_in(x, residual, fit.frequency)) is not None:
        notes.append(
            f"{BROKEN} at sample {place}, as if one were lost or damaged, and the figures count "
            "that as noise; leave it out with --start or --count"
        )
    interleaving = None
    if interleave > 1:
        cycles = input_cycles(fit.frequency, tone, rate)
        cores = fit_cores(x, fit, interleave)
        interleaving = describe_cores(x, cores, cycles, rate, mean.real, scale)
    sinad_db = -relative_db(unwanted)
    return ConverterMeasurement(
        samples=length,
        sample_rate=None if sample_rate is None else rate,
        frequency=alias(fit.frequency, is_complex) * rate,
        amplitude=amplitude * scale,
        sinad_db=sinad_db,
        snr_db=-relative_db(noise),
        thd_db=relative_db(sum(distortion)) if distortion else None,
        sfdr_db=-relative_db(spur_power),
        enob=(sinad_db - 10 * math.log10(1.5)) / (20 * math.log10(2)),
        spur_frequency=alias(spur_frequency, is_complex) * rate,
        image_db=relative_db(powers[_IMAGE]) if _IMAGE in powers else None,
        harmonics=tuple(
            Harmonic(
                order=order,
                frequency=alias(order * fit.frequency, is_complex) * rate,
                level_db=relative_db(power),
            )
            for order, power in powers.items()
        ),
        linearity=None if isinstance(linearity, str) else linearity,
        linearity_note=linearity if isinstance(linearity, str) else "",
        spectrum=peak_hold(frequencies * rate, spectrum / tone_power),
        notes=tuple(notes),
        full_scale=None if full_scale is None else check_positive("full_scale", full_scale),
        interleaving=interleaving,
    )


def measure_recording(
    recording: Recording, *, channel: int | None = None, harmonics: int = 10, interleave: int = 1
) -> ConverterMeasurement:
    """`measure_converter` on one `channel`, counted from 0, of at most `MAX_SAMPLES` samples.

    The figures in dBFS are given if the file's format has a full scale.
    """
    recording.require(samples=_FEWEST_SAMPLES)
    samples, notes = one_channel(recording, channel)
    measurement = measure_converter(
        samples,
        recording.sample_rate,
        harmonics=harmonics,
        full_scale=1.0 if recording.rails else None,
        interleave=interleave,
    )
    return replace(measurement, notes=(*notes, *measurement.notes))


def checked_record(samples: object) -> tuple[Array, complex, float]:
    """The record less its mean and over its peak, with that mean and that peak."""
    record = check_array("samples", samples, ndim=1)
    check_integer("the number of samples", len(record), _FEWEST_SAMPLES, MAX_SAMPLES)
    if (record == record[0]).all():
        raise InputError("the record is silent: all its samples have the same value")
    x = record - record.mean()
    scale = float(np.abs(x).max())
    return x / scale, complex(record.mean()), scale


def one_channel(recording: Recording, channel: int | None) -> tuple[Array, list[str]]:
    """At most `MAX_SAMPLES` samples of a channel, and the notes on them."""
    if channel is None and recording.channels > 1:
        names = f" ({', '.join(recording.channel_names):.200})" * bool(recording.channel_names)
        raise InputError(
            f"{recording.name} has {recording.channels} channels{names}; choose one with "
            "--channel, counted from 0, or give --iq if they are I and Q"
        )
    channel = check_integer("channel", channel or 0, 0, recording.channels - 1)
    head = replace(recording, samples=min(recording.samples, MAX_SAMPLES))
    samples = np.concatenate([block[:, channel].copy() for block in head.blocks()])
    cut = [f"only the first {MAX_SAMPLES} samples were used"] * (recording.samples > len(samples))
    return samples, [*recording.notes, *cut]


def dbc(power: float, carrier: float) -> float:
    """`power` in dB relative to `carrier`, and at least -300."""
    return 10 * math.log10(max(power / carrier, _FLOOR))


def mean_power(x: Array) -> float:
    """mean(|x|^2)."""
    return float(np.vdot(x, x).real) / len(x)


def _separable_orders(
    frequency: float, highest: int, length: int, is_complex: bool
) -> tuple[list[int], list[str]]:
    """DC, the tone and each harmonic that lies about a bin from all before it; and notes."""

    def apart(first: float, second: float) -> bool:
        gap = alias(first, is_complex) - alias(second, is_complex)
        return abs(alias(gap, True)) * length > 0.9

    if not apart(frequency, 0) or not (is_complex or apart(frequency, 0.5)):
        raise InputError(
            "the tone must lie at least one bin from DC and from half the sample rate, "
            f"not at {frequency:.6g} cycles per sample in {length} samples"
        )
    candidates = list(range(2, highest + 1))
    if is_complex:
        candidates = [_IMAGE, *(sign * order for order in candidates for sign in (1, -1))]
    orders, hidden = [0, 1], []
    for order in candidates:
        if all(apart(order * frequency, known * frequency) for known in orders):
            orders.append(order)
        else:
            hidden.append(str(order))
    note = (
        f"harmonics {', '.join(hidden)} alias onto DC, the tone or a lower harmonic and count "
        "with it; choose a frequency unrelated to the rate"
    )
    return orders, [note] if hidden else []


def _is_clipped(x: FloatArray, sine: FloatArray) -> bool:
    """Whether far more samples share an extreme value than the sine's crest would put there."""
    values = np.unique(x)
    if len(values) < 4:
        return False
    step = float(np.median(np.diff(values)))
    for sign in (1, -1):
        extreme, crest = (sign * x).max(), (sign * sine).max()
        expected = np.count_nonzero(sign * sine > crest - step)
        if np.count_nonzero(sign * x == extreme) > 1.6 * expected + 4:
            return True
    return False


def _break_in(x: Array, residual: Array, cycles: float) -> int | None:
    """The sample at which the tone jumps, if one jump stands far above the noise.

    A sine's next sample follows from the two before it whatever its phase, so a lost sample,
    which spoils the fit everywhere, shows here in one place.
    """
    surprise = np.abs(residual[2:] + residual[:-2] - 2 * np.cos(math.tau * cycles) * residual[1:-1])
    step = np.diff(np.unique(x.real)).min(initial=1)
    usual = max(np.quantile(surprise, 1 - min(0.05, _FEW_SAMPLES / len(x))), step, _ROUNDING)
    is_large = surprise.max() > _BREAK_RATIO * usual
    return int(surprise.argmax()) + 1 if is_large else None


def peak_hold(frequencies: FloatArray, power: FloatArray) -> FloatArray:
    """Frequencies and levels in dB, thinned for a plot by keeping each stretch's highest."""
    starts = np.arange(0, len(power), max(PADDING, len(power) // _PLOT_POINTS))
    held = np.maximum(np.maximum.reduceat(power, starts), _FLOOR)
    return np.stack([frequencies[starts], 10 * np.log10(held)])
