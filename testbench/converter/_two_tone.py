"""Intermodulation, from a record of two tones."""

from dataclasses import asdict, dataclass
from functools import partial

import numpy as np

from subnyq._numeric import Array, FloatArray
from subnyq.errors import InputError
from subnyq.testbench.converter._measure import checked_record, dbc, mean_power, peak_hold
from subnyq.testbench.converter._sine_fit import (
    alias,
    fit_fixed,
    fit_tone,
    padded_spectrum,
    strongest,
)

_HIGHEST_ORDER = 5
_ROUNDS = 12
_SETTLED_BINS = 1e-7
_SECOND_TONE = 0.1  # of the first one's power
_FLOOR = 1e-30
_NOISE_MARGIN = 4.0


@dataclass(frozen=True, kw_only=True)
class Product:
    """A component at ``m f1 + n f2``, at its aliased frequency and in dB relative to one tone."""

    name: str
    m: int
    n: int
    frequency: float
    level_db: float


@dataclass(frozen=True, kw_only=True, eq=False)
class TwoToneMeasurement:
    """A converter's intermodulation. Levels in dB are relative to the stronger tone.

    Frequencies are in Hz, or in cycles per sample if `sample_rate` is None.

    Attributes:
        samples: Length of the record.
        sample_rate: In Hz, if it was given.
        frequencies: Of the two tones as they appear after sampling, the lower first.
        amplitudes: Of each, in the units of the samples.
        full_scale: The peak of a full-scale tone in those units, if it was given.
        levels_dbfs: Of each tone, likewise.
        imd2_db: The larger of the products f2 - f1 and f1 + f2; None if both are hidden.
        imd3_db: The larger of 2f1 - f2 and 2f2 - f1; None if both are hidden.
        ip3_dbfs: The level of each tone at which that product would reach it, were it to rise by
            3 dB a dB. None without `full_scale`, or if the product is lost in the noise.
        sfdr_db: The tone over the largest other component.
        sinad_db: Both tones over everything else but DC.
        products: Those up to the fifth order, harmonics included.
        spectrum: Shape (2, points): frequency, and the level of what is left without all these.
        notes: What limits the figures.
    """

    samples: int
    sample_rate: float | None
    frequencies: tuple[float, float]
    amplitudes: tuple[float, float]
    full_scale: float | None
    levels_dbfs: tuple[float, ...] | None
    imd2_db: float | None
    imd3_db: float | None
    ip3_dbfs: float | None
    sfdr_db: float
    sinad_db: float
    products: tuple[Product, ...]
    spectrum: FloatArray
    notes: tuple[str, ...]

    def as_dict(self) -> dict[str, object]:
        """The figures without the spectrum, ready for strict JSON."""
        return {key: value for key, value in asdict(self).items() if key != "spectrum"}


def has_two_tones(samples: Array) -> bool:
    """Whether a second line, within 10 dB of the first and none of its harmonics, stands out."""
    x = checked_record(samples[: 1 << 16])[0]
    first, second, ratio, rest = _two_strongest(x)
    is_complex = np.iscomplexobj(x)
    related = [alias(order * first, is_complex) for order in (-1, 1, 2, 3, 5)]
    is_apart = min(abs(second - frequency) for frequency in related) * len(x) > 2
    return is_apart and ratio > _SECOND_TONE and rest < ratio / 2


def measure_two_tones(
    samples: object, sample_rate: float | None = None, *, full_scale: float | None = None
) -> TwoToneMeasurement:
    """Measure intermodulation from a record of two steady tones, which need not fall on bins.

    Args:
        samples: Shape (time,), real or I/Q, in any unit.
        sample_rate: In Hz. It only labels the frequencies.
        full_scale: The peak of a full-scale tone in the unit of `samples`, for levels in dBFS.

    Returns:
        The tones and their products.

    Raises:
        InputError: The record is too short or too long, or does not hold two separate tones.

    Example:
        >>> x = 0.4 * (np.cos(0.61 * np.arange(4096)) + np.cos(0.67 * np.arange(4096)))
        >>> round(measure_two_tones(x + 0.01 * x**3).imd3_db)
        -58
    """
    x, _, scale = checked_record(samples)
    rate, is_complex = sample_rate or 1.0, np.iscomplexobj(x)
    first, second, ratio, rest = _two_strongest(x)
    if ratio < 1e-4 or rest > ratio or abs(first - second) * len(x) < 2:
        raise InputError("the record must hold two steady tones, two bins apart and within 40 dB")
    tones = np.sort([first, second])
    orders, hidden = _separable(tones, len(x), is_complex)
    for _ in range(_ROUNDS):  # each frequency in turn, with all else taken out
        lines = fit_fixed(x, 1.0, (orders @ tones).tolist())
        residual, before = x - lines.waveform(x), tones.copy()
        for k in (0, 1):
            alone = residual + lines.waveform(x, [lines.orders[k + 1]])
            tones[k] = fit_tone(alone, tones[k], (0, 1))[0].frequency
        if np.abs(tones - before).max() * len(x) < _SETTLED_BINS:
            break

    powers = [mean_power(lines.waveform(x, [line])) for line in lines.orders]
    amplitudes, tone_power = scale * np.abs(lines.amplitudes[1:3]), max(powers[1:3])
    relative_db = partial(dbc, carrier=tone_power)

    products = tuple(
        Product(
            name=_name(m, n), m=m, n=n, frequency=alias(line, is_complex) * rate, level_db=level
        )
        for (m, n), line, level in zip(
            orders[3:].tolist(), lines.orders[3:], map(relative_db, powers[3:]), strict=True
        )
    )
    second_order = [p.level_db for p in products if abs(p.m) == abs(p.n) == 1]
    third_order = [p for p in products if p.m * p.n == -2 and abs(p.m + p.n) == 1]
    worst = max(third_order, key=lambda product: product.level_db, default=None)
    frequencies, spectrum = padded_spectrum(residual)
    notes = [f"{', '.join(hidden)} fall on other lines and count with them"] * bool(hidden)
    levels = 20 * np.log10(amplitudes / full_scale) if full_scale else None
    ip3 = None
    if worst and worst.level_db < relative_db(_NOISE_MARGIN * float(np.mean(spectrum))):
        notes.append("the third-order products are lost in the noise, so IMD3 is an upper limit")
    elif worst and levels is not None:
        ip3 = (
            abs(worst.m) * levels[0] + abs(worst.n) * levels[1] - levels.max() - worst.level_db
        ) / 2
    return TwoToneMeasurement(
        samples=len(x),
        sample_rate=sample_rate,
        frequencies=(float(tones[0] * rate), float(tones[1] * rate)),
        amplitudes=(float(amplitudes[0]), float(amplitudes[1])),
        full_scale=full_scale,
        levels_dbfs=None if levels is None else tuple(levels.tolist()),
        imd2_db=max(second_order, default=None),
        imd3_db=worst.level_db if worst else None,
        ip3_dbfs=None if ip3 is None else float(ip3),
        sfdr_db=-relative_db(max(*powers[3:], float(spectrum.max()))),
        sinad_db=relative_db(sum(powers[1:3]))
        - relative_db(mean_power(x - lines.waveform(x, lines.orders[:3]))),
        products=products,
        spectrum=peak_hold(frequencies * rate, spectrum / tone_power),
        notes=tuple(notes),
    )


def _two_strongest(x: Array) -> tuple[float, float, float, float]:
    """Two frequencies; the second line's power, and that of the rest, over the first line's."""
    found, powers = [], []
    for _ in range(2):
        fit = fit_tone(x, strongest(*padded_spectrum(x)), (0, 1))[0]
        found.append(alias(fit.frequency, np.iscomplexobj(x)))
        powers.append(max(mean_power(fit.waveform(x, [1])), _FLOOR))
        x = x - fit.waveform(x)
    return found[0], found[1], powers[1] / powers[0], mean_power(x) / powers[0]


def _separable(tones: FloatArray, length: int, is_complex: bool) -> tuple[Array, list[str]]:
    """The (m, n) of DC, the tones, and each product about a bin from all before it."""
    span = range(-_HIGHEST_ORDER, _HIGHEST_ORDER + 1)
    pairs = [(m, n) for m in span for n in span if 0 < abs(m) + abs(n) <= _HIGHEST_ORDER]
    pairs = [pair for pair in pairs if is_complex or (sum(pair), pair[1]) > (0, 0)]
    pairs.sort(key=lambda pair: (abs(pair[0]) + abs(pair[1]), pair[0] * pair[1]))
    orders, hidden = [(0, 0), (1, 0), (0, 1)], []
    for pair in (pair for pair in pairs if pair not in ((1, 0), (0, 1))):
        place = alias(float(tones @ pair), is_complex)
        gaps = [alias(place - alias(float(tones @ known), is_complex), True) for known in orders]
        if min(map(abs, gaps)) * length > 0.9:
            orders.append(pair)
        elif abs(pair[0]) + abs(pair[1]) <= 3:
            hidden.append(_name(*pair))
    return np.array(orders), hidden


def _name(m: int, n: int) -> str:
    terms = sorted([(m, "f1"), (n, "f2")], key=lambda term: term[0] < 0)
    parts = (f"{'+-'[k < 0]} {abs(k) if abs(k) > 1 else ''}{tone}" for k, tone in terms if k)
    return " ".join(parts).removeprefix("+ ")
