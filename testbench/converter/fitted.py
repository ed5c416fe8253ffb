"""A fitted converter as a part: its file, its emulation, and the correction of its captures."""

import math
from dataclasses import replace
from typing import Any

from subnyq.emulator.blocks.adc import AdcSettings
from subnyq.emulator.parameters.quantities import format_quantity
from subnyq.testbench.config.choices import part_values
from subnyq.testbench.config.part_file import Part
from subnyq.testbench.converter._caveats import UNKNOWN_DISTORTION
from subnyq.testbench.converter._estimate import Estimate
from subnyq.testbench.converter._measure import ConverterMeasurement
from subnyq.testbench.converter._model import ConverterFit
from subnyq.testbench.converter._noise import LEVELS_APART_DB
from subnyq.testbench.converter.emulated import ConverterSettings, measure_emulated

_TRUSTED_RATIO = 2  # to the highest frequency that was fitted
_LONGEST_EMULATED = 1 << 16
_LARGEST_MISS_DB = 1.5


def fitted_part(fit: ConverterFit, name: str = "fitted", volts: float | None = None) -> Part:
    """The converter of `fit` as a part. The bench and the intervals go in its ``fit`` table.

    Args:
        fit: From `fit_converter`.
        name: What reports call the part.
        volts: The peak input at full scale; by default that of ``adc.full_scale``.

    Returns:
        The part, for `part_text` or for the `parts` of a run.

    Example:
        >>> from subnyq import Recording
        >>> codes = np.floor(120 * np.sin(0.7311 * np.arange(4096)))
        >>> fitted_part(fit_converter([Recording.from_array(codes)])).values["adc.bits"]
        8
    """
    peak, rate = volts or AdcSettings().full_scale, fit.sample_rate
    zero, orders = Estimate(0, 0, 0), range(2, max(fit.curve, default=1) + 1)
    estimates: dict[str, tuple[float, Estimate | tuple[Estimate, ...]]] = {
        "noise": (peak, fit.noise),
        "aperture_jitter": (1, fit.jitter if rate else ()),
        "curve": (1, tuple(fit.curve.get(order, zero) for order in orders)),
        "core_offsets": (peak, fit.core_offsets),
        "core_gains": (1, fit.core_gains),
        "core_skews": (1, fit.core_skews if rate else ()),
    }
    values: dict[str, Any] = {"adc.bits": fit.bits, "adc.full_scale": peak}
    values |= {"adc.interleave": len(fit.core_gains)} if fit.core_gains else {}
    table: dict[str, Any] = {}
    for key, (scale, found) in estimates.items():
        each = [found] if isinstance(found, Estimate) else found
        rows = [[float(f"{scale * end:.5g}") for end in (e.value, e.low, e.high)] for e in each]
        if rows:
            single = isinstance(found, Estimate)
            values[f"adc.{key}"] = rows[0][0] if single else [row[0] for row in rows]
            table[f"{key}_interval"] = rows[0][1:] if single else [row[1:] for row in rows]
    bench = {"generator_snr_db": fit.generator_snr_db, "wander": fit.wander if rate else None}
    table |= {key: float(f"{value:.4g}") for key, value in bench.items() if value}
    table |= {
        "captures": [capture.name for capture in fit.captures],
        "frequencies": [float(f"{capture.frequency:.7g}") for capture in fit.captures],
        "levels_dbfs": [round(capture.level_dbfs, 2) for capture in fit.captures],
        "distortion_known": UNKNOWN_DISTORTION not in fit.notes,
        "notes": list(fit.notes),
    }
    return Part(name=name, values=values, rate=rate, note="Fitted to captures.", fit=table)


def bench_values(part: Part, frequency: float) -> dict[str, float]:
    """Settings that add the noise of the bench that measured `part` to a tone at `frequency`."""
    values = dict(zip(["signal.snr_db"], _numbers(part, "generator_snr_db"), strict=False))
    for wander in _numbers(part, "wander") if part.rate else ():
        # A generator's phase noise says little of what it is at many times the frequency.
        trusted = _TRUSTED_RATIO * max(_numbers(part, "frequencies"), default=frequency)
        values["clock.jitter"] = min(wander * min(1, trusted / frequency), 0.2 / (part.rate or 1))
    return values


def extrapolation_notes(part: Part, settings: ConverterSettings) -> list[str]:
    """Where the tone of `settings` goes beyond what the captures behind `part` show."""
    levels, frequencies = _numbers(part, "levels_dbfs"), _numbers(part, "frequencies")
    if not (levels and frequencies):
        return []
    is_too_clean = part.fit.get("distortion_known") is False and settings.adc.sfdr_db is None
    notes = [UNKNOWN_DISTORTION] * is_too_clean
    below, frequency = min(levels) - settings.signal.level_dbfs, settings.tone_frequency
    if max(levels) - min(levels) < LEVELS_APART_DB and below > 1:
        notes.append(
            f"{part.name} was fitted at {min(levels):.1f} dBFS only, which cannot separate the "
            f"generator's noise from the converter's: SNR here may be up to {below:.1f} dB better"
        )
    if part.rate and frequency > _TRUSTED_RATIO * max(frequencies):
        reach = format_quantity(float(f"{max(frequencies):.4g}"), "Hz")
        notes.append(f"{part.name} was fitted only up to {reach}, so this is an extrapolation")
        if (jitter := max(_numbers(part, "aperture_jitter_interval"), default=0)) > 0:
            limit = -20 * math.log10(math.tau * frequency * jitter)
            notes[-1] += (
                f": the most jitter that the fit allows would give an SNR of {limit:.1f} dB"
            )
    return notes


def _numbers(part: Part, key: str) -> list[float]:
    """The numbers under `key` in the part's ``fit`` table, which may hold anything."""
    value = part.fit.get(key)
    items = value if isinstance(value, list) else [value]
    return [float(item) for item in items if isinstance(item, int | float) and math.isfinite(item)]


def emulate_captures(fit: ConverterFit, *, seed: int = 0) -> list[ConverterMeasurement]:
    """Repeat each capture with the fitted part and bench, through the core's bitstream.

    Args:
        fit: From `fit_converter`.
        seed: Of the emulated noise.

    Returns:
        A measurement for each of ``fit.captures``.
    """
    part = fitted_part(replace(fit, sample_rate=fit.sample_rate or 1.0))
    measurements = []
    for capture in fit.captures:
        tone = {
            "signal.frequency": capture.frequency,
            "signal.level_dbfs": capture.level_dbfs,
            "signal.samples": min(capture.measurement.samples, _LONGEST_EMULATED),
        }
        values = part_values(
            ConverterSettings(), [part], bench_values(part, capture.frequency) | tone
        )
        measured = measure_emulated(ConverterSettings().with_values(values), seed=seed)
        measurements.append(replace(measured, sample_rate=fit.sample_rate))
    return measurements


def misses(fit: ConverterFit, modelled: list[ConverterMeasurement]) -> list[str]:
    """A note for each capture whose SNR its emulation in `modelled` does not reproduce."""
    hint = "; if the converter has interleaved cores, give --interleave" * (not fit.core_gains)
    return [
        f"the model does not explain {capture.name}, whose SNR is {capture.measurement.snr_db:.1f} "
        f"dB and not {model.snr_db:.1f} dB, so do not rely on the part{hint}"
        for capture, model in zip(fit.captures, modelled, strict=True)
        if abs(capture.measurement.snr_db - model.snr_db) > _LARGEST_MISS_DB
    ]
